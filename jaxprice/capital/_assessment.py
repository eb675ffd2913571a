"""The capital of a book that comes in parts, under one or more regimes."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping

import jax

from jaxprice.book import Case
from jaxprice.capital._aggregate import Capital, Exposure, RunOff
from jaxprice.capital._exposure import Passes, asset_shares, figures, life_exposure, policy_shares, with_interest
from jaxprice.capital._insurer import Insurer


class Assessment:
    """What `capital`, `run_off` and `allocation` give, in memory that holds one part of the book.

    Args:
        parts: They differ only in their rows, and must have been checked.
        insurers: For each regime by its name, the function from the policies to the insurer.
        progress: Called with the rows that have been stressed since the last call.
    """

    def __init__(
        self,
        parts: Iterable[Case],
        insurers: Mapping[str, Callable[[Case], Insurer]],
        progress: Callable[[int], None],
    ) -> None:
        self._insurers = insurers
        self._passes = Passes.in_batches(progress)
        self._last: dict[str, Insurer] = {}
        self.exposures: dict[str, Exposure] = {}
        for part in parts:
            self._add(part)

        results = {name: jax.device_get(figures(self._last[name], whole)) for name, whole in self.exposures.items()}
        self.capital: dict[str, Capital] = {name: result[0] for name, result in results.items()}
        self.run_off: dict[str, RunOff] = {name: result[1] for name, result in results.items()}

    def _add(self, part: Case) -> None:
        lives: dict[tuple[float, ...], Exposure] = {}  # Regimes with the same life stresses share them.
        for name, insurer_of in self._insurers.items():
            insurer = self._last[name] = insurer_of(part)
            if (sizes := dataclasses.astuple(insurer.regime.stresses)) not in lives:
                lives[sizes] = life_exposure(insurer, self._passes)
            exposure = with_interest(insurer, lives[sizes], self._passes)
            self.exposures[name] = self.exposures[name].joined(exposure) if name in self.exposures else exposure

    def policy_shares(self, part: Case) -> dict[str, Capital]:
        """Of each model point of one of the parts, by regime."""
        return {
            name: policy_shares(insurer_of(part), self.exposures[name], self._passes)
            for name, insurer_of in self._insurers.items()
        }

    def asset_shares(self) -> dict[str, Capital]:
        """By regime. There are none without assets."""
        holders = {name: insurer for name, insurer in self._last.items() if insurer.assets is not None}
        return {name: asset_shares(insurer, self.exposures[name]) for name, insurer in holders.items()}
