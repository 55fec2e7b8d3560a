"""The same starts on three meshes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any

import pandas as pd

from gbensemble.analysis.selection import final_values
from gbensemble.ensemble.memory import solve_in_memory
from gbensemble.ensemble.solving import make_solver
from gbensemble.ensemble.workers import usable_cores
from gbensemble.solver.control import EQUILIBRIUM
from gbensemble.study.loading import load_study
from gbensemble.study.settings import parse_settings
from gbensemble.study.study import Study

QUANTITIES = {"grain_count": "grains", "energy": "energy", "t_final": "time of equilibrium"}
# A quantity has converged when halving dx changes it by less than this, on average over the runs.
AGREEMENT = 0.05


def run_on_meshes(given: dict[str, Any], say: Callable[[str], None]) -> pd.DataFrame:
    """The final values of each run at dx, dx / 2 and dx / 4."""
    dx = parse_settings(given).dx
    studies = [
        load_study(parse_settings(given | {"dx": dx / split, "profiles": False}))
        for split in (4, 2, 1)
    ]
    say(f"Running {studies[0].runs().seed.size} runs on each of 3 meshes.")
    stop = Event()

    def checkpoint() -> None:
        if stop.is_set():
            raise KeyboardInterrupt

    def solve(study: Study, model: str) -> pd.DataFrame:
        runs = study.runs()
        result = solve_in_memory(study, runs.take(runs.model == model), checkpoint=checkpoint)
        return final_values(result).assign(dx=study.settings.dx)

    make_solver(studies[0], studies[0].settings.model[0]).compile()
    with ThreadPoolExecutor(usable_cores()) as pool:
        try:
            jobs = [pool.submit(solve, s, model) for s in studies for model in s.settings.model]
            results = pd.concat([job.result() for job in jobs], ignore_index=True)
        finally:
            stop.set()
    return results.assign(t_final=results.t_final.where(results.status == EQUILIBRIUM))


def convergence(results: pd.DataFrame) -> list[dict[str, Any]]:
    """For each model, α and quantity: its mean on each mesh, its changes, and a verdict."""
    rows = []
    for (model, alpha), runs in results.groupby(["model", "alpha"], sort=False):
        for quantity in QUANTITIES:
            values = runs.pivot(index="seed", columns="dx", values=quantity).iloc[:, ::-1].dropna()
            means = values.mean()
            steps = values.diff(axis=1).abs().mean().iloc[1:]
            # Against the coarsest mesh, since a bar that loses all boundaries has no energy left.
            changes = (steps / max(means.iloc[0], 1e-12)).tolist()
            small = [change < AGREEMENT for change in changes]
            if values.empty:
                verdict = "unknown"
            elif all(small):
                verdict = "converged"
            else:
                verdict = "settles on finer meshes" if small[-1] else "not converged"
            rows.append(
                {
                    "model": model,
                    "alpha": alpha,
                    "quantity": quantity,
                    "dx": values.columns.tolist(),
                    "mean": means.tolist(),
                    "change": changes,
                    "runs": len(values),
                    "verdict": verdict,
                }
            )
    return rows
