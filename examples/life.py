"""Interest-sensitive whole life: the option margin, and the value against the short rate.

Run `python examples/life.py [FOLDER]`.
"""

import sys
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxprice as jp
from jaxprice import life


def option_margins() -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    scales = {"0.5": [0.5, 0.5], "1, as in the paper": [1, 1], "2": [2, 2], "falling from 2 to 0": [2, 0]}
    policies = jp.replace(life.example(), {"lapse_sensitivity": jp.Schedule(times=[0, 60], values=[*scales.values()])})
    scenario = life.equivalent_scenario(policies, np.linspace(0, 60, 241))
    for label, time, margin in zip(scales, scenario.time, scenario.option_margin, strict=True):
        axes.plot(time, 1e4 * margin, label=label)
    axes.set(title="The option margin under Vasicek", xlabel="Years from today", ylabel="Basis points")
    axes.legend(title="Lapse sensitivity", loc="center right", bbox_to_anchor=(1, 0.72))
    return figure


def value_against_the_rate() -> Figure:
    """The example policy after 20 years, when its cash value is a third of the benefit."""
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    policies, cash_value = jp.replace(life.example(), {"lapse_sensitivity": [0, 1, 3]}), 100_000 / 3
    passive = life.pde_solution(policies, [20])
    for sensitivity, rate, values in zip(policies.lapse_sensitivity, passive.rate, passive.values, strict=True):
        axes.plot(100 * rate[0], values[0], label=f"Lapse sensitivity {sensitivity:g}")
    efficient = life.pde_solution(jp.replace(life.example(), {"lapse_sensitivity": 0}), [20], efficient=True)
    axes.plot(100 * efficient.rate[0], efficient.values[0], color="black", label="Efficient policyholder")
    axes.plot(100 * efficient.trigger_rate[0], cash_value, "ko", label="Trigger rate")
    axes.set(title="Whole life after 20 years", xlabel="Short rate, %", ylabel="Liability", xlim=(-8, 22))
    axes.legend(loc="upper right", ncols=2)
    return figure


def main(folder: Path) -> None:
    jax.config.update("jax_enable_x64", True)
    folder.mkdir(parents=True, exist_ok=True)
    option_margins().savefig(folder / "life_option_margin.png", dpi=110)
    value_against_the_rate().savefig(folder / "life_value.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
