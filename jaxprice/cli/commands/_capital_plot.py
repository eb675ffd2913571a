"""A picture of today's stresses, and of how the capital runs off."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxprice import book
from jaxprice.cli.display import inert, picture

_BARS = (*book.Stresses._fields[1:], "life", "interest_up", "interest_down", "risk_margin")


def draw_capital(
    path: Path, title: str, capital: Mapping[str, book.Capital], run_off: Mapping[str, book.RunOff]
) -> None:
    from matplotlib.ticker import EngFormatter, MaxNLocator

    # The far tail of a life table is too thin to see.
    count = 2 + max(np.flatnonzero(one.life > 1e-3 * one.life.max()).max(initial=0) for one in run_off.values())
    with picture(path, (11, 4.8)) as figure:
        today, later = figure.subplots(1, 2, width_ratios=(2, 3))
        width = 0.8 / len(capital)
        for place, (regime, one) in enumerate(capital.items()):
            rows = np.arange(len(_BARS)) - 0.4 + width * (place + 0.5)
            amounts = [getattr(one, name) for name in _BARS]
            bars = today.barh(rows, [x or 0 for x in amounts], width, color=f"C{place}", label=inert(regime))
            today.bar_label(bars, [" not found" if x is None else "" for x in amounts], fontsize="x-small")
        today.set_yticks(range(len(_BARS)), [name.replace("_", " ") for name in _BARS])
        today.invert_yaxis()
        today.legend(title="Regime")
        today.set(title="Today")

        # Regimes with the same life stresses run off alike.
        alike: dict[bytes, list[str]] = {}
        for regime, years in run_off.items():
            alike.setdefault(np.asarray(years.life).tobytes(), []).append(regime)
        for names in alike.values():
            years, color = run_off[names[0]], f"C{list(run_off).index(names[0])}"
            which = f"{inert(', '.join(names))}: " if len(alike) > 1 else ""
            later.plot(years.life[:count], color=color, label=f"{which}every stress in every year")
            later.plot(
                years.proportional_life[:count], "--", color=color, label=f"{which}in step with the best estimate"
            )
        later.set(title="Life capital", xlabel="Years from today", xlim=(0, count - 1), ylim=(0, None))
        later.legend()
        later.xaxis.set_major_locator(MaxNLocator(integer=True))
        for axis in (today.xaxis, later.yaxis):
            axis.set_major_formatter(EngFormatter(sep=""))
        figure.suptitle(inert(title))
