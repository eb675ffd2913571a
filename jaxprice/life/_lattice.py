"""Options on a lognormal price, on a binomial lattice (Manistre, 1990, section 5.3.2)."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.models import Formula
from jaxprice.numerics import black_call, black_put, safe_sqrt
from jaxprice.records import Real, Rule, field, record, whole_number
from jaxprice.runtime import accuracy_check, checked

_BLACK_STEPS = 2  # After one, the kink at the strike is still narrower than the nodes are apart.
_SPARE = 2  # Nodes beyond each side of the tree, which place a boundary that is next to today's price.
_REACH = 10  # Standard deviations beyond which the strike does not matter.
_CLEARANCE = 0.3  # Nearer to the boundary than this many moves, a node's worth is too small to tell the distance.
_AT_BOUNDARY = 0.1
_MOST_BLURRED, _MOST_BLURRED_FOR_RATES = 0.1, 0.02
_MOST_LEAN = 0.2  # A branch loses the square of its lean from its variance.
_NEGLIGIBLE = 0.01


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

    The lattice follows today's forward price, so it stays valid at zero volatility. Its last two steps are Black's
    formula (Broadie and Detemple, 1996), and the exercise boundary lies between the nodes, so that first and second
    derivatives converge. It refuses steps that are too long for that, or for a rate that is a `Formula`.

    >>> from jaxprice import life
    >>> put = life.Option(price=36, strike=40, expiry=1, volatility=0.2, rate=0.06, kind="put", american=True)
    >>> print(f"{life.lattice_value(put):.2f}")
    4.49
    """
    lattice = _Lattice(option, whole_number("steps", steps, 1, 20_000))
    first = lattice.last_level()
    if lattice.depth:
        levels = jnp.arange(lattice.depth, dtype=option.price.dtype)
        first = jax.lax.scan(jax.checkpoint(lattice.step_back, prevent_cse=False), first, levels, reverse=True)[0]
    today = jax.tree.map(lambda leaf: leaf[_SPARE], first)
    value = (
        jnp.where(today.distance > 0, today.value, lattice.exercise(option.price)) if option.american else today.value
    )
    if isinstance(option.rate, Formula):
        cause = "the rate strays from today's by more than the lattice's branches can follow: add steps"
        value = accuracy_check(value, today.astray > _NEGLIGIBLE, cause, by=option)
    if not option.american:
        return value

    cause = "the lattice is too coarse at the exercise boundary for its Greeks: add steps, or bump the input"
    value = accuracy_check(value, today.blurred > _MOST_BLURRED, cause, by=option, order=1)
    cause = "the price is at the exercise boundary, where second derivatives jump: move it to one side"
    value = accuracy_check(value, jnp.abs(today.distance) < _AT_BOUNDARY, cause, by=option, order=2)
    slow = (today.distance > 0) & (lattice.barely_gains() | (today.blurred > _MOST_BLURRED_FOR_RATES))
    cause = "exercise gains so little that second derivatives by the rate or the income converge slowly: bump them"
    return accuracy_check(value, slow, cause, by=(option.rate, option.income), order=2)


class _Level(NamedTuple):
    """The nodes of one date, from the lowest price up."""

    value: Array
    worth: Array  # What holding has over exercise.
    held: Array  # Whether the node is clear of the exercise boundary, on the holder's side.
    distance: Array  # From the boundary, in moves of one step. It is ±1 for all but the nearest node.
    blurred: Array  # The chance of meeting the boundary where it could not be placed between the nodes.
    astray: Array  # The chance of meeting a rate that the branches cannot follow.


