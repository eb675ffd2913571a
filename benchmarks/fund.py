"""The 99.5% tail of a scheme of 100 members: the time to a given error, against plain vectorised NumPy."""

from collections.abc import Iterator

import jax
import numpy as np

import jaxprice as jp
from benchmarks._fund_peers import numpy_losses, scheme, tail_of
from benchmarks._harness import Figure, race, require_agreement
from jaxprice import guaranty

PATHS, STEPS, SEEDS = 65_536, 4, 40


def run() -> Iterator[Figure]:
    columns, keys = scheme(100), jax.random.split(jax.random.key(0), SEEDS)
    members = jp.replace(guaranty.example(), columns)

    def ours(seed: int = 0, *, greeks: bool = False) -> guaranty.Fund:
        return guaranty.fund(members, keys[seed], paths=PATHS, steps=STEPS, greeks=greeks)

    def plain(seed: int = 0) -> tuple[float, float, np.ndarray]:
        return tail_of(numpy_losses(columns, PATHS, STEPS, seed))

    fund, numpy, greeks = race({"fund": ours, "numpy": plain, "greeks": lambda: ours(greeks=True)}, rounds=3).values()
    yield Figure(f"{PATHS:,} paths", fund.seconds, "s")
    yield Figure("with the derivatives by the six rules, in such runs", greeks.seconds / fund.seconds, "")
    # Both errors are the real spreads over seeds. Ours is not assumed to fall faster than NumPy's with more paths.
    runs, plain_runs = [ours(seed) for seed in range(SEEDS)], [plain(seed) for seed in range(SEEDS)]
    for name in ("fund_needed", "expected_shortfall"):
        values, errors = np.transpose([getattr(one, name) for one in runs])
        peer = np.array([getattr(one, name) for one in plain_runs])
        require_agreement("NumPy", values.mean(), peer.mean(), atol=4 * np.sqrt((values.var() + peer.var()) / SEEDS))
        ratio = numpy.seconds * peer.var() / (fund.seconds * values.var())
        yield Figure(f"{name}: time to a given error, against NumPy", ratio, at_least=10)
        yield Figure(f"{name}: real over stated error", values.std(ddof=1) / np.sqrt(np.mean(errors**2)), "")
    yield Figure("compilation", fund.first_call - fund.seconds, "s")
