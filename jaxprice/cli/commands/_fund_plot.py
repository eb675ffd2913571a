"""The picture of a guaranty fund's loss."""

from pathlib import Path

import numpy as np
from jax import Array

from jaxprice.cli.display import picture
from jaxprice.guaranty import Fund


def draw_fund(path: Path, losses: Array, chances: Array, fund: Fund, level: float) -> None:
    """The chance of each loss or more, on a logarithmic scale, down to a fiftieth of the tail."""
    least = (1 - level) / 50
    first = max(int(np.searchsorted(chances, least)) - 1, 0)
    with picture(path) as figure:
        axes = figure.subplots()
        axes.step(np.asarray(losses)[first:], np.asarray(chances)[first:], where="post", color="0.2")
        marks = {
            "Mean loss": fund.mean_loss,
            f"Fund needed at {100 * level:.10g}%": fund.fund_needed,
            "Expected shortfall": fund.expected_shortfall,
        }
        for index, (name, (value, _)) in enumerate(marks.items()):
            label = f"{name}: {value:,.0f}" if value > 999 else f"{name}: {value:.4g}"
            axes.axvline(value, color=f"C{index}", linestyle="--", label=label)
        axes.axhline(1 - level, color="0.7", linewidth=0.8)
        axes.set(title="The loss of the guaranty fund", xlabel="Loss, in today's money", yscale="log", ylim=(least, 1))
        axes.set_ylabel("Probability of this loss or more")
        axes.yaxis.set_major_formatter(lambda chance, _: f"{100 * chance:.10g}%")
        axes.legend(loc="upper right", frameon=True)
