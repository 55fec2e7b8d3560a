"""The phase field as an equation of a study. `model` has its mathematics."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.crystal.orientations import Crystals
from gbensemble.crystal.symmetry import SYMMETRIES
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.base import Batch, Equation, Reader, Source, Words, Workload
from gbensemble.equations.phase_field.grains import grains_of
from gbensemble.equations.phase_field.model import WIDTH, BoundaryEnergy, boundary_energy
from gbensemble.equations.phase_field.settings import PhaseFieldSettings
from gbensemble.equations.problem import Problem, Recipe, State
from gbensemble.equations.variables import RESULTS, START, THETA, Variable
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.inputs.grain_maps import read_grain_map
from gbensemble.inputs.points import Choices
from gbensemble.inputs.scans import Scan
from gbensemble.microstructure.grains import GrainRule, Microstructure, voronoi_count

PhaseFields = Problem[PhaseFieldSettings]
# The solver fills those of these that `solver._Run._snapshot` gives, at each time or at the end.
_RESULTS = {
    "grain": Variable(("run", "time", "x"), "int32", 0, "grain id"),
    "grain_final": Variable(("run", "x"), "int32", 0, "final grain id"),
}
_OF_CRYSTALS = {
    "grain_id": Variable(("grain_id",), "int32", 0, "grain id"),
    "euler": Variable(
        ("grain_id", "euler_angle"), "float64", np.nan, "Bunge's Euler angles", "rad"
    ),
    "start": Variable(("x",), "float64", np.nan, "grain id at the start"),
}
_BYTES_IN_TILES = 200  # for each node


class PhaseField(Equation[PhaseFieldSettings]):
    """Its state is a `Microstructure`. The methods are described in `Equation`."""

    words = Words(
        in_answer="with the phase field",
        about="In the phase field, each grain keeps its orientation, and a boundary has its "
        "model's energy at its misorientation.",
        credit="The equation is the multi-phase field of I. Steinbach and F. Pezzolla, Physica D "
        "134 (1999) 385. The two fits are those",
        grain_rule="Neighbours under {:g}° apart count as one grain.",
        other_grain_rule="with neighbours under {angle:g}° apart as one grain",
        final_states="A run ends at t_end, or when its boundaries have come to rest.",
        fit_axes=("misorientation (rad)", "boundary energy", "its derivative"),
    )
    dimensions = (2,)
    quoted_time = 100.0
    grain_angle, other_grain_angle = 0.0, 10.0
    halvings = 1  # each costs ten times as much

    def read_scan(self, path: Path, settings: PhaseFieldSettings, choices: Choices) -> Scan:
        return read_grain_map(path, choices, settings.segment_angle, settings.min_points)

    def shared_start(self, settings: PhaseFieldSettings, grid: Grid, scan: Any) -> State:
        return scan.microstructure(grid)

    def starts(self, problem: PhaseFields, seeds: list[int]) -> list[State]:
        if size := problem.settings.initial_size:
            span = problem.table.angles[-1]
            return [Microstructure.voronoi(problem.space, seed, size, span) for seed in seeds]
        return [problem.start] * len(seeds)

    def starts_from(self, problem: PhaseFields, thetas: Any) -> list[State]:
        starts = [Microstructure.of_regions(problem.space, theta) for theta in thetas]
        way_out = "Give each grain one θ, with no ramp or noise, or use a finer mesh."
        _check_plane(problem, max(start.count for start in starts), "theta0", way_out)
        return starts

    def check(self, problem: PhaseFields) -> None:
        if problem.start is None:
            way_out = "Use larger grains, or a smaller dx."
            _check_plane(problem, _grains_at_most(problem), "initial_size", way_out)
        else:
            way_out = "Use a smaller dx, or raise segment_angle or min_points."
            grains = int(np.count_nonzero(np.bincount(problem.start.labels.ravel())))
            _check_plane(problem, grains, "scan", way_out)

    def table_warnings(self, problem: PhaseFields, model: str) -> list[str]:
        energy = boundary_energy(problem, problem.density(model))
        return _on_the_floor(problem, energy) + _on_twins(problem, energy)

    def recipe(self, problem: PhaseFields, model: str, alpha: float) -> Recipe:
        refine = problem.settings.refine  # a boundary is as many cells wide on any mesh
        return Recipe(
            model, "explicit", problem.cell_parts * (1 if refine == "auto" else int(refine))
        )

    def workload(self, grid: Grid) -> Workload:
        return Workload(check_share=1.25)  # halving dx costs 8 times as much

    def seconds(self, problem: PhaseFields, recipe: Recipe, alphas: Array) -> Array:
        """A step costs in proportion to the boundaries' length, and the steps go on to `t_end`."""
        plane = problem.space.finer(recipe.refine)
        energy = boundary_energy(problem, problem.density(recipe.model))
        area = float(plane.extents.prod())
        lasts = min(problem.settings.t_end, energy.time_to_rest(area))
        mean_area = min(
            (problem.settings.initial_size or 10) ** 2 + energy.highest * lasts / 4, area
        )
        per_node = 2e-10 + 2.5e-8 * plane.dx / mean_area**0.5
        if problem.settings.backend == "numpy":
            per_node = 2e-8 * (50 + _grains_at_most(problem))
        per_step = 2e-6 + per_node * plane.nodes
        return np.full(alphas.size, 0.05 + per_step * lasts / energy.longest_step(plane.dx))

    def bytes_a_node(self, problem: PhaseFields, recipe: Recipe, runs: int) -> int:
        """NumPy has a few planes of doubles for each grain."""
        return _BYTES_IN_TILES + 60 * _grains_at_most(problem) * (
            problem.settings.backend == "numpy"
        )

    def compile(self, problem: PhaseFields, recipe: Recipe) -> None:
        from gbensemble.equations.phase_field import solver  # numba is slow to import

        if problem.settings.backend == "numba":
            solver.compile_kernels(boundary_energy(problem, problem.density(recipe.model)))

    def solve(self, problem: PhaseFields, recipe: Recipe, batch: Batch) -> None:
        from gbensemble.equations.phase_field import solver

        for row in batch.rows:
            solver.solve(problem, recipe, batch, row)

    def variables(self, attributes: Mapping[str, Any]) -> dict[str, Variable]:
        return (_OF_CRYSTALS if "crystal" in attributes else {"start": START}) | THETA | _RESULTS

    def results(self, problem: PhaseFields) -> dict[str, Variable]:
        return ({} if problem.settings.has_crystals else THETA) | _RESULTS | RESULTS

    def stored_start(self, start: Microstructure) -> tuple[dict[str, Any], dict[str, Any]]:
        if not isinstance(crystals := start.orientations, Crystals):
            return {"start": start.angles_at_nodes()["theta"]}, {}
        ids = np.arange(1, start.count + 1, dtype=np.int32)
        arrays = {"grain_id": ids, "euler": crystals.values, "start": start.labels}
        return arrays, {"crystal": crystals.phase}

    def start_of(
        self, grid: Grid, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> State:
        if "crystal" not in attributes:
            return Microstructure.of_regions(grid, arrays["start"])
        crystals = Crystals(arrays["euler"], attributes["symmetry"], attributes["crystal"])
        return Microstructure(grid, arrays["start"].astype(np.int32), crystals)

    def snapshot_variables(self, attributes: Mapping[str, Any], final: bool) -> tuple[str, ...]:
        ending = "_final" if final else ""
        return f"grain{ending}", "euler" if "crystal" in attributes else f"theta{ending}"

    def reader(self, source: Source, rule: GrainRule) -> Reader:
        problem = cache(source.problem)

        def read(model: str, arrays: Sequence[Any]) -> Microstructure:
            grid, ids = source.grid, np.asarray(arrays[0], np.int32)
            if "euler" not in source.shared:
                periods = self.periods(problem(), problem().density(model))
                fields = Microstructure.of_nodes(grid, ids, arrays[1], periods)
            else:
                fields = self.start_of(grid, {"start": ids, **source.shared}, source.attributes)
            return grains_of(fields, rule, source.conventions)

        return read

    def first_grains(self, source: Source, start: Any) -> State:
        return self.start_of(source.grid, {"start": start, **source.shared}, source.attributes)

    def slope_function(self) -> Callable[[Grid, Array], Array]:
        raise InputError("in the phase field θ jumps, and has no slope. Use boundaries().")

    def periods(self, problem: PhaseFields, density: EnergyDensity) -> tuple[float, ...]:
        settings = problem.settings
        wrap = (math.radians(settings.wrap),) if settings.scan and settings.wrap else ()
        return () if settings.has_crystals else (*wrap, density.crystal_period)

    def angle_range(self, problem: PhaseFields, models: list[str]) -> tuple[float, Array]:
        last, special = super().angle_range(problem, models)
        if not problem.settings.has_crystals:
            return last, special
        symmetry = str(problem.settings.symmetry)
        largest = math.radians(SYMMETRIES[symmetry].largest_disorientation)
        twins = [math.pi / 3] if symmetry == "cubic" else []
        return min(last, largest), np.r_[twins, special]

    def boundary_energies(
        self, problem: PhaseFields, density: EnergyDensity, alpha: float, angles: Array
    ) -> dict[str, Array]:
        return {"a boundary's energy": boundary_energy(problem, density)(angles)}

    def angles_in_table(self, problem: PhaseFields, model: str, misorientations: Array) -> Array:
        return boundary_energy(problem, problem.density(model)).angle_in_table(misorientations)


EQUATION = PhaseField()


def _grains_at_most(problem: PhaseFields) -> int:
    """As far as the settings tell."""
    return voronoi_count(problem.space, problem.settings.initial_size or 3)


def _check_plane(problem: PhaseFields, grains: int, source: str, way_out: str) -> None:
    refine = problem.settings.refine
    plane = problem.space.finer(refine if isinstance(refine, int) else 1)
    if min(plane.shape) < limits.FIELD_SIDE:
        raise InputError(
            f"the plane is {min(plane.shape)} nodes wide, and the phase field needs "
            f"{limits.FIELD_SIDE}. Use a larger plane, or a smaller dx."
        )
    if grains > (most := plane.nodes // limits.FIELD_NODES_A_GRAIN):
        raise InputError(
            f"{source}: it makes {grains:,} grains on {plane.nodes:,} nodes. A boundary is "
            f"{WIDTH} cells wide, so the limit is {most:,}. {way_out}"
        )
    for model in problem.settings.model:
        if not boundary_energy(problem, problem.density(model)).highest > 0:
            raise InputError(
                f"model: {model} gives no boundary any energy, so nothing would move in the "
                "phase field. Leave it out."
            )
        _check_steps(
            boundary_energy(problem, problem.density(model)), plane, problem.settings.t_end
        )


def _check_steps(energy: BoundaryEnergy, plane: Grid, t_end: float) -> None:
    step, at_rest = energy.longest_step(plane.dx), energy.time_to_rest(plane.extents.prod())
    may_go_on = at_rest > limits.FIELD_STEPS * step
    most = limits.FIELD_STEPS if may_go_on else limits.FIELD_STEPS_TO_END
    if t_end > most * step:
        raise InputError(
            f"t_end: {t_end:g} is {t_end / step:.2g} steps away, over the limit of {most:.0e} "
            f"for this plane. Use a t_end of at most {0.9 * most * step:.2g}."
        )


def _on_the_floor(problem: PhaseFields, energy: BoundaryEnergy) -> list[str]:
    """Any table is under the floor where two grains are nearly one crystal. A dip may be too."""
    table, wells = problem.table, energy.density.wells
    dips = wells[(wells > 0) & ((wells < table.angles[-1]) | (not table.ends_at_same_crystal))]
    if not (raised := dips[energy.density(dips) < energy.floor]).size:
        return []
    places = ", ".join(f"{math.degrees(dip):.4g}°" for dip in raised[:5])
    return [
        f"at {places} it is under {100 * energy.least:g} % of its highest energy, and the phase "
        "field raises it to that. To see if that matters, sweep --least-energy 0.02,0.1 into a "
        "new --store."
    ]


def _on_twins(problem: PhaseFields, energy: BoundaryEnergy) -> list[str]:
    share = float(energy(math.radians(60))) / energy.highest
    if not problem.settings.has_crystals or problem.settings.symmetry != "cubic" or share < 0.5:
        return []
    return [
        f"a cubic twin has the disorientation 60°, where this table has {share:.0%} of its highest "
        "energy. So the map's twins are not cheap. For that, give a table against disorientation "
        "with a dip at 60°."
    ]
