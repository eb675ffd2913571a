"""The premium in closed form, by the route of Wang's discussion of Hwang, Chang and Wu (2015)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice.guaranty._case import Case
from jaxprice.numerics._black import black_put
from jaxprice.numerics._passage import Passage, is_negligible
from jaxprice.numerics._stable import decay_integral, floor_rounding, positive_part
from jaxprice.records._pricer import checked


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
        ratio, rate = case.assets / case.liabilities, _variance_rate(case)
        closed = ratio <= case.closure_ratio
        settled = closed | is_negligible(rate * case.audit_time)

        def level(threshold: Array) -> Array:
            return jnp.log(threshold / ratio)

        # With nothing to pay the level is −∞. Any remote one gives the same zero, and finite derivatives.
        remote = float(jnp.finfo(ratio.dtype).tiny) ** 0.25
        compensation = level(jnp.where(case.compensation_ratio < remote, remote, case.compensation_ratio))
        law = Passage(jnp.where(closed, 0, level(case.closure_ratio)), rate * case.audit_time)
        forbearance, capital = level(case.forbearance_ratio), level(case.capital_ratio)
        return cls(ratio, closed, settled, law, forbearance, capital, compensation, rate * case.grace_period)

    def short_after_grace(self, law: Passage) -> Array:
        return law.ends_between_then_below(self.forbearance, self.capital, self.compensation, self.grace_variance)

    def or_settled(self, case: Case, uncertain: Takeovers, certain: Array) -> Takeovers:
        """Where the outcome is known, `certain` goes to the one kind of takeover that happens."""
        below, weak = self.ratio < case.forbearance_ratio, self.ratio < case.capital_ratio
        happens = (
            self.closed,
            ~self.closed & below,
            ~self.closed & ~below & weak & (self.ratio < case.compensation_ratio),
        )
        return Takeovers(
            *(
                jnp.where(self.settled, jnp.where(kind, certain, 0), floor_rounding(value))
                for kind, value in zip(happens, uncertain, strict=True)
            )
        )


def _components(case: Case) -> Takeovers:
    insurer = _Insurer.of(case)
    law, ratio, cover = insurer.law, insurer.ratio, case.compensation_ratio
    top = jnp.where(cover < case.forbearance_ratio, insurer.compensation, insurer.forbearance)
    at_audit = law.put(ratio, cover, lambda law: law.ends_between(law.barrier, top))
    uncertain = Takeovers(
        positive_part(cover - case.closure_ratio) * law.hit(),
        jnp.where(cover > case.closure_ratio, at_audit, 0),
        law.put(ratio, cover, insurer.short_after_grace),
    )
    return Takeovers(
        *(case.liabilities * part for part in insurer.or_settled(case, uncertain, positive_part(cover - ratio)))
    )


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
    early_closure, forbearance, grace = _components(case)
    return early_closure + forbearance + grace


@checked(expects=Case)
def components(case: Case) -> Takeovers:
    """The premium by kind of takeover: `early_closure`, `forbearance` (at the audit) and `grace` (after it)."""
    return _components(case)


@checked(expects=Case)
def takeover_probabilities(case: Case) -> Takeovers:
    """The probability of each kind of takeover, under the pricing measure. The three exclude one another.

    The first two count a takeover even where the assets cover `γL` and the fund pays nothing. After the grace
    period, the fund takes over only an insurer that is short of `γL`.
    """
    insurer = _Insurer.of(case)
    law = insurer.law
    uncertain = Takeovers(law.hit(), law.ends_between(law.barrier, insurer.forbearance), insurer.short_after_grace(law))
    return insurer.or_settled(case, uncertain, jnp.ones_like(insurer.ratio))


@checked(expects=Case)
def merton_put(case: Case) -> Array:
    """The premium of Merton (1977), with no early closure and no forbearance: a put on `A` struck at `γL` at `T`."""
    return black_put(case.assets, case.compensation_ratio * case.liabilities, _variance_rate(case) * case.audit_time)
