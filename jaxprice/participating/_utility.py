"""The protection that an insurer chooses by expected utility."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.numerics import black_call, find_root, nan_unless, normal_pdf, positive_part, safe_sqrt, standardise
from jaxprice.participating._real_world import RealWorld, excess_growth, funding_cost, unit_default_put
from jaxprice.records import Spec
from jaxprice.runtime import checked, map_rows

Utility = Callable[[Array], Array]

_NODES = 48  # Between each two kinks of the payoff.
_REACH = 8.0
_TRIALS = 33


class _Outcomes:
    """The insurer's gain at the nodes of a quadrature over the assets at maturity, for one row."""

    def __init__(self, case: RealWorld, utility: Utility) -> None:
        if not callable(utility):
            raise TypeError(f"utility must be a function of the insurer's gain, got {utility!r:.60}")
        cost, share, forward = funding_cost(case), case.policyholder_share, excess_growth(case)
        deviation = case.asset_volatility * safe_sqrt(case.maturity)
        # The square of the assets has its weight two deviations further out.
        low, high = jnp.full_like(cost, -_REACH), _REACH + 2 * deviation
        kinks = standardise(jnp.log(jnp.stack([cost, cost / share]) / forward) + deviation**2 / 2, deviation)
        edges = jnp.hstack([low, jnp.clip(kinks, low, high), high])[:, None]
        nodes, weights = (jnp.asarray(part[None] / 2, cost.dtype) for part in np.polynomial.legendre.leggauss(_NODES))
        widths = jnp.diff(edges, axis=0)
        score = (edges[:-1] + widths * (nodes + 0.5)).ravel()
        assets = forward * jnp.exp(deviation * (score - deviation / 2))
        bonus = black_call(share, cost, deviation**2) - positive_part(share * assets - cost)

        self.utility, self.density, self.widths = utility, normal_pdf(score), (widths * weights).ravel()
        self.on_put = case.assets * (unit_default_put(case) - positive_part(cost - assets))
        self.if_protected = case.assets * case.participation_rate * bonus

    def integrand(self, protection: Array) -> Array:
        return self.density * jax.vmap(self.utility)(self.if_protected - (1 - protection) * self.on_put)

    def expected(self, protection: Array) -> Array:
        return jnp.sum(self.widths * self.integrand(protection))


@checked(expects=RealWorld, static=("utility",), numbers={"protection": Spec(at_least=0, at_most=1)})
def expected_utility(case: RealWorld, utility: Utility, protection: ArrayLike) -> Array:
    """The real-world mean of `utility(premium − discounted payoff)` when the contract has this `protection`.

    The premium is the contract's market value. The result is NaN if the utility falls so fast that outcomes eight
    standard deviations out still matter: the bonus has no limit, so the mean need not exist.
    """

    def one(row: tuple[RealWorld, Array]) -> Array:
        outcomes = _Outcomes(row[0], utility)
        values = outcomes.integrand(row[1])
        converged = abs(values[-1]) <= 1e-6 * jnp.sum(outcomes.widths * abs(values))
        return nan_unless(converged, jnp.sum(outcomes.widths * values))

    return map_rows(one, (case, jnp.asarray(protection)))


@checked(expects=RealWorld, static=("utility",), by_row=True)
def optimal_protection(case: RealWorld, utility: Utility) -> Array:
    """The `ψ` in [0, 1] with the greatest `expected_utility` (Bernard, Le Courtois and Quittard-Pinon, section 4.3).

    Outcomes beyond eight standard deviations are left out. The result is NaN if the utility is not finite for all
    the rest, and 0 if protection makes no difference.

    Args:
        case: The contract. The loading, the strategy and the swaps are not used.
        utility: A smooth JAX function of the insurer's gain, which is often negative: add any wealth yourself. It
            need not be concave. Each new function object is compiled anew.
    """
    outcomes = _Outcomes(case, utility)
    trials = jnp.linspace(0, 1, _TRIALS, dtype=case.assets.dtype)
    values, slopes = jax.lax.stop_gradient(jax.vmap(jax.value_and_grad(outcomes.expected))(trials))
    # Summed slopes rank the trials also where the values differ by less than their rounding.
    best = jnp.argmax(jnp.cumsum(jnp.append(jnp.zeros_like(trials[0]), slopes[1:] + slopes[:-1])))
    left = jnp.clip(jnp.where(slopes[best] > 0, best, best - 1), 0, _TRIALS - 2)
    inside = (slopes[left] > 0) & (slopes[left + 1] < 0)

    def slope(protection: Array) -> Array:
        return jnp.where(inside, jax.grad(outcomes.expected)(protection), protection - trials[left])

    root = find_root(slope, trials[left], trials[left + 1], tolerance=jnp.inf)
    defined = jnp.all(jnp.isfinite(values) & jnp.isfinite(slopes))
    return jnp.where(inside, root, trials[best]) + root * jnp.where(defined, jnp.zeros_like(root), jnp.nan)
