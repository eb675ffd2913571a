"""Draw Figures 2 to 7 of Hwang, Chang and Wu (2015): `python examples/guaranty_figures.py [FOLDER]`."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxprice as jp
from jaxprice import guaranty

POINTS = 41
STYLES = {100: "b-", 110: "g:", 120: "r--"}
SYMBOLS = {
    "stock_weight": "w_1",
    "bond_weight": "w_2",
    "rates.volatility": r"\sigma_r",
    "stock_bond_volatility": r"\sigma_1",
    "stock_own_volatility": r"\sigma_2",
    "capital_ratio": r"\alpha",
    "forbearance_ratio": r"\beta",
    "compensation_ratio": r"\gamma",
    "grace_period": r"\varepsilon",
}


def price(changes: Mapping[str, Any]) -> tuple[np.ndarray, guaranty.Case]:
    """The premium and its Greeks along a line. Giving every field the same shape lets all lines share a compilation."""
    case = jax.tree.map(lambda value: np.full(POINTS, value), jp.replace(guaranty.example(), changes))
    return jax.device_get(jp.greeks(guaranty.premium, case))


def label(name: str) -> str:
    return f"{name}, ${SYMBOLS[name]}$"


def lines(axes: Any, name: str, low: float, high: float, *, slope: bool) -> None:
    """One line for each level of assets. As in the paper, stocks and bonds add up to 90%."""
    values = np.linspace(low, high, POINTS)
    other = {"stock_weight": "bond_weight", "bond_weight": "stock_weight"}.get(name)
    for assets, style in STYLES.items():
        premium, greeks = price({"assets": assets, name: values} | ({other: 0.9 - values} if other else {}))
        greek = greeks.rates.volatility if name == "rates.volatility" else getattr(greeks, name)
        greek = greek - getattr(greeks, other) if other else greek
        axes.plot(values, greek if slope else premium, style, label=f"debt to assets 100/{assets}")
    held = ", $w_1 + w_2$ fixed" if other else ""
    axes.set(xlabel=label(name), ylabel=rf"$\partial P/\partial {SYMBOLS[name]}${held}" if slope else "premium")
    axes.grid(alpha=0.3)


def panels(*ranges: tuple[str, float, float], slope: bool = False) -> Figure:
    figure = Figure(figsize=(max(6.8, 4.2 * len(ranges)), 4), layout="constrained")
    for axes, (name, low, high) in zip(figure.subplots(1, len(ranges), squeeze=False)[0], ranges, strict=True):
        lines(axes, name, low, high, slope=slope)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def surface(across: tuple[str, float, float], up: tuple[str, float, float]) -> Figure:
    x, y = (np.linspace(low, high, POINTS) for _, low, high in (across, up))
    premiums = [price({across[0]: x, up[0]: value})[0] for value in y]
    figure = Figure(figsize=(6, 4.5), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.contourf(x, y, premiums, levels=14), label="premium")
    axes.set(xlabel=label(across[0]), ylabel=label(up[0]))
    return figure


def main(folder: Path) -> None:
    jax.config.update("jax_enable_x64", True)
    rules = [("capital_ratio", 1.05, 1.2), ("forbearance_ratio", 0.8, 0.96), ("compensation_ratio", 0.8, 1)]
    portfolio = [("stock_weight", 0.1, 0.5), ("bond_weight", 0.4, 0.8), ("rates.volatility", 0.01, 0.05)]
    figures = {
        "2. The premium and the share of stocks": panels(portfolio[0]),
        "3. The premium and the volatility of rates": panels(portfolio[2]),
        "4. The premium and the volatility of stocks": surface(
            ("stock_bond_volatility", 0.03, 0.09), ("stock_own_volatility", 0.1, 0.4)
        ),
        "5. The premium and forbearance": surface(("forbearance_ratio", 0.8, 1), ("grace_period", 0, 1)),
        "6. Sensitivity to the regulator's rules": panels(*rules, ("grace_period", 0.25, 1), slope=True),
        "7. Sensitivity to the portfolio": panels(*portfolio, slope=True),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for title, figure in figures.items():
        figure.suptitle(f"Figure {title}")
        path = folder / f"guaranty_figure_{title[0]}.png"
        figure.savefig(path, dpi=110)
        print(path)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
