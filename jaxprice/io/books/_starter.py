"""A commented basis to start from, with the columns of a file already matched."""

from jaxprice.io.books._layout import lookalikes, quoted, with_header
from jaxprice.io.books._vocabulary import DATES, FIELDS, STANDS_FOR
from jaxprice.io.tables import FilePath, NoTableError, Table, as_labels, find_table, header_words, match, parquet_parts

_MOST_LABELS = 10
_SAMPLE = 100_000
_MEANINGS = {
    "entry_age": "Whole years at issue",
    "date_of_birth": "In place of entry_age",
    "months_in_force": "Zero or negative for business yet to be written; by default 0",
    "years_in_force": "In place of months_in_force",
    "issue_date": "In place of months_in_force",
    "term": "Years from issue; 999, or by default, for life",
    "count": "Policies that the row stands for; by default 1",
    "death_benefit": "By default 0",
    "maturity_benefit": "By default 0",
    "premium": "The amount a year; by default 0",
    "instalment": "Each payment, in place of premium",
    "premium_term": "Years of payment; by default the term",
    "premium_frequency": "Payments a year; by default 12",
    "annuity": "The amount a year, paid monthly in advance; by default 0",
    "annuity_start": "Years from issue to its first payment; by default 0",
}
_TEMPLATE = """\
# A basis for `jaxprice book`. Paths are relative to this file. A list runs by policy year, and its last entry goes on.
# To split a table, add by = "COLUMN", and give any of its keys a value for each class, as {{ A = 0.1, B = 0.2 }}.

[columns]  # A field, and the file's header for it or one number for all rows. Check each match.
{columns}

[file]  # How to read the model points: sheet, decimal, encoding and date_order.
# keep = ["HEADER"]  # Columns to pass over although they look like a field.

[projection]
{dated}valuation_date = "YYYY-MM-DD"  # Needed for dates of birth and issue.
timing = "end"  # Claims are paid at the "end" or the "start" of their month.

[mortality]  # Name your tables. Options go beside them, such as year = 2020 or unit = "per-thousand".
{mortality}
scale = 1

[lapse]
rates = [0]  # Yearly probabilities, such as [0.1, 0.08, 0.05].
cash_values = [0]  # Paid on lapse, per unit of death benefit.
# sensitivity = 0.5  # Further force of lapse per unit of the short rate.

[expenses]
acquisition = 0  # For each policy, at issue.
maintenance = 0  # For each policy, a year.
inflation = 0
commission = [0]  # Share of the premium, such as [0.5, 0.03].

[rates]  # Name your curve, or give a flat rate such as 0.03.
curve = "curve.csv"
# method = "smith-wilson"  # To build the curve from swap rates, with the settings of `jaxprice curve`.
# ufr = 0.033
# model = "model.json"  # From `jaxprice calibrate`.
"""


def starter_basis(path: FilePath | None) -> str:
    """The text of a basis for this file of model points. Its tables and rates are for the user to fill in."""
    headers: dict[str, str] = {}
    doubted, mortality = [], 'table = "mortality.csv"'
    if path is not None:
        table = _sample(path)
        exact = match(table, list(FIELDS), {})
        candidates = [(table.names[column], name, None) for name, column in exact.items()]
        # A plain age is the least sure of the names for the age at issue.
        others = sorted(lookalikes(table, exact, exact.values()), key=lambda found: found[0].lower() == "age")
        for header, name, doubt in (*candidates, *others):
            if doubt:
                doubted.append(f"# Not matched: {quoted(header)}, since {doubt}.")
            elif STANDS_FOR.get(name, name) not in {STANDS_FOR.get(other, other) for other in headers}:
                headers[name] = header
        if "premium" in exact and "premium_frequency" in headers:
            del headers["premium"]
            doubted.append(f"# Give {quoted(table.names[exact['premium']])} to premium or to instalment.")
        mortality = _by_sex(table) or mortality
    lines = [
        f"{name} = {quoted(headers[name])}  # {meaning}." if name in headers else f'# {name} = ""  # {meaning}.'
        for name, meaning in _MEANINGS.items()
    ]
    dated = "" if headers.keys() & DATES else "# "
    return _TEMPLATE.format(columns="\n".join([*lines, *doubted]), dated=dated, mortality=mortality)


def _sample(path: FilePath) -> Table:
    if parts := parquet_parts(path, _SAMPLE):
        return next(parts[1])
    try:
        return find_table(path, with_header)
    except NoTableError:
        return find_table(path, lambda sheet: sheet if sheet.names else sheet.below(0))


def _by_sex(table: Table) -> str | None:
    for column, header in enumerate(table.names):
        if {"sex", "gender"} & set(header_words(header)):
            found = [label for label in as_labels(table, column).unique().sort() if label]
            if 1 < len(found) <= _MOST_LABELS:
                tables = ", ".join(f"{quoted(label)} = {quoted(f'mortality_{label}.csv')}" for label in found)
                return f"by = {quoted(header)}\ntables = {{ {tables} }}"
    return None
