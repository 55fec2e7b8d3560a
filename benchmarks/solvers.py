"""Time and accuracy of each solver, on one core and on the same profiles."""

import argparse
import os
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import gbensemble as gb
from benchmarks import fine, lsoda, phase_field, plane, volume
from benchmarks.timing import timed
from gbensemble.cli.console import note, print_table
from gbensemble.equations.orientation_field.bar import discretisation
from gbensemble.equations.orientation_field.grains import count_grains

CELLS, DX, SEEDS = 1000, 0.1, 32
PEER, TIGHT = "LSODA, atol 1e-4", "LSODA, atol 1e-7 (reference)"
Rows = list[dict[str, float]]


def ours(model: str, alpha: float, seeds: Any, **settings: Any) -> Rows:
    """A row for each run. Steps include rejected ones."""
    out = timed(model=model, alpha=alpha, seeds=seeds, scheme="paper", **settings)
    shared = {"seconds": out["seconds"], "steps": out["tried"]}
    ends = zip(out["seed"], out["grain_count"], out["energy"], out["t_final"], strict=True)
    return [{"seed": s, "grains": g[-1], "F": f[-1], "t": t, **shared} for s, g, f, t in ends]


def peer(model: str, alpha: float, seeds: int, solve: Callable[[int, Any], lsoda.Outcome]) -> Rows:
    density, rows = gb.energy_density(model), []
    for seed, start in enumerate(gb.random_profiles(seeds)):
        began = time.perf_counter()
        theta, t, steps = solve(seed, start)
        seconds = time.perf_counter() - began
        energy = discretisation.energy(
            theta, alpha, density, DX, discretisation.BOUNDARIES["guided"]
        )
        final = {"grains": count_grains(theta, DX), "F": float(energy), "t": t}
        rows.append({"seed": seed, "seconds": seconds, "steps": steps, **final})
    return rows


def explicit_estimate(model: str, alpha: float, t_final: float) -> Rows:
    """The cost per unit of time between t = 0.1 and 0.2, carried on to equilibrium."""
    early, later = (ours(model, alpha, 1, method="explicit", t_end=t)[0] for t in (0.1, 0.2))
    costs = {key: (later[key] - early[key]) * t_final / 0.1 for key in ("seconds", "steps")}
    return [{"seed": 0, **costs}]


def measure(model: str, alpha: float, seeds: int) -> dict[str, Rows]:
    density = gb.energy_density(model)
    stiff = partial(lsoda.solve, alpha=alpha, density=density, scheme="paper")
    stiff(gb.random_profiles(1)[0], t_end=0.01)  # compiles
    tight = peer(model, alpha, seeds, lambda _, start: stiff(start, atol=1e-7))
    results = {
        "gbensemble": ours(model, alpha, max(SEEDS, seeds)),
        "gbensemble, ROS2 only": ours(model, alpha, max(SEEDS, seeds), method="rosenbrock"),
        "gbensemble, a run alone": [ours(model, alpha, [seed])[0] for seed in range(seeds)],
        "gbensemble, NumPy": ours(model, alpha, seeds, backend="numpy"),
        "explicit (extrapolated)": explicit_estimate(
            model, alpha, np.mean([r["t"] for r in tight])
        ),
        PEER: peer(model, alpha, seeds, lambda _, start: stiff(start)),
        TIGHT: tight,
    }
    if find_spec("pde"):
        from benchmarks import pypde

        solve = pypde.prepare(alpha, density)
        try:
            results["py-pde"] = peer(model, alpha, seeds, lambda s, y: solve(y, tight[s]["t"]))
        except pypde.OutOfTime as stop:
            note(f"py-pde got to t = {stop.args[0]:.3g} in 60 s. Its mean lacks this case.")
    return results


def summary(runs: pd.DataFrame) -> list[list[str]]:
    keys = ["model", "alpha", "seed"]
    both = runs.merge(runs[runs.solver == TIGHT], on=keys, suffixes=("", "_tight")).dropna(
        subset="F"
    )
    costs = runs.groupby(["solver", "model", "alpha"], sort=False)[["seconds", "steps"]].mean()
    costs = costs.groupby("solver", sort=False).mean()
    rows = []
    for solver, seconds, steps in costs.itertuples():
        own = both[both.solver == solver]
        accuracy = ["–"] * 3
        if len(own) and solver != TIGHT:
            errors = [abs(own[key] / own[f"{key}_tight"] - 1).dropna() for key in ("F", "t")]
            accuracy = [f"{(own.grains == own.grains_tight).sum()}/{len(own)}"]
            accuracy += [f"{100 * error.median():.2g} %" if len(error) else "–" for error in errors]
        speed = [f"{seconds:.3g}", f"{costs.seconds[PEER] / seconds:.3g}", f"{steps:,.0f}"]
        rows.append([solver, *speed, f"{seconds / steps / CELLS * 1e9:.3g}", *accuracy])
    return rows


def coarse(seeds: int) -> None:
    """The paper's stencil and mesh, to equilibrium."""
    if not find_spec("pde"):
        note('py-pde is left out. Install it with: pip install ".[bench]"')

    rows = []
    for model, alpha in product(("sed", "ced"), (0.1, 0.37, 1.0)):
        note(f"{model.upper()}, α = {alpha:g}")
        for solver, results in measure(model, alpha, seeds).items():
            rows += [{"solver": solver, "model": model, "alpha": alpha, **row} for row in results]
    runs = pd.DataFrame(rows)
    headings = ["solver", "s a run", "speed-up", "steps", "ns a cell and step"]
    headings += ["same grains", "median error in F", "in t"]
    for title, part in (*runs.groupby("model", sort=False), ("all", runs)):
        print_table(f"{title.upper()}, α = 0.1, 0.37 and 1", headings, summary(part), left=(0,))


def main() -> None:
    usual = {
        "fine": fine.speed,
        "own": fine.own,
        "coarse": lambda: coarse(given.seeds),
        "plane": plane.speed,
        "plane-scaling": plane.scaling,
        "phase-field": phase_field.speed,
        "crystals": phase_field.crystals,
        "volume": volume.speed,
        "volume-scaling": volume.scaling,
        "phase-field-scaling": phase_field.scaling,
    }
    others = {
        "fine-accuracy": fine.accuracy,
        "fine-bias": fine.bias,
        "plane-accuracy": plane.accuracy,
        "volume-accuracy": volume.accuracy,
        "phase-field-accuracy": phase_field.accuracy,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="for the slow solvers (default 4)")
    parser.add_argument("--only", choices=[*usual, *others], help="one table")
    given = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    for name in [given.only] if given.only else usual:
        (usual | others)[name]()


if __name__ == "__main__":
    main()
