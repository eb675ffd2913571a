"""A regulator sizes the fund of a made-up market, shares it out, and asks what a shorter grace period would save."""

from pathlib import Path

import jax

import jaxprice as jp
from jaxprice import guaranty

# In place of the paper's figures, which the file has.
RULES = {"closure_ratio": 0.9, "forbearance_ratio": 0.98, "capital_ratio": 1.04, "grace_period": 0.5}
MARKET = {
    "stock_bond_volatility": -0.03,
    "stock_own_volatility": 0.18,
    "rates.mean_reversion": 0.05,
    "rates.volatility": 0.007,
}


def main() -> None:
    table = jp.io.read_cases(Path(__file__).with_name("members.csv"), guaranty.example(), keep=["capital_requirement"])
    case = jp.replace(table.case, RULES | MARKET)
    reported = table.extra["capital_requirement"].cast(float).to_numpy()
    members = guaranty.with_volatility(case, guaranty.implied_volatility(case, reported))
    fund, slopes = guaranty.fund(members, jax.random.key(0), risk_premia={"stocks": 0.04}, greeks=["grace_period"])

    print(f"{'':18}{'premium':>9}{'flat levy':>11}{'share of the tail':>19}")
    shares = fund.tail_contributions.value / fund.expected_shortfall.value
    for row in zip(table.extra["insurer"], guaranty.premium(members), guaranty.flat_levy(members), shares, strict=True):
        print("{:18}{:9.2f}{:11.2f}{:19.1%}".format(*row))
    print("\nFund needed at 99.5%: {:,.0f} ± {:.0f}".format(*fund.fund_needed))
    print("Expected shortfall: {:,.0f} ± {:.0f}".format(*fund.expected_shortfall))
    saving, error = (figure / 12 for figure in slopes["grace_period"].fund_needed)
    print(f"A month less of grace saves {saving:,.0f} ± {error:.0f}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
