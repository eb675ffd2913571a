import numpy as np
import pytest

from jaxprice.runtime import Footprint, in_batches
from jaxprice.runtime._batches import batch_rows

FORMULA = Footprint(work=3000, live=2000)


def test_tables_of_a_formula_come_in_few_sizes():
    assert {batch_rows(FORMULA, rows) for rows in range(1, 10**6, 97)} == {1, 256, 4096, 65_536}


def test_costly_rows_are_not_padded_far_but_do_share_their_work():
    assert batch_rows(Footprint(work=2**31, live=2**30), 5) == 1
    assert batch_rows(Footprint(work=2**27, shared=2**29, live=2**12), 5) == 8


@pytest.mark.parametrize("column", [np.arange(300.0), np.array(2.0)])
def test_every_row_comes_back_also_if_none_varies(column):
    result = in_batches(lambda case: case["x"] + 1, {"x": column}, 300, FORMULA, lambda done, total: None)
    np.testing.assert_array_equal(result, np.broadcast_to(column + 1, 300), strict=True)
