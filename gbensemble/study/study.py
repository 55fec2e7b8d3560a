"""One study: settings with their files read, which is all that is needed to compute any run."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.model import Array, starts
from gbensemble.model.density import EnergyDensity
from gbensemble.model.table import EnergyTable
from gbensemble.solver.bar.iteration import is_worthwhile
from gbensemble.study.settings import Settings

_FIRST_SNAPSHOT = 1e-4
# The members of a grid mostly share their fits, and a fit takes longer than the rest of a study.
_fit = lru_cache(maxsize=64)(EnergyDensity)


def snapshot_times(end: float, count: int, chosen: Sequence[float] | None) -> Array:
    """0, the chosen times or else `count` log-spaced ones, and `end`."""
    if chosen is None:
        first = _FIRST_SNAPSHOT if end > _FIRST_SNAPSHOT else end / 1e3
        chosen = [float(f"{time:.12g}") for time in np.geomspace(end, first, count)]
    earlier = [time for time in np.atleast_1d(chosen) if time < end * (1 - 1e-11)]
    return np.unique([0.0, *earlier, end])


class Runs(NamedTuple):
    """The coordinates along `run`."""

    model: NDArray[np.object_]
    alpha: Array
    seed: NDArray[np.int64]

    def take(self, rows: Any) -> "Runs":
        """The runs at these rows: a slice, a mask or a list."""
        return Runs(self.model[rows], self.alpha[rows], self.seed[rows])


@dataclass(frozen=True, eq=False)
class Study:
    """`loading.load_study` makes one from settings, and `store.attributes` from a dataset."""

    settings: Settings
    table: EnergyTable
    # The layers or the scan on the mesh, without noise: (node), or (row, node) for a map.
    start: Array | None = None
    scan_reading: str = ""
    rows_in_block: int = 1  # how many neighbouring rows of a map make one observation

    @property
    def is_map(self) -> bool:
        """Whether a seed is a row of a map."""
        return self.start is not None and self.start.ndim == 2

    @cached_property
    def x(self) -> Array:
        """The nodes."""
        dx = self.settings.dx
        return starts.mesh(starts.count_cells(self.settings.length, dx), dx)

    @cached_property
    def times(self) -> Array:
        """The snapshot times, from 0 to t_end."""
        return snapshot_times(self.settings.t_end, self.settings.snapshots, self.settings.times)

    @property
    def scale(self) -> float:
        """What the table's energies are divided by."""
        return self.settings.energy_scale or self.table.default_scale

    def runs(self) -> Runs:
        """Each model at each α with each seed. Neighbours are alike, so batches end together."""
        settings = self.settings
        shape = len(settings.model), len(settings.alpha), len(settings.seeds)
        model, alpha, seed = np.indices(shape).reshape(3, -1)
        return Runs(
            np.array(settings.model, dtype=object)[model],
            np.array(settings.alpha)[alpha],
            np.array(settings.seeds, dtype=np.int64)[seed],
        )

    def starts(self, seeds: Sequence[int]) -> Array:
        """The profile that each seed starts from, as (run, node)."""
        cells, dx = self.x.size - 1, self.settings.dx
        if self.start is None:
            return starts.random_start(seeds, cells, dx, self.settings.amplitude)
        measured = self.start[list(seeds)] if self.is_map else self.start
        return measured + starts.random_start(seeds, cells, dx, self.settings.noise)

    def density(self, model: str) -> EnergyDensity:
        """The "sed" or "ced" fit of the table."""
        settings = self.settings
        shape = settings.min_depth, settings.cusp_width, settings.arch
        return _fit(model, self.table, self.scale, *shape)

    def methods(self, runs: Runs) -> NDArray[np.object_]:
        """The method of each run. For "auto" it follows from the run's own settings alone."""
        methods = np.full(runs.seed.size, self.settings.method, object)
        if self.settings.method == "auto":
            for model in set(runs.model):
                own = runs.model == model
                implicit = is_worthwhile(self.density(model), runs.alpha[own], self.settings.dx)
                methods[own] = np.where(implicit, "implicit", "rosenbrock")
        return methods
