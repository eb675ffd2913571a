"""A curve that a basis builds from quotes, and the way back from its zero rates to those quotes."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import jax
import numpy as np
import pydantic

from jaxprice import market
from jaxprice.book import Risk, by_point, single
from jaxprice.io._toml import Checker, number
from jaxprice.io.rates import PERIODS_A_YEAR, CurveQuotes
from jaxprice.io.tables import FileError, shown
from jaxprice.models import Curve
from jaxprice.records import replace

_METHODS: dict[str, Callable[..., Curve]] = {"smith-wilson": market.smith_wilson, "eiopa-2027": market.eiopa_2027}
_PARAMETERS = {
    "ufr": "ultimate_forward_rate",
    **{f"{name}_adjustment": f"{name}_adjustment" for name in ("credit", "volatility")},
}
_OPTIONS = {
    "smith-wilson": ("last_liquid_point", "convergence_period", "convergence_speed"),
    "eiopa-2027": ("first_smoothing_point", "weights", "convergence_speed"),
}


def _weights(text: object) -> dict[float, float]:
    try:
        return {float(years): float(w) for years, w in (pair.split(":") for pair in str(text).split(","))}
    except ValueError:
        raise ValueError(f'this must be years and weights, as "20:0.6,30:0.4", got {shown(text)}') from None


EXTRAPOLATION_KEYS = {
    "method": Literal["smith-wilson", "eiopa-2027"],
    "ufr": number("rate"),
    **dict.fromkeys(["credit_adjustment", "volatility_adjustment"], number("rate", 0.05)),
    "convergence_speed": number("ratio"),
    **dict.fromkeys(["last_liquid_point", "convergence_period", "first_smoothing_point"], number("years")),
    "weights": Annotated[dict, pydantic.PlainValidator(_weights)],
}


class Extrapolation(NamedTuple):
    """The settings of a Solvency II curve. `options` are the further arguments of the method's function."""

    quotes: market.RateQuotes
    method: str
    options: dict[str, Any]

    @classmethod
    def of(cls, section: Checker, values: Mapping[str, Any], found: CurveQuotes) -> Self:
        method = values["method"]
        if idle := values.keys() & EXTRAPOLATION_KEYS.keys() - {"method", *_PARAMETERS, *_OPTIONS[method]}:
            raise section.error(min(idle), f"this is not for {method}")
        said = {"last_liquid_point": found.last_liquid_point, "weights": found.weights} | dict(values)
        options = {name: said[name] for name in _OPTIONS[method] if said.get(name)}
        needed = {"ufr": '"3.3%"'} | ({"last_liquid_point": "20"} if method == "smith-wilson" else {})
        if missing := [name for name in needed if said.get(name) is None]:
            lines = {section.name: [f"{name} = {needed[name]}  # As for the euro." for name in missing]}
            raise FileError(section.source, f"{method} needs {' and '.join(missing)}", lines=lines)
        parameters = {name: values[key] for key, name in _PARAMETERS.items() if key in values}
        return cls(market.RateQuotes(**found.liquid(parameters)), method, options)

    def curve(self, quotes: market.RateQuotes | None = None) -> Curve:
        return _METHODS[self.method](self.quotes if quotes is None else quotes, **self.options)

    def describe(self) -> str:
        if self.method == "smith-wilson":
            return f"Smith-Wilson extends the curve from {self.options['last_liquid_point']:g} years."
        weights = market.smoothing_weights(self.quotes.maturities, *map(self.options.get, _OPTIONS[self.method][:2]))
        listed = ",".join(f"{years:g}:{weight:g}" for years, weight in weights.items())
        return f"The method of 2027 extends the curve from {min(weights):g} years, with the weights {listed}."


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
            slopes = market.slopes_by_par(source.maturities, zero_rates, PERIODS_A_YEAR[source.compounding])
            return {"swap_rate": slopes}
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
