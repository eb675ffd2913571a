import matplotlib.image
import numpy as np
import pytest

from examples import guaranty_figures, guaranty_tables
from tests.guaranty.test_premium import read


def test_tables_3_to_7(capsys):
    guaranty_tables.main()
    printed = dict(enumerate(capsys.readouterr().out.split("\nTable ")[1:], start=3))
    tables = {title: guaranty_tables.table(columns) for title, columns in guaranty_tables.TABLES.items()}
    for row in read("guaranty_paper_tables.csv"):
        title = f"Table {row['table']}"
        matches = [np.equal(values, float(row[name])) for name, values in guaranty_tables.TABLES[title].items()]
        cell = guaranty_tables.ASSETS.index(float(row["assets"])), np.all(matches, axis=0).argmax()
        assert abs(tables[title][row["quantity"]][cell] - float(row["correct"])) < 1e-12
        assert f"{float(row['correct']):.4f}" in printed[int(row["table"])]


def test_table_8_as_printed():
    found = guaranty_tables.increments(base_volatility=0.0001)
    np.testing.assert_allclose(found["merton_put"], [[2.7726, 5.0836], [1.208, 3.1048], [0.2401, 1.2902]], atol=1e-4)
    np.testing.assert_allclose(found["premium"], [[3.2316, 5.7355], [1.8083, 4.0045], [0.5189, 1.9603]], atol=2e-3)


@pytest.mark.slow
def test_figures(tmp_path):
    guaranty_figures.main(tmp_path)
    assert all(matplotlib.image.imread(tmp_path / f"guaranty_figure_{n}.png").std() > 0.02 for n in range(2, 8))
