"""The loss of a whole scheme: the fund that it needs, and each member's share."""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxprice.guaranty._case import Case
from jaxprice.guaranty._premium import premium
from jaxprice.guaranty._scheme import Members, losses
from jaxprice.montecarlo import (
    PATHS,
    Estimate,
    Sample,
    aim,
    check_key,
    most_draws,
    summarise,
    tail,
    without_derivatives,
)
from jaxprice.numerics import nan_unless, safe_sqrt
from jaxprice.records import (
    Input,
    Rule,
    Spec,
    as_arrays,
    batch_shape,
    check,
    is_valid,
    lookup,
    to_real,
    whole_number,
    with_inputs,
)
from jaxprice.runtime import TunedJit, accuracy_check, run_accurately, warn_if_single_precision

RULES = "audit_time", "grace_period", "closure_ratio", "forbearance_ratio", "capital_ratio", "compensation_ratio"
"""The fields that the regulator sets."""

STEPS = 4
_FEWEST_PATHS, _MOST_PATHS = 2**12, 2**26
_ENOUGH_IN_THE_TAIL = 100
# A quantile ranks its paths together. More come in rounds, whose bias of about one rank is far below their error.
_PATHS_IN_A_ROUND = 2**18


class Fund(NamedTuple):
    """What a scheme pays, in today's money. Each is an `Estimate`.

    Attributes:
        fund_needed: The loss that is not exceeded with the probability `level`.
        expected_shortfall: The mean loss over the worst `1 − level` of outcomes.
        mean_loss: The mean over all.
        expected_losses: Each member's part of `mean_loss`.
        tail_contributions: Each member's part of `expected_shortfall`: its mean loss in those same outcomes.
    """

    fund_needed: Estimate
    expected_shortfall: Estimate
    mean_loss: Estimate
    expected_losses: Estimate
    tail_contributions: Estimate


class _Options(NamedTuple):
    level: float
    paths: int
    steps: int
    greeks: tuple[str, ...] = ()


def fund(
    members: Case,
    key: Array,
    *,
    level: float = 0.995,
    risk_premia: Mapping[str, ArrayLike] | None = None,
    paths: int = PATHS,
    steps: int = STEPS,
    greeks: bool | Sequence[str] = False,
) -> Any:
    """The fund that a scheme needs, its expected shortfall and each member's share, by simulation.

    The members share the shocks of bonds, stocks and further classes, and `other_volatility` is each one's own. The
    loss is the sum of the fund's payments, discounted at the short rate. Without risk premia, its mean is the sum of
    the members' premiums. First derivatives count the members that cross a threshold, and second ones raise.

    Args:
        members: One row for each. They share `audit_time` and `grace_period`.
        key: From `jax.random.key`.
        level: The confidence level.
        risk_premia: The expected yearly return above cash of `"stocks"`, and of further classes by name. Bonds and
            liabilities earn `rates.risk_premium` times their volatility.
        paths: The number of paths, rounded up to a power of two, and to at least 4,096.
        steps: Up to the audit. Each member's own law is right at any number. More refine how early closures coincide.
        greeks: `True` for the derivatives by the regulator's six rules, or the dotted names of any fields. A field
            moves by the same amount for every member.

    Returns:
        A `Fund`. With `greeks`, also a dictionary from each name to the `Fund` of derivatives by it.
    """
    premia, options = _checked(members, key, risk_premia, level, paths, steps)
    wanted = RULES if greeks is True else [greeks] if isinstance(greeks, str) else greeks or ()
    names = tuple(dict.fromkeys(lookup(members, name).name for name in wanted))
    options = options._replace(greeks=names)
    result, slopes = run_accurately(lambda members: _fund(members, premia, key, options), members, others=premia)
    return (result, {name: slopes[name] for name in names}) if names else result


def loss_distribution(
    members: Case,
    key: Array,
    *,
    level: float = 0.995,
    risk_premia: Mapping[str, ArrayLike] | None = None,
    paths: int = PATHS,
    steps: int = STEPS,
) -> tuple[Array, Array]:
    """The scheme's loss on each path of `fund`, from the largest down, and the probability of so much or more.

    The arguments are those of `fund`, but at most 262,144 paths are taken. Most lie about `level`. These results have
    no derivatives.
    """
    premia, options = _checked(members, key, risk_premia, level, paths, steps)
    members, premia = without_derivatives((members, premia), "loss_distribution has no derivatives, and fund has")
    return _distribution(members, premia, key, options)


def _one_calendar(members: Case) -> Iterator[Rule]:
    for name in "audit_time", "grace_period":
        if np.ndim(value := getattr(members, name)):
            yield Rule(name, "the same for every member of a fund", value == value.ravel()[0], value)


def _named(premia: Mapping[str, Any]) -> list[Input]:
    return [Input(f"the risk premium of {name}", value, Spec(above=-1, below=1)) for name, value in premia.items()]


