"""The guaranty-fund premium on the command line."""

from jaxprice import guaranty
from jaxprice.cli._product import Method, Product, Quantity, into
from jaxprice.models._vasicek import Vasicek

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
    },
    rates=into("rates", Vasicek),
)
