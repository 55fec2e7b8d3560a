"""Our solver as a sweep's task calls it, snapshots included."""

import time
from typing import Any

import numpy as np

from gbensemble.equations.orientation_field.recipes import make_solver
from gbensemble.store import variables
from gbensemble.study.loading import load_study, offered_models
from gbensemble.study.settings import parse_settings
from gbensemble.study.study import solve_runs


def timed(**settings: Any) -> dict[str, Any]:
    """The results of one model at one α, with the `seconds` and the steps `tried` for each run."""
    study = load_study(parse_settings(settings), offered=offered_models(settings["model"], []))
    runs = study.runs()
    solver = make_solver(study, study.recipe(runs.model[0], runs.alpha[0]))
    solver.compile()
    count, starts = runs.seed.size, study.starts(study.settings.seeds)
    out = variables.empty_results(study, count)
    began = time.perf_counter()
    tried = solver.solve(starts, runs.alpha, range(count), out)
    seconds = time.perf_counter() - began
    costs = {"seconds": seconds / count, "tried": tried / count}
    return out | costs | {"seed": runs.seed, "dx_used": solver.rules.dx}


def timed_runs(**settings: Any) -> dict[str, Any]:
    """As `timed` for either equation, without the steps tried."""
    study = load_study(parse_settings(settings), offered=offered_models(settings["model"], []))
    runs = study.runs()
    study.equation.compile(study, study.recipe(runs.model[0], runs.alpha[0]))
    count, starts = runs.seed.size, study.starts(study.settings.seeds)
    out = variables.empty_results(study, count)
    began = time.perf_counter()
    solve_runs(study, starts, runs, np.ones(count, bool), out)
    seconds = (time.perf_counter() - began) / count
    return out | {"seconds": seconds}
