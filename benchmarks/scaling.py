"""Whole commands: their overhead, and how time and memory grow. Uses two workers."""

import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import gbensemble as gb
from benchmarks.timing import timed
from gbensemble.ensemble.plan.whole import make_plan
from gbensemble.ensemble.scheduler.tasks import Tasks
from gbensemble.grid import Grid
from gbensemble.store.location import Location
from gbensemble.study.grid import load_grid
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
            peak = max(peak, sum(one.memory_info().rss for one in family))
        time.sleep(0.1)
    if process.returncode:
        raise RuntimeError(f"gbens failed: {arguments}")
    return peak / 1e6


def _solver_seconds(settings: dict[str, Any]) -> float:
    return float(settings["seeds"] * timed(**settings)["seconds"])


def solver_seconds(cases: list[dict[str, Any]]) -> float:
    """The solver's own time for these cases, with two at once: two busy cores are each slower."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return sum(pool.map(_solver_seconds, cases))


def sweeps(folder: Path) -> None:
    store = folder / "a.zarr"
    sweep = "sweep", "--alpha", "0.1:1", "--workers", 2, "--store", store, "--overwrite", "--seeds"
    print(f"10 seeds: {megabytes(*sweep, 10):.0f} MB, {seconds(*sweep, 10):.1f} s")
    print(f"100 seeds: {megabytes(*sweep, 100):.0f} MB")
    settings = parse_settings({"alpha": "0.1:1"})
    cases = [{"model": m, "alpha": a, "seeds": 100} for m in settings.model for a in settings.alpha]
    solver = solver_seconds(cases)
    paper, wall = seconds(*sweep, 100, "--scheme", "paper"), seconds(*sweep, 100)
    print(f"100 seeds: {wall:.1f} s, {wall / (solver / 2):.2f} × half the solver's {solver:.1f} s")
    print(f"100 seeds: {wall / paper:.1f} × the {paper:.1f} s of the paper's stencil")
    for command in ("compare", "report"):
        print(f"{command}: {seconds(command, store):.1f} s, {megabytes(command, store):.0f} MB")

    for snapshots in (100, 1000):
        options = "--seeds", 100, "--t-end", 0.1, "--snapshots", snapshots, "--overwrite"
        seconds("sweep", *options, "--store", store)
        print(f"report, 200 runs of {snapshots} snapshots: {megabytes('report', store):.0f} MB")


def grids(folder: Path) -> None:
    """A grid's overhead over its solver time, and what 200 combinations cost to set up."""
    store = folder / "grid.zarr"
    meshes, tables, seeds = (0.1, 0.05), ("al-110", "al-100"), 192
    cases = product(("sed", "ced"), (0.37, 1), meshes, tables)
    names = "model", "alpha", "dx", "data"
    solver = solver_seconds([dict(zip(names, case, strict=True), seeds=seeds) for case in cases])
    grid = "sweep", "--alpha", "0.37,1", "--dx", "0.1,0.05", "--workers", 2, "--store", store
    grid += "--data", tables[0], "--data", tables[1], "--overwrite"
    start_up = seconds(*grid, "--seeds", 1, "--t-end", 1e-6)
    wall = seconds(*grid, "--seeds", seeds)
    print(
        f"a grid of 4: {wall:.1f} s, less {start_up:.1f} s to start, "
        f"is {(wall - start_up) / (solver / 2):.2f} × half the solver's {solver:.1f} s"
    )

    many = {"amplitude": "1:3:20", "tolerance": "0.001:0.01", "length": 3, "seeds": 2}
    began = time.perf_counter()
    Tasks(make_plan(load_grid(many), Location(folder / "many.zarr"), None, repair=False))
    planned = time.perf_counter()
    gb.sweep(folder / "many.zarr", **many)
    swept = time.perf_counter()
    gb.open_store(folder / "many.zarr")
    opened = time.perf_counter()
    print(f"200 combinations: planned in {planned - began:.1f} s, opened in {opened - swept:.1f} s")


def large_map(folder: Path) -> None:
    """Reading a million points of 2,500 grains onto the mesh, in a process of its own."""
    rng, (y, x) = np.random.default_rng(0), np.indices((1000, 1000)).reshape(2, -1)
    angles = rng.uniform(0, 3, (2500, 3))[y // 20 * 50 + x // 20] + rng.normal(
        0, 0.003, (x.size, 3)
    )
    table = np.c_[angles, x / 10, y / 10, np.ones((x.size, 5))]
    np.savetxt(folder / "map.ang", table, "%9.5f", header="Symmetry 43")
    one_row = "run", "--scan", folder / "map.ang", "--model", "sed", "--t-end", 1e-6
    one_row += "--store", folder / "map.zarr", "--overwrite"
    wall, memory = seconds(*one_row), megabytes(*one_row)
    print(f"one row of a map of a million points: {wall:.1f} s, {memory:.0f} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sweeps(Path(folder))
        grids(Path(folder))
        large_map(Path(folder))
        began = time.perf_counter()
        study = load_study(parse_settings({"alpha": "0.1:1", "seeds": 5000, "profiles": False}))
        tasks = Tasks(
            make_plan(Grid((), (study,)), Location(f"{folder}/a.zarr"), None, repair=False)
        )
        print(f"planning 100,000 runs: {time.perf_counter() - began:.2f} s, {tasks.blocks} blocks")

    smooth = study.density("sed")
    angles = np.linspace(0, np.pi, 2000)
    tables = {
        "al-110": "al-110",
        "al-100": "al-100",
        "2,000 rows": (angles, smooth(angles).round(9)),
    }
    for (name, data), model in product(tables.items(), ("sed", "ced")):
        run = timed(model=model, seeds=32, data=data)
        print(f"{model.upper()} on {name}: {run['seconds']:.3f} s a run")


if __name__ == "__main__":
    main()
