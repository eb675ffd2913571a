"""The guaranty-fund premium on the command line."""

from jaxprice import guaranty
from jaxprice.cli.products._parse import numbers
from jaxprice.cli.products._product import Method, Option, Product, Quantity, into
from jaxprice.models import Vasicek

GUARANTY = Product(
    example=guaranty.example,
    methods={
        "closed-form": Method(
            {
                "premium": Quantity(guaranty.premium, "The fair single premium, in the unit of the liabilities."),
                "components": Quantity(guaranty.components, "The premium by kind of takeover."),
                "takeover_probabilities": Quantity(
                    guaranty.takeover_probabilities, "The probability of each kind, under the pricing measure."
                ),
                "merton_put": Quantity(guaranty.merton_put, "The premium with no early closure and no forbearance."),
            }
        ),
        "monte-carlo": Method(
            {"premium": Quantity(guaranty.monte_carlo, "The premium by simulation, with its standard error.")}
        ),
    },
    options={
        "closure_dates": Option(
            "Check the closure rule only at these times, such as 0.25,0.5,0.75. For monte-carlo.", numbers, "YEARS"
        )
    },
    rates=into("rates", Vasicek),
)
