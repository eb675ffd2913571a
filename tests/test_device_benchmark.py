"""The benchmark for a device cannot wait for a GPU to find its own faults."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks._agreement import errors, results

_IN_THE_SIMULATOR = """
import numpy as np
from benchmarks import _account_peers, _accounts, _book_peers, _cuda_peers, _guaranty_peers, _life_peers, book, life
from benchmarks._scenarios import insurers

def same(ours, theirs):
    np.testing.assert_allclose(np.asarray(ours), theirs, rtol=1e-9, atol=1e-9)

same(_cuda_peers.premiums(insurers(9))(), _guaranty_peers.numpy_premium(insurers(9)))
points, sexes = book.model_points(9)
given = np.column_stack(list(points.values())), sexes, *book.tabulated()
same(_cuda_peers.book_values(*given)(), _book_peers.numba_values(*given))
own = life.columns(9) | {"term": np.linspace(30, 5, 9)[::-1]}
market = _life_peers.Market(book.TABLES[0][np.add.outer(range(66), range(38))], np.full(60, 0.03), 0.1, 0.01)
same(_cuda_peers.whole_life(own, market, 3)(), _life_peers.on_a_table(own, market, 3, 9))
paths = _account_peers.hull_white(np.ones(1), np.full(1, 0.03), 0.05, 0.01, 3, 1024, 1 / 12)
given = _accounts.columns(2) | {"term": np.array([2, 3]) / 12}, np.full((2, 3), 0.01), *paths, 1 / 12
for ours, theirs in zip(_cuda_peers.universal_life(*given)(), _account_peers.on_the_cpu(*given)()):
    np.testing.assert_allclose(np.asarray(ours), theirs, rtol=1e-5)
"""


@pytest.mark.slow
def test_the_cuda_peers_agree_with_the_others():
    pytest.importorskip("numba.cuda")
    settings = os.environ | {"NUMBA_ENABLE_CUDASIM": "1", "NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", _IN_THE_SIMULATOR], cwd=Path(__file__).parents[1], env=settings, check=True)


@pytest.mark.slow
def test_the_comparison_sees_rounding_a_wrong_greek_and_nan():
    exact, single = (results("guaranty.merton_put", dtype) for dtype in ("float64", "float32"))
    assert len(np.unique(exact.values[0])) == len(exact.values[0]) > 1
    assert all(1e-9 < error < 1e-4 for error in errors(single, exact))
    assert errors(exact._replace(greeks=1.1 * exact.greeks), exact) == pytest.approx((0, 0.1))
    assert errors(exact._replace(values=[np.nan * exact.values[0]]), exact).values == np.inf
