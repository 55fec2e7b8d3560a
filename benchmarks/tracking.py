"""How the cost of following grains grows: `python -m benchmarks.tracking`.

The planes are Voronoi grains that fade, so that no time goes into solving them.
"""

import tempfile
import time
import tracemalloc
import warnings

import numpy as np
import xarray as xr

import gbensemble as gb
from gbensemble.equations.orientation_field.initial import voronoi_theta
from gbensemble.equations.orientation_field.plane.discretisation import Plane


def saved_runs(folder: str, cells: int, snapshots: int, runs: int) -> xr.Dataset:
    """Lazy, with the chunks of a store."""
    start = voronoi_theta(Plane((cells, cells), 0.1, True), 0, 6, np.pi)
    times = np.linspace(0, 1e-6, snapshots)[1:]
    ds = gb.simulate([0 * start] * runs, boundary="periodic", t_end=1e-6, times=times)
    ds["theta"].values[:] = start * np.linspace(1, 0.3, snapshots)[:, None, None]
    path = f"{folder}/{cells}-{snapshots}-{runs}.zarr"
    with warnings.catch_warnings(action="ignore"):
        ds.chunk(run=1, time=1).to_zarr(path)
    return xr.open_zarr(path)


CALLS = {
    "fates": lambda ds: ds.gb.fates(),
    "labels": lambda ds: ds.gb.labels().max().compute(scheduler="synchronous"),
    "grains": lambda ds: ds.gb.grains("all"),
}


def seconds(name: str, ds: xr.Dataset) -> float:
    """The best of two."""
    taken = []
    for _ in range(2):
        began = time.perf_counter()
        CALLS[name](ds)
        taken.append(time.perf_counter() - began)
    return min(taken)


def megabytes(name: str, ds: xr.Dataset) -> float:
    tracemalloc.start()
    CALLS[name](ds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sizes = (360, 12, 1), (1138, 12, 1), (360, 120, 1), (360, 12, 3), (360, 12, 12)
        base, wide, long, few, many = (saved_runs(folder, *size) for size in sizes)
        for name in CALLS:
            first = seconds(name, base)
            print(
                f"{name}: {first / 12 * 1e3:.0f} ms a snapshot of 360² nodes. Ten times the area "
                f"costs {seconds(name, wide) / first:.1f} times as much, and ten times the "
                f"snapshots {seconds(name, long) / first:.1f}. 3 runs take "
                f"{megabytes(name, few):.0f} MB, and 12 take {megabytes(name, many):.0f}."
            )
