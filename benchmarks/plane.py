"""The plane's solver beside compiled forward Euler, py-pde and Exponax, on one core."""

import subprocess
import sys
import time
from importlib.util import find_spec

import numpy as np

import gbensemble as gb
from benchmarks import plane_euler, plane_peers, round_grain
from benchmarks.round_grain import ALPHA, SIDE, TIMES
from benchmarks.timing import timed
from gbensemble.cli.console import note, print_table
from gbensemble.equations.orientation_field.plane.discretisation import Plane

NODES, DX, STEPS = 256, 0.1, 400
_FOR_MEMORY = """
import resource, tempfile, gbensemble as gb
with tempfile.TemporaryDirectory() as folder:
    gb.sweep(folder + "/a.zarr", seeds=1, model="ced", length=204.8, height=204.8, t_end=1e-3,
             snapshots=4, workers=1, mesh_check=False)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def ours(model: str, start: np.ndarray) -> tuple[float, np.ndarray]:
    """The seconds of a whole call of `simulate`, and θ at the times."""
    given = {"model": model, "boundary": "periodic", "tolerance": 0}
    gb.simulate(start[None], ALPHA, t_end=1e-4, **given)  # compiles
    began = time.perf_counter()
    run = gb.simulate(start[None], ALPHA, t_end=TIMES[-1], times=TIMES, **given)
    return time.perf_counter() - began, run.theta.values[0, 1:]


def scaled_up(advance: plane_peers.Stepping, theta: np.ndarray, h: float) -> float:
    """The seconds that all steps would take, from the quickest of three short runs."""
    seconds = []
    for _ in range(4):
        began = time.perf_counter()
        after = advance(theta, h, STEPS)
        seconds.append(time.perf_counter() - began)
    if not abs(after - theta).max() < 0.3:
        raise RuntimeError("a peer has left the solution")
    return min(seconds[1:]) * TIMES[-1] / (h * STEPS)


def peers(model: str) -> dict[str, tuple[plane_peers.Stepping, float]]:
    """Each one that is installed, with its step."""
    density, plane = gb.energy_density(model), Plane((NODES, NODES), DX, periodic=True)
    case, found = (SIDE, NODES, ALPHA, density), {}
    if find_spec("pde"):
        found["py-pde"] = plane_peers.py_pde(*case)
    for order in (1, 2) if find_spec("exponax") else ():
        found[f"Exponax, order {order}"] = plane_peers.exponax(*case, order)
    euler = (
        lambda theta, _, steps: plane_euler.advance(theta, plane, ALPHA, density, steps),
        plane_euler.stable_step(plane, ALPHA, density),
    )
    stable = {
        name: (own, plane_peers.largest_stable_step(own, NODES)) for name, own in found.items()
    }
    return {"forward Euler": euler, **stable}


def speed() -> None:
    if not (find_spec("pde") and find_spec("exponax")):
        note('A peer is left out. Install all with: pip install ".[bench]"')
    start, rows = round_grain.start((np.arange(NODES) - NODES // 2) * DX), []
    for model in ("sed", "ced"):
        seconds, theta = ours(model, start)
        errors = round_grain.errors_in_loss(model, theta[:, NODES // 2 :, NODES // 2 :], DX)
        rows.append(
            [model.upper(), "gbensemble", "", f"{seconds:.3g}", "1", f"{max(abs(errors)):.1%}"]
        )
        for name, (advance, h) in peers(model).items():
            theirs = scaled_up(advance, theta[0].astype(float), h)
            rows.append(["", name, f"{h:.1e}", f"{theirs:,.0f}", f"{theirs / seconds:,.0f}", ""])
    headings = ["model", "solver", "step", "s", "times ours", "error in the loss of radius"]
    print_table("A round grain on 256² nodes, to t = 3", headings, rows, left=(0, 1))


def scaling() -> None:
    """Voronoi grains to t = 1, with ten times the area."""
    rows = []
    for model in ("sed", "ced"):
        case = {"model": model, "t_end": 1, "times": [0.1, 1], "profiles": False}
        small = timed(seeds=3, length=25.6, height=25.6, **case)["seconds"]
        large = timed(seeds=1, length=81, height=81, **case)["seconds"]
        rows.append([model.upper(), f"{small:.3g}", f"{large:.3g}", f"{large / small:.1f}"])
    print_table("Voronoi grains, to t = 1", ["model", "s on 256²", "s on 810²", "ratio"], rows)
    peak = int(subprocess.check_output([sys.executable, "-W", "ignore", "-c", _FOR_MEMORY]))
    print(f"A sweep on 2048² cells takes {peak * 1024 / 1e9:.2f} GB, with its libraries.")


def accuracy() -> None:
    """Polycrystals, against a ten times tighter `step_tolerance`."""
    rows, case = [], {"length": 20, "height": 20, "boundary": "periodic", "seeds": 12}
    for model in ("sed", "ced"):
        case |= {"model": model, "t_end": 1, "times": [0.01, 0.1, 1], "profiles": False}
        usual, tight = timed(**case), timed(**case, step_tolerance=1e-4)
        same = (usual["grain_count"] == tight["grain_count"]).sum(axis=0)
        errors = np.median(abs(usual["energy"] / tight["energy"] - 1), axis=0)
        cells = [f"{count}, {error:.2%}" for count, error in zip(same, errors, strict=True)]
        rows.append([model.upper(), *cells[1:], f"{tight['seconds'] / usual['seconds']:.1f}"])
    headings = ["model", "t = 0.01", "0.1", "1", "cost of the tighter"]
    print_table("Same grains in 12 runs, and the median error in F", headings, rows)
