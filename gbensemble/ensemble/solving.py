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
from gbensemble.study.study import Runs, Study


def make_solver(study: Study, model: str, method: str) -> Solver:
    """The solver for those runs of a model that take this method."""
    settings = study.settings
    # Far more than any sound run takes: it only keeps a stuck one from hanging.
    patience = 10**10 if method == "explicit" else 10**6 + 200 * study.x.size
    rules = Rules(
        settings.dx,
        *BOUNDARIES[settings.boundary],
        settings.tolerance,
        settings.step_tolerance,
        settings.max_steps or int(patience * (1e-3 / settings.step_tolerance) ** 0.25),
        settings.allow_ill_posed,
        settings.form == "j2",
    )
    return Solver(study.density(model), rules, study.times, method, settings.backend)


def solve_runs(
    study: Study,
    profiles: Array,
    runs: Runs,
    wanted: NDArray[np.bool_],
    out: dict[str, Any],
    checkpoint: Callable[[], None] = lambda: None,
) -> None:
    """Solve the wanted rows of `profiles` into the same rows of the arrays in `out`."""
    methods = study.methods(runs)
    for model, method in sorted(set(zip(runs.model[wanted], methods[wanted], strict=True))):
        rows = np.flatnonzero(wanted & (runs.model == model) & (methods == method)).tolist()
        make_solver(study, model, method).solve(profiles, runs.alpha, rows, out, checkpoint)
        if "method_used" in out:
            out["method_used"][rows] = METHODS.index(method)
