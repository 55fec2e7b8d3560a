"""The default solver beside a uniform mesh, the paper's stencil, ROS2 and LSODA, on one core."""

import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import scipy.special
import scipy.stats

import gbensemble as gb
from benchmarks import lsoda
from benchmarks.timing import timed
from gbensemble.cli.console import note, print_table
from gbensemble.equations.orientation_field.bar import long_bars

ALPHA, TIMES = 0.37, [0.1, 1.0, 10.0]
DX = 0.025  # the mesh that the default takes at this α
CASE = {"alpha": ALPHA, "tolerance": 0, "t_end": TIMES[-1], "times": TIMES}
# The paper's stencil needs this mesh to pin as little as the default does.
PAPER = {"scheme": "paper", "dx": DX / 4}
TURNS = 3


def made_up_table() -> tuple[Any, Any]:
    """Read–Shockley dips of unequal depth at 0, 40°, 70° and 120°, with a point each 2.5°."""
    degrees = np.linspace(0, 120, 49)
    energies = np.ones(degrees.size)
    for centre, depth, reach in ((0, 1.0, 20), (40, 0.3, 15), (70, 0.6, 15), (120, 0.8, 35)):
        away = np.minimum(abs(degrees - centre) / reach, 1)
        energies -= depth * (1 - away + scipy.special.xlogy(away, away))
    return np.radians(degrees), energies


def seconds(model: Any, seeds: int, **settings: Any) -> float:
    return float(timed(model=model, seeds=seeds, **CASE, **settings)["seconds"])


def lsoda_seconds(model: str, data: Any) -> Iterator[float]:
    """For one seed after another, with the default's scheme and mesh."""
    dx = timed(model=model, data=data, alpha=ALPHA, length=1)["dx_used"]
    density, starts = gb.energy_density(model, data), gb.random_profiles(TURNS, dx=dx)
    lsoda.solve(starts[0], ALPHA, density, dx, t_end=1e-3)  # long enough to compile the Jacobian
    for start in starts:
        began = time.perf_counter()
        lsoda.solve(start, ALPHA, density, dx, t_end=TIMES[-1], tolerance=0)
        yield time.perf_counter() - began


def other_seconds(model: str, data: Any, seeds: int = 32, **other: Any) -> Iterator[float]:
    """For our solver with other settings, in each turn."""
    return (seconds(model, seeds, data=data, **other) for _ in range(TURNS))


def beside(model: str, data: Any, other: Iterator[float]) -> str:
    """The other's time over ours, with its range. They take turns, as a CPU's pace drifts."""
    ours, ratios = [seconds(model, 32, data=data)], []
    for theirs in other:
        ours.append(seconds(model, 32, data=data))
        ratios.append(theirs / np.mean(ours[-2:]))
    return f"{np.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"


def own() -> None:
    """SED given back as a function. The two take turns."""
    again = gb.own_model("again", gb.energy_density("sed"), np.pi)
    ratios = sorted(seconds(again, 32) / seconds("sed", 32) for _ in range(5))
    least, median, most = ratios[::2]
    print(f"SED as an own model takes {median:.2f} times as long ({least:.2f} to {most:.2f}).")


def speed() -> None:
    """The peers are left out at ten times the length: they take hours."""
    rows, tables = [], {"al-110": "al-110", "al-100": "al-100", "made-up": made_up_table()}
    for model in ("sed", "ced"):
        for name, data in tables.items():
            others = (
                other_seconds(model, data, dx=DX),
                other_seconds(model, data, **PAPER),
                other_seconds(model, data, method="rosenbrock"),
                lsoda_seconds(model, data),
                other_seconds(model, data, seeds=16, length=1000),
            )
            ratios = [beside(model, data, other) for other in others]
            rows.append([model.upper(), name, f"{seconds(model, 32, data=data):.3g}", *ratios])
            note("  ".join(rows[-1]))
    headings = [
        "model",
        "table",
        "s a run",
        "uniform",
        f"paper's, dx = {PAPER['dx']:g}",
        "ROS2",
        "LSODA",
    ]
    title = "Length 100, α = 0.37, to t = 10: others' time over the default's"
    print_table(title, [*headings, "10 × the length"], rows, (0, 1))


def accuracy(seeds: int = 48, length: float = 50) -> None:
    """Against LSODA at atol 1e-6 on the uniform mesh. At the full length it would take an hour."""
    rows = []
    for model in ("sed", "ced"):
        ours = timed(model=model, seeds=seeds, length=length, **CASE)
        density, starts = gb.energy_density(model), gb.random_profiles(seeds, length, DX)
        theirs = np.array([lsoda.through(start, ALPHA, density, DX, TIMES) for start in starts])
        same = (ours["grain_count"][:, 1:] == theirs[..., 0]).sum(axis=0)
        errors = abs(ours["energy"][:, 1:] - theirs[..., 1]) / np.maximum(theirs[..., 1], 0.01)
        for t, count, error in zip(TIMES, same, np.median(errors, axis=0), strict=True):
            rows.append([model.upper(), f"{t:g}", f"{count}/{seeds}", f"{100 * error:.2g} %"])
    headings = ["model", "t", "same grains", "median error in F"]
    print_table(f"Length {length:g}, dx = 0.025, against LSODA at atol 1e-6", headings, rows, (0,))


def _beside_tight(ours: dict[str, Any], tight: dict[str, Any]) -> list[str]:
    grains = ours["grain_count"][:, -1] - tight["grain_count"][:, -1]
    energy, exact = ours["energy"][:, -1], tight["energy"][:, -1]
    errors = abs(energy - exact) / np.maximum(exact, 0.01)
    return [
        f"{ours['seconds']:.2g}",
        f"{(grains == 0).sum()}/{grains.size}",
        f"{tight['grain_count'][:, -1].mean():.1f}",
        f"{grains.mean():+.3f} ± {scipy.stats.sem(grains):.3f}",
        f"{100 * np.median(errors):.2g} %",
    ]


def bias() -> None:
    """The mean over seeds, against the whole uniform mesh at a 10 times tighter step tolerance."""
    rows = []
    for model in ("sed", "ced"):
        for length, seeds in ((100, 480), (1000, 24)):
            note(f"{model.upper()} at length {length}")
            settings = {"model": model, "seeds": seeds, "length": length, **CASE}
            with mock.patch.object(long_bars, "LONG", np.inf):
                solved = {"whole": timed(**settings)}
                tight = timed(**settings, dx=DX, step_tolerance=1e-4)
            if length / DX >= long_bars.LONG:
                solved["in windows"] = timed(**settings)
            for name, ours in solved.items():
                rows.append([model.upper(), f"{length}, {name}", *_beside_tight(ours, tight)])
    headings = ["model", "length", "s a run", "same grains", "grains", "excess", "median F error"]
    print_table("dx = 0.025, at t = 10, with standard errors", headings, rows, (0, 1))
