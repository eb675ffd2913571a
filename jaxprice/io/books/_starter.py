"""A commented basis to start from, which lists every column of a file and fills in only what is certain."""

from jaxprice.io.books._fields import FIELDS, ROLES
from jaxprice.io.books._layout import likely_fields, with_header
from jaxprice.io.cases import LABELS, by_name
from jaxprice.io.tables import File, FilePath, Table, for_toml, key, parquet_parts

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
    "policy": "No two rows have the same",
    "product": "An empty cell means none if it is empty for a whole product",
    "sex": "It is checked against the life table",
}
_TEMPLATE = """\
# A basis for `jaxprice book`. Paths are relative to this file. A list runs by policy year, and its last entry goes on.
# To split a table, add by = "COLUMN", and give any of its keys a value for each class, as {{ A = 0.1, B = 0.2 }}.

[columns]  # A field, and the file's header for it or one number for all rows. A header in a comment is only a guess.
{columns}

[file]  # How to read the model points: sheet, decimal, encoding and date_order.
# where = {{ status = ["In force"] }}  # Which rows to value.
# empty = ["premium"]  # Columns in which an empty cell means none.
keep = [  # Each other column goes here, if it does not change the value.
{others}]

[projection]
# valuation_date = YYYY-MM-DD  # Needed for dates of birth and issue.
# timing = "end"  # Claims are paid at the "end" or the "start" of their month.

[mortality]  # Name your tables. Options go beside them, such as year = 2020 or unit = "per-thousand".
{mortality}
# age_basis = "last"  # Or "nearest" or "next". Needed for dates of birth, unless the table says.
# scale = 1

[lapse]  # State the rates, even if they are 0.
# rates = [0.1, 0.08, 0.05]  # Yearly probabilities.
# cash_values = [0]  # Paid on lapse, per unit of the greater of the death and the maturity benefit.
# sensitivity = 0.5  # Further force of lapse per unit of the short rate.

[expenses]  # State them, even if they are 0.
# acquisition = 0  # For each policy, at issue.
# maintenance = 0  # For each policy, a year.
# inflation = 0
# commission = [0.5, 0.03]  # Share of the premium.

[rates]  # Name your curve, or give a flat rate such as 0.03.
# curve = "curve.csv"
# compounding = "annual"  # Or "continuous". Needed unless the file says.
# method = "smith-wilson"  # To build the curve from swap rates, with the settings of `jaxprice curve`.
# ufr = 0.033
# last_liquid_point = 20
# model = "model.json"  # From `jaxprice calibrate`.
"""


def starter_basis(path: FilePath | None) -> str:
    """The text of a basis for this file of model points. Its tables and rates are for the user to fill in."""
    table = None if path is None else _sample(path)
    certain = {name: table.names[j] for name, j in by_name(table, (*FIELDS, *ROLES)).items()} if table else {}
    others = [header for header in (table.names if table else ()) if header not in certain.values()]
    likely = likely_fields([header for header in others if key(header) not in LABELS], certain)

    lines = [
        f"{'# ' * (name not in certain)}{name} = {for_toml((certain | likely).get(name, ''))}  # {meaning}."
        for name, meaning in _MEANINGS.items()
    ]
    kept = [f"    {'# ' * (key(header) not in LABELS)}{for_toml(header)},\n" for header in others]
    mortality = '# table = "mortality.csv"'
    if table and (sex := (certain | likely).get("sex")):
        labels = [label for label in table.labels(table.names.index(sex)).unique().sort() if label]
        if 1 < len(labels) <= _MOST_LABELS:
            tables = ", ".join(f"{for_toml(label)} = {for_toml(f'mortality_{label}.csv')}" for label in labels)
            mortality = f"# by = {for_toml(sex)}\n# tables = {{ {tables} }}"
    return _TEMPLATE.format(columns="\n".join(lines), others="".join(kept), mortality=mortality)


def _sample(path: FilePath) -> Table:
    if parts := parquet_parts(path, _SAMPLE):
        return with_header(next(parts[1]), None)
    return File.read(path).find(lambda sheet: with_header(sheet, None), None, None)
