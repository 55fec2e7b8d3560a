"""The paper's equation: θ_t = div(J(|∇θ|) ∇θ / |∇θ|) − α Δ²θ, on a bar or in a plane."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gbensemble.arguments import Array, ScanSource
from gbensemble.conventions import Conventions
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.base import Batch, Equation, Reader, Source, Words, Workload
from gbensemble.equations.orientation_field import grains, initial, recipes
from gbensemble.equations.orientation_field.recipes import Scheme
from gbensemble.equations.orientation_field.settings import OrientationSettings
from gbensemble.equations.problem import Problem
from gbensemble.equations.variables import RESULTS, START, THETA, Variable
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.inputs.points import Choices
from gbensemble.inputs.scans import Scan, read_scan
from gbensemble.microstructure.grains import FORMED, GRAIN_ANGLE, GrainRule, Microstructure

# Grains can be followed while t grows by this factor, and in any step that ends by that time.
_MOST_FACTOR, _EARLY = 3.2, 0.01
Orientation = Problem[OrientationSettings]


class OrientationField(Equation[OrientationSettings]):
    """Its state is θ at the nodes. The methods are described in `Equation`."""

    words = Words(
        in_answer="",
        about="The equation takes φ as an energy per volume, so no boundary in it has the table's "
        "energy: the figure of the fits shows both. α weighs the penalty on kinks: boundaries are "
        "about √α wide.",
        credit="The model is that",
        grain_rule="A grain turns by at most {:g}° over one width.",
        other_grain_rule="with a grain angle of {angle:g}° in place of {first:g}°",
        final_states="The last boundaries move so slowly that even a fine mesh may hold some. The "
        "time of equilibrium mostly measures the setting `tolerance`.",
        fit_axes=("slope u, or misorientation (rad)", "φ, and boundary energy", "J = dφ/du"),
    )
    dimensions = (1, 2)
    quoted_time = 1.0
    grain_angle, other_grain_angle = GRAIN_ANGLE, 20.0
    halvings = 2

    def read_scan(self, path: ScanSource, settings: OrientationSettings, choices: Choices) -> Scan:
        return read_scan(path, choices)

    def shared_start(self, settings: OrientationSettings, grid: Grid, scan: Scan | None) -> Array:
        return initial.shared_theta(settings, grid, scan)

    def starts(self, problem: Orientation, seeds: list[int]) -> Any:
        return initial.initial_theta(problem, seeds)

    def starts_from(self, problem: Orientation, thetas: Any, seeds: list[int]) -> Any:
        return thetas

    def check(self, problem: Orientation) -> None:
        settings = problem.settings
        if not settings.initial_size:
            initial.noise(
                problem.space, [], 0.0
            )  # refuses a bar that is too long to draw slopes for
        if settings.layer and problem.space.periodic:
            initial.check_seam(problem)
        is_random = settings.initial_condition.random
        if is_random and 0 in settings.alpha and not settings.allow_ill_posed:
            raise InputError(
                "alpha: 0 with a random initial condition is ill-posed, as that has slopes where "
                "J2 < 0. Use a value above 0."
            )

    def recipe(self, problem: Orientation, model: str, alpha: float) -> Scheme:
        return recipes.recipe_of(problem, model, alpha)

    def workload(self, grid: Grid) -> Workload:
        if grid.ndim == 1:
            return Workload(in_batches=True, check_share=0.22, free_seconds=1.5, one_will_do=False)
        return Workload(among_threads=True, check_share=0.85)  # halving dx costs 4 times as much

    def seconds(self, problem: Orientation, recipe: Scheme, alphas: Array) -> Array:
        estimate = (
            recipes.seconds_in_a_plane if problem.settings.is_plane else recipes.seconds_on_a_bar
        )
        return estimate(problem, recipe, alphas)

    def bytes_a_node(self, problem: Orientation, recipe: Scheme, runs: int) -> int:
        return recipes.bytes_a_node(problem, recipe, runs)

    def solver_warnings(self, problem: Orientation, batches: Mapping[Scheme, Array]) -> list[str]:
        return recipes.on_meshes(problem, batches) + recipes.on_explicit(problem, batches)

    def compile(self, problem: Orientation, recipe: Scheme) -> None:
        recipes.make_solver(problem, recipe).compile()

    def solve(self, problem: Orientation, recipe: Scheme, batch: Batch) -> None:
        solver = recipes.make_solver(problem, recipe, batch.threads)
        solver.solve(batch.starts, batch.alphas, batch.rows, batch.out, batch.checkpoint)

    def variables(
        self, attributes: Mapping[str, Any], conventions: Conventions
    ) -> dict[str, Variable]:
        return {"start": START} | THETA

    def results(self, problem: Orientation) -> dict[str, Variable]:
        left_out = [] if problem.settings.method == "auto" else ["method_used"]
        left_out += [] if problem.conventions.mesh_variables else ["grain_share", "dx_used"]
        return {name: result for name, result in (THETA | RESULTS).items() if name not in left_out}

    def stored_start(self, problem: Orientation) -> tuple[dict[str, Any], dict[str, Any]]:
        return ({} if problem.start is None else {"start": problem.start}), {}

    def start_of(self, grid: Grid, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> Any:
        return arrays["start"]

    def snapshot_variables(self, attributes: Mapping[str, Any], final: bool) -> tuple[str, ...]:
        return ("theta_final" if final else "theta",)

    def reader(self, source: Source, rule: GrainRule) -> Reader:
        def read(model: str, arrays: Sequence[Any]) -> Microstructure:
            return grains.grains_of(source.grid, np.asarray(arrays[0], float), rule)

        return read

    def first_grains(self, source: Source, arrays: Mapping[str, Any]) -> Microstructure:
        return grains.grains_of(source.grid, arrays["start"])

    def slope_function(self) -> Callable[[Grid, Array], Array]:
        return grains.slope

    def loses_track(self, times: Array, counts: Array, shares: Array) -> int | None:
        before, after = counts[:, :-1], counts[:, 1:]
        lost = (before - after).clip(min=0).sum(axis=0)  # over all runs, up to each next snapshot
        too_long = times[1:] > np.maximum(_MOST_FACTOR * times[:-1], _EARLY)
        # Noise loses most of its flat spots at once, but those are no grains.
        formed = ~(shares[:, :-1] < FORMED).all(axis=0) & (times[:-1] > 0)
        most_lost = formed & (lost > 2) & (lost > 2 / 3 * before.sum(axis=0))
        too_far = np.flatnonzero((too_long & (lost > 0)) | most_lost)
        return int(too_far[lost[too_far].argmax()]) if too_far.size else None

    def boundary_energies(
        self, problem: Orientation, density: EnergyDensity, alpha: float, angles: Array
    ) -> dict[str, Array]:
        if alpha == 0:
            return {}
        return {f"relaxed boundary, α = {alpha:.3g}": density.boundary_energy(angles, alpha)}


EQUATION = OrientationField()
