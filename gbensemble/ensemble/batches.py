"""Hands a study's runs to the solver, in batches of one recipe."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.equations.orientation_field.bar.discretisation import BOUNDARIES
from gbensemble.equations.orientation_field.control import Rules
from gbensemble.equations.orientation_field.driver import Checkpoint, Solver
from gbensemble.equations.orientation_field.space import Profile
from gbensemble.store.variables import METHODS
from gbensemble.study.study import Recipe, Runs, Study


def make_solver(study: Study, recipe: Recipe, threads: int = 1) -> Solver:
    """The solver for the runs that have this recipe."""
    settings, method = study.settings, recipe.method
    # Far more than any sound run takes: it only keeps a stuck one from hanging.
    patience = 10**10 if method == "explicit" else 10**6 + 200 * study.solver_nodes(recipe)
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
        least_energy=settings.least_energy,
        revised=study.is_revised,
    )
    density, space = study.density(recipe.model), study.space
    package = space.solver if space.solver == "phase_field" else f"orientation_field.{space.solver}"
    kind: type[Solver] = import_module(f"gbensemble.equations.{package}.solver").Solver
    # The mesh check counts on its own mesh, so that it sees the grains that the stored one misses.
    counts_stored = study.is_revised and study.cell_parts == 1
    how = method, settings.backend, recipe.refine, threads, counts_stored
    return kind(density, rules, study.times, space, *how)


def solve_runs(
    study: Study,
    profiles: Sequence[Profile] | Array,
    runs: Runs,
    wanted: NDArray[np.bool_],
    out: dict[str, Any],
    checkpoint: Checkpoint = lambda share: None,
    threads: int = 1,
) -> None:
    """Solve the wanted rows of `profiles` into the same rows of the arrays in `out`."""
    for recipe, batch in study.batches(runs.take(wanted)).items():
        rows, solver = np.flatnonzero(wanted)[batch].tolist(), make_solver(study, recipe, threads)
        solver.solve(profiles, runs.alpha, rows, out, checkpoint)
        used = {"method_used": METHODS.index(recipe.method), "dx_used": solver.rules.dx}
        for name in used.keys() & out.keys():
            out[name][rows] = used[name]
