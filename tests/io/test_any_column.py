"""Renaming, adding or emptying a column gives the same inputs to a pricer, or a refusal that names the column."""

import string
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxprice import io, life
from jaxprice.io.books._fields import FIELDS
from jaxprice.io.cases import LABELS, fields
from jaxprice.io.tables import key

EXAMPLES = Path(__file__).parents[2] / "examples"
BOOK = pl.read_csv(EXAMPLES / "book.csv", infer_schema=False).with_columns(
    pl.col("death_benefit", "annuity").replace("0", None), premium_frequency=pl.lit("quarterly")
)
CASES = pl.DataFrame(
    {"policy": ["1", "2"], "agent": ["A", "B"], "age": ["40", "50"], "term": ["20", "15"], "premium": ["600", "700"]}
    | {"death_benefit": ["200000", "1000"], "maturity_benefit": ["0", "1000"], "lapse_rate": ["5%", "0.02"]}
)
READERS = {
    "book": (BOOK, lambda path: io.read_book(path, EXAMPLES / "basis.toml").case),
    "cases": (CASES, lambda path: io.read_cases(path, life.example(), defaults="example").case),
}
# To give a column the name of a field or a label is to say what it is.
MEANINGFUL = set(map(key, (*FIELDS, *LABELS, *BOOK.columns, *(field.name for field in fields(life.example())))))
USUAL = ["SA", "Sum assured", "AnnPrem", "status", "weight", "Escalation (%)", "premium_type", "term_months", "Total"]
HEADERS = (
    st.sampled_from(USUAL) | st.text(string.ascii_letters + "_ 1%é", min_size=1, max_size=12).map(str.strip)
).filter(lambda header: key(header) not in MEANINGFUL | {""})


def check(folder, reader, change, names, suffix):
    frame, read = READERS[reader]
    frame.write_csv(folder / "valid.csv")
    getattr(change(frame), f"write_{suffix}")(path := folder / f"changed.{suffix}")
    try:
        changed = jax.tree.flatten(read(path))
    except ValueError as error:
        refusal = str(error)
    else:
        leaves, structure = jax.tree.flatten(read(folder / "valid.csv"))
        assert structure == changed[1]
        assert all(map(np.array_equal, leaves, changed[0]))
        return
    assert any(repr(name) in refusal for name in names), refusal


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("columns")


@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=30)
@given(column=st.integers(0, 99), header=HEADERS, suffix=st.sampled_from(["csv", "parquet"]))
@example(column=6, header="d", suffix="csv")
def test_renaming(folder, reader, column, header, suffix):
    columns = READERS[reader][0].columns
    old = columns[column % len(columns)]
    check(folder, reader, lambda frame: frame.rename({old: header}), [old, header], suffix)


@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=30)
@given(place=st.integers(0, 8), header=HEADERS, cell=st.sampled_from(["1", "0.5", "3%", "Lapsed", "2020-01-01", None]))
def test_adding(folder, reader, place, header, cell):
    def change(frame):
        return frame.clone().insert_column(place, pl.Series(header, [cell] * frame.height, pl.String))

    check(folder, reader, change, [header], "csv")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("reader", "column"), [(name, x) for name, (frame, _) in READERS.items() for x in frame.columns]
)
def test_emptying(folder, reader, column, suffix):
    check(folder, reader, lambda frame: frame.with_columns(pl.lit(None, pl.String).alias(column)), [column], suffix)
