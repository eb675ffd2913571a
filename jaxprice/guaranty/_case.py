"""The inputs of the guaranty-fund premium."""

from jaxprice.models import Vasicek
from jaxprice.records import Real, field, record


@record
class Case:
    """An insurer, its portfolio, and the rules under which a guaranty fund takes it over.

    The symbols are those of Hwang, Chang and Wu (2015). Ratios are of assets to liabilities.
    """

    assets: Real = field("Market value of the assets, A.", above=0)
    liabilities: Real = field("Value of the liabilities, which grow at the short rate, L.", above=0)
    stock_weight: Real = field("Share of the assets in stocks, w1.")
    bond_weight: Real = field("Share of the assets in the rolling bond, w2. The rest is cash.")
    bond_maturity: Real = field("Constant maturity of the rolling bond, in years, R.", at_least=0)
    stock_bond_volatility: Real = field("Loading of stocks on the shock that raises bond prices, σ1.")
    stock_own_volatility: Real = field("Volatility of stocks that is independent of rates, σ2.", at_least=0)
    audit_time: Real = field("Years until the audit, T.", above=0)
    grace_period: Real = field("Years after the audit in which a weak insurer may recover, ε.", at_least=0)
    closure_ratio: Real = field(
        "Ratio at which the insurer is closed at once, η.", above=0, at_most="forbearance_ratio"
    )
    forbearance_ratio: Real = field(
        "Ratio below which the insurer is taken over at the audit, β.", above=0, at_most="capital_ratio"
    )
    capital_ratio: Real = field("Ratio from which the insurer passes the audit, α.", above=0)
    compensation_ratio: Real = field("Ratio to which the fund tops the assets up, γ.", at_least=0)
    rates: Vasicek = field("The short rate. Only its mean reversion and volatility affect the premium.")


def example() -> Case:
    """The base case of Hwang, Chang and Wu (2015), Table 2."""
    return Case(
        assets=110,
        liabilities=100,
        stock_weight=0.3,
        bond_weight=0.6,
        bond_maturity=10,
        stock_bond_volatility=0.06,
        stock_own_volatility=0.1908,
        audit_time=1,
        grace_period=0.5,
        closure_ratio=0.5,
        forbearance_ratio=0.95,
        capital_ratio=1.087,
        compensation_ratio=1,
        rates=Vasicek(initial_rate=0.0267, mean_reversion=0.2, long_run_mean=0.02, volatility=0.02),
    )
