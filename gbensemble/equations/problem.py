"""What an equation is given to solve: settings, with their files read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.conventions import TODAY, Conventions
from gbensemble.energy.density import NO_ENERGY, EnergyDensity, Fit, Isotropic
from gbensemble.energy.fits import NoCuspedFit, working_min_depth
from gbensemble.energy.names import CUSPED, FITS, ISOTROPIC, READ_SHOCKLEY
from gbensemble.energy.own_models import OwnModel, read_shockley
from gbensemble.energy.table import EnergyTable
from gbensemble.equations.settings import Settings
from gbensemble.errors import InputError
from gbensemble.grid import Grid

_fit = lru_cache(maxsize=64)(Fit)  # a grid's combinations mostly share their fits, which are slow
S = TypeVar("S", bound=Settings)
State = Any  # what an equation's solver starts from


class Runs(NamedTuple):
    """The coordinates along `run`."""

    model: NDArray[np.object_]
    alpha: Array
    seed: NDArray[np.int64]

    def take(self, rows: Any) -> "Runs":
        """The runs at these rows: a slice, a mask or a list."""
        return Runs(self.model[rows], self.alpha[rows], self.seed[rows])


@dataclass(frozen=True)
class Recipe:
    """How a run is solved. Runs with the same recipe can share a batch."""

    model: str
    method: str
    refine: int
    can_converge: bool = True  # whether a finer mesh would tell anything

    @property
    def kernel(self) -> tuple[Any, ...]:
        """What two recipes have in common if they run the same compiled code."""
        return (self.method,)


@dataclass(frozen=True, eq=False)
class Problem(Generic[S]):
    settings: S
    table: EnergyTable
    start: State | None = None  # the layers or the scan on the grid, which all seeds share
    conventions: Conventions = TODAY
    own_models: tuple[OwnModel, ...] = ()
    cell_parts: int = 1  # the mesh check cuts each of the solver's cells in two
    scan_phase: str = ""  # the name of a map's phase

    @cached_property
    def space(self) -> Grid:
        """The grid on which the results are kept."""
        settings = self.settings
        periodic = settings.boundary == "periodic"
        return Grid.of_sides(settings.sides, settings.dx, periodic)

    @cached_property
    def times(self) -> Array:
        """The snapshot times, from 0 to t_end."""
        settings = self.settings
        return snapshot_times(settings.recorded(), self.conventions, settings.first_snapshot)

    @property
    def is_map(self) -> bool:
        """Whether a seed is a row of a map. `start` then has all the rows."""
        return getattr(self.start, "ndim", 0) > self.space.ndim

    @property
    def has_samples(self) -> bool:
        """Whether a seed is a tile of a map, or one of several maps. `start` then has them all."""
        return isinstance(self.start, tuple)

    @property
    def counts_stored(self) -> bool:
        """Whether grains are counted on `space`, and not on the solver's finer grid.

        The mesh check counts on its own grid, so that it sees the grains that `space` misses.
        """
        return self.conventions.revised_solvers and self.cell_parts == 1

    def solver_nodes(self, recipe: Recipe) -> int:
        """How many nodes the solver's grid has."""
        return self.space.finer(recipe.refine).nodes

    @property
    def scale(self) -> float:
        """What the table's energies are divided by."""
        return self.settings.energy_scale or self.table.default_scale

    def density(self, model: str) -> EnergyDensity:
        """The model of this name."""
        if model in FITS:
            return self.fit(model)
        known = {density.name: density for density in (NO_ENERGY, *self.own_models)}
        if model == READ_SHOCKLEY and model not in known:
            cutoff, width = np.radians(self.settings.cutoff_angle), self.settings.cusp_width
            return read_shockley(self.table, self.scale, float(cutoff), width)
        if model == ISOTROPIC and model not in known and self.settings.takes("least_energy"):
            return Isotropic(self.fit(CUSPED))
        if model not in known:
            names = ", ".join(dict.fromkeys([*FITS, READ_SHOCKLEY, *known]))
            names += f", {ISOTROPIC} (in the phase field)"
            raise InputError(
                f"model: {model[:50]} is an unknown model. Use {names}, a "
                "result of gb.own_model, or the name of one that --store or --data holds."
            )
        return known[model]

    def fit(self, model: str) -> Fit:
        """The smooth or the cusped fit of the table."""
        settings = self.settings
        shape = settings.min_depth, settings.cusp_width, settings.arch
        try:
            return _fit(model, self.table, self.scale, *shape)
        except NoCuspedFit as error:
            above = max(error.depth, settings.min_depth)
            depth = working_min_depth(self.table, above, settings.cusp_width)
            noise = f"If this is noise, set --min-depth {depth:g}. " if depth else ""
            raise InputError(f"{error} {noise}--arch data fits the table as it is.") from None


def snapshot_times(settings: Mapping[Any, Any], conventions: Conventions, first: float) -> Array:
    """0, the chosen `times` or else log-spaced ones from `first`, and `t_end`.

    An anneal's are shares of it, so that they are round in seconds.
    """
    end, count, chosen = settings["t_end"], settings["snapshots"], settings.get("times")
    if chosen is None and settings.get("anneal") is not None:
        chosen = np.multiply(_log_spaced(1e-3, 1.0, count, conventions), end)
    elif chosen is None:
        chosen = _log_spaced(first if end > first else end / 1e3, end, count, conventions)
    earlier = [time for time in np.atleast_1d(chosen) if time < end * (1 - 1e-11)]
    return np.unique([0.0, *earlier, end])


@lru_cache(maxsize=16)  # every analysis checks a dataset's times against these
def _log_spaced(
    first: float, end: float, count: int, conventions: Conventions
) -> tuple[float, ...]:
    if conventions.powers_of_ten:
        spaced = _through_powers_of_ten(first, end, count)
    else:
        spaced = np.geomspace(end, first, count)
    return tuple(float(f"{time:.12g}") for time in spaced)


def _through_powers_of_ten(first: float, end: float, count: int) -> Array:
    """About evenly spaced in log t, and with each power of ten if there are enough for that."""
    exponents = range(math.floor(math.log10(first) + 1e-9) + 1, math.ceil(math.log10(end) - 1e-9))
    anchors = [first, *(10.0**exponent for exponent in exponents), end]
    if count < len(anchors):
        return np.geomspace(end, first, count)

    # Each stretch between two anchors gets one step. The others go where the steps are longest.
    lengths = np.diff(np.log10(anchors))
    steps = np.ones(lengths.size, int)
    for _ in range(count - len(anchors)):
        steps[np.round(lengths / steps, 9).argmax()] += 1
    stretches = zip(pairwise(anchors), steps, strict=True)
    return np.concatenate([np.geomspace(low, high, n + 1) for (low, high), n in stretches])
