"""What runs are expected to cost. It sizes tasks and estimates the time left, and no more."""

import warnings

import numpy as np

from gbensemble.arguments import Array
from gbensemble.equations.orientation_field.control import explicit_step
from gbensemble.equations.orientation_field.plane.solver import float_type
from gbensemble.equations.orientation_field.recipes import needed_refinement
from gbensemble.study.study import Recipe, Runs, Study

# A lane of the implicit method holds about 23 numbers a node, and there are up to eight lanes. A
# graded mesh begins with all its nodes, so it needs as many.
_BYTES_A_NODE, _LANES = 185, 8
_UNIFORM_OVER_GRADED = 2.5  # in the time that the implicit method takes
# For each node of a plane, with its start and its results.
_BYTES_IN_FLOAT32, _BYTES_IN_FLOAT64, _BYTES_IN_NUMPY = 250, 350, 700
_BYTES_IN_TILES = 200
_LONG_MINUTES = 2


def expected_seconds(study: Study, runs: Runs) -> Array:
    """Each run's time on one recent core, to within a factor of about three."""
    seconds = np.empty(runs.seed.size)
    for recipe, rows in study.batches(runs).items():
        seconds[rows] = _SECONDS[study.space.solver](study, recipe, runs.alpha[rows])
    return seconds


def _on_a_bar(study: Study, recipe: Recipe, alpha: Array) -> Array:
    nodes = study.solver_nodes(recipe)
    per_step = 4e-9 * nodes if study.settings.backend == "numba" else 2e-4 + 2e-7 * nodes
    if recipe.method == "implicit" and recipe.integrated and not recipe.grading:
        per_step *= _UNIFORM_OVER_GRADED
    return per_step * _expected_steps(study, recipe, alpha)


def _in_a_plane(study: Study, recipe: Recipe, alpha: Array) -> Array:
    """Fitted to Voronoi starts on al-110."""
    settings, density = study.settings, study.density(recipe.model)
    per_node = 1.7e-8 if settings.backend == "numba" else 3e-7
    per_iteration = 1e-4 + per_node * study.solver_nodes(recipe)
    own_time = min(settings.t_end, study.space.extents.prod() / 20) * 0.37 / alpha  # to one grain
    own_time *= density.strength
    iterations = (4000 if density.cusped else 2500) * own_time**0.5
    return np.asarray(per_iteration * (500 + iterations) * (1e-3 / settings.step_tolerance) ** 0.4)


def _of_phase_field(study: Study, recipe: Recipe, alpha: Array) -> Array:
    """A step costs in proportion to the boundaries' length, and the steps go on to `t_end`."""
    plane, energy = study.space.finer(recipe.refine), study.boundary_energy(recipe.model)
    area = float(plane.extents.prod())
    lasts = min(study.settings.t_end, energy.time_to_rest(area))
    mean_area = min((study.settings.initial_size or 10) ** 2 + energy.highest * lasts / 4, area)
    per_node = 2e-10 + 2.5e-8 * plane.dx / mean_area**0.5
    if study.settings.backend == "numpy":
        per_node = 2e-8 * (50 + _grains_at_most(study))
    per_step = 2e-6 + per_node * plane.nodes
    return np.full(alpha.size, 0.05 + per_step * lasts / energy.longest_step(plane.dx))


def _grains_at_most(study: Study) -> int:
    """As far as the settings tell."""
    return study.space.count_of_size(study.settings.initial_size or 3)


_SECONDS = {"bar": _on_a_bar, "plane": _in_a_plane, "phase_field": _of_phase_field}


def solver_bytes(study: Study, runs: Runs) -> int:
    """The most memory that the solver's work arrays take for these runs."""
    batches = study.batches(runs).items()
    sizes = (
        _bytes_a_node(study, recipe, len(rows)) * study.solver_nodes(recipe)
        for recipe, rows in batches
    )
    return max(sizes, default=0)


