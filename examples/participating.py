"""Tables 5 and 6 and Figures 1 to 3 of Bernard, Le Courtois and Quittard-Pinon.

Run `python examples/participating.py [FOLDER]`. The picture goes to FOLDER, by default `output`.
"""

import sys
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import jaxprice as jp
from jaxprice import participating

TABLES = {
    "Table 5: default at maturity": {"value": 90, "protected_value": 92.42, "default_put": 2.42},
    "Table 6: early default": {"early_default_value": 91.34, "protected_value": 92.42, "continuous_protection": 1.08},
}
STRATEGIES = {"put": "(a) puts", "reinvest": "(b) more assets", "swap": "(c) equity default swaps"}


def print_tables() -> None:
    case = participating.example()
    for title, rows in TABLES.items():
        print(f"{title:<30}{'paper':>8}{'jaxprice':>10}")
        for name, printed in rows.items():
            print(f"  {name:<28}{printed:8.2f}{getattr(participating, name)(case):10.2f}")
        print()


def draw() -> Figure:
    figure = Figure(figsize=(13, 4), layout="constrained")
    loading, probability, severity = figure.subplots(1, 3)

    volatility = np.linspace(0.02, 0.25, 47)
    guarantee, bonus, put = np.asarray(
        participating.components(jp.replace(participating.example(), {"asset_volatility": volatility}))
    )
    loading.plot(volatility, put / (guarantee + bonus - put))
    loading.set_title("Figure 1: full safety loading over value")

    # Below about 7.3%, the loading of 1 buys the whole put, and (a) has no ruin.
    volatility = np.linspace(0.075, 0.25, 36)
    for strategy, label in STRATEGIES.items():
        case = jp.replace(participating.real_world_example(), {"asset_volatility": volatility, "strategy": strategy})
        probability.plot(volatility, participating.ruin_probability(case), label=label)
        severity.plot(volatility, participating.ruin_severity(case), label=label)
    probability.set_title("Figure 2: probability of ruin")
    severity.set_title("Figure 3: severity of ruin")

    for axes in (loading, probability, severity):
        axes.set_xlabel("asset volatility")
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.locator_params(axis="x", steps=[1, 5, 10])
        axes.grid(alpha=0.3)
    for axes in (loading, probability):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    probability.legend()
    return figure


def main(folder: Path) -> None:
    jax.config.update("jax_enable_x64", True)
    print_tables()
    folder.mkdir(parents=True, exist_ok=True)
    draw().savefig(folder / "participating.png", dpi=110)
    print(f"Wrote {folder / 'participating.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
