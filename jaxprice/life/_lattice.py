"""Options on a lognormal price, on a binomial lattice (Manistre, 1990, section 5.3.2)."""

from collections.abc import Iterator
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.models import Formula
from jaxprice.numerics import black_call, black_put, safe_sqrt
from jaxprice.records import Real, Rule, field, record, whole_number
from jaxprice.runtime import checked


@record
class Option:
    """A call or a put on a security, such as a bond, whose price is lognormal."""

    price: Real = field("Today's price of the security, P.", above=0)
    strike: Real = field("Price at which the holder may buy or sell.", at_least=0)
    expiry: Real = field("Years to expiry.", at_least=0)
    volatility: Real = field("Volatility of the price, σ.", at_least=0)
    rate: Any = field("The short rate: a number, or a `Formula` of time and the price.")
    income: Real = field("Yield that the security pays its owner.", default=0.0)
    kind: Literal["call", "put"] = field("`call` or `put`.", default="call", static=True)
    american: bool = field("Whether it may be exercised early.", default=False, static=True)

    def __post_init__(self) -> None:
        if self.kind not in ("call", "put"):
            raise ValueError(f"kind must be 'call' or 'put', got {self.kind!r:.40}")
        if not isinstance(self.american, bool):
            raise TypeError(f"american must be True or False, got {self.american!r:.40}")

    def _rules(self) -> Iterator[Rule]:
        if isinstance(self.rate, Formula):
            yield Rule("volatility", "above 0 when the rate is a Formula", self.volatility > 0, self.volatility)


@checked(static=("steps",), by_row=True, expects=Option)
def lattice_value(option: Option, *, steps: int = 500) -> Array:
    """The solution of `C_t + (r − income) P C_P + σ²P² C_PP/2 = rC`, with an error of order `1/steps`.

    The lattice follows today's forward price, so it stays valid at zero volatility. Its last step is Black's
    formula (Broadie and Detemple, 1996), which makes the value smooth enough for Greeks. A rate that strays from
    today's by more than `σ/√step` is more than the branches can follow: add steps.

    >>> from jaxprice import life
    >>> put = life.Option(price=36, strike=40, expiry=1, volatility=0.2, rate=0.06, kind="put", american=True)
    >>> print(f"{life.lattice_value(put):.2f}")
    4.49
    """
    steps = whole_number("steps", steps, 1, 20_000)
    length, sign = option.expiry / steps, 1 if option.kind == "call" else -1
    spread, ups = option.volatility * safe_sqrt(length), jnp.arange(steps, dtype=length.dtype)

    def short_rate(t: Array, price: Array) -> Array:
        return option.rate._at(t, price) if isinstance(option.rate, Formula) else option.rate

    today = short_rate(jnp.zeros_like(length), option.price)
    growth = (today - option.income) * length - jnp.log1p(2 * jnp.sinh(spread / 2) ** 2)

    def level(step: Array) -> tuple[Array, Array]:
        prices = option.price * jnp.exp(step * growth + (2 * jnp.minimum(ups, step) - step) * spread)
        return prices, short_rate((step + 0.5) * length, prices)

    def with_exercise(held: Array, prices: Array) -> Array:
        exercised = sign * (prices - option.strike)
        return jnp.where(exercised > held, exercised, held) if option.american else held

    def step_back(values: Array, step: Array) -> tuple[Array, None]:
        prices, rate = level(step)
        lean = jnp.expm1((rate - today) * length) / jnp.where(spread > 0, jnp.tanh(spread), 1)
        mean = values + (1 + jnp.clip(lean, -1, 1)) / 2 * (jnp.append(values[1:], values[-1:]) - values)
        return with_exercise(mean + jnp.expm1(-rate * length) * mean, prices), None

    prices, rate = level(ups[-1])
    black = black_call if option.kind == "call" else black_put
    last = black(prices * jnp.exp(-option.income * length), option.strike * jnp.exp(-rate * length), spread**2)
    return jax.lax.scan(jax.checkpoint(step_back), with_exercise(last, prices), ups[:-1], reverse=True)[0][0]
