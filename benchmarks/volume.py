"""The phase field in a volume: its speed on one core, its memory, and the laws of grain growth."""

import subprocess
import sys
import tempfile
import time

import numpy as np

import gbensemble as gb
from benchmarks import phase_field_cases as cases
from benchmarks import phase_field_peers as peers
from benchmarks.phase_field import plain_loop
from benchmarks.timing import timed_runs
from gbensemble.cli.console import print_table
from gbensemble.equations.phase_field.tiles import aligned_zeros
from gbensemble.microstructure.regions import touching

VOLUME = {"equation": "phase-field", "boundary": "periodic", "seeds": 1, "model": "ced"}
_FOR_MEMORY = """
import resource, tempfile, gbensemble as gb
with tempfile.TemporaryDirectory() as folder:
    ds = gb.sweep(folder + "/a.zarr", equation="phase-field", length=60, height=60, depth=60,
                  seeds=1, model="ced", t_end=3, snapshots=3, mesh_check=False)
    print(int(ds.grain_count[0, 0]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def cube(side, **settings):
    """Grains of the size 5.04 are 500 in a cube of 40."""
    sides = dict.fromkeys(("length", "height", "depth"), side)
    return VOLUME | sides | {"initial_size": 5.04} | settings


def diffusion_seconds(side=160):
    """One step, at its best."""
    now, after, seconds = aligned_zeros(side**3), aligned_zeros(side**3), []
    now[:] = after[:] = 1 + np.random.default_rng(0).random(now.size)
    for _ in range(6):
        began = time.perf_counter()
        peers.diffuse_volume(now, after, side, 40)
        seconds.append((time.perf_counter() - began) / 40)
    return min(seconds)


def speed() -> None:
    run, floor = timed_runs(**cube(40, profiles=False)), diffusion_seconds()
    steps, (first, *_, last) = run["steps"][0], run["grain_count"][0]
    print(
        f"On 160³ nodes, {first:.0f} grains become {last:.0f} in {steps:,.0f} steps and "
        f"{run['seconds']:.0f} s. That is {run['seconds'] / steps / floor:.1f} times as many "
        f"diffusion steps, of {1e3 * floor:.2f} ms."
    )
    small = cube(16, boundary="guided", t_end=5, profiles=False)  # the plain loop is slow
    ours, (theirs, grains) = timed_runs(**small), plain_loop(**small)
    print(
        f"On 65³ nodes until t = 5, the plain loop takes {theirs / ours['seconds']:.0f} times as "
        f"long. It leaves {grains} grains, and we {ours['grain_count'][0, -1]:.0f}."
    )


def scaling() -> None:
    """Memory comes first, as a child inherits its parent's peak. Sizes are timed until t = 1."""
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", _FOR_MEMORY])
    grains, peak = map(int, printed.split())
    print(f"A sweep of {grains:,} grains of the default size takes {peak * 1024 / 1e9:.2f} GB.")
    short = {"t_end": 1, "snapshots": 1, "profiles": False}
    small, large = (timed_runs(**cube(side, **short))["seconds"] for side in (40, 86))
    print(f"{(86 / 40) ** 3:.1f} times the volume takes {large / small:.1f} times as long.")


def accuracy(side=48, times=(8, 9, 12, 13, 16, 17)) -> None:
    """With equal energies, once the Voronoi grains have given way to steady growth."""
    with tempfile.TemporaryDirectory() as folder:
        settings = cube(side, model="isotropic", initial_size=3, t_end=times[-1], times=times)
        run = gb.sweep(f"{folder}/a.zarr", mesh_check=False, **settings).isel(run=0).load()
    rows = [["a sphere's d(R²)/dt, over −4γ", f"{cases.sphere():.3f}"]]
    for before, after in zip(times[::2], times[1::2], strict=True):
        faces = run.sel(time=before).gb.grains().neighbours
        rows.append([f"faces of {faces.size} grains at t = {before}", f"{faces.mean():.2f}"])
        ratio = macpherson_srolovitz(*run.grain.sel(time=[before, after]).values, after - before)
        rows.append(["their dV/dt, over MacPherson and Srolovitz's", f"{ratio:.3f}"])
    print_table("Equal energies in a volume", ["", "value"], rows, left=(0,))


def macpherson_srolovitz(before, after, duration):
    """The slope of the grains' dV/dt against −2πγ (mean width − length of triple lines / 6).

    Grains are pooled by their number of faces, so that the error of a single estimate does not
    flatten the slope. Those that are nearly gone are left out.
    """
    count = before.max() + 1
    first, last = (
        np.bincount(ids.ravel(), minlength=count) * cases.DX**3 for ids in (before, after)
    )
    exact = (
        -np.pi
        * cases.ISOTROPIC_ENERGY
        * (_widths_less_lines(before, count) + _widths_less_lines(after, count))
    )
    faces = np.bincount(np.ravel(touching(before, periodic=True)), minlength=count)
    kept = np.minimum(first, last) > 8
    measured, exact = (
        np.bincount(faces[kept], rates[kept]) for rates in ((last - first) / duration, exact)
    )
    sizes = np.bincount(faces[kept]).clip(min=1)
    return (measured * exact / sizes).sum() / (exact**2 / sizes).sum()


def _widths_less_lines(ids, count):
    """By Crofton's formulas: twice the integral, over sections, of χ − triple points / 6."""
    total = np.zeros(count)
    for axes in ((0, 1), (0, 2), (1, 2)):
        # Each square of 2 by 2 nodes, in the order of going round it.
        square = [np.roll(ids, shift, axes) for shift in ((0, 0), (0, 1), (1, 1), (1, 0))]
        mixed = (square[0] != square[1]) | (square[1] != square[2]) | (square[2] != square[3])
        corners = np.array([one[mixed] for one in square])
        shares = (corners[:, None] == corners).sum(axis=1)  # how many corners each one's grain has
        grains = (1 / shares).sum(axis=0).round()
        # A lone corner is a quarter turn of its grain's outline, and three are one backwards.
        turns = np.select([shares == 1, shares == 3], [1 / 4, -1 / 12])
        # Four grains in a square are two triple points, which two of them share.
        points = np.select([grains == 3, grains == 4], [1, 1.5]) / shares
        total += np.bincount(corners.ravel(), (turns - points / 6).ravel(), count)
    return 2 * total / 3 * cases.DX
