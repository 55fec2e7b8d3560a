"""How a run is solved: its mesh and method, what it will cost, and the solver that does it.

What is "auto" follows from φ, α and the grid, and from no seed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.equations import initial
from gbensemble.equations.orientation_field.bar.discretisation import BOUNDARIES, INTEGRATED_GAIN
from gbensemble.equations.orientation_field.bar.iteration import is_worthwhile
from gbensemble.equations.orientation_field.control import Rules, explicit_step
from gbensemble.equations.orientation_field.driver import Solver
from gbensemble.equations.orientation_field.plane.solver import float_type
from gbensemble.equations.orientation_field.settings import OrientationSettings
from gbensemble.equations.problem import Problem, Recipe
from gbensemble.grid import Grid

# The fineness at which the mesh has let go of the boundaries, on a bar and in a plane. Curvature
# drives a boundary far harder than its neighbours on a bar do, so there less mesh will do.
_FINE_ENOUGH = {1: 550, 2: 35}
# A run's cost grows about as the square of this.
_MOST_REFINE = 32
# A mesh under this share of the needed fineness pins in any case, so it is not refined.
_WORTH_REFINING = 1 / 16
# A lane of the implicit method holds about 23 numbers a node, and there are up to eight lanes. A
# graded mesh begins with all its nodes, so it needs as many.
_BYTES_A_NODE, _LANES = 185, 8
_UNIFORM_OVER_GRADED = 2.5  # in the time that the implicit method takes
# For each node of a plane, with its start and its results.
_BYTES_IN_FLOAT32, _BYTES_IN_FLOAT64, _BYTES_IN_NUMPY = 250, 350, 700


@dataclass(frozen=True)
class Scheme(Recipe):
    """A recipe, with how the equation is discretised."""

    integrated: bool = True  # else the paper's stencil
    grading: int = 0  # as in the solver's `Rules`

    @property
    def kernel(self) -> tuple[Any, ...]:
        return self.method, self.integrated


def recipe_of(problem: Problem[OrientationSettings], model: str, alpha: float) -> Scheme:
    settings, density, is_bar = problem.settings, problem.density(model), problem.space.ndim == 1
    # Without the penalty a boundary has kinks, so u is not linear between two cells.
    has_width = float(alpha) > 0
    integrated = settings.scheme == "integrated" and has_width
    if isinstance(settings.refine, int):
        refine = settings.refine
    else:
        refine = _affordable(_needed_refinement(problem, model, alpha), problem.space)
    refine *= problem.cell_parts
    method: str = settings.method
    if method == "auto":
        worthwhile = not is_bar or is_worthwhile(density, alpha, settings.dx / refine, integrated)
        method = "implicit" if worthwhile else "rosenbrock"
    is_graded = settings.refine == "auto" and method == "implicit" and integrated
    grading = problem.cell_parts * (is_graded and is_bar and problem.conventions.graded_mesh)
    return Scheme(model, method, refine, has_width, integrated, grading)


def _needed_refinement(problem: Problem[OrientationSettings], model: str, alpha: float) -> float:
    """How many times finer than dx the mesh must be. No mesh is fine enough for α = 0."""
    settings = problem.settings
    fineness = problem.density(model).fineness(alpha, settings.dx)
    is_straight = settings.initial_condition is initial.LAYERS  # so no curvature drives them
    enough = _FINE_ENOUGH[1 if is_straight else problem.space.ndim]
    enough *= INTEGRATED_GAIN if settings.scheme == "paper" else 1
    return math.sqrt(enough / fineness) if fineness > 0 else math.inf


def _affordable(needed: float, grid: Grid) -> int:
    """What is needed, as far as the limits allow."""
    most = min(_MOST_REFINE, grid.most_refine)
    if (most / needed) ** 2 < _WORTH_REFINING:
        return 1
    return min(math.ceil(needed), most)


def make_solver(problem: Problem[OrientationSettings], recipe: Scheme, threads: int = 1) -> Solver:
    """The solver for the runs that have this recipe."""
    settings, method = problem.settings, recipe.method
    # Far more than any sound run takes: it only keeps a stuck one from hanging.
    patience = 10**10 if method == "explicit" else 10**6 + 200 * problem.solver_nodes(recipe)
    rules = Rules(
        settings.dx / recipe.refine,
        *BOUNDARIES.get(settings.boundary, BOUNDARIES["guided"]),  # a periodic space has no ends
        recipe.integrated,
        settings.tolerance,
        settings.step_tolerance,
        settings.max_steps or int(patience * (1e-3 / settings.step_tolerance) ** 0.25),
        settings.allow_ill_posed,
        settings.form == "j2",
        grading=recipe.grading,
        revised=problem.conventions.revised_solvers,
    )
    density, grid = problem.density(recipe.model), problem.space
    kind: type[Solver] = import_module(f"{__package__}.{grid.name}.solver").Solver
    how = method, settings.backend, recipe.refine, threads, problem.counts_stored
    return kind(density, rules, problem.times, grid, *how)


def seconds_on_a_bar(problem: Problem[OrientationSettings], recipe: Scheme, alpha: Array) -> Array:
    nodes = problem.solver_nodes(recipe)
    per_step = 4e-9 * nodes if problem.settings.backend == "numba" else 2e-4 + 2e-7 * nodes
    if recipe.method == "implicit" and recipe.integrated and not recipe.grading:
        per_step *= _UNIFORM_OVER_GRADED
    return per_step * _expected_steps(problem, recipe, alpha)


def seconds_in_a_plane(
    problem: Problem[OrientationSettings], recipe: Scheme, alpha: Array
) -> Array:
    """Fitted to Voronoi starts on al-110."""
    settings, density = problem.settings, problem.density(recipe.model)
    per_node = 1.7e-8 if settings.backend == "numba" else 3e-7
    per_iteration = 1e-4 + per_node * problem.solver_nodes(recipe)
    own_time = min(settings.t_end, problem.space.extents.prod() / 20) * 0.37 / alpha  # to one grain
    own_time *= density.strength
    iterations = (4000 if density.cusped else 2500) * own_time**0.5
    return np.asarray(per_iteration * (500 + iterations) * (1e-3 / settings.step_tolerance) ** 0.4)


def bytes_a_node(problem: Problem[OrientationSettings], recipe: Scheme, runs: int) -> int:
    settings = problem.settings
    if problem.space.ndim == 1:
        return _BYTES_A_NODE * (_LANES if runs > 1 else 1)
    if settings.backend == "numpy":
        return _BYTES_IN_NUMPY
    single = float_type(problem.density(recipe.model), settings.step_tolerance) == np.float32
    return _BYTES_IN_FLOAT32 if single else _BYTES_IN_FLOAT64


def _expected_steps(problem: Problem[OrientationSettings], recipe: Scheme, alpha: Array) -> Array:
    """Fitted to random slopes on al-110. An implicit step counts as its iterations."""
    settings, density = problem.settings, problem.density(recipe.model)
    dx = settings.dx / recipe.refine
    if recipe.method == "explicit":
        j2 = float(density(density.wells, 2).max(initial=0.0))
        return np.full(alpha.size, _explicit_span(problem) / explicit_step(alpha.mean(), j2, dx))
    cells, fineness = problem.solver_nodes(recipe) / 1000, np.maximum(alpha / dx**2, 1.0)
    widths = settings.length / 100 * np.sqrt(0.37 / np.maximum(alpha, dx**2))
    if recipe.method == "implicit":
        iterations = (
            (2000 if density.cusped else 1000) * widths**0.7 * np.where(fineness < 400, 2.5, 1)
        )
        return np.asarray(500 + iterations)
    if density.cusped:
        return np.asarray(1000 + 11_000 * cells * (fineness / 37) ** 0.2)
    return np.asarray(500 + 2500 * (cells * widths**2) ** 0.35)


def _explicit_span(problem: Problem[OrientationSettings]) -> float:
    """Runs that may stop at equilibrium mostly do by t = 20."""
    settings = problem.settings
    return min(settings.t_end, 20.0) if settings.tolerance else settings.t_end


def on_meshes(problem: Problem[OrientationSettings], batches: Mapping[Scheme, Array]) -> list[str]:
    """Sentences on where the mesh falls short."""
    settings, said = problem.settings, []
    if settings.scheme == "integrated" and not all(recipe.can_converge for recipe in batches):
        said.append(
            "α = 0 has kinks that no mesh resolves, so those runs take the paper's stencil."
        )
    if settings.refine != "auto":
        return said
    short = {
        alpha: settings.dx / recipe.refine
        for recipe, alphas in batches.items()
        for alpha in set(alphas.tolist())
        if recipe.refine < _needed_refinement(problem, recipe.model, alpha) and (alpha or not said)
    }
    if short:
        worst = max(short)
        which = f"α ≤ {worst:g}" if len(short) > 1 else f"α = {worst:g}"
        said.append(
            f"a mesh that is fine enough for {which} would cost too much, and the one that is used "
            f"(dx = {short[worst]:.3g} at α = {worst:g}) may change the result. "
            f"Use a larger α or a smaller {problem.space.name}, or set refine."
        )
    return said


def on_explicit(
    problem: Problem[OrientationSettings], batches: Mapping[Scheme, Array]
) -> list[str]:
    """An estimate before a long job of the paper's method."""
    if problem.settings.method != "explicit":
        return []
    minutes = sum(seconds_on_a_bar(problem, *batch).sum() for batch in batches.items()) / 60
    if minutes <= 1:
        return []
    steps = sum(_expected_steps(problem, *batch).sum() for batch in batches.items())
    return [
        f"the explicit method takes about {steps:.1e} steps to bring these runs to "
        f"t = {_explicit_span(problem):g}: roughly {minutes:,.0f} min on one core. "
        "The default method is far faster."
    ]
