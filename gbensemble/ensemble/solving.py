"""Hands a study's runs to the solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbensemble.model import Array
from gbensemble.model.equation import BOUNDARIES
from gbensemble.solver.control import Rules
from gbensemble.solver.driver import Solver
from gbensemble.store.variables import METHODS
from gbensemble.study.study import Recipe, Runs, Study


def make_solver(study: Study, recipe: Recipe) -> Solver:
    """The solver for the runs that have this recipe."""
    settings, method = study.settings, recipe.method
    # Far more than any sound run takes: it only keeps a stuck one from hanging.
    patience = 10**10 if method == "explicit" else 10**6 + 200 * study.solver_nodes(recipe)
    rules = Rules(
        settings.dx / recipe.refine,
        *BOUNDARIES[settings.boundary],
        recipe.integrated,
        settings.tolerance,
        settings.step_tolerance,
        settings.max_steps or int(patience * (1e-3 / settings.step_tolerance) ** 0.25),
        settings.allow_ill_posed,
        settings.form == "j2",
    )
    density = study.density(recipe.model)
    return Solver(density, rules, study.times, method, settings.backend, recipe.refine)


def solve_runs(
    study: Study,
    profiles: Array,
    runs: Runs,
    wanted: NDArray[np.bool_],
    out: dict[str, Any],
    checkpoint: Callable[[], None] = lambda: None,
) -> None:
    """Solve the wanted rows of `profiles` into the same rows of the arrays in `out`."""
    for recipe, batch in study.batches(runs.take(wanted)).items():
        rows, solver = np.flatnonzero(wanted)[batch].tolist(), make_solver(study, recipe)
        solver.solve(profiles, runs.alpha, rows, out, checkpoint)
        used = {"method_used": METHODS.index(recipe.method), "dx_used": solver.rules.dx}
        for name in used.keys() & out.keys():
            out[name][rows] = used[name]
