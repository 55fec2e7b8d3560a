"""The phase field as an equation of a study. `model` has its mathematics."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gbensemble.arguments import Array, ScanSource
from gbensemble.conventions import Conventions
from gbensemble.crystal import textures
from gbensemble.crystal.orientations import Crystals, Orientations
from gbensemble.crystal.symmetry import SYMMETRIES
from gbensemble.crystal.textures import FIBRE
from gbensemble.energy.density import EnergyDensity
from gbensemble.energy.names import FITS
from gbensemble.equations.base import Batch, Equation, Reader, Source, Words, Workload
from gbensemble.equations.phase_field import checks, notation
from gbensemble.equations.phase_field.grains import grains_of
from gbensemble.equations.phase_field.model import longest_step
from gbensemble.equations.phase_field.properties import (
    PhaseFields,
    Properties,
    about_axis,
    boundary_energy,
    described,
    periods_of,
    properties_of,
    sees_whole_misorientation,
    time_to_rest,
)
from gbensemble.equations.phase_field.settings import PhaseFieldSettings
from gbensemble.equations.problem import Recipe, State
from gbensemble.equations.variables import RESULTS, START, THETA, Variable
from gbensemble.errors import LOST_DATA, InputError
from gbensemble.grid import Grid
from gbensemble.inputs.grain_maps import read_grain_map
from gbensemble.inputs.points import Choices
from gbensemble.inputs.scans import Scan
from gbensemble.inputs.segmentation import Cutting
from gbensemble.microstructure.grains import GrainRule, Microstructure, voronoi_count
from gbensemble.microstructure.particles import with_particles

# The solver fills those of these that it has, at each time or at the end.
_IDS = {
    "grain": Variable(("run", "time", "x"), "int32", 0, "grain id"),
    "grain_final": Variable(("run", "x"), "int32", 0, "final grain id"),
}
_INERT_SHARE = Variable(("run",), "float64", np.nan, "share that is inert")
_GRAIN_ID = Variable(("grain_id",), "int32", 0, "grain id")
_EULER = Variable(("grain_id", "euler_angle"), "float64", np.nan, "Bunge's Euler angles", "rad")
_IDS_AT_START = Variable(("x",), "float64", np.nan, "grain id at the start")
_BYTES_IN_TILES = {2: 200, 3: 130}  # for each node, in 2 and 3 dimensions


class PhaseField(Equation[PhaseFieldSettings]):
    """Its state is a `Microstructure`. A map's tiles share a tuple of them, one for each seed.

    The methods are described in `Equation`.
    """

    words = Words(
        in_answer="with the phase field",
        about="In the phase field, each grain keeps its orientation, and a boundary has its "
        "model's energy at its misorientation. That leaves out the boundary's plane, which is "
        "about half of the variance in atomistic data.",
        credit="The equation is the multi-phase field of I. Steinbach and F. Pezzolla, Physica D "
        "134 (1999) 385. The two fits are those",
        grain_rule="Neighbours under {:g}° apart count as one grain.",
        other_grain_rule="with neighbours under {angle:g}° apart as one grain",
        final_states="A run ends at t_end, or when its boundaries have come to rest.",
        fit_axes=("misorientation (rad)", "boundary energy", "its derivative"),
    )
    dimensions = (2, 3)
    has_inert_nodes = True
    quoted_time = 100.0
    grain_angle, other_grain_angle = 0.0, 10.0
    halvings = 1  # each costs ten times as much

    def read_scan(self, path: ScanSource, settings: PhaseFieldSettings, choices: Choices) -> Scan:
        tiles = notation.tile_counts(settings.tiles)
        cutting = Cutting(settings.segment_angle, settings.min_points, settings.max_gap, tiles)
        return read_grain_map(path, choices, cutting)

    def shared_start(self, settings: PhaseFieldSettings, grid: Grid, scan: Any) -> State:
        samples = scan.microstructures(grid)
        return samples if scan.sample_origins else samples[0]

    def starts(self, problem: PhaseFields, seeds: list[int]) -> list[State]:
        return [_with_particles(problem, _grains_of_seed(problem, seed), seed) for seed in seeds]

    def starts_from(self, problem: PhaseFields, thetas: Any, seeds: list[int]) -> list[State]:
        starts = [Microstructure.of_regions(problem.space, theta) for theta in thetas]
        if not all(start.count for start in starts):
            raise InputError("theta0: all of a run's nodes are masked. Leave that run out.")
        way_out = "Give each grain one θ, with no ramp or noise, or use a finer mesh."
        checks.check_space(problem, max(start.count for start in starts), "theta0", way_out)
        return [_with_particles(problem, *run) for run in zip(starts, seeds, strict=True)]

    def check(self, problem: PhaseFields) -> None:
        if problem.start is None:
            way_out = "Use larger grains, or a smaller dx."
            checks.check_space(problem, _grains_at_most(problem), "initial_size", way_out)
        else:
            way_out = "Use a smaller dx, or raise segment_angle or min_points."
            ids = (np.bincount(one.labels.ravel())[1:] for one in _samples(problem.start))
            checks.check_space(problem, int(max(map(np.count_nonzero, ids))), "scan", way_out)

    def table_warnings(self, problem: PhaseFields, model: str) -> list[str]:
        energy = boundary_energy(problem, problem.density(model))
        on_the_floor = checks.on_the_floor(problem, energy) if model in FITS else []
        return on_the_floor + checks.on_crystals(problem, energy)

    def recipe(self, problem: PhaseFields, model: str, alpha: float) -> Recipe:
        refine = problem.settings.refine  # a boundary is as many cells wide on any mesh
        return Recipe(
            model, "explicit", problem.cell_parts * (1 if refine == "auto" else int(refine))
        )

    def workload(self, grid: Grid) -> Workload:
        # Halving dx costs 8 times as much in a plane, and 16 times in a volume.
        return Workload(check_share=1.25, among_threads=grid.ndim == 3)

    def seconds(self, problem: PhaseFields, recipe: Recipe, alphas: Array) -> Array:
        """A step costs in proportion to the boundaries' extent, and the steps go on to `t_end`."""
        space = problem.space.finer(recipe.refine)
        energy = boundary_energy(problem, problem.density(recipe.model))
        lasts = min(problem.settings.t_end, time_to_rest(problem, energy))
        grown = ((problem.settings.initial_size or 10) ** 2 + energy.highest * lasts / 4) ** 0.5
        mean_size = min(grown, float(space.extents.prod()) ** (1 / space.ndim))
        per_node = 2e-10 + (2.5e-8 if space.ndim == 2 else 3e-7) * space.dx / mean_size
        if problem.settings.backend == "numpy":
            per_node = 2e-8 * (50 + _grains_at_most(problem))
        per_step = 2e-6 + per_node * space.nodes
        return np.full(alphas.size, 0.05 + per_step * lasts / longest_step(space, energy.highest))

    def bytes_a_node(self, problem: PhaseFields, recipe: Recipe, runs: int) -> int:
        """NumPy has a few arrays of doubles for each grain."""
        in_numpy = 60 * _grains_at_most(problem) if problem.settings.backend == "numpy" else 0
        return _BYTES_IN_TILES[problem.space.ndim] + in_numpy

    def compile(self, problem: PhaseFields, recipe: Recipe) -> None:
        from gbensemble.equations.phase_field import solver  # numba is slow to import

        if problem.settings.backend == "numba":
            energy = boundary_energy(problem, problem.density(recipe.model))
            solver.compile_kernels(energy, problem.space.ndim)

    def solve(self, problem: PhaseFields, recipe: Recipe, batch: Batch) -> None:
        from gbensemble.equations.phase_field import solver

        for row in batch.rows:
            solver.solve(problem, recipe, batch, row)

    def variables(
        self, attributes: Mapping[str, Any], conventions: Conventions
    ) -> dict[str, Variable]:
        known = {"start": START} | THETA | _IDS
        if conventions.inert_nodes:  # at which the id is 0 and θ is NaN
            known = {name: _with_inert_nodes(one) for name, one in known.items()}
            known["inert_share"] = _INERT_SHARE
        if "crystal" in attributes:
            return known | {"grain_id": _GRAIN_ID, "euler": _EULER, "start": _IDS_AT_START}
        if _has_texture(attributes):
            of_each_run = _EULER._replace(dims=("run", *_EULER.dims))
            return known | {"grain_id": _GRAIN_ID, "euler": of_each_run}
        return known

    def results(self, problem: PhaseFields) -> dict[str, Variable]:
        known = self.variables(problem.settings.recorded(), problem.conventions)
        left_out = THETA if problem.settings.has_crystals else ()
        kept = {n: one for n, one in known.items() if "run" in one.dims and n not in left_out}
        return kept | RESULTS

    def dimension_sizes(self, problem: PhaseFields) -> dict[str, int]:
        return {"grain_id": _grains_at_most(problem), "euler_angle": 3}

    def stored_start(self, problem: PhaseFields) -> tuple[dict[str, Any], dict[str, Any]]:
        if problem.start is None:
            ids = np.arange(1, _grains_at_most(problem) + 1, dtype=np.int32)
            return ({"grain_id": ids} if problem.settings.has_texture else {}), {}
        samples = _samples(problem.start)
        crystals, stacked = samples[0].orientations, np.stack if problem.has_samples else _first
        if not isinstance(crystals, Crystals):
            return {"start": stacked([one.angles_at_nodes()["theta"] for one in samples])}, {}
        arrays = {
            "grain_id": np.arange(1, samples[0].count + 1, dtype=np.int32),
            "euler": crystals.values,
        }
        return arrays | {"start": stacked([one.labels for one in samples])}, {
            "crystal": crystals.phase
        }

    def start_of(
        self, grid: Grid, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> State:
        if (start := arrays["start"]).ndim > grid.ndim:
            return tuple(self.start_of(grid, {**arrays, "start": one}, attributes) for one in start)
        if "crystal" not in attributes:
            return Microstructure.of_regions(grid, start)
        return Microstructure(grid, start.astype(np.int32), _crystals(arrays["euler"], attributes))

    def snapshot_variables(self, attributes: Mapping[str, Any], final: bool) -> tuple[str, ...]:
        ending, has_euler = (
            "_final" if final else "",
            "crystal" in attributes or _has_texture(attributes),
        )
        return f"grain{ending}", "euler" if has_euler else f"theta{ending}"

    def reader(self, source: Source, rule: GrainRule) -> Reader:
        has_euler = "euler" in self.snapshot_variables(source.attributes, False)
        problem, known = cache(source.problem), {}

        def properties(model: str, orientations: Orientations) -> Properties:
            if model not in known:
                known[model] = properties_of(problem(), model, orientations)
            return known[model]

        def read(model: str, arrays: Sequence[Any]) -> Microstructure:
            ids, angles = np.asarray(arrays[0], np.int32), arrays[1]
            if has_euler:
                fields = Microstructure(source.grid, ids, _crystals(angles, source.attributes))
            else:
                fields = Microstructure.of_nodes(source.grid, ids, angles)
            if np.isnan(fields.orientations.values).any():
                raise InputError(LOST_DATA)
            if not has_euler or "special" in source.attributes:
                fields = replace(
                    fields, orientations=described(problem(), model, fields.orientations)
                )
            grains = grains_of(fields, rule, source.conventions)
            return replace(grains, properties=partial(properties, model, fields.orientations))

        return read

    def first_grains(self, source: Source, arrays: Mapping[str, Any]) -> State:
        return self.start_of(source.grid, arrays, source.attributes)

    def slope_function(self) -> Callable[[Grid, Array], Array]:
        raise InputError("in the phase field θ jumps, and has no slope. Use boundaries().")

    def periods(self, problem: PhaseFields, density: EnergyDensity) -> tuple[float, ...]:
        return periods_of(problem, density)

    def angle_range(self, problem: PhaseFields, models: list[str]) -> tuple[float, Array]:
        last, special = super().angle_range(problem, models)
        if not problem.settings.has_crystals:
            return last, special
        symmetry = str(problem.settings.crystal_symmetry)
        largest = math.radians(SYMMETRIES[symmetry].largest_disorientation)
        twins = [math.pi / 3] if symmetry == "cubic" else []
        return largest if sees_whole_misorientation(problem) else min(last, largest), np.r_[
            twins, special
        ]

    def boundary_energies(
        self, problem: PhaseFields, density: EnergyDensity, alpha: float, angles: Array
    ) -> dict[str, Array]:
        return {"a boundary's energy": about_axis(problem, density, angles)}

    def angles_in_table(self, problem: PhaseFields, model: str, misorientations: Array) -> Array:
        return boundary_energy(problem, problem.density(model)).angle_in_table(misorientations)


EQUATION = PhaseField()


def _grains_at_most(problem: PhaseFields) -> int:
    """As far as the settings tell."""
    return voronoi_count(problem.space, problem.settings.initial_size or 3)


def _samples(start: State) -> tuple[Microstructure, ...]:
    return start if isinstance(start, tuple) else (start,)


def _first(arrays: list[Any]) -> Any:
    return arrays[0]


def _grains_of_seed(problem: PhaseFields, seed: int) -> Microstructure:
    settings = problem.settings
    if not settings.initial_size:
        return _samples(problem.start)[seed if problem.has_samples else 0]
    span = problem.table.angles[-1]
    grains = Microstructure.voronoi(problem.space, seed, settings.initial_size, span)
    if not settings.has_texture:
        return grains
    spread, rng = math.radians(settings.texture_spread), np.random.default_rng([seed, 2])
    euler = textures.draw(settings.texture, spread, grains.count, rng)
    return replace(grains, orientations=Crystals(euler, str(settings.crystal_symmetry)))


def _with_particles(problem: PhaseFields, grains: Microstructure, seed: int) -> Microstructure:
    share, diameter = problem.settings.particles, problem.settings.particle_size
    if not share:
        return grains
    return replace(grains, labels=with_particles(grains.labels, grains.grid, seed, share, diameter))


def _with_inert_nodes(variable: Variable) -> Variable:
    return variable._replace(fill=-1) if variable.dtype == "int32" else variable._replace(gaps=True)


def _has_texture(attributes: Mapping[str, Any]) -> bool:
    return not attributes.get("scan") and attributes.get("texture", FIBRE) != FIBRE


def _crystals(euler: Array, attributes: Mapping[str, Any]) -> Crystals:
    return Crystals(euler, attributes.get("symmetry", "cubic"), attributes.get("crystal", ""))
