import io
import sys
from typing import NamedTuple

import polars as pl
import pytest

from jaxprice.cli import products
from jaxprice.cli._app import run
from tests.cli.toy import TOY


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pl.read_csv(io.StringIO(self.out), infer_schema_length=None)

    @property
    def warnings(self):
        return [line for line in self.err.splitlines() if line.startswith("Warning:")]

    @property
    def refusal(self):
        assert (self.status, self.out) == (2, "")
        return self.err

    @property
    def error(self):
        """The one line that one fault gets."""
        (line,) = self.refusal.splitlines()
        return line


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process. With `terminal`, its output goes to a terminal of that many `columns`."""

    def call(*arguments, terminal=False, columns=80):
        with monkeypatch.context() as patch:
            patch.setenv("COLUMNS", str(columns))
            patch.setenv("TTY_COMPATIBLE", "0")  # No styles, so any control code in the output is a fault.
            patch.setattr(sys.stdout, "isatty", lambda: terminal)
            status = run([str(argument) for argument in arguments])
        return Result(status, *capsys.readouterr())

    return call


@pytest.fixture
def borrowing(cli):
    """`cli`, with the example's figures for what a table leaves out."""
    return lambda *arguments, **options: cli(*arguments, "--defaults", "example", **options)


@pytest.fixture
def toy(monkeypatch):
    """Makes `toy` the only product."""
    monkeypatch.setattr(products, "PRODUCTS", {"toy": products.Entry("", "", "A loan.")})
    monkeypatch.setattr(products, "load", lambda name: TOY)


@pytest.fixture
def file(tmp_path):
    """Writes a text file and gives its path."""

    def write(text, name="cases.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write
