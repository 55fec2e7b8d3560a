"""The phase field on one core: against a diffusion step, a plain loop, and exact rates."""

import subprocess
import sys
import tempfile
import time

import numpy as np

import gbensemble as gb
from benchmarks import phase_field_cases as cases
from benchmarks import phase_field_peers as peers
from benchmarks.timing import timed_runs
from gbensemble.cli.console import print_table
from gbensemble.equations.phase_field.model import DRAG, longest_step
from gbensemble.equations.phase_field.properties import boundary_energy
from gbensemble.equations.phase_field.tiles import aligned_zeros
from gbensemble.inputs.energies import BUNDLED
from gbensemble.study.loading import load_study
from gbensemble.study.settings import parse_settings

FIELD = {"equation": "phase-field", "height": 100, "seeds": 1}
_FOR_MEMORY = """
import resource, tempfile, gbensemble as gb
with tempfile.TemporaryDirectory() as folder:
    ds = gb.sweep(folder + "/a.zarr", equation="phase-field", length=600, height=600, seeds=1,
                  model="sed", workers=1, mesh_check=False)
    print(int(ds.grain_count[0, 0]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def diffusion_seconds() -> float:
    """One step on 400² nodes, at its best."""
    now, after, seconds = aligned_zeros(400 * 400), aligned_zeros(400 * 400), []
    now[:] = after[:] = 1 + np.random.default_rng(0).random(now.size)
    for _ in range(8):
        began = time.perf_counter()
        peers.diffuse(now, after, 400, 500)
        seconds.append((time.perf_counter() - began) / 500)
    return min(seconds)


def plain_loop(**settings) -> tuple[float, int]:
    """The seconds of a whole run, and the grains that it leaves."""
    study = load_study(parse_settings(settings))
    model = settings["model"]
    (start,), energy, dx = (
        study.starts([0]),
        boundary_energy(study, study.density(model)),
        study.settings.dx,
    )
    energies = energy(start.orientations.values[:, None] - start.orientations.values).astype(
        np.float32
    )
    np.fill_diagonal(energies, 0)
    steps = 2 * round(study.settings.t_end / longest_step(study.space, energy.highest) / 2)
    rate = study.settings.t_end / steps / (DRAG * dx**2)
    _, grains, shares = lists = peers.node_lists(start.labels)
    peers.plain_steps(*lists, energies, energy.highest, rate, 0)  # compiles
    began = time.perf_counter()
    peers.plain_steps(*lists, energies, energy.highest, rate, steps)
    seconds = time.perf_counter() - began
    listed = np.where(np.arange(peers.PLACES) < lists[0][0, ..., None], shares[0], 0)
    return seconds, np.unique(np.take_along_axis(grains[0], listed.argmax(-1)[..., None], -1)).size


def speed() -> None:
    rows = []
    for model in ("sed", "ced"):
        runs = [timed_runs(**FIELD, model=model) for _ in range(3)]
        ours, run = float(np.median([run["seconds"] for run in runs])), runs[0]
        floor, (theirs, grains) = (
            diffusion_seconds() * run["steps"][0],
            plain_loop(**FIELD, model=model),
        )
        left = f"{run['grain_count'][0, -1]:.0f} and {grains}"
        rows.append(
            [model.upper(), f"{ours:.2f}", f"{ours / floor:.1f}", f"{theirs / ours:.0f}", left]
        )
    headings = ["model", "s", "ours / diffusion", "plain loop / ours", "grains left by each"]
    print_table("The default run on 400² cells", headings, rows)


def crystals() -> None:
    """The mean cost of a step. Slower grains keep more boundaries, which cost too."""
    cases = {
        "one angle, equal mobilities": {},
        "the same grains, with mobilities that are all but equal": {"twin_mobility": 0.999},
        "random crystals, Humphreys' law and slow twins": {
            "texture": "random",
            "mobility_law": "humphreys",
            "twin_mobility": 0.01,
        },
        "a cube texture, with the same": {
            "texture": "cube",
            "mobility_law": "humphreys",
            "twin_mobility": 0.01,
        },
    }
    per_step = {}
    for name, settings in cases.items():
        runs = [timed_runs(**FIELD, model="ced", **settings) for _ in range(3)]
        per_step[name] = min(run["seconds"] for run in runs) / runs[0]["steps"][0]
    plain = next(iter(per_step.values()))
    rows = [[name, f"{1e6 * cost:.0f}", f"{cost / plain:.2f}"] for name, cost in per_step.items()]
    print_table("A step on 400² cells", ["case", "µs", "ratio"], rows, left=(0,))


def scaling() -> None:
    """The small plane is timed before and after the large one."""
    rows, case = [], FIELD | {"profiles": False}
    for model in ("sed", "ced"):
        before = timed_runs(**case | {"seeds": 4}, model=model)["seconds"]
        large = timed_runs(**case | {"length": 316.25, "height": 316.25}, model=model)["seconds"]
        small = (before + timed_runs(**case | {"seeds": "4:8"}, model=model)["seconds"]) / 2
        rows.append([model.upper(), f"{small:.3g}", f"{large:.3g}", f"{large / small:.1f}"])
    print_table("Ten times the area", ["model", "s on 400²", "s on 1265²", "ratio"], rows)
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", _FOR_MEMORY])
    grains, peak = map(int, printed.split())
    seconds = time.perf_counter() - began
    print(f"A sweep of {grains:,} grains takes {seconds:.0f} s and {peak * 1024 / 1e9:.2f} GB.")


def accuracy() -> None:
    rows = [[f"round grain, {angle}°", cases.round_grain(angle)] for angle in (70.5, 5, 129.5, 38)]
    for ratio, energy in ((0.13, 2.1), (0.5, 2.1), (1, 2.1), (1, 0.27), (1.4, 1), (1.8, 1)):
        rows.append([f"junction, γ = {energy}, s = {ratio}", cases.junction(ratio, energy)])
    rows.append(["round twin, M = 0.01", cases.round_grain(70.5, mobility=0.01, radius=6)])
    for ratio in (0.01, 0.1, 10):
        rows.append([f"junction, mobilities {ratio} to 1", cases.junction(1, 2.1, ratio)])
    rows += [[f"half disc, wall at {angle}°", cases.half_disc(angle)] for angle in (0, 5, 20, 45)]
    with tempfile.TemporaryDirectory() as folder:
        rows.append(["von Neumann and Mullins", cases.von_neumann_mullins(f"{folder}/a.zarr")])
        tables = [name for name in BUNDLED if name != "paper"]
        runs = gb.sweep(
            f"{folder}/b.zarr", data=tables, boundary="periodic", **FIELD, mesh_check=False
        )
        falls = int((runs.energy.diff("time") < 0).all("time").sum())
        worst = max(cases.flaws(ids) for run in runs.grain[:, 1:] for ids in run.values)
    cells = [[name, f"{ratio - 1:+.1%}"] for name, ratio in rows]
    print_table("The error in the rate of area", ["case", "error"], cells, left=(0,))
    print(f"On all tables, F always falls in {falls} of {runs.sizes['run']} runs.")
    print(f"At most {worst:.3%} of the nodes are in parts of a grain that are one node thin.")
