"""A curve that a basis builds from quotes, and the way back from its zero rates to those quotes."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxprice import market
from jaxprice.book import Risk, by_point, single
from jaxprice.io.books._toml import Entry
from jaxprice.io.rates import PERIODS_A_YEAR, CurveQuotes, Liquidity, rate_quotes, slopes_by_par
from jaxprice.io.tables import shown
from jaxprice.models import Curve
from jaxprice.records import replace

_METHODS: dict[str, Callable[..., Curve]] = {"smith-wilson": market.smith_wilson, "eiopa-2027": market.eiopa_2027}
_OPTIONS = {
    "smith-wilson": ("last_liquid_point", "convergence_period"),
    "eiopa-2027": ("first_smoothing_point", "weights"),
}
# The field of each key, and its largest plausible value.
_PARAMETERS = {
    "ufr": ("ultimate_forward_rate", 0.25),
    "credit_adjustment": ("credit_adjustment", 0.05),
    "volatility_adjustment": ("volatility_adjustment", 0.05),
}
EXTRAPOLATION_KEYS = ("method", *_PARAMETERS, "convergence_speed", *(key for own in _OPTIONS.values() for key in own))


class Extrapolation(NamedTuple):
    """The settings of a Solvency II curve. `options` has the further arguments of each method's function."""

    quotes: market.RateQuotes
    method: str
    options: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, values: Mapping[str, Entry], found: CurveQuotes, liquidity: Liquidity, notes: list[str]) -> Self:
        method = values["method"].text(*_METHODS)
        if "ufr" not in values:
            raise values["method"].error("this needs the ultimate forward rate beside it, such as ufr = 0.033")
        parameters = {name: values[key].number(most) for key, (name, most) in _PARAMETERS.items() if key in values}
        quotes, said = rate_quotes(found, liquidity, parameters)
        options = {way: {k: _option(k, values[k]) for k in own if k in values} for way, own in _OPTIONS.items()}
        idle = [key for name in options if name != method for key in options[name]]
        notes += [*said, *(f"{values[key].name} is not for {method}, and does not change this curve." for key in idle)]
        if liquidity.weights:
            options["eiopa-2027"].setdefault("weights", liquidity.weights)
        if "convergence_speed" in values:
            options[method]["convergence_speed"] = values["convergence_speed"].number(5)
        return cls(quotes, method, options)

    def curve(self, quotes: market.RateQuotes | None = None, method: str | None = None) -> Curve:
        method = method or self.method
        return _METHODS[method](self.quotes if quotes is None else quotes, **self.options[method])

    def describe(self) -> str:
        own = self.options[self.method]
        if self.method == "smith-wilson":
            last = own.get("last_liquid_point", self.quotes.maturities[-1])
            return f"Smith-Wilson extends the curve from {last:g} years."
        weights = market.smoothing_weights(self.quotes.maturities, own.get("first_smoothing_point"), own.get("weights"))
        listed = ",".join(f"{years:g}:{weight:g}" for years, weight in weights.items())
        return f"The method of 2027 extends the curve from {min(weights):g} years, with the weights {listed}."


def _option(key: str, entry: Entry) -> Any:
    if key != "weights":
        return entry.number()
    try:
        return {float(years): float(w) for years, w in (pair.split(":") for pair in str(entry.value).split(","))}
    except ValueError:
        raise entry.error(f'this must be years and weights, as "20:0.6,30:0.4", got {shown(entry.value)}') from None


@dataclasses.dataclass(frozen=True)
class Quotes:
    """The par rates behind a bootstrapped curve, or the rates behind an extrapolated one."""

    source: CurveQuotes | Extrapolation

    @property
    def maturities(self) -> np.ndarray:
        return np.asarray((self.source.quotes if isinstance(self.source, Extrapolation) else self.source).maturities)

    @functools.cached_property
    def _jacobians(self) -> dict[str, np.ndarray]:
        """Of the curve's zero rates: by the quotes, and by any ultimate forward rate. Each has its measure's name."""
        source = self.source
        if isinstance(source, CurveQuotes):
            zero_rates = np.asarray(source.curve.zero_rates)
            return {"swap_rate": slopes_by_par(source.maturities, zero_rates, PERIODS_A_YEAR[source.compounding])}
        name = "zero_rates" if source.quotes.swap_rates is None else "swap_rates"
        measure = {"zero_rates": "liquid_rate", "swap_rates": "swap_rate"}[name]

        def curve(rates: jax.Array, ultimate: jax.Array) -> jax.Array:
            return source.curve(replace(source.quotes, {name: rates, "ultimate_forward_rate": ultimate})).zero_rates

        found = jax.jit(jax.jacfwd(curve, (0, 1)))(getattr(source.quotes, name), source.quotes.ultimate_forward_rate)
        return dict(zip((measure, "ufr"), jax.device_get(found), strict=True))

    def slopes(self, by_zero_rates: np.ndarray) -> np.ndarray:
        """From a value's derivatives by the curve's zero rates, those by each quote."""
        return by_zero_rates @ next(iter(self._jacobians.values()))

    def risks(self, label: str, by_zero_rates: np.ndarray) -> Iterator[Risk]:
        yield from by_point(next(iter(self._jacobians)), label, self.maturities, self.slopes(by_zero_rates), "+1bp")
        if "ufr" in self._jacobians:
            yield single("ufr", label, by_zero_rates @ self._jacobians["ufr"], "+1bp")
