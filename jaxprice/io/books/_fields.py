"""What a column of model points can give."""

from jaxprice.book import Case
from jaxprice.io import cases
from jaxprice.records import Unit, specs

DEFAULTS = {name: getattr(Case, name, None) for name in specs(Case) if name not in ("product", "basis")}
DATES = ("date_of_birth", "issue_date")
STANDS_FOR = {
    "date_of_birth": "entry_age",
    "issue_date": "months_in_force",
    "years_in_force": "months_in_force",
    "instalment": "premium",
}
"""The columns from which a field of the case is worked out."""

FIELDS = (*DEFAULTS, *STANDS_FOR)
UNITS: dict[str, Unit | None] = {name: specs(Case)[STANDS_FOR.get(name, name)].unit for name in FIELDS}
UNITS["years_in_force"] = "years"
BENEFITS = ("death_benefit", "maturity_benefit", "annuity")
ROLES = ("policy", "product", "sex")
"""The labels that are looked at: for rows that appear twice, for empty cells, and against the life table."""

LIKELY = cases.LIKELY | {
    "entry_age": "ageatentry ageatissue issueage",
    "date_of_birth": "dob birthdate",
    "issue_date": "startdate inceptiondate commencementdate dateofissue",
    "months_in_force": "durationmth durationmonths durationifm",
    "years_in_force": "durationyears",
    "term": "policyterm policytermy poltermy termyears",
    "count": "policycount policies numberofpolicies initpolsif",
    "instalment": "monthlypremium modalpremium",
    "premium_frequency": "premfreq frequency",
    "annuity": "pension",
    "policy": "policyid policyno policynumber polno polnumber",
    "sex": "gender",
}
