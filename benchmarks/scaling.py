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
from gbensemble.ensemble.location import Location
from gbensemble.ensemble.plan import make_plan
from gbensemble.ensemble.settings import parse_settings
from gbensemble.ensemble.study import Study


def command(*arguments: object) -> tuple[float, float]:
    """Seconds, and the peak of resident MB summed over all processes (shared pages count twice)."""
    words = [sys.executable, "-m", "gbensemble", *map(str, arguments)]
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while True:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            if process.wait(0.5):
                raise RuntimeError(f"failed: {words}")
            return time.perf_counter() - began, peak / 1e6


def sweeps(folder: Path) -> None:
    settings = parse_settings({"alpha": "0.1:1"})
    cases = product(settings.model, settings.alpha)
    solver = sum(100 * ours(model, alpha, 100)[0]["seconds"] for model, alpha in cases)
    print(f"solver alone, 2,000 runs on one core: {solver:.1f} s")
    for seeds in (10, 100):
        store = folder / f"{seeds}.zarr"
        options = "--alpha", "0.1:1", "--seeds", seeds, "--workers", 2, "--store", store
        seconds, memory = command("sweep", *options)
        print(f"sweep, {seeds} seeds: {seconds:.1f} s, {memory:.0f} MB")
    print(f"  that is {seconds / (solver / 2):.2f} times half the solver's time")
    print("compare: {:.1f} s, {:.0f} MB".format(*command("compare", store)))
    print("report: {:.1f} s, {:.0f} MB".format(*command("report", store)))

    for snapshots in (100, 1000):
        store = folder / f"snapshots-{snapshots}.zarr"
        command("sweep", "--seeds", 100, "--t-end", 0.1, "--snapshots", snapshots, "--store", store)
        print(f"report, 200 runs of {snapshots} snapshots: {command('report', store)[1]:.0f} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sweeps(Path(folder))
        began = time.perf_counter()
        study = Study.load(parse_settings({"alpha": "0.1:1", "seeds": 5000, "profiles": False}))
        tasks = make_plan(study, Location(f"{folder}/a.zarr"), fresh=True, repair=False).tasks()
        print(f"planning 100,000 runs: {time.perf_counter() - began:.2f} s, {len(tasks)} tasks")

    for model in ("sed", "ced"):
        short, long = (ours(model, 0.37, 16, length=length)[0] for length in (100, 1000))
        ratio = long["seconds"] / long["steps"] / (short["seconds"] / short["steps"])
        print(f"{model.upper()}, ten times the length: {ratio:.1f} times the cost of a step")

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