def _checked(
    members: Case, key: Array, risk_premia: Mapping[str, ArrayLike] | None, level: float, paths: int, steps: int
) -> tuple[dict[str, Any], _Options]:
    warn_if_single_precision()
    if not isinstance(members, Case):
        raise TypeError(f"the members must be the rows of a Case record, got {members!r:.60}")
    check_key(key)
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise ValueError(f"level must be a number between 0 and 1, such as 0.995, got {level!r:.60}")
    paths = max(1 << (whole_number("paths", paths, 1, _MOST_PATHS) - 1).bit_length(), _FEWEST_PATHS)
    steps = whole_number("steps", steps, 1, 1024)
    if not isinstance(risk_premia, Mapping | None):
        raise TypeError(f"risk_premia must map names to returns, such as {{'stocks': 0.04}}, got {risk_premia!r:.60}")
    premia = dict.fromkeys(["stocks", *(members.asset_classes or ())], 0.0)
    for name, value in (risk_premia or {}).items():
        if name not in premia:
            raise ValueError(f"risk premia are for {' or '.join(premia)}, got {name!r}; bonds have rates.risk_premium")
        premia[name] = to_real(value, f"the risk premium of {name}")
        if np.ndim(premia[name]):
            raise ValueError(f"the risk premium of {name} must be one number, got shape {np.shape(premia[name])}")
    count, most = math.prod(batch_shape(members)), most_draws("random") // (1 + 2 * steps) - len(premia) - 1
    if not 1 <= count <= most:
        raise ValueError(f"with {steps} steps a fund has from 1 to {most:,} members, got {count:,}")
    check(members, _one_calendar, _named(premia))
    return premia, _Options(float(level), paths, steps)


def _columns(case: Case, premia: dict[str, Array]) -> Members:
    shape = batch_shape(case)
    return Members.of(jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).reshape(-1, 1), case), premia)


def _aimed(members: Members, key: Array, options: _Options) -> Sample:
    dimensions = members.dimensions(options.steps)
    paths = min(options.paths, _PATHS_IN_A_ROUND)
    return aim(losses, members, key, dimensions=dimensions, level=options.level, paths=paths)


def _simulate_fund(case: Case, premia: dict[str, Array], key: Array, options: _Options) -> tuple[Fund, dict[str, Fund]]:
    case, premia = as_arrays((case, premia))
    valid, members = is_valid(case, _one_calendar, _named(premia)).all(), _columns(case, premia)
    sample, rounds = _aimed(members, key, options), max(options.paths // _PATHS_IN_A_ROUND, 1)

    def replicates(changes: dict[str, Array]) -> tuple[list[Array], tuple[list[Array], Array]]:
        moved = with_inputs(case, {name: lookup(case, name).value + change for name, change in changes.items()})
        (quantile, means, contributions), count = tail(sample, _columns(moved, premia), rounds)
        by_member = (x.reshape(-1, *batch_shape(case)) for x in (means, contributions))
        parts = [nan_unless(valid, x) for x in (quantile, contributions.sum(axis=1), means.sum(axis=1), *by_member)]
        return parts, (parts, count)

    zero = jnp.zeros((), members.start.dtype)
    if options.greeks:
        derivatives, (parts, count) = jax.jacfwd(replicates, has_aux=True)(dict.fromkeys(options.greeks, zero))
    else:
        derivatives, (parts, count) = [], replicates({})[1]
    slopes = {name: Fund(*(summarise(part[name]) for part in derivatives)) for name in options.greeks}

    # A member that fails on no path has no spread. Its error is what one path would add, at one deviation short,
    # unless its premium shows that there is less than that to miss.
    deviation = safe_sqrt(members.variance * (members.audit_time + members.grace_period))
    one_path = (members.liabilities * members.cover * deviation / options.paths).reshape(batch_shape(case))
    one_path, premiums = jax.lax.stop_gradient(one_path), premium(jax.lax.stop_gradient(case))
    in_mean, in_tail = (jnp.minimum(one_path, premiums / share) for share in (1, 1 - options.level))
    floors = in_mean.max(), in_tail.max(), in_mean.max(), in_mean, in_tail
    pairs = zip(map(summarise, parts), floors, strict=True)
    result = Fund(*(Estimate(value, jnp.maximum(error, floor)) for (value, error), floor in pairs))
    few = "the tail rests on too few paths for its standard errors to hold; raise the number of paths"
    return accuracy_check((result, slopes), (count > 0) & (count < _ENOUGH_IN_THE_TAIL), few, by=case)


def _simulate_distribution(case: Case, premia: dict[str, Array], key: Array, options: _Options) -> tuple[Array, Array]:
    case, premia = as_arrays((case, premia))
    valid, members = is_valid(case, _one_calendar, _named(premia)).all(), _columns(case, premia)
    totals, weights, _ = _aimed(members, key, options).sums(members)
    falling, weights = jax.lax.sort((-totals.ravel(), weights.ravel()), num_keys=1)
    # Paths with one loss share one probability. All the weights add up to 1 only on average.
    last = jnp.searchsorted(falling, falling, side="right") - 1
    chances = jnp.where(last == falling.size - 1, 1, jnp.minimum(jnp.cumsum(weights)[last], 1))
    return nan_unless(valid, 0 - falling), nan_unless(valid, chances)


_fund, _distribution = TunedJit(_simulate_fund, static=1), TunedJit(_simulate_distribution, static=1)
