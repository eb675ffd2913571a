"""A book, with all else that its capital depends on."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxprice.book import Case, choices_of
from jaxprice.capital._regime import Regime
from jaxprice.market import RateQuotes, smoothing_weights
from jaxprice.models import Curve, TermStructure
from jaxprice.records import Real, Rule, batch_shape, check, field, inputs, is_valid, record, split_shape
from jaxprice.runtime import run_checked, warn_if_single_precision


@record
class Assets:
    """Cash flows that are fixed and certain."""

    times: Real = field("Years from today until each is paid.", at_least=0, at_most=150, rank=1)
    amounts: Real = field("What is received then.", rank=1)

    def _rules(self) -> Iterator[Rule]:
        if (times := self.times.shape[-1]) != (amounts := self.amounts.shape[-1]):
            raise ValueError(f"assets need as many amounts as times, got {amounts} and {times}")
        yield from ()


@record
class Extrapolation:
    """The arguments of `market.eiopa_2027`, with which the 2027 interest stresses build their curves."""

    quotes: RateQuotes = field("The liquid rates and the UFR. A volatility adjustment is not shocked.")
    first_smoothing_point: float | None = field("By default the first with a weight, or 20.", default=None, static=True)
    weights: Any = field("Of each maturity in the last liquid forward rate.", default=None, static=True)
    convergence_speed: Real = field("α.", default=0.11, at_least=0, at_most=5)

    def __post_init__(self) -> None:
        if not isinstance(self.quotes, RateQuotes):
            raise TypeError(f"quotes must be market.RateQuotes, got {self.quotes!r:.60}")
        given: Mapping[float, float] | None = dict(self.weights) if isinstance(self.weights, tuple) else self.weights
        chosen = smoothing_weights(self.quotes.maturities, self.first_smoothing_point, given)
        object.__setattr__(self, "weights", tuple(chosen.items()))


@record
class Insurer:
    """Policies under a regime, in one currency."""

    policies: Case = field("The model points and their basis.")
    regime: Regime = field("`SOLVENCY_II_2016`, `SOLVENCY_II_2027`, or one of your own.")
    assets: Assets | None = field("The interest stresses need them, as they offset the policies.", default=None)
    basic_curve: Curve | None = field(
        "The risk-free curve with no adjustment, for the interest shocks, the assets and the risk margin. By default "
        "the rates of the basis.",
        default=None,
    )
    extrapolation: Extrapolation | None = field("The 2027 interest stresses need it.", default=None)

    def __post_init__(self) -> None:
        for name, kind in {"policies": Case, "regime": Regime}.items():
            if not isinstance(given := getattr(self, name), kind):
                raise TypeError(f"{name} must be a book.{kind.__name__}, got {given!r:.60}")
        for name, optional in {"assets": Assets, "basic_curve": Curve, "extrapolation": Extrapolation}.items():
            if not isinstance(given := getattr(self, name), optional | None):
                raise TypeError(f"{name} must be {optional.__name__} or None, got {given!r:.60}")

    @property
    def _risk_free(self) -> TermStructure:
        if self.basic_curve is not None:
            return self.basic_curve
        rates, *others = choices_of(self.policies.basis.rates).values()
        if others:
            raise ValueError("the basis has rates for several classes, so give basic_curve, which has no adjustment")
        return rates

    @property
    def _has_interest_stresses(self) -> bool:
        return self.regime.interest.ufr_shift is None or self.extrapolation is not None


def check_insurer(insurer: Insurer) -> None:
    """Raise for concrete inputs that break a rule, or that vary by row where the whole book must share them."""
    if not isinstance(insurer, Insurer):
        raise TypeError(f"this takes a book.Insurer(policies=..., regime=...), got {insurer!r:.60}")
    warn_if_single_precision()
    for item in inputs(insurer):
        own = item.name.startswith(("policies.", "regime.stresses.")) and ".basis.rates." not in item.name
        if split_shape(item)[0] and not own and item.name != "policies.basis.rates.index":
            raise ValueError(f"{item.name} must be the same for all model points, got shape {np.shape(item.value)}")
    if 0 in batch_shape(insurer):
        raise ValueError("capital needs one or more model points")
    rows = {"policies": insurer.policies}
    check({name: part for name, part in vars(insurer).items() if name not in rows})
    run_checked(lambda _: None, rows, raise_if_bad=lambda: check(rows), valid_rows=is_valid, closed_form=False)
