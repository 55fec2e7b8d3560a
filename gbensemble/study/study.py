"""One study: settings with their files read, which is all that is needed to compute any run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.energy.density import NO_ENERGY, EnergyDensity, Fit
from gbensemble.energy.fits import NoCuspedFit, working_min_depth
from gbensemble.energy.names import FITS, READ_SHOCKLEY
from gbensemble.energy.own_models import OwnModel, read_shockley
from gbensemble.energy.table import EnergyTable
from gbensemble.equations.orientation_field.bar.iteration import is_worthwhile
from gbensemble.equations.orientation_field.recipes import affordable_refinement, needed_refinement
from gbensemble.equations.orientation_field.space import Profile, Space, checked_space
from gbensemble.equations.phase_field.model import BoundaryEnergy
from gbensemble.equations.problem import snapshot_times
from gbensemble.errors import InputError
from gbensemble.formats import FORMAT_VERSION, GRADED_MESH, REVISED_SOLVERS
from gbensemble.study.settings import Settings

# The combinations of a grid mostly share their fits, and a fit takes longer than the rest of a
# study.
_fit = lru_cache(maxsize=64)(Fit)


class Runs(NamedTuple):
    """The coordinates along `run`."""

    model: NDArray[np.object_]
    alpha: Array
    seed: NDArray[np.int64]

    def take(self, rows: Any) -> "Runs":
        """The runs at these rows: a slice, a mask or a list."""
        return Runs(self.model[rows], self.alpha[rows], self.seed[rows])


class Recipe(NamedTuple):
    """How a run is solved. Runs with the same recipe can share a batch."""

    model: str
    method: str
    integrated: bool
    refine: int
    grading: int = 0  # as in the solver's `Rules`


@dataclass(frozen=True, eq=False)
class Study:
    """`loading.load_study` makes one from settings, and `store.attributes` from a dataset."""

    settings: Settings
    table: EnergyTable
    # The layers or the scan on the mesh, without noise. For a map on a bar, one for each row.
    start: Array | None = None
    scan_reading: str = ""
    rows_in_block: int = 1  # how many neighbouring rows of a map make one observation
    store_format: int = FORMAT_VERSION  # an older store goes on with the variables that it has
    own_models: tuple[OwnModel, ...] = ()
    # For the phase field from a map of Euler angles. `start` then holds the grains' ids.
    euler: Array | None = None  # (id, angle)
    crystal: str = ""  # the phase's name and lattice, as an export needs them
    cell_parts: int = 1  # the mesh check cuts each of the solver's cells in two
    scan_warnings: tuple[str, ...] = ()
    scan_origin: tuple[float, ...] = ()  # a whole map's first x and y, in boundary widths

    @property
    def is_map(self) -> bool:
        """Whether a seed is a row of a map."""
        return self.start is not None and self.start.ndim > len(self.space.dims)

    @property
    def has_euler_angles(self) -> bool:
        """Whether grains have those in the place of θ."""
        return bool(self.crystal)

    @property
    def is_revised(self) -> bool:
        """Whether its runs follow the solvers' present rules, and not those of an older store."""
        return self.store_format >= REVISED_SOLVERS

    @property
    def wrap(self) -> tuple[float, ...]:
        """The period of a measured θ in radians, if it has one."""
        has_one = self.settings.scan and self.settings.wrap and not self.has_euler_angles
        return (float(np.radians(self.settings.wrap)),) if has_one else ()

    @cached_property
    def space(self) -> Space:
        """The bar or the plane, with the mesh on which θ is kept."""
        settings = self.settings
        periodic = settings.boundary == "periodic"
        sides = settings.length, settings.height
        plane = settings.solves.plane_for(self.store_format)
        return checked_space(*sides, settings.dx, periodic, plane)

    @cached_property
    def times(self) -> Array:
        """The snapshot times, from 0 to t_end."""
        settings, first = self.settings, self.settings.solves.first_snapshot
        return snapshot_times(
            settings.t_end, settings.snapshots, settings.times, self.store_format, first
        )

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

    def initial_theta(self, seeds: Sequence[int]) -> Array:
        """The θ that each seed starts from, as (run, ...)."""
        return self.settings.initial_condition.theta(self, list(seeds))

    def starts(self, seeds: Sequence[int]) -> Sequence[Profile]:
        """What the solver starts each seed from."""
        return self.settings.solves.starts(self, list(seeds))

    def boundary_energy(self, model: str) -> BoundaryEnergy:
        """γ in the phase field."""
        cheaper_plane = self.is_revised and not self.has_euler_angles
        return BoundaryEnergy(self.density(model), self.settings.least_energy, cheaper_plane)

    def density(self, model: str) -> EnergyDensity:
        """The model of this name."""
        if model in FITS:
            return self.fit(model)
        known = {density.name: density for density in (NO_ENERGY, *self.own_models)}
        if model == READ_SHOCKLEY and model not in known:
            cutoff, width = np.radians(self.settings.cutoff_angle), self.settings.cusp_width
            return read_shockley(self.table, self.scale, float(cutoff), width)
        if model not in known:
            names = ", ".join(dict.fromkeys([*FITS, READ_SHOCKLEY, *known]))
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

    def recipe(self, model: str, alpha: float) -> Recipe:
        """What is "auto" follows from the run's own settings alone, and not from its batch."""
        settings, density = self.settings, self.density(model)
        # Without the penalty a boundary has kinks, so u is not linear between two cells.
        integrated = settings.scheme == "integrated" and float(alpha) > 0
        if isinstance(settings.refine, int):
            refine = settings.refine
        else:
            needed = needed_refinement(settings, self.space, density, alpha)
            refine = affordable_refinement(needed, self.space)
        refine *= self.cell_parts
        method: str = settings.method
        if method == "auto" and len(self.space.methods) == 1:
            (method,) = self.space.methods
        elif method == "auto":
            worthwhile = is_worthwhile(density, alpha, settings.dx / refine, integrated)
            method = "implicit" if worthwhile else "rosenbrock"
        is_graded = settings.refine == "auto" and method == "implicit" and integrated
        is_graded &= self.space.solver == "bar" and self.store_format >= GRADED_MESH
        return Recipe(model, method, integrated, refine, self.cell_parts if is_graded else 0)

    def batches(self, runs: Runs) -> dict[Recipe, list[int]]:
        """The rows of the runs that have each recipe."""
        recipe_of, rows = cache(self.recipe), defaultdict(list)
        for row, (model, alpha) in enumerate(zip(runs.model, runs.alpha.tolist(), strict=True)):
            rows[recipe_of(model, alpha)].append(row)
        return dict(rows)

    def solver_nodes(self, recipe: Recipe) -> int:
        """How many nodes the solver's mesh has."""
        return self.space.finer(recipe.refine).nodes
