"""A down-and-out put under Black-Scholes, in jaxprice, in QuantLib and in NumPy."""

import math
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxprice import montecarlo

Put = dict[str, float]

STEPS = 52
PUT: Put = {"spot": 100.0, "strike": 100.0, "barrier": 80.0, "maturity": 1.0, "rate": 0.03, "volatility": 0.2}
_BLOCK = 2048  # Paths at a time, so that NumPy's arrays stay in the cache.


def payoff(put: Put, normals: Array) -> Array:
    length = put["maturity"] / len(normals)
    variance = put["volatility"] ** 2 * length
    drift, deviation = put["rate"] * length - variance / 2, jnp.sqrt(variance)

    def step(state: tuple[Array, Array], normal: Array) -> tuple[tuple[Array, Array], None]:
        distance, alive = state
        following = distance + drift + deviation * normal
        return (following, alive * montecarlo.bridge_survival(distance, following, variance)), None

    start = jnp.log(put["spot"] / put["barrier"]), jnp.ones_like(variance)
    distance, alive = jax.lax.scan(step, start, normals[:, 0])[0]
    discount = jnp.exp(-put["rate"] * put["maturity"])
    return discount * alive * jnp.maximum(put["strike"] - put["barrier"] * jnp.exp(distance), 0)


def _numpy_payoffs(put: Put, normals: NDArray[np.float64]) -> NDArray[np.float64]:
    """The same estimator, on normals of shape `(steps, paths)`, working in place."""
    length = put["maturity"] / STEPS
    variance = put["volatility"] ** 2 * length
    distance = np.empty((STEPS + 1, normals.shape[1]))
    distance[0] = math.log(put["spot"] / put["barrier"])
    np.multiply(normals, math.sqrt(variance), out=distance[1:])
    distance[1:] += put["rate"] * length - variance / 2
    for step in range(STEPS):
        distance[step + 1] += distance[step]
    paid = np.maximum(put["strike"] - put["barrier"] * np.exp(distance[-1]), 0)
    np.maximum(distance, 0, out=distance)
    work = distance[1:] * distance[:-1]
    work *= -2 / variance
    np.maximum(work, -50, out=work)  # NumPy's exponential is slow where it underflows.
    np.subtract(1, np.exp(work, out=work), out=work)
    return math.exp(-put["rate"] * put["maturity"]) * work.prod(axis=0) * paid


def numpy_random(put: Put, paths: int, *, antithetic: bool = False) -> tuple[float, float]:
    generator, blocks = np.random.Generator(np.random.SFC64(0)), []
    for _ in range(paths // _BLOCK // (2 if antithetic else 1)):
        normals = generator.standard_normal((STEPS, _BLOCK))
        values = _numpy_payoffs(put, normals)
        blocks.append((values + _numpy_payoffs(put, -normals)) / 2 if antithetic else values)
    values = np.concatenate(blocks)
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


def numpy_sobol(put: Put, paths: int, seed: int = 0, replicates: int = 32) -> tuple[float, float]:
    """SciPy's scrambled Sobol points, along the principal components of the path."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    times = np.arange(1, STEPS + 1)
    variances, shapes = np.linalg.eigh(np.minimum.outer(times, times))
    rotation = np.diff((shapes * np.sqrt(variances))[:, ::-1], axis=0, prepend=0)
    generator, means = np.random.default_rng(seed), []
    for _ in range(replicates):
        points = qmc.Sobol(STEPS, rng=generator).random(paths // replicates) + 2.0**-31
        means.append(_numpy_payoffs(put, rotation @ ndtri(points).T).mean())
    return float(np.mean(means)), float(np.std(means, ddof=1)) / math.sqrt(replicates)


def quantlib(
    put: Put, method: Literal["exact", "random", "antithetic", "sobol"], paths: int = 0
) -> tuple[float, float]:
    """The price and its stated error. QuantLib states none for Sobol points."""
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(put["spot"])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, put["rate"], days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), put["volatility"], days)),
    )
    exercise = ql.EuropeanExercise(today + round(365 * put["maturity"]))
    terms = ql.PlainVanillaPayoff(ql.Option.Put, put["strike"])
    option = ql.BarrierOption(ql.Barrier.DownOut, put["barrier"], 0, terms, exercise)
    if method == "exact":
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
        return option.NPV(), 0.0
    engine = ql.MCBarrierEngine(
        process,
        "lowdiscrepancy" if method == "sobol" else "pseudorandom",
        timeSteps=STEPS,
        brownianBridge=method == "sobol",
        antitheticVariate=method == "antithetic",
        requiredSamples=paths // 2 if method == "antithetic" else paths,
        seed=1,
    )
    option.setPricingEngine(engine)
    return option.NPV(), math.nan if method == "sobol" else option.errorEstimate()
