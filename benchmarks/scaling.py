"""Whole commands: their overhead, and how time and memory grow. Uses two workers."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import psutil

from benchmarks.solvers import ours
from gbensemble.ensemble.plan import make_plan
from gbensemble.store.location import Location
from gbensemble.study.loading import load_study
from gbensemble.study.settings import parse_settings


def _start(*arguments: object) -> psutil.Popen:
    words = [sys.executable, "-m", "gbensemble", *map(str, arguments)]
    return psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def seconds(*arguments: object) -> float:
    began = time.perf_counter()
    if _start(*arguments).wait():
        raise RuntimeError(f"gbens failed: {arguments}")
    return time.perf_counter() - began


def megabytes(*arguments: object) -> float:
    """Peak resident memory, summed over all processes, so shared pages count more than once.

    Watching takes processor time, so a command is timed in a run of its own.
    """
    process, peak = _start(*arguments), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    if process.returncode:
        raise RuntimeError(f"gbens failed: {arguments}")
    return peak / 1e6


def sweeps(folder: Path) -> None:
    store = folder / "a.zarr"
    sweep = "sweep", "--alpha", "0.1:1", "--workers", 2, "--store", store, "--overwrite", "--seeds"
    print(f"10 seeds: {megabytes(*sweep, 10):.0f} MB, {seconds(*sweep, 10):.1f} s")
    print(f"100 seeds: {megabytes(*sweep, 100):.0f} MB")
    settings = parse_settings({"alpha": "0.1:1"})
    for _ in range(3):
        cases = product(settings.model, settings.alpha)
        solver = sum(100 * ours(model, alpha, 100)[0]["seconds"] for model, alpha in cases)
        wall = seconds(*sweep, 100)
        print(
            f"100 seeds: {wall:.1f} s, {wall / (solver / 2):.2f} × half the solver's {solver:.1f} s"
        )
    for command in ("compare", "report"):
        print(f"{command}: {seconds(command, store):.1f} s, {megabytes(command, store):.0f} MB")

    for snapshots in (100, 1000):
        options = "--seeds", 100, "--t-end", 0.1, "--snapshots", snapshots, "--overwrite"
        seconds("sweep", *options, "--store", store)
        print(f"report, 200 runs of {snapshots} snapshots: {megabytes('report', store):.0f} MB")


def lengths() -> None:
    """Eight runs that all stop after 1,500 steps, so that no lane is idle at either length."""
    for model in ("sed", "ced"):
        ratios = []
        for _ in range(5):
            short, long = (ours(model, 1, 8, length=n, max_steps=1500)[0] for n in (100, 1000))
            ratios.append(long["seconds"] / long["steps"] / (short["seconds"] / short["steps"]))
        listed = ", ".join(f"{ratio:.1f}" for ratio in sorted(ratios))
        print(f"{model.upper()}, ten times the length: {listed} times the cost of a step")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sweeps(Path(folder))
        began = time.perf_counter()
        study = load_study(parse_settings({"alpha": "0.1:1", "seeds": 5000, "profiles": False}))
        tasks = make_plan(study, Location(f"{folder}/a.zarr"), fresh=True, repair=False).tasks()
        print(f"planning 100,000 runs: {time.perf_counter() - began:.2f} s, {len(tasks)} tasks")

    lengths()

    smooth = study.density("sed")
    angles = np.linspace(0, np.pi, 2000)
    tables = {
        "al-110": "al-110",
        "al-100": "al-100",
        "2,000 rows": (angles, smooth(angles).round(9)),
    }
    for (name, data), model in product(tables.items(), ("sed", "ced")):
        run = ours(model, 0.37, 32, data=data)[0]
        cost = run["seconds"] / run["steps"] * 1e6
        print(f"{model.upper()} on {name}: {run['seconds']:.3f} s a run, {cost:.1f} ns/cell/step")


if __name__ == "__main__":
    main()
