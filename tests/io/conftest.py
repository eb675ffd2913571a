import datetime
from pathlib import Path

import pytest
import xlsxwriter


def pytest_make_parametrize_id(val):
    """Whole files are parameters here, and would make long names."""
    return ascii(val)[:40] if isinstance(val, str | bytes) else None


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(contents, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(contents.encode(encoding) if isinstance(contents, str) else contents)
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write sheets, each a list of rows, with their first cell at `corner`."""

    def write(corner=(0, 0), **sheets):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path) as book:
            day = book.add_format({"num_format": "dd/mm/yyyy"})
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for i, row in enumerate(rows, corner[0]):
                    for j, cell in enumerate(row, corner[1]):
                        sheet.write(i, j, cell, day if isinstance(cell, datetime.date) else None)
        return path

    return write


@pytest.fixture
def files():
    """Made-up files in the shapes of real ones."""
    return Path(__file__).with_name("files")
