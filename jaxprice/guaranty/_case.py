"""The inputs of the guaranty-fund premium."""

from collections.abc import Iterator, Mapping
from typing import Any

from jax import Array

from jaxprice.models import Vasicek
from jaxprice.records import Real, Rule, field, record, to_real

# Lets through a matrix of correlations that is singular, also after rounding to float32.
_SLACK = 1e-6


@record
class AssetClass:
    """A further class of assets, such as property or credit, that the insurer holds in a fixed proportion.

    >>> import jaxprice as jp
    >>> from jaxprice import guaranty
    >>> buildings = guaranty.AssetClass(weight=0.1, volatility=0.1, stock_correlation=0.6)
    >>> case = jp.replace(guaranty.example(), {"asset_classes": {"property": buildings}})
    >>> print(f"{guaranty.volatility(case):.4f}")
    0.0948
    """

    weight: Real = field("Share of the assets in this class.", unit="share")
    volatility: Real = field("Volatility of its returns.", at_least=0, unit="share")
    bond_correlation: Real = field("Correlation with the prices of bonds.", default=0.0, at_least=-1, at_most=1)
    stock_correlation: Real = field("Correlation with the returns of stocks.", default=0.0, at_least=-1, at_most=1)
    correlations: Mapping[str, Any] | None = field(
        "Correlations with other classes, by name. A pair is given once, or is 0.", default=None, at_least=-1, at_most=1
    )

    def __post_init__(self) -> None:
        if not isinstance(self.correlations, Mapping | None):
            raise TypeError(f"correlations must map names of classes to numbers, got {self.correlations!r:.60}")
        given = {name: to_real(value, f"correlations.{name}") for name, value in (self.correlations or {}).items()}
        object.__setattr__(self, "correlations", given)

    @property
    def exposure(self) -> Array:
        """The volatility that the class would give to the assets on its own."""
        return self.weight * self.volatility


def correlation(classes: Mapping[str, AssetClass], first: str, second: str) -> Any:
    ours, theirs = classes[first].correlations or {}, classes[second].correlations or {}
    return ours.get(second, theirs.get(first, float(first == second)))


@record
class Case:
    """An insurer, its portfolio, and the rules under which a guaranty fund takes it over.

    The symbols are those of Hwang, Chang and Wu (2015). Ratios are of assets to liabilities.
    """

    assets: Real = field("Market value of the assets, A.", above=0, unit="money")
    liabilities: Real = field("Market value of the liabilities, L.", above=0, unit="money")
    stock_weight: Real = field("Share of the assets in stocks, w1.", unit="share")
    bond_weight: Real = field("Share of the assets in the rolling bond, w2. The rest is cash.", unit="share")
    bond_maturity: Real = field("Constant maturity of the rolling bond, in years, R.", at_least=0, unit="years")
    stock_bond_volatility: Real = field("Loading of stocks on the shock that raises bond prices, σ1.", unit="share")
    stock_own_volatility: Real = field(
        "Volatility of stocks that is independent of rates, σ2.", at_least=0, unit="share"
    )
    audit_time: Real = field("Years until the audit, T.", above=0, unit="years")
    grace_period: Real = field(
        "Years after the audit in which a weak insurer may recover, ε.", at_least=0, unit="years"
    )
    closure_ratio: Real = field(
        "Ratio at which the insurer is closed at once, η.", above=0, at_most="forbearance_ratio", unit="ratio"
    )
    forbearance_ratio: Real = field(
        "Ratio below which the insurer is taken over at the audit, β.", above=0, at_most="capital_ratio", unit="ratio"
    )
    capital_ratio: Real = field("Ratio from which the insurer passes the audit, α.", above=0, unit="ratio")
    compensation_ratio: Real = field("Ratio to which the fund tops the assets up, γ.", at_least=0, unit="ratio")
    rates: Vasicek = field("The short rate. Only its mean reversion and volatility affect the premium.")
    liability_maturity: Real = field(
        "Maturity of the rolling bond that the liabilities move like, in years, M. At 0 they grow at the short rate.",
        default=0.0,
        at_least=0,
        unit="years",
    )
    other_volatility: Real = field(
        "Volatility of the assets that is the insurer's own, independent of the market, σ0.",
        default=0.0,
        at_least=0,
        unit="share",
    )
    # The rank tells readers of tables that this is not one number a row.
    asset_classes: Mapping[str, AssetClass] | None = field("Further classes of assets, by name.", default=None, rank=1)

    def __post_init__(self) -> None:
        if (classes := self.asset_classes) is None:
            return
        if not isinstance(classes, Mapping) or not all(isinstance(held, AssetClass) for held in classes.values()):
            raise TypeError(f"asset_classes must map names to AssetClass records, got {classes!r:.60}")
        for name, held in classes.items():
            if not isinstance(name, str) or not name.isidentifier() or name in ("stocks", "bonds"):
                raise ValueError(f"a further class of assets needs a name like property or real_estate, got {name!r}")
            for other in held.correlations or ():
                if other == name or other not in classes:
                    raise ValueError(f"{name} has a correlation with {other!r}, which is not another of asset_classes")
                if name in (classes[other].correlations or ()):
                    raise ValueError(f"the correlation of {name} and {other} is given twice; keep one")

    def _rules(self) -> Iterator[Rule]:
        """The correlations must form a positive semidefinite matrix: elimination must leave positive pivots."""
        if not (classes := self.asset_classes):
            return
        stock_variance = self.stock_bond_volatility**2 + self.stock_own_volatility**2
        rows: list[list[Any]] = [[1.0], [self.stock_bond_volatility / (stock_variance + 1e-30) ** 0.5, 1.0]]
        names = sorted(classes)
        for count, name in enumerate(names, start=1):
            among = [correlation(classes, name, other) for other in names[:count]]
            rows.append([classes[name].bond_correlation, classes[name].stock_correlation, *among])
        for index, row in enumerate(rows):
            row[index] = row[index] + _SLACK
            for column in range(index + 1):
                above = rows[column]
                row[column] = row[column] - sum(row[k] * above[k] / rows[k][k] for k in range(column))
        possible = "possible beside the other correlations, so that their matrix is positive semidefinite"
        for name, row in zip(names, rows[2:], strict=True):
            value = classes[name].stock_correlation
            yield Rule(f"asset_classes.{name}.stock_correlation", possible, row[-1] > 0, value)


def example() -> Case:
    """The base case of Hwang, Chang and Wu (2015), Table 2."""
    return Case(
        assets=110,
        liabilities=100,
        stock_weight=0.3,
        bond_weight=0.6,
        bond_maturity=10,
        stock_bond_volatility=0.06,
        stock_own_volatility=0.1908,
        audit_time=1,
        grace_period=0.5,
        closure_ratio=0.5,
        forbearance_ratio=0.95,
        capital_ratio=1.087,
        compensation_ratio=1,
        rates=Vasicek(initial_rate=0.0267, mean_reversion=0.2, long_run_mean=0.02, volatility=0.02),
    )
