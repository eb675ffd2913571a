"""The files behind `--rates`, `--curve` and `--mortality`."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jaxprice.cli.commands._fields import blaming, changed
from jaxprice.cli.commands._typer import flag
from jaxprice.cli.products import Product
from jaxprice.io.cases import fields
from jaxprice.io.tables import FileError, Questions
from jaxprice.models import Curve

if TYPE_CHECKING:
    from jaxprice.calibration import Fit
    from jaxprice.io.rates import CurveQuotes

_FLAGS = {"mortality_year": "--year", "mortality_sex": "--sex"}


@dataclasses.dataclass(frozen=True)
class Sources:
    """What the files hold.

    Attributes:
        loaded: The records, by the name of their flag, in the order in which they go into a case.
        fit: That from `--rates`, if the file has its covariance.
        sex: That of the life table, if it has one.
    """

    product: Product
    loaded: dict[str, Any]
    fit: "Fit[Any] | None"
    notes: list[str]
    sex: str | None

    @classmethod
    def read(cls, product: Product, given: Mapping[str, Any], questions: Questions) -> Self:
        loaded: dict[str, Any] = {}
        fit, notes, sex = None, [], None
        curve, mortality = _reading_options("curve", given), _reading_options("mortality", given)
        if "rates" in given:
            from jaxprice.io.stores import load_model

            stored = load_model(given["rates"])
            loaded["rates"] = stored.model
            numbers = (field for field in fields(stored.model) if not field.spec.rank)
            values = ", ".join(f"{field.name}={field.value:.6g}" for field in numbers)
            notes.append(f"From {given['rates']}: {type(stored.model).__name__} with {values}")
            if np.isfinite(stored.covariance).all():
                fit = stored
        if "curve" in given:
            quotes = read_curve_flag(given["curve"], curve, questions)
            loaded["curve"] = quotes.curve
            notes += quotes.describe()
            if "rates" not in given and _makes_rates_certain(product, quotes.curve):
                notes.append("On a curve alone, rates are certain; --rates takes a model from `calibrate hull-white`.")
        if "mortality" in given:
            from jaxprice.io.mortality import read_death_rates

            rates = questions.provisional(lambda: read_death_rates(given["mortality"], **mortality))
            loaded["mortality"], sex = rates.table, rates.sex
            summary, *details = rates.describe()
            notes += [f"From {given['mortality']}: {summary.removeprefix('Read ')}", *details]
        return cls(product, loaded, fit, notes, sex)

    def apply(self, case: Any) -> tuple[Any, dict[str, str]]:
        """The case with the files' contents in it, and the flag that gave each field that changed."""
        origins: dict[str, str] = {}
        for name, value in self.loaded.items():
            with blaming(flag(name)):
                before, case = case, getattr(self.product, name)(case, value)
            origins |= dict.fromkeys(changed(before, case), flag(name))
        origins = {field.name: origins[field.name] for field in fields(case) if field.name in origins}
        if "--rates" not in origins.values() and {"rates", "curve"} <= set(self.loaded):
            raise ValueError("--rates and --curve give the same field of this product; choose one")
        return case, origins


def _makes_rates_certain(product: Product, curve: Curve) -> bool:
    """Whether the curve takes the place of the example's model of the short rate."""
    case = product.curve(product.example(), curve) if product.curve else None
    return isinstance(getattr(case, "rates", None), Curve)


def _flag(key: str) -> str:
    return _FLAGS.get(key, flag(key))


def _reading_options(source: str, given: Mapping[str, Any]) -> dict[str, Any]:
    keys = [key for key in given if key.startswith(f"{source}_")]
    if keys and source not in given:
        raise ValueError(f"{_flag(keys[0])} needs {flag(source)} FILE")
    return {key.removeprefix(f"{source}_"): given[key] for key in keys}


def read_curve_flag(path: Path, options: Mapping[str, Any], questions: Questions) -> "CurveQuotes":
    """A curve whose reader's flags have a prefix, such as `--curve-unit` for `--unit`."""
    from jaxprice.io.rates import read_curve_quotes

    def reword(question: FileError) -> None:
        question.flag = flag(f"curve_{question.option}")

    return questions.provisional(lambda: read_curve_quotes(path, **options), reword)
