"""The premium in closed form, by the route of Wang's discussion of Hwang, Chang and Wu (2015)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.guaranty._case import Case
from jaxprice.guaranty._risk import risk
from jaxprice.numerics import Passage, black_put, floor_rounding, is_negligible, positive_part, staged_put
from jaxprice.runtime import checked


class Takeovers(NamedTuple):
    """One number for each way in which the fund can take an insurer over."""

    early_closure: Array
    forbearance: Array
    grace: Array


def _payments(case: Case) -> tuple[Array, Array]:
    """What the fund pays by the audit and after the grace period, per unit of liabilities.

    In that unit the assets are a lognormal martingale, and every takeover costs `(γ − A/L)⁺`. So the cover is one
    put, and the rules of takeover only say when it is exercised.
    """
    return staged_put(
        case.assets / case.liabilities,
        case.compensation_ratio,
        barrier=case.closure_ratio,
        band=(case.forbearance_ratio, case.capital_ratio),
        rate=risk(case).variance,
        times=(case.audit_time, case.grace_period),
    )


def _level(case: Case, ratio: Array) -> Array:
    """How far `ln(A/L)` must move to reach a ratio. Any remote level serves for a ratio of 0."""
    remote = float(jnp.finfo(ratio.dtype).tiny) ** 0.25
    return jnp.log(jnp.where(ratio > 0, ratio, remote) / (case.assets / case.liabilities))


def _until_audit(case: Case) -> tuple[Passage, Array, Array]:
    """The law of the change in `ln(A/L)`, whether the insurer is closed today, and whether its fate is known today."""
    closed, variance = case.assets / case.liabilities <= case.closure_ratio, risk(case).variance * case.audit_time
    law = Passage(jnp.where(closed, 0, _level(case, case.closure_ratio)), variance)
    return law, closed, closed | is_negligible(variance)


@checked(expects=Case)
def premium(case: Case) -> Array:
    """The fair single premium: the value of what the fund pays to bring the assets up to `γL` when it takes over.

    It takes over at once if `A/L` touches `η`, at the audit `T` if `A/L < β`, and at `T + ε` if `β ≤ A/L < α` at
    the audit and the assets are then short of `γL`. This is eq. 13 of Hwang, Chang and Wu (2015), with its signs
    corrected, and extended to `γ < β` and to liabilities that move with bond prices.

    >>> from jaxprice import guaranty
    >>> print(f"{guaranty.premium(guaranty.example()):.5f}")
    1.19633
    """
    by_audit, after_grace = _payments(case)
    return case.liabilities * (by_audit + after_grace)


@checked(expects=Case)
def components(case: Case) -> Takeovers:
    """The premium by kind of takeover: `early_closure`, `forbearance` (at the audit) and `grace` (after it)."""
    (by_audit, after_grace), (law, closed, known) = _payments(case), _until_audit(case)
    on_touch = positive_part(case.compensation_ratio - case.closure_ratio) * law.hit()
    early = jnp.where(closed, by_audit, jnp.where(known, 0, on_touch))
    return Takeovers(*(case.liabilities * part for part in (early, floor_rounding(by_audit - early), after_grace)))


@checked(expects=Case)
def takeover_probabilities(case: Case) -> Takeovers:
    """The probability of each kind of takeover, under the pricing measure. The three exclude one another.

    The first two count a takeover even where the assets cover `γL` and the fund pays nothing. After the grace
    period, the fund takes over only an insurer that is short of `γL`.
    """
    (law, closed, known), ratio = _until_audit(case), case.assets / case.liabilities
    thresholds = case.forbearance_ratio, case.capital_ratio, case.compensation_ratio
    forbearance, capital, compensation = (_level(case, threshold) for threshold in thresholds)
    chances = Takeovers(
        law.hit(),
        law.ends_between(law.barrier, forbearance),
        law.ends_between_then_below(forbearance, capital, compensation, risk(case).variance * case.grace_period),
    )
    seized, weak, short = (ratio < threshold for threshold in thresholds)
    fates = closed, ~closed & seized, ~closed & ~seized & weak & short
    pairs = zip(fates, chances, strict=True)
    return Takeovers(*(jnp.where(known, fate.astype(ratio.dtype), floor_rounding(chance)) for fate, chance in pairs))


@checked(expects=Case)
def merton_put(case: Case) -> Array:
    """The premium of Merton (1977), with no early closure and no forbearance: a put on `A` struck at `γL` at `T`."""
    return black_put(case.assets, case.compensation_ratio * case.liabilities, risk(case).variance * case.audit_time)
