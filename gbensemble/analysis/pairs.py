"""A pair is two runs from one start, one on each side of a contrast."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gbensemble.analysis import combinations, selection, statistics
from gbensemble.analysis.contrast import Contrast
from gbensemble.model import Array
from gbensemble.store.grid.combinations import Labels
from gbensemble.study import initial

# With another value of one of these, a seed gives another initial condition.
CHANGE_THE_INITIAL_CONDITION = ("length", "height", *initial.settings_of(*initial.KINDS))


@dataclass(frozen=True)
class Pairs:
    """The two sides at one α, as rows along `run`, by rising seed.

    If they are `paired`, the two rows at one place have one start. Else they are two samples.
    """

    alpha: float
    first: NDArray[np.intp]
    second: NDArray[np.intp]
    paired: bool
    seeds: NDArray[np.int64]  # of all runs
    block: int

    @property
    def rows(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return self.first, self.second

    @property
    def count(self) -> int:
        """How many pairs there are, or runs on the smaller side."""
        return min(self.first.size, self.second.size)

    def known(self, values: Array) -> "Pairs":
        """Without the runs that have a NaN among these values, as (run, ...), or their partners."""
        sound: Any = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
        first, second = sound[self.first], sound[self.second]
        if self.paired:
            first = second = first & second
        return replace(self, first=self.first[first], second=self.second[second])

    def means(self, values: Array) -> list[Any]:
        """The mean on each side."""
        return [values[rows].mean(axis=0) for rows in self.rows]

    def samples(self, values: Array) -> list[Array]:
        """The independent observations on each side."""
        return [
            statistics.independent(values[side], self.seeds[side], self.block) for side in self.rows
        ]

    def differences(self, values: Array) -> Array:
        """Second − first for each independent observation, if the sides are paired."""
        differences = values[self.second] - values[self.first]
        return statistics.independent(differences, self.seeds[self.first], self.block)


def are_paired(runs: xr.Dataset, contrast: Contrast) -> bool:
    """Whether the two sides share starts, in each combination and at each α."""
    return all(pairs.paired for _, by_alpha in pairs_of(runs, contrast) for pairs in by_alpha)


def pairs_of(runs: xr.Dataset, contrast: Contrast) -> Iterator[tuple[Labels, list[Pairs]]]:
    """Each combination's labels, and its finished runs at each α. By α, there is one entry."""
    selection.require_unique(runs)
    frame = selection.label_frame(runs).sort_values("seed")  # its index holds the rows
    done, side_of = np.isin(runs.status, selection.FINISHED), runs[contrast.by].values
    seeds, block = runs.seed.values, selection.block_of(runs)
    for labels, combination in combinations.split_frame(frame, contrast.combinations(runs)):
        by_alpha: Any = (
            [(0.0, combination)] if contrast.by == "alpha" else combination.groupby("alpha")
        )
        found = []
        for alpha, case in by_alpha:
            rows = case.index.to_numpy()
            first, second = (rows[side_of[rows] == side] for side in contrast.sides)
            paired = _share_starts(set(seeds[first]), set(seeds[second]), contrast)
            first, second = first[done[first]], second[done[second]]
            if paired:
                first = first[np.isin(seeds[first], seeds[second])]
                second = second[np.isin(seeds[second], seeds[first])]
            found.append(Pairs(alpha, first, second, paired, seeds, block))
        yield labels, found


def _share_starts(first: set[int], second: set[int], contrast: Contrast) -> bool:
    """For each side's seeds. A side with none is waiting for its partners, and is no sample."""
    return contrast.by not in CHANGE_THE_INITIAL_CONDITION and bool(
        first & second or not (first and second)
    )