def _bytes_a_node(study: Study, recipe: Recipe, runs: int) -> int:
    settings = study.settings
    if study.space.solved_in_batches:
        return _BYTES_A_NODE * (_LANES if runs > 1 else 1)
    if study.space.solver == "phase_field":  # NumPy has a few planes of doubles for each grain
        return _BYTES_IN_TILES + 60 * _grains_at_most(study) * (settings.backend == "numpy")
    if settings.backend == "numpy":
        return _BYTES_IN_NUMPY
    single = float_type(study.density(recipe.model), settings.step_tolerance) == np.float32
    return _BYTES_IN_FLOAT32 if single else _BYTES_IN_FLOAT64


def _expected_steps(study: Study, recipe: Recipe, alpha: Array) -> Array:
    """Fitted to random slopes on al-110. An implicit step counts as its iterations."""
    settings, density = study.settings, study.density(recipe.model)
    dx = settings.dx / recipe.refine
    if recipe.method == "explicit":
        j2 = float(density(density.wells, 2).max(initial=0.0))
        return np.full(alpha.size, _explicit_span(study) / explicit_step(alpha.mean(), j2, dx))
    cells, fineness = study.solver_nodes(recipe) / 1000, np.maximum(alpha / dx**2, 1.0)
    widths = settings.length / 100 * np.sqrt(0.37 / np.maximum(alpha, dx**2))
    if recipe.method == "implicit":
        iterations = (
            (2000 if density.cusped else 1000) * widths**0.7 * np.where(fineness < 400, 2.5, 1)
        )
        return np.asarray(500 + iterations)
    if density.cusped:
        return np.asarray(1000 + 11_000 * cells * (fineness / 37) ** 0.2)
    return np.asarray(500 + 2500 * (cells * widths**2) ** 0.35)


def _explicit_span(study: Study) -> float:
    """Runs that may stop at equilibrium mostly do by t = 20."""
    settings = study.settings
    return min(settings.t_end, 20.0) if settings.tolerance else settings.t_end


def warn_before_solving(study: Study, runs: Runs) -> None:
    """Say where the mesh falls short, and give an estimate before a long explicit job."""
    for sentence in (*_on_meshes(study, runs), *_on_explicit(study, runs)):
        warnings.warn(sentence, stacklevel=3)


def on_a_long_job(seconds: float, threads: int) -> list[str]:
    """A sentence if so much work, shared by these threads, is worth a warning."""
    if (minutes := seconds / max(threads, 1) / 60) < _LONG_MINUTES:
        return []
    time = f"{minutes:.0f} min" if minutes < 100 else f"{minutes / 60:,.0f} h"
    runs = f"{threads} runs" if threads > 1 else "one run"
    return [f"This will take roughly {time}, with {runs} at a time, or less if they come to rest."]


def _on_meshes(study: Study, runs: Runs) -> list[str]:
    settings, said = study.settings, []
    if settings.solves.has_alpha and settings.scheme == "integrated" and (runs.alpha == 0).any():
        said.append(
            "α = 0 has kinks that no mesh resolves, so those runs take the paper's stencil."
        )
    if settings.refine != "auto":
        return said
    short = {
        alpha: settings.dx / refine
        for model, alpha in set(zip(runs.model, runs.alpha.tolist(), strict=True))
        if (refine := study.recipe(model, alpha).refine)
        < needed_refinement(settings, study.space, study.density(model), alpha)
        and (alpha > 0 or not said)
    }
    if short:
        worst = max(short)
        which = f"α ≤ {worst:g}" if len(short) > 1 else f"α = {worst:g}"
        said.append(
            f"a mesh that is fine enough for {which} would cost too much, and the one that is used "
            f"(dx = {short[worst]:.3g} at α = {worst:g}) may change the result. "
            f"Use a larger α or a smaller {study.space.name}, or set refine."
        )
    return said


def _on_explicit(study: Study, runs: Runs) -> list[str]:
    if study.settings.method != "explicit":
        return []
    minutes = expected_seconds(study, runs).sum() / 60
    if minutes <= 1:
        return []
    batches = study.batches(runs).items()
    steps = sum(_expected_steps(study, recipe, runs.alpha[rows]).sum() for recipe, rows in batches)
    return [
        f"the explicit method takes about {steps:.1e} steps to bring these runs to "
        f"t = {_explicit_span(study):g}: roughly {minutes:,.0f} min on one core. "
        "The default method is far faster."
    ]
