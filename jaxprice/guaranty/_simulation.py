"""The premium from simulated balance sheets, which also prices a closure rule that is checked on given dates."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.guaranty._case import Case
from jaxprice.montecarlo import bridge_survival, condition
from jaxprice.montecarlo._engine import PATHS, run
from jaxprice.montecarlo._rates import GaussianStep, gaussian_steps
from jaxprice.montecarlo._sampling import Sampler
from jaxprice.numerics._stable import decay_integral, positive_part, safe_sqrt
from jaxprice.records._record import to_real
from jaxprice.records._rules import is_traced


def monte_carlo(
    case: Case,
    key: Array,
    *,
    paths: int = PATHS,
    closure_dates: ArrayLike | Sequence[float] | None = None,
    sampler: Sampler = "sobol",
    greeks: bool = False,
) -> Any:
    """The premium by simulation of the short rate, the stock, the rolling bond, the assets and the liabilities.

    Every step is exact. Each way in which the fund can come to pay is followed with its probability as a weight,
    so first and second derivatives are unbiased, those by the three thresholds included.

    Args:
        case: The insurer and the rules.
        key: From `jax.random.key`.
        paths: The number of paths.
        closure_dates: The only times, in years and increasing, at which an insurer below `closure_ratio` is closed.
            The fund then pays the whole shortfall from `compensation_ratio`. Dates from the audit on have no
            effect. By default the rule holds at every moment up to the audit, as it does in `premium`.
        sampler: `"sobol"`, `"antithetic"` or `"random"`.
        greeks: Whether to return the derivatives too.

    Returns:
        An `Estimate`. With `greeks`, also a second one, whose `value` and `standard_error` are records like `case`.

    >>> import jax
    >>> from jaxprice import guaranty
    >>> estimate = guaranty.monte_carlo(guaranty.example(), jax.random.key(0))
    >>> print(f"{estimate.value:.3f}")
    1.196
    """
    dates = None if closure_dates is None else _checked_dates(closure_dates)
    steps = 2 + (0 if dates is None else len(dates))
    payoff = functools.partial(_payments, dates=dates)
    return run(payoff, case, key, steps=steps, factors=3, paths=paths, sampler=sampler, greeks=greeks, expects=Case)


def _checked_dates(given: Any) -> Any:
    dates = to_real(given, "closure_dates")
    if np.ndim(dates) != 1:
        raise ValueError(f"closure_dates must be a list of times, got {given!r:.80}")
    dates = dates if is_traced(dates) else np.asarray(dates)
    valid = ((dates >= 0) & (dates < np.inf)).all() & (dates[1:] > dates[:-1]).all()
    if is_traced(valid):
        return dates * jnp.where(valid, 1, jnp.nan)
    if not valid:
        raise ValueError(f"closure_dates must be finite, at least 0 and increasing, got {given!r:.80}")
    return dates


class _Books(NamedTuple):
    rate_deviation: Array
    log_bank: Array
    log_assets: Array
    log_liabilities: Array

    @property
    def log_ratio(self) -> Array:
        return self.log_assets - self.log_liabilities


class _Market:
    """Moves the books. A step's first normal is the portfolio's own shock, so that it can be conditioned."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.bond_volatility = case.rates.volatility * decay_integral(case.rates.mean_reversion, case.bond_maturity)
        with_bonds = case.stock_weight * case.stock_bond_volatility + case.bond_weight * self.bond_volatility
        alone = case.stock_weight * case.stock_own_volatility
        self.variance = with_bonds**2 + alone**2
        self.volatility = safe_sqrt(self.variance)
        risky = self.variance > 0
        divisor = jnp.where(risky, self.volatility, 1)
        self.cosine, self.sine = jnp.where(risky, with_bonds / divisor, 1), alone / divisor

    def advance(self, books: _Books, step: GaussianStep, normals: Sequence[Array]) -> _Books:
        case, (portfolio, across, within) = self.case, normals
        bond_shock = self.cosine * portfolio - self.sine * across
        stock_shock = self.sine * portfolio + self.cosine * across
        # Bond prices rise when the rate falls.
        rate_deviation, interest = step.advance(books.rate_deviation, -bond_shock, within)
        stock = interest + step.root_length * (
            case.stock_bond_volatility * bond_shock + case.stock_own_volatility * stock_shock
        )
        bond = interest + step.root_length * self.bond_volatility * bond_shock
        cash_weight = 1 - case.stock_weight - case.bond_weight
        # These are ∫dS/S. Rebalanced continuously, the assets earn their weighted sum, less Itô's term.
        earned = case.stock_weight * stock + case.bond_weight * bond + cash_weight * interest
        log_assets = books.log_assets + earned - self.variance * step.length / 2
        return _Books(rate_deviation, books.log_bank + interest, log_assets, books.log_liabilities + interest)

    def advance_into(
        self, books: _Books, step: GaussianStep, normals: Sequence[Array], **log_ratios: Array | None
    ) -> tuple[Array, _Books]:
        """The probability that the step ends within these bounds, and the books given that it does."""
        mean, deviation = books.log_ratio - self.variance * step.length / 2, self.volatility * step.root_length
        probability, portfolio = condition(normals[0], mean=mean, deviation=deviation, **log_ratios)
        return probability, self.advance(books, step, (portfolio, *normals[1:]))

    def top_up(self, books: _Books) -> Array:
        """The discounted cost of lifting the assets to the compensation ratio."""
        liabilities = jnp.exp(books.log_liabilities - books.log_bank)
        return self.case.compensation_ratio * liabilities - jnp.exp(books.log_assets - books.log_bank)


