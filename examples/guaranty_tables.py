"""Print Tables 3 to 8 of Hwang, Chang and Wu (2015), correctly computed."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np

import jaxprice as jp
from jaxprice import guaranty

ASSETS = (100, 110, 120)
LABELS = {
    "merton_put": "Merton's put",
    "premium": "Under forbearance",
    "early_closure": "  Early closure",
    "forbearance": "  Capital forbearance",
    "grace": "  Grace period",
}
# Each table changes these inputs from column to column.
TABLES = {
    "Table 3": {"stock_weight": [0.1, 0.2, 0.3, 0.4], "bond_weight": [0.8, 0.7, 0.6, 0.5]},
    "Table 4": {"rates.volatility": [0.01, 0.02, 0.03, 0.04, 0.05]},
    "Table 5": {
        "stock_bond_volatility": [0.03, 0.06, 0.09, 0.06, 0.06],
        "stock_own_volatility": [0.1908, 0.1908, 0.1908, 0.3, 0.4],
    },
    "Table 6": {"forbearance_ratio": [1, 0.97, 0.95, 0.9, 0.8]},
    "Table 7": {"closure_ratio": [0.5, 0.6, 0.7, 0.75]},
}


def table(columns: Mapping[str, Sequence[float]]) -> dict[str, np.ndarray]:
    """Each quantity, by level of assets and by column."""

    def cell(assets: float, values: Sequence[float]) -> dict[str, jax.Array]:
        case = jp.replace(guaranty.example(), {"assets": assets, **dict(zip(columns, values, strict=True))})
        parts = guaranty.components(case)
        return {"merton_put": guaranty.merton_put(case), "premium": guaranty.premium(case), **parts._asdict()}

    cells = [[cell(assets, values) for values in zip(*columns.values(), strict=True)] for assets in ASSETS]
    return {name: np.array([[cell[name] for cell in row] for row in cells]) for name in LABELS}


def increments(base_volatility: float = 0) -> dict[str, np.ndarray]:
    """Table 8: what a rate volatility of 3% and of 5% adds to each premium."""
    found = table(
        {"stock_weight": [0.2] * 3, "bond_weight": [0.7] * 3, "rates.volatility": [base_volatility, 0.03, 0.05]}
    )
    return {name: found[name][:, 1:] - found[name][:, :1] for name in ("merton_put", "premium")}


def show(title: str, columns: Mapping[str, Sequence[float]], found: Mapping[str, np.ndarray]) -> None:
    print(f"\n{title}")
    for name, values in columns.items():
        print(f"{name:<26}" + "".join(f"{value:>9g}" for value in values))
    for row, assets in enumerate(ASSETS):
        print(f"Debt to assets 100/{assets}")
        for name, values in found.items():
            print(f"  {LABELS[name]:<24}" + "".join(f"{value:>9.4f}" for value in values[row]))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    for title, columns in TABLES.items():
        show(title, columns, table(columns))
    show("Table 8: increase over constant rates", {"rates.volatility": [0.03, 0.05]}, increments())


if __name__ == "__main__":
    main()
