"""Economic scenarios under the pricing measure, and the tests that they reproduce today's prices."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.market._gaussian import model_value
from jaxprice.market._options import Swaption, par_rate
from jaxprice.models import CIR, GaussianShortRate, HullWhite, Vasicek
from jaxprice.montecarlo import short_rate
from jaxprice.numerics import running_sum, safe_sqrt
from jaxprice.records import Input, Spec, as_arrays, check, to_real, whole_number
from jaxprice.runtime import map_rows

Model = HullWhite | Vasicek | CIR

_CIR_STEPS_A_YEAR = 48  # At least, since its steps are not exact.
_EXPIRIES, _TENORS = (1, 2, 5, 10, 15, 20, 30), (2, 5, 10, 20)
_MOST_DEVIATIONS = 4  # Among a hundred tests, chance alone often gives 3.


class Setting(NamedTuple):
    """How many scenarios to simulate, and what they report.

    Attributes:
        paths: How many.
        years: How far they run.
        steps_per_year: How many times a year they report.
        maturities: Those of the zero rates to give at each time.
        antithetic: Whether each second path mirrors the one before.
    """

    paths: int
    years: int
    steps_per_year: int
    maturities: tuple[float, ...]
    antithetic: bool

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.years * self.steps_per_year + 1) / self.steps_per_year


class Scenarios(NamedTuple):
    """Simulated paths. Each array has paths along its first axis and times along its last."""

    short_rate: Array
    deflator: Array
    equity: Array  # A total return index, from 1.
    zero_rates: Array  # With maturities along the middle axis.


def scenarios(model: Model, key: Array, setting: Setting, equity_volatility: float, correlation: float) -> Scenarios:
    """Paths of rates, deflators and an equity index under the pricing measure.

    A path's draws depend only on the key, its number and the times, so more paths leave the first unchanged.

    Args:
        model: Hull-White, Vasicek or CIR.
        key: From `jax.random.key`.
        setting: The number of paths, and their times.
        equity_volatility: Of the lognormal index.
        correlation: Of the index with the short rate.
    """
    if not isinstance(model, Model):
        raise TypeError(f"scenarios takes a HullWhite, Vasicek or CIR model, got {model!r:.60}")
    for name in "paths", "years", "steps_per_year":
        whole_number(name, getattr(setting, name), 1)
    numbers = [
        Input("maturities", np.asarray(setting.maturities, float), Spec(above=0, rank=1)),
        Input("equity_volatility", to_real(equity_volatility, "equity_volatility"), Spec(at_least=0)),
        Input("correlation", to_real(correlation, "correlation"), Spec(at_least=-1, at_most=1)),
    ]
    check(model, arguments=numbers)

    return _simulated(model, key, setting, equity_volatility, correlation)


@functools.partial(jax.jit, static_argnums=2)
def _simulated(model: Model, key: Array, setting: Setting, volatility: Array, correlation: Array) -> Scenarios:
    model, volatility, correlation = as_arrays((model, volatility, correlation))
    parts = math.ceil(_CIR_STEPS_A_YEAR / setting.steps_per_year) if isinstance(model, CIR) else 1
    fine = setting._replace(steps_per_year=setting.steps_per_year * parts).times.astype(volatility.dtype)
    times, terms = jnp.asarray(fine[::parts]), jnp.asarray(setting.maturities, volatility.dtype)[:, None]

    def one(number: Array) -> Scenarios:
        draw, sign = (number // 2, 1 - 2 * (number % 2)) if setting.antithetic else (number, jnp.ones_like(number))
        normals = jax.random.normal(jax.random.fold_in(key, draw), (len(fine) - 1, 3), volatility.dtype)
        normals = sign.astype(normals.dtype) * normals
        path = short_rate(model, fine, normals[:, :2])
        own = running_sum(normals[:, 2]) * math.sqrt(fine[1])
        brownian = correlation * path.brownian + safe_sqrt(1 - correlation**2) * own
        equity = jnp.exp(path.integral + volatility * brownian - volatility**2 * fine / 2)
        rate = path.rate[::parts]
        zero_rates = -model._log_bond_price_at(times[None], rate[None], terms) / terms
        return Scenarios(rate, path.deflator[::parts], equity[::parts], zero_rates)

    return map_rows(one, jnp.arange(setting.paths))


class Repricing(NamedTuple):
    """Today's price of each instrument of a kind, and the mean of its deflated payoff over the paths."""

    instrument: str
    times: np.ndarray
    tenors: np.ndarray  # NaN but for swaptions.
    expected: np.ndarray
    simulated: np.ndarray
    standard_errors: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The simulated price less today's."""
        return self.simulated - self.expected

    @property
    def deviations(self) -> np.ndarray:
        """Each error in standard errors. Without volatility there are none, and an error of rounding counts as 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(abs(self.errors) < 1e-12, 0, self.errors / self.standard_errors)

    @property
    def passed(self) -> bool:
        """Whether every error is under four standard errors."""
        return bool(np.all(abs(self.deviations) < _MOST_DEVIATIONS))


def martingale_tests(model: Model, paths: Scenarios, setting: Setting) -> list[Repricing]:
    """Price bonds, equity and swaptions on the paths from `scenarios`, beside the model's own prices.

    Bonds and equity mature at each whole year. The swaptions are payers at the money, and CIR has none.
    """
    if setting.paths < 4 or (setting.antithetic and setting.paths % 2):
        raise ValueError(f"the tests need at least 4 paths, and antithetic ones in pairs, got {setting.paths}")

    years = np.arange(1.0, setting.years + 1)
    rate, deflator, equity = (np.asarray(x)[:, setting.steps_per_year :: setting.steps_per_year] for x in paths[:3])

    def repriced(name: str, times: np.ndarray, tenors: np.ndarray, expected: Array, payoffs: np.ndarray) -> Repricing:
        samples = (payoffs[::2] + payoffs[1::2]) / 2 if setting.antithetic else payoffs
        errors = samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
        return Repricing(name, times, tenors, np.asarray(expected), samples.mean(axis=0), errors)

    none = np.full(len(years), np.nan)
    tests = [
        repriced("bond", years, none, model.bond_price(years), deflator),
        repriced("equity", years, none, jnp.ones(len(years)), deflator * equity),
    ]
    if isinstance(model, GaussianShortRate):
        expiries, tenors = np.array([(e, t) for e in _EXPIRIES if e <= setting.years for t in _TENORS], float).T
        prices, payoffs = _swaptions(model, expiries, tenors, rate[:, expiries.astype(int) - 1])
        deflated = np.asarray(payoffs) * deflator[:, expiries.astype(int) - 1]
        tests.append(repriced("swaption", expiries, tenors, prices, deflated))
    return tests


@jax.jit
def _swaptions(model: HullWhite | Vasicek, expiries: Array, tenors: Array, rates: Array) -> tuple[Array, Array]:
    """The price of each, and what it pays on each path, from the zero rates that the path has at expiry."""
    model, delays = as_arrays(model, rates.dtype), jnp.arange(1, max(_TENORS) + 1, dtype=rates.dtype)

    def today(expiry: Array, tenor: Array) -> tuple[Array, Array]:
        option = Swaption(rates=model, expiry=expiry, tenor=tenor, longest_tenor=max(_TENORS))
        return model_value(option), jnp.where(delays <= tenor, par_rate(option), 0) + jnp.where(delays == tenor, 1, 0)

    prices, flows = jax.vmap(today)(expiries, tenors)

    def payoffs(number: Array) -> Array:
        bonds = jnp.exp(model._log_bond_price_at(expiries[:, None], rates[number][:, None], delays[None, :]))
        return jnp.maximum(1 - jnp.sum(flows * bonds, axis=-1), 0)

    return prices, map_rows(payoffs, jnp.arange(len(rates)))
