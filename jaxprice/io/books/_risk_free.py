"""What capital needs of a basis beside its rates: the curve with no adjustment, and how 2027 extrapolates it."""

from pathlib import Path
from typing import NamedTuple

from jaxprice import book
from jaxprice.io._toml import Checker
from jaxprice.io.books._basis import BasisFile
from jaxprice.io.books._files import Files
from jaxprice.io.books._quotes import Extrapolation
from jaxprice.io.books._rates import RATE_KEYS, read_rates
from jaxprice.io.tables import FileError, for_toml
from jaxprice.models import Curve, TermStructure
from jaxprice.records import replace

_NEW = "eiopa-2027"


class RiskFree(NamedTuple):
    """Two fields of a `book.Insurer`, and what there is to say of them.

    Attributes:
        lacking: Why there is no extrapolation, and what would give one.
        methods: Those by which the basis builds its curves.
    """

    basic_curve: Curve | None = None
    extrapolation: book.Extrapolation | None = None
    lacking: str = "the example's curve has no settings for extrapolation."
    methods: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()

    def suits(self, regime: book.Regime) -> bool:
        """Whether the curves are built as the regime builds them. That of 2027 shifts the ultimate forward rate."""
        return all((method == _NEW) == (regime.interest.ufr_shift is not None) for method in self.methods)

    def insurer(self, policies: book.Case, regime: book.Regime, assets: book.Assets | None) -> book.Insurer:
        return book.Insurer(
            policies=policies,
            regime=regime,
            assets=assets,
            basic_curve=self.basic_curve,
            extrapolation=self.extrapolation,
        )


def read_risk_free(basis: BasisFile) -> RiskFree:
    """From the table `basic_rates`, which has the keys of a curve, or else from `rates`."""
    files, how = Files(basis.paths[0].parent), next(iter(basis.extrapolations.values()), None)
    section = Checker({key: kind for key, kind in RATE_KEYS.items() if key != "model"}, basis.source, "basic_rates")
    curve: TermStructure | None
    if basis["basic_rates"]:
        curve, quotes, adjusted = read_rates(section, section(basis["basic_rates"]), files, basis.valuation_date)
        how = quotes.source if quotes and isinstance(quotes.source, Extrapolation) else None
        if adjusted or (how and how.quotes.volatility_adjustment):
            raise section.error("", "the basic curve has no volatility adjustment, and this one does")
    elif len(basis.assumptions["rates"].choices) > 1 or any(rates.adjusted for rates in basis.rates.values()):
        why = "is split into classes" if basis.assumptions["rates"].columns else "holds a volatility adjustment"
        lines = ['curve = "FILE"']
        if basis["rates"].get("sheet") == "RFR_spot_with_VA":
            same = basis["rates"] | {"sheet": "RFR_spot_no_VA"}
            lines = [f"{key} = {for_toml(x) if isinstance(x, str) else x}" for key, x in same.items() if key != "model"]
        problem = f"this {why}, so capital needs [basic_rates], the risk-free curve with no adjustment"
        raise FileError(f"{basis.source}, rates", problem, lines={"basic_rates": lines})
    else:
        is_adjusted = how and how.quotes.volatility_adjustment
        curve = how.curve(replace(how.quotes, {"volatility_adjustment": None})) if how and is_adjusted else None

    assert curve is None or isinstance(curve, Curve)
    notes = files.notes + ["The risk margin and any assets are on the basic curve, which has no adjustment."] * (
        curve is not None
    )
    extrapolation = book.Extrapolation(quotes=how.quotes, **how.options) if how and how.method == _NEW else None
    place = f"under [{'basic_rates' if basis['basic_rates'] else 'rates'}] in {basis.name}"
    settings = f'method = "{_NEW}" and ufr {place}, with the liquid rates as its curve'
    lacking = f"they extrapolate the shocked curve, which needs {settings}."
    methods = frozenset(one.method for one in (how, *basis.extrapolations.values()) if one)
    return RiskFree(curve, extrapolation, lacking, methods, tuple(notes), tuple(files.paths))
