"""The sweep's check of its mesh: which runs are done again at dx / 2, and doing them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gbensemble.equations.base import Checkpoint, SavedStates
from gbensemble.equations.problem import Runs
from gbensemble.store import variables
from gbensemble.store.attributes import SERIES, Record, finer_runs
from gbensemble.study.study import Study, expected_seconds, solve_runs

# One seed in twelve is within a bar's share. They go in fours, which fill a vector.
_ONE_IN, _SEEDS_IN_A_VECTOR, _MOST_SEEDS = 12, 4, 64


def at_half_dx(study: Study) -> Study:
    """The study with each of the solver's cells halved."""
    settings = study.settings.model_copy(update={"profiles": False})
    return replace(study, settings=settings, cell_parts=2)


def finer_seconds(study: Study, runs: Runs) -> float:
    """What runs are expected to cost at dx / 2."""
    return float(expected_seconds(at_half_dx(study), runs).sum())


def rows_to_check(
    study: Study, runs: Runs, rows: Any, attributes: Mapping[str, Any]
) -> list[list[int]]:
    """The rows, among these, that a store's check should have and lacks, by model and α."""
    if study.settings.refine != "auto" or not rows.size:
        return []
    frame = pd.DataFrame(runs.take(rows)._asdict(), rows).sort_values("seed")
    batches = _within_budget(study, runs, frame)

    done = {tuple(record["labels"].values()) for record in finer_runs(attributes)[1]}
    missing = [[row for row in batch if tuple(frame.loc[row]) not in done] for batch in batches]
    if study.workload.in_batches:
        return [batch for batch in missing if batch]
    return [[row] for batch in missing for row in batch]


def _within_budget(study: Study, runs: Runs, frame: pd.DataFrame) -> list[list[int]]:
    """The rows to check, with fewer seeds at each α if not even one α can be had otherwise."""
    budget = study.workload
    sweep_seconds = expected_seconds(study, runs.take(np.sort(frame.index))).sum()
    seconds = max(budget.check_share * sweep_seconds, budget.free_seconds)
    by_alpha = {alpha: same for alpha, same in frame.groupby("alpha") if _can_halve(study, same)}
    for least_seeds in (
        (_SEEDS_IN_A_VECTOR, 2, 1) if budget.one_will_do else (_SEEDS_IN_A_VECTOR, 2)
    ):
        if batches := _affordable(study, runs, by_alpha, seconds, least_seeds):
            return batches
    return []


def _can_halve(study: Study, runs: pd.DataFrame) -> bool:
    recipes = [study.recipe(model, runs.alpha.iloc[0]) for model in set(runs.model)]
    return all(one.can_converge and 2 * one.refine <= study.space.most_refine for one in recipes)


def _affordable(
    study: Study, runs: Runs, by_alpha: dict[float, pd.DataFrame], budget: float, least_seeds: int
) -> list[list[int]]:
    """The first seeds at as many α as the budget allows, both ends of the range first."""
    alphas = sorted(by_alpha)
    chosen: list[list[int]] = []
    for alpha in dict.fromkeys([*alphas[:1], *alphas[-1:], *alphas[::3], *alphas]):
        batches = []
        for _, of_model in by_alpha[alpha].groupby("model"):
            vectors = len(of_model) // _ONE_IN // _SEEDS_IN_A_VECTOR
            count = min(max(vectors * _SEEDS_IN_A_VECTOR, least_seeds), _MOST_SEEDS)
            apart = max(len(of_model) // count, 1) if study.is_map else 1  # rows are alike
            batches.append(of_model.index[::apart][:count].tolist())
        cost = sum(finer_seconds(study, runs.take(batch)) for batch in batches)
        if cost <= budget:
            chosen, budget = chosen + batches, budget - cost
    return chosen


def solve_finer(
    study: Study, runs: Runs, checkpoint: Checkpoint, threads: int, saved: SavedStates
) -> list[Record]:
    """A record for each of these runs, which share their model and α."""
    study, count = at_half_dx(study), runs.seed.size
    out = variables.empty_results(study, count)
    starts = study.starts(runs.seed.tolist())
    solve_runs(study, starts, runs, np.ones(count, bool), out, checkpoint, threads, saved)
    return [
        {"labels": dict(zip(Runs._fields, labels, strict=True))}
        | {name: [_short(value) for value in out[name][row]] for name in SERIES}
        for row, labels in enumerate(zip(*(column.tolist() for column in runs), strict=True))
    ]


def _short(value: float) -> float | None:
    return None if np.isnan(value) else float(f"{value:.7g}")
