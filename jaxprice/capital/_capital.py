"""The capital and the risk margin of a book, and each model point's share of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxprice.capital._aggregate import Capital, RunOff
from jaxprice.capital._exposure import (
    Passes,
    asset_shares,
    figures,
    life_exposure,
    policy_shares,
    stressed,
    unless_refused,
    with_interest,
)
from jaxprice.capital._insurer import Insurer, check_insurer
from jaxprice.capital._run_off import Stresses
from jaxprice.capital._stresses import today_and_weighted
from jaxprice.records import batch_shape
from jaxprice.runtime import sum_by_group

_DIRECT = Passes()


class Allocation(NamedTuple):
    """Shares that add up to `capital`, figure by figure.

    Attributes:
        policies: That of each model point, or of each group.
        assets: Theirs, which is 0 but for interest.
        groups: The labels of the groups, sorted, or `None`.
    """

    policies: Capital
    assets: Capital
    groups: np.ndarray | None


def _life(insurer: Insurer) -> tuple[Capital, RunOff]:
    check_insurer(insurer)
    return figures(insurer, life_exposure(insurer, _DIRECT))


def stresses(insurer: Insurer) -> Stresses:
    """Today's value of each model point, and its loss under each life stress, times its count."""
    check_insurer(insurer)
    return unless_refused(today_and_weighted(stressed(insurer)[0])[0], insurer.policies, _DIRECT)


def capital(insurer: Insurer) -> Capital:
    """The standard formula's capital for life and interest risk, and the risk margin, of the whole book.

    Each life stress counts only on the model points whose value it raises. With `x` the totals for mortality,
    longevity, expense, lapse and catastrophe, and `R` the regime's correlations, `life` is `√(x'Rx)`.
    """
    check_insurer(insurer)
    return figures(insurer, with_interest(insurer, life_exposure(insurer, _DIRECT), _DIRECT))[0]


def run_off(insurer: Insurer) -> RunOff:
    """The life capital of the whole book in every future year. Each stress starts afresh in each year."""
    return _life(insurer)[1]


def risk_margin(insurer: Insurer) -> Array:
    """The cost of holding the life and operational capital of the whole book until it has run off."""
    return _life(insurer)[0].risk_margin


def technical_provisions(insurer: Insurer) -> Array:
    """The best estimate plus the risk margin. A premium that makes it 0 pays for its own capital."""
    found = _life(insurer)[0]
    return found.best_estimate + found.risk_margin


def allocation(insurer: Insurer, *, by: ArrayLike | None = None) -> Allocation:
    """Each model point's share of every figure of `capital`: its count times the derivative by its count.

    A share is negative where more such policies would lower the figure.

    Args:
        insurer: The book and its regime.
        by: A label for each model point, to give the shares of groups.
    """
    check_insurer(insurer)
    if by is not None and np.shape(by) != batch_shape(insurer):
        raise ValueError(f"by needs a label for each model point, of shape {batch_shape(insurer)}, got {np.shape(by)}")
    whole = with_interest(insurer, life_exposure(insurer, _DIRECT), _DIRECT)
    each, labels = policy_shares(insurer, whole, _DIRECT), None
    if by is not None:
        labels, group = np.unique(np.ravel(by), return_inverse=True)
        count = len(labels)
        each = jax.tree.map(lambda rows: sum_by_group(rows.ravel(), jnp.asarray(group, jnp.int32), count), each)
    return Allocation(each, asset_shares(insurer, whole), labels)