class _Levels(NamedTuple):
    """The logarithms of the case's ratios."""

    closure: Array
    forbearance: Array
    capital: Array
    compensation: Array


def _payments(case: Case, normals: Array, dates: Array | None) -> Array:
    """What the fund expects to pay, discounted, given one path's normals."""
    market, zero = _Market(case), jnp.zeros_like(case.assets)
    covered = case.compensation_ratio > 0
    levels = _Levels(
        *map(jnp.log, (case.closure_ratio, case.forbearance_ratio, case.capital_ratio)),
        compensation=jnp.where(covered, jnp.log(jnp.where(covered, case.compensation_ratio, 1)), -jnp.inf),
    )
    books = _Books(zero, zero, jnp.log(case.assets), jnp.log(case.liabilities))
    if dates is None:
        times = jnp.stack([zero, case.audit_time, case.audit_time + case.grace_period])
    else:
        # A date from the audit on becomes a step of no length, after the last date that counts.
        counts = ~(dates >= case.audit_time)
        early = jnp.where(counts, dates, jnp.max(jnp.where(counts, dates, 0), initial=0))
        times = jnp.concatenate([zero[None], early, case.audit_time + jnp.stack([zero, case.grace_period])])
    steps = gaussian_steps(case.rates, times)[1], [normals[:, factor] for factor in range(3)]
    to_audit, grace = _take(steps, -2), _take(steps, -1)

    def at_audit(books: _Books, floor: Array | None) -> list[tuple[Array, Array, _Books]]:
        """The probability, the payment and the books, for a takeover and for a grace period."""
        limit = _lesser(levels.forbearance, levels.compensation)
        limit = limit if floor is None else jnp.where(limit < floor, floor, limit)
        seized, failed = market.advance_into(books, *to_audit, at_least=floor, below=limit)
        spared, weak = market.advance_into(books, *to_audit, at_least=levels.forbearance, below=levels.capital)
        short, later = market.advance_into(weak, *grace, below=levels.compensation)
        return [(seized, market.top_up(failed), failed), (spared, short * market.top_up(later), weak)]

    if dates is not None:
        paid, alive, books = _check_on_dates(market, levels, books, counts, _take(steps, slice(-2)))
        return paid + alive * sum(probability * payment for probability, payment, _ in at_audit(books, None))

    def survival(end: _Books) -> Array:
        distances = (books.log_ratio - levels.closure, end.log_ratio - levels.closure)
        return bridge_survival(*distances, market.variance * case.audit_time)

    audited = sum(chance * survival(end) * payment for chance, payment, end in at_audit(books, levels.closure))
    # An insurer that touches the barrier is closed exactly there, and its discounted liabilities never change.
    under = market.advance_into(books, *to_audit, below=levels.closure)[0]
    over, end = market.advance_into(books, *to_audit, at_least=levels.closure)
    shortfall = positive_part(case.compensation_ratio - case.closure_ratio)
    closed = (under + over * (1 - survival(end))) * shortfall * jnp.exp(end.log_liabilities - end.log_bank)
    at_once = case.assets <= case.closure_ratio * case.liabilities
    return jnp.where(at_once, positive_part(market.top_up(books)), closed + audited)


def _check_on_dates(
    market: _Market, levels: _Levels, books: _Books, counts: Array, steps: Any
) -> tuple[Array, Array, _Books]:
    """The payments at closures, the probability of none, and the books of the insurer that survives."""

    def check(state: tuple[Array, Array, _Books], inputs: Any) -> tuple[tuple[Array, Array, _Books], None]:
        (paid, alive, books), (counted, step) = state, inputs
        level = jnp.where(counted, levels.closure, -jnp.inf)
        closed, failed = market.advance_into(books, *step, below=_lesser(level, levels.compensation))
        survived, books = market.advance_into(books, *step, at_least=level)
        return (paid + alive * closed * market.top_up(failed), alive * survived, books), None

    start = jnp.zeros_like(books.log_bank), jnp.ones_like(books.log_bank), books
    return jax.lax.scan(check, start, (counts, steps))[0]


def _take(steps: Any, index: int | slice) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], steps)


def _lesser(first: Array, second: Array) -> Array:
    """The minimum, with the derivative of one side at a tie where `jnp.minimum` would mix the two."""
    return jnp.where(second < first, second, first)