class _Lattice:
    def __init__(self, option: Option, steps: int) -> None:
        self.option, self.steps, self.depth = option, steps, max(steps - _BLACK_STEPS, 0)
        self.length, self.sign = option.expiry / steps, 1 if option.kind == "call" else -1
        self.spread = option.volatility * safe_sqrt(self.length)
        self.ups = jnp.arange(-_SPARE, self.depth + _SPARE + 1, dtype=self.length.dtype)
        self.today = self.short_rate(jnp.zeros_like(self.length), option.price)
        forward = (self.today - option.income) * self.length - jnp.log1p(2 * jnp.sinh(self.spread / 2) ** 2)
        self.slip = self._slip(forward)
        self.growth = forward - self.slip

    def _slip(self, forward: Array) -> Array:
        """Zero, with derivatives that keep the last nodes in their places about the strike.

        The probabilities then carry the change in an input. Nodes that slid across the strike would miss its kink.
        """
        option, spread = self.option, self.spread
        usable = (option.strike > 0) & (spread > float(jnp.finfo(spread.dtype).eps) ** 0.4)
        beyond = forward - jnp.log(jnp.where(usable, option.strike, option.price) / option.price) / self.steps
        moves = beyond / jnp.where(usable, spread, 1)
        near = usable & (jnp.abs(moves) * self.steps**0.5 < _REACH)
        return jnp.where(near, (moves - jax.lax.stop_gradient(moves)) * spread, 0)

    def barely_gains(self) -> Array:
        """Whether the price at which exercise starts to pay, `strike × rate/income`, is near the strike."""
        option, deviation = self.option, self.spread * self.steps**0.5
        lost, won = (self.today, option.income)[:: self.sign]
        least, most = (jnp.abs(won) * jnp.exp(reach * deviation) for reach in (-0.5, 1.5))
        return (lost * won >= 0) & (least <= jnp.abs(lost)) & (jnp.abs(lost) <= most)

    def short_rate(self, t: Array, price: Array) -> Array:
        return self.option.rate._at(t, price) if isinstance(self.option.rate, Formula) else self.option.rate

    def prices(self, level: Array | int) -> Array:
        ups = jnp.minimum(self.ups, level + _SPARE)
        return self.option.price * jnp.exp(level * self.growth + (2 * ups - level) * self.spread)

    def exercise(self, prices: Array) -> Array:
        return self.sign * (prices - self.option.strike)

    def last_level(self) -> _Level:
        option, prices, left = self.option, self.prices(self.depth), (self.steps - self.depth) * self.length
        rate = self.short_rate(option.expiry - left / 2, prices)
        black = black_call if option.kind == "call" else black_put
        forward, strike = prices * jnp.exp(-option.income * left), option.strike * jnp.exp(-rate * left)
        value, zero = black(forward, strike, option.volatility**2 * left), jnp.zeros_like(prices)
        worth = value - self.exercise(prices)
        held = (worth >= 0) | (not option.american)
        return _Level(jnp.where(held, value, self.exercise(prices)), worth, held, zero + 1, zero, zero)

    def step_back(self, later: _Level, level: Array) -> tuple[_Level, None]:
        option, prices = self.option, self.prices(level)
        rate = self.short_rate((level + 0.5) * self.length, prices)
        lean = jnp.expm1((rate - self.today) * self.length + self.slip)
        lean /= jnp.where(self.spread > 0, jnp.tanh(self.spread), 1)

        def mean(values: Array) -> Array:
            return values + (1 + jnp.clip(lean, -1, 1)) / 2 * (_shifted(values, 1) - values)

        discount, value = jnp.expm1(-rate * self.length), mean(later.value)
        value += discount * value
        if isinstance(option.rate, Formula):
            later = later._replace(astray=jnp.where(jnp.abs(lean) > _MOST_LEAN, 1, mean(later.astray)))
        if not option.american:
            return later._replace(value=value), None
        # What exercise now has over exercise a step later, wherever the price goes.
        gain = self.sign * (option.strike * discount - prices * jnp.expm1(-option.income * self.length))
        worth = value - self.exercise(prices)
        clear = later.held & (later.worth > (1 + _CLEARANCE) ** 2 * gain)
        both = later.held & _shifted(later.held, 1)
        held = (gain <= 0) | (worth > 0) & (both | clear | _shifted(clear, 1))
        distance, extension, placed = _next_to_boundary(worth, gain, held)
        placed &= self.ups <= level
        blurred = jnp.where(held, mean(later.blurred), 0)
        # Later nodes are met only from held ones. Today's matters only if it is beside one.
        met = (level > 0) | _shifted(held, 1) | _shifted(held, -1)
        blurred = jnp.where(~held & ~placed & met, 1, blurred)
        value = jnp.where(held, value, self.exercise(prices) + jnp.where(placed, extension, 0))
        distance = jnp.where(held, 1, jnp.where(placed, distance, -1))
        return _Level(value, worth, held, distance, jax.lax.stop_gradient(blurred), later.astray), None


def _next_to_boundary(worth: Array, gain: Array, held: Array) -> tuple[Array, Array, Array]:
    """For a node beside two held ones: its distance, their worth extended to it, and whether the two fit that form.

    The value meets exercise smoothly, so at `y` moves from the boundary the worth is `gain × (y + ay²)²`. Taking this
    on both sides, where a plain lattice takes zero beyond, lets derivatives move the boundary.
    """
    upward = _shifted(held, 1)

    def inward(values: Array, nodes: int) -> Array:
        return jnp.where(upward, _shifted(values, nodes), _shifted(values, -nodes))

    near, far = inward(worth, 1), inward(worth, 2)
    placed = ~held & inward(held, 1) & inward(held, 2) & (near > 0.01 * gain) & (near < 12 * gain) & (far > near)
    unit = jnp.where(placed, gain, 1)
    near, far = jnp.where(placed, near, 1) / unit, jnp.where(placed, far, 1) / unit
    at_boundary = 1 + (inward(gain, 1) / unit - 1) * (1 - jnp.sqrt(near) / 2)
    placed &= at_boundary > 0.25
    at_boundary = jnp.where(placed, at_boundary, 1)
    near, far = jnp.sqrt(near / at_boundary), jnp.sqrt(far / at_boundary)
    # Nodes are two moves apart.
    distance = near - 2 - (far - near - 2) * (near - 1) / (near + 1)
    return distance, unit * at_boundary * distance**2, placed & (far - near > 1) & (far - near < 4)


def _shifted(values: Array, nodes: int) -> Array:
    """The value so many nodes up, or zero beyond the ends."""
    return jax.lax.pad(values, jnp.zeros((), values.dtype), [(-nodes, nodes, 0)])
