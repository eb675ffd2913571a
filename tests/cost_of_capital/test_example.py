import numpy as np
import pytest
from numpy.testing import assert_allclose

from examples import cost_of_capital as example


@pytest.mark.slow
def test_built_in_data(tmp_path, capsys):
    example.main([str(tmp_path)])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    years, best, _, central, consistent = np.array([line for line in lines if line and line[0].isdigit()], float).T
    assert years.tolist() == list(range(1, 10))
    assert np.all((best < central) & (central <= consistent) & (consistent < 1))
    assert (tmp_path / "cost_of_capital.png").stat().st_size > 10_000


def test_own_files(tmp_path):
    tables, yields = tmp_path / "tables.csv", tmp_path / "yields.csv"
    rows = [f"{year},{age},{q}" for year, q in ((2000, 0.02), (2001, 0.01)) for age in range(30, 60)]
    tables.write_text("\n".join(["year,age,qx", *rows]))
    yields.write_text("date,yield\n2000-12-31,5.1\n2001-12-31,4.2\n2002-12-31,4.4\n")
    options = example.parse(
        [
            "--yields",
            str(yields),
            "--unit",
            "percent",
            "--compounding",
            "continuous",
            "--life-tables",
            str(tables),
            "2000",
            "2001",
        ]
    )
    assert_allclose(example.read_mortality(options)[0], -np.log([0.98, 0.99]), rtol=1e-12)
    assert_allclose(example.read_yields(options)[0], [0.051, 0.042, 0.044])
