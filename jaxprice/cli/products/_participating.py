"""Participating contracts, ruin and portfolio insurance on the command line."""

import dataclasses
from typing import Any

from jaxprice import participating
from jaxprice.cli.products import _parse
from jaxprice.cli.products._product import Method, Option, Product, Quantity, into
from jaxprice.models import Curve, HullWhite, Vasicek


def _on_curve(case: participating.Case, curve: Curve) -> participating.Case:
    """Hull-White on the curve. A fitted Vasicek model keeps its mean reversion and its volatility."""
    rates = HullWhite(curve=curve, mean_reversion=case.rates.mean_reversion, volatility=case.rates.volatility)
    return dataclasses.replace(case, rates=rates)


def _barrier(text: str) -> Any:
    if (name := text.replace("-", "_")) not in ("bond", "guaranteed_rate"):
        raise ValueError(f"{text!r:.60} is not a barrier; choose bond or guaranteed-rate")
    return name


_CLOSED_FORMS = {
    "value": Quantity(participating.value, "The market value, with default at maturity only."),
    "components": Quantity(participating.components, "The guarantee, the bonus and the default put."),
    "default_put": Quantity(participating.default_put, "The price of full protection."),
    "safety_loading": Quantity(participating.safety_loading, "The price of the contract's own protection."),
    "protected_value": Quantity(participating.protected_value, "The value if it cannot default."),
    "equity": Quantity(participating.equity, "The value of the shareholders' claim."),
    "fair_participation_rate": Quantity(participating.fair_participation_rate, "The rate that makes it fair."),
    "fair_guaranteed_rate": Quantity(participating.fair_guaranteed_rate, "The guarantee that makes it fair."),
    "implied_protection": Quantity(participating.implied_protection, "The protection that explains --price."),
    "early_default_value": Quantity(participating.early_default_value, "The value with the bond-linked barrier."),
    "early_default_probability": Quantity(
        participating.early_default_probability, "The probability of that barrier, under the forward measure."
    ),
    "continuous_protection": Quantity(participating.continuous_protection, "The price of protection from it."),
    "put_strip": Quantity(participating.put_strip, "The price of one put for each audit."),
}
_FIRST_SHORTFALL = "The price of the first shortfall that an audit finds."

PARTICIPATING = Product(
    example=participating.example,
    methods={
        "closed-form": Method(_CLOSED_FORMS),
        "quadrature": Method({"discrete_protection": Quantity(participating.discrete_protection, _FIRST_SHORTFALL)}),
        "monte-carlo": Method(
            {
                "value": Quantity(participating.monte_carlo, "The market value, with early default under --barrier."),
                "discrete_protection": Quantity(participating.discrete_protection_monte_carlo, _FIRST_SHORTFALL),
            }
        ),
    },
    options={
        "price": Option("The market price, for implied_protection.", _parse.number, "AMOUNT"),
        "audit_dates": Option(
            "Years to each audit, as 1,2,5 or START:STOP:COUNT. By default, each year-end and maturity.",
            _parse.numbers,
            "DATES",
        ),
        "protections": Option("The share of a shortfall paid: one, or one for each audit.", _parse.numbers, "SHARES"),
        "barrier": Option("Simulate early default at this barrier.", _barrier, "bond|guaranteed-rate"),
        "steps": Option("The time steps of a simulated value.", _parse.count, "COUNT"),
    },
    rates=into("rates", HullWhite, Vasicek),
    curve=_on_curve,
)

RUIN = Product(
    example=participating.real_world_example,
    methods={
        "quadrature": Method(
            {
                "ruin_probability": Quantity(participating.ruin_probability, "The real-world probability of ruin."),
                "ruin_severity": Quantity(participating.ruin_severity, "The mean discounted shortfall.", shown=True),
                "shortfall_tail_expectation": Quantity(
                    participating.shortfall_tail_expectation,
                    "The mean shortfall in the worst 1 - confidence of outcomes.",
                ),
                "affordable_protection": Quantity(
                    participating.affordable_protection, "The share of the default put that the loading buys."
                ),
                "swap_price": Quantity(participating.swap_price, "The price of a swap on all the assets."),
            }
        )
    },
)

CPPI = Product(
    example=participating.cppi_example,
    methods={
        "closed-form": Method(
            {
                "gap_probability": Quantity(participating.gap_probability, "The probability of missing the guarantee."),
                "gap_tail_expectation": Quantity(
                    participating.gap_tail_expectation, "The mean discounted shortfall, given one.", shown=True
                ),
                "gap_severity": Quantity(participating.gap_severity, "The mean discounted shortfall."),
                "cppi_value": Quantity(participating.cppi_value, "The contract's value under continuous trading."),
                "cppi_moments": Quantity(participating.cppi_moments, "The mean and deviation of the final fund."),
                "cppi_fund": Quantity(participating.cppi_fund, "The final fund, given --growth."),
            }
        )
    },
    options={"growth": Option("The factor by which the risky asset grows, for cppi_fund.", _parse.number, "FACTOR")},
)
