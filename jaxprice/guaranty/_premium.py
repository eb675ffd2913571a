"""The premium in closed form, by the route of Wang's discussion of Hwang, Chang and Wu (2015)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.guaranty._case import Case
from jaxprice.numerics import (
    Passage,
    black_put,
    decay_integral,
    floor_rounding,
    is_negligible,
    later_put,
    log_positive,
    positive_part,
)
from jaxprice.runtime import checked, computed_once


class Takeovers(NamedTuple):
    """One number for each way in which the fund can take an insurer over."""

    early_closure: Array
    forbearance: Array
    grace: Array


def _variance_rate(case: Case) -> Array:
    """`σ²`, the variance per year of the logarithm of assets over liabilities."""
    bond_volatility = case.rates.volatility * decay_integral(case.rates.mean_reversion, case.bond_maturity)
    with_rates = case.stock_weight * case.stock_bond_volatility + case.bond_weight * bond_volatility
    return with_rates**2 + (case.stock_weight * case.stock_own_volatility) ** 2


class _Insurer(NamedTuple):
    """A case in terms of `X`, the change in the logarithm of assets over liabilities."""

    ratio: Array
    closed: Array  # At or below the closure level already.
    settled: Array  # Closed, or without risk, so that the outcome is known today.
    law: Passage
    forbearance: Array
    capital: Array
    compensation: Array
    grace_variance: Array

    @classmethod
    def of(cls, case: Case) -> "_Insurer":
        ratio, rate = computed_once(case.assets / case.liabilities), computed_once(_variance_rate(case))
        closed = ratio <= case.closure_ratio
        settled = closed | is_negligible(rate * case.audit_time)

        def level(threshold: Array) -> Array:
            return computed_once(log_positive(threshold / ratio))

        # With nothing to pay the level is −∞. Any remote one gives the same zero, and finite derivatives.
        remote = float(jnp.finfo(ratio.dtype).tiny) ** 0.25
        compensation = level(jnp.where(case.compensation_ratio < remote, remote, case.compensation_ratio))
        law = Passage(jnp.where(closed, 0, level(case.closure_ratio)), rate * case.audit_time)
        forbearance, capital = level(case.forbearance_ratio), level(case.capital_ratio)
        return cls(ratio, closed, settled, law, forbearance, capital, compensation, rate * case.grace_period)

    def paid_by_audit(self, case: Case) -> Array:
        """Early closure and forbearance, per unit of liabilities: both top the assets up from where they are."""
        cover = case.compensation_ratio
        top = jnp.where(cover < case.forbearance_ratio, self.compensation, self.forbearance)
        paid = self.law.put(self.ratio, cover, lambda law: law.hit_or_ends_below(top))
        return jnp.where(cover > case.closure_ratio, floor_rounding(paid), 0)

    def paid_after_grace(self, case: Case) -> Array:
        band = (self.forbearance, self.capital, self.compensation, self.grace_variance)
        return later_put(self.ratio, case.compensation_ratio, self.law.barrier, self.law.variance, *band)

    def or_settled(self, case: Case, uncertain: Takeovers, certain: Array) -> Takeovers:
        """Where the outcome is known, `certain` goes to the one kind of takeover that happens."""
        below, weak = self.ratio < case.forbearance_ratio, self.ratio < case.capital_ratio
        short = self.ratio < case.compensation_ratio
        happens = (self.closed, ~self.closed & below, ~self.closed & ~below & weak & short)
        return Takeovers(
            *(
                jnp.where(self.settled, jnp.where(kind, certain, 0), floor_rounding(value))
                for kind, value in zip(happens, uncertain, strict=True)
            )
        )

    def paid_if_settled(self, case: Case) -> Array:
        taken_over = self.closed | (self.ratio < case.capital_ratio)
        return jnp.where(taken_over, positive_part(case.compensation_ratio - self.ratio), 0)


@checked(expects=Case)
def premium(case: Case) -> Array:
    """The fair single premium: the value of what the fund pays to bring the assets up to `γL` when it takes over.

    It takes over at once if `A/L` touches `η`, at the audit `T` if `A/L < β`, and at `T + ε` if `β ≤ A/L < α` at
    the audit and the assets are then short of `γL`. This is eq. 13 of Hwang, Chang and Wu (2015), with its signs
    corrected and extended to `γ < β`.

    >>> from jaxprice import guaranty
    >>> print(f"{guaranty.premium(guaranty.example()):.5f}")
    1.19633
    """
    insurer = _Insurer.of(case)
    uncertain = insurer.paid_by_audit(case) + insurer.paid_after_grace(case)
    return case.liabilities * jnp.where(insurer.settled, insurer.paid_if_settled(case), uncertain)


@checked(expects=Case)
def components(case: Case) -> Takeovers:
    """The premium by kind of takeover: `early_closure`, `forbearance` (at the audit) and `grace` (after it)."""
    insurer = _Insurer.of(case)
    early = positive_part(case.compensation_ratio - case.closure_ratio) * insurer.law.hit()
    uncertain = Takeovers(early, insurer.paid_by_audit(case) - early, insurer.paid_after_grace(case))
    parts = insurer.or_settled(case, uncertain, insurer.paid_if_settled(case))
    return Takeovers(*(case.liabilities * part for part in parts))


@checked(expects=Case)
def takeover_probabilities(case: Case) -> Takeovers:
    """The probability of each kind of takeover, under the pricing measure. The three exclude one another.

    The first two count a takeover even where the assets cover `γL` and the fund pays nothing. After the grace
    period, the fund takes over only an insurer that is short of `γL`.
    """
    insurer = _Insurer.of(case)
    law = insurer.law
    short = law.ends_between_then_below(
        insurer.forbearance, insurer.capital, insurer.compensation, insurer.grace_variance
    )
    uncertain = Takeovers(law.hit(), law.ends_between(law.barrier, insurer.forbearance), short)
    return insurer.or_settled(case, uncertain, jnp.ones_like(insurer.ratio))


@checked(expects=Case)
def merton_put(case: Case) -> Array:
    """The premium of Merton (1977), with no early closure and no forbearance: a put on `A` struck at `γL` at `T`."""
    return black_put(case.assets, case.compensation_ratio * case.liabilities, _variance_rate(case) * case.audit_time)
