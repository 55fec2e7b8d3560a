"""Hands a study's runs to the solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbensemble.model import Array
from gbensemble.model.equation import BOUNDARIES
from gbensemble.solver.control import Rules
from gbensemble.solver.driver import Solver
from gbensemble.study.study import Runs, Study


def make_solver(study: Study, model: str) -> Solver:
    """The solver for one model's runs."""
    settings = study.settings
    # Far more than any sound run takes: it only keeps a stuck one from hanging.
    patience = 10**10 if settings.method == "explicit" else 10**6 + 200 * study.x.size
    rules = Rules(
        settings.dx,
        *BOUNDARIES[settings.boundary],
        settings.tolerance,
        settings.step_tolerance,
        settings.max_steps or int(patience * (1e-3 / settings.step_tolerance) ** 0.25),
        settings.allow_ill_posed,
        settings.form == "j2",
    )
    return Solver(study.density(model), rules, study.times, settings.method, settings.backend)


def solve_runs(
    study: Study,
    profiles: Array,
    runs: Runs,
    wanted: NDArray[np.bool_],
    out: dict[str, Any],
    checkpoint: Callable[[], None] = lambda: None,
) -> None:
    """Solve the wanted rows of `profiles` into the same rows of the arrays in `out`."""
    for model in sorted(set(runs.model[wanted])):
        rows = np.flatnonzero(wanted & (runs.model == model)).tolist()
        make_solver(study, model).solve(profiles, runs.alpha, rows, out, checkpoint)
