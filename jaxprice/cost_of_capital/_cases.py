"""The contracts that are valued at the cost of capital."""

import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, get_args

from jax import Array
from jax.typing import ArrayLike

from jaxprice.models import CIR, Vasicek
from jaxprice.records import Real, Rule, as_tolerance, field, record, to_real

# Arrays over the years have this length, so that `years` is a value and not a shape.
MAX_YEARS = 120
MAX_NODES = 1024

Measure = Literal["value_at_risk", "expected_shortfall"]

_COST_RATE = "Yearly cost of holding one unit of capital."
_CONFIDENCE = "Confidence level of the risk measure, over one year."
_MEASURE = "The risk measure: value_at_risk or expected_shortfall."


class _Annual:
    """What the contracts share: whole years and a risk measure."""

    years: Real
    measure: Measure

    def _rules(self) -> Iterator[Rule]:
        if self.measure not in get_args(Measure):
            raise ValueError(f"measure must be {' or '.join(map(repr, get_args(Measure)))}, got {self.measure!r}")
        yield Rule("years", "a whole number", self.years % 1 == 0, self.years)


def _require(name: str, value: object, kinds: tuple[type, ...], remedy: str = "") -> None:
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be a {wanted} record, got {type(value).__name__}{remedy}")


@record
class Lognormal(_Annual):
    """The payoff `exp(a1 W1(T) + a2 W2(T))` of two independent Brownian motions, of which `W1` can be hedged."""

    years: Real = field("Whole years until the payoff, T.", at_least=0, at_most=MAX_YEARS, unit="years")
    hedgeable_loading: Real = field("Loading on the Brownian motion that can be hedged, a1.")
    unhedgeable_loading: Real = field("Loading on the Brownian motion that cannot be hedged, a2.")
    cost_rate: Real = field(_COST_RATE, default=0.06, at_least=0, at_most=1, unit="rate")
    confidence: Real = field(_CONFIDENCE, default=0.995, above=0, below=1, unit="share")
    measure: Measure = field(_MEASURE, default="value_at_risk", static=True)


@record
class Endowment(_Annual):
    """A survival benefit of 1 at `maturity`, settled after `years` at the interest and mortality rates of that day.

    The payoff is the product of two Vasicek bond prices from `years` to `maturity`. As in Cremers (2011), nothing is
    discounted or decremented before `years`. A `Contract` can do both.
    """

    years: Real = field("Whole years until the benefit is settled, T.", at_least=0, at_most=MAX_YEARS, unit="years")
    maturity: Real = field("Years until the benefit is due, S.", at_least="years", unit="years")
    rates: Vasicek = field("The short rate, which can be hedged.")
    mortality: Vasicek = field("The force of mortality, which cannot be hedged.")
    cost_rate: Real = field(_COST_RATE, default=0.06, at_least=0, at_most=1, unit="rate")
    confidence: Real = field(_CONFIDENCE, default=0.995, above=0, below=1, unit="share")
    measure: Measure = field(_MEASURE, default="value_at_risk", static=True)

    def __post_init__(self) -> None:
        for name in ("rates", "mortality"):
            _require(name, getattr(self, name), (Vasicek,), "; a Contract takes other drivers")


@record
class Brownian:
    """The driver `dx = μ dt + σ dW`. The defaults give a standard Brownian motion."""

    initial_value: Real = field("Today's value, x0.", default=0.0)
    drift: Real = field("Change per year, μ.", default=0.0)
    volatility: Real = field("Standard deviation of one year's change, σ.", default=1.0, at_least=0)


@record
class _NoTerms:
    """The terms of a payoff that reads none."""


@record
class Contract(_Annual):
    """Any payoff of one hedgeable and one independent unhedgeable driver, valued by a backward recursion.

    `payoff(x, y, contract)` gets one value of each driver at `years`, and this record with one row. Numbers that it
    reads from the record, such as those in `terms`, get Greeks and can be gridded and solved for.

    >>> import jax.numpy as jnp
    >>> from jaxprice import cost_of_capital as coc
    >>> def payoff(x, y, contract):
    ...     return jnp.exp(0.1 * x) * (y - contract.terms["centre"]) ** 2
    >>> contract = coc.Contract(
    ...     payoff=payoff, terms={"centre": 0.5}, years=2, hedgeable=coc.Brownian(), unhedgeable=coc.Brownian()
    ... )
    >>> print(f"{coc.best_estimate(contract):.5f}")
    2.27261
    """

    payoff: Callable[[Array, Array, "Contract"], ArrayLike] = field("The amount paid at the end.", static=True)
    years: Real = field("Whole years until the payoff, T.", at_least=1, at_most=MAX_YEARS, unit="years")
    hedgeable: Brownian | Vasicek | CIR = field("The driver whose risk can be hedged.")
    unhedgeable: Brownian | Vasicek | CIR = field("The driver for which capital is held.")
    terms: Any = field("Numbers for the payoff to read: a dictionary or a record.", default=_NoTerms())
    cost_rate: Real = field(_COST_RATE, default=0.06, at_least=0, at_most=1, unit="rate")
    confidence: Real = field(_CONFIDENCE, default=0.995, at_least=0.5, at_most=0.99999, unit="share")
    measure: Measure = field(_MEASURE, default="value_at_risk", static=True)
    discount: bool = field("Whether to discount at the hedgeable driver from time 0.", default=False, static=True)
    decrement: bool = field("Whether to decrement at the unhedgeable driver from time 0.", default=False, static=True)
    nodes: int = field("Grid points for the unhedgeable driver. The other gets half.", default=128, static=True)
    tolerance: float = field(
        "The error to accept, as a share of the payoff's mean size. Infinity turns every check off.",
        default=1e-4,
        static=True,
    )

    def __post_init__(self) -> None:
        if not callable(self.payoff):
            raise TypeError(f"payoff must be a function of (x, y, contract), got {self.payoff!r:.60}")
        for name in ("hedgeable", "unhedgeable"):
            _require(name, getattr(self, name), (Brownian, Vasicek, CIR))
        if not 64 <= operator.index(self.nodes) <= MAX_NODES or self.nodes % 8:
            raise ValueError(f"nodes must be a multiple of 8 from 64 to {MAX_NODES}, got {self.nodes}")
        as_tolerance(self.tolerance)
        if isinstance(self.terms, Mapping):
            terms = {name: to_real(value, f"terms.{name}") for name, value in self.terms.items()}
            object.__setattr__(self, "terms", terms)


def example() -> Endowment:
    """The ten-year survival benefit of Cremers (2011), settled after five years."""
    return Endowment(
        years=5,
        maturity=10,
        rates=Vasicek(initial_rate=0, mean_reversion=0.085, long_run_mean=0.0484, volatility=0.026),
        mortality=Vasicek(initial_rate=0, mean_reversion=0.0061, long_run_mean=0.1355, volatility=0.0034),
    )
