"""Runs a case's profiles, measures them, and draws our version of the paper's figure."""

from dataclasses import dataclass
from functools import cached_property
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.signal import find_peaks

from gbensemble.arguments import Array
from gbensemble.ensemble.simulate import solve_in_memory
from gbensemble.ensemble.sweep import sweep
from gbensemble.equations.orientation_field.grains import segments
from gbensemble.equations.variables import EQUILIBRIUM, FAILED
from gbensemble.microstructure.grains import GRAIN_SLOPE
from gbensemble.report.figures import fits, single, style
from gbensemble.report.figures.style import Axes
from gbensemble.study.loading import load_study
from gbensemble.study.settings import parse_settings
from gbensemble.study.study import Study

RESOLVED_TIMES = (0.1, 1, 10)


@dataclass(frozen=True)
class Run:
    label: str
    data: xr.Dataset  # of one run

    @property
    def failed(self) -> bool:
        return int(self.data.status) == FAILED

    @property
    def energy(self) -> float:
        return float(self.data.energy[-1])

    @property
    def time(self) -> float:
        """The time of equilibrium, or NaN if there was none."""
        return float(self.data.t_final) if self.data.status == EQUILIBRIUM else np.nan

    @cached_property
    def slopes(self) -> Array:
        """u as (time, cell)."""
        slopes: Array = np.diff(self.data.theta.values.astype(float)) / self.data.attrs["dx"]
        return slopes

    @cached_property
    def layer_slopes(self) -> Array:
        """The median |u| over the boundary cells at each time, or NaN where there is none."""
        layers = (cells[cells > GRAIN_SLOPE] for cells in abs(self.slopes))
        return np.array([np.median(cells) if cells.size else np.nan for cells in layers])

    @property
    def slope(self) -> float:
        """The steepest final slope."""
        return float(abs(self.slopes[-1]).max())

    @property
    def widths(self) -> Array:
        """The length in boundaries at each time."""
        widths: Array = (abs(self.slopes) > GRAIN_SLOPE).sum(axis=1) * self.data.attrs["dx"]
        return widths

    @property
    def boundaries(self) -> Array:
        """The centres of the final boundaries."""
        start, stop = segments(abs(self.slopes[-1]) > GRAIN_SLOPE)
        return np.asarray((start + stop) / 2 * self.data.attrs["dx"])

    @property
    def energy_rise(self) -> float:
        """How far F ever stands above an earlier value."""
        energy = self.data.energy.values
        return float((energy - np.minimum.accumulate(energy)).max())

    @property
    def wiggles(self) -> int:
        """The most peaks and dips of θ, 0.01 rad high or more, at any time."""
        return max(
            sum(find_peaks(sign * theta, prominence=0.01)[0].size for sign in (1, -1))
            for theta in self.data.theta.values
        )


class Lab:
    """The table that a case is run on, and the runs that it has made."""

    def __init__(self, table: dict[str, Any]) -> None:
        self.table = table | {"scheme": "paper"}
        self.runs: list[Run] = []

    def study(self, **settings: Any) -> Study:
        return load_study(parse_settings(self.table | {"alpha": 0.37, "seeds": 1} | settings))

    def run(
        self, label: str, model: str = "sed", start: Array | None = None, **settings: Any
    ) -> Run:
        """A run with a label goes into the figure."""
        study = self.study(model=model, **settings)
        profiles = None if start is None else start[None]
        run = Run(label, solve_in_memory(study, study.runs(), profiles).isel(run=0))
        if label:
            self.runs.append(run)
        return run

    def both(self, **settings: Any) -> tuple[Run, Run]:
        return self.run("SED", "sed", **settings), self.run("CED", "ced", **settings)

    @cached_property
    def ensemble(self) -> xr.Dataset:
        """The paper's random start, for 100 seeds."""
        study = self.study(seeds=100)
        return solve_in_memory(study, study.runs())

    @cached_property
    def resolved(self) -> xr.Dataset:
        """The same start on two fine meshes, for 24 seeds."""
        meshes = {
            "dx": [0.025, 0.0125],
            "tolerance": 0,
            "t_end": RESOLVED_TIMES[-1],
            "snapshots": 26,
        }
        with TemporaryDirectory() as folder:
            settings: Any = self.table | meshes | {"profiles": False}
            return sweep(f"{folder}/resolved.zarr", 0.37, 24, **settings).load()


def draw(case: str, lab: Lab) -> Axes:
    if case in ("fig3", "fig4"):
        study = lab.study()
        return fits.draw_fits(study, [study.density("sed" if case == "fig3" else "ced")])
    if case == "fig10":
        return lab.ensemble.gb.plot.sizes()
    if case == "conclusion":
        return lab.resolved.gb.plot.coarsening()
    if case == "fig9":
        axes = plt.subplots(2, 2, figsize=(13, 6.5), layout="constrained")[1]
        lab.ensemble.gb.plot.profiles(ax=axes[:, 0])
        lab.ensemble.gb.plot.history(ax=axes[:, 1])
        return axes

    rows = len(lab.runs)
    size = (13, 0.4 + 2.7 * rows)
    axes = plt.subplots(rows, 3, figsize=size, layout="constrained", squeeze=False)[1]
    for run, row in zip(lab.runs, axes, strict=True):
        style.unframe(row)
        if run.failed:
            style.title(row[0], f"{run.label}: the run failed")
        else:
            _draw_run(
                run,
                row,
                widths=case in ("fig13", "fig14"),
                even=case in ("appendix-b", "appendix-c"),
            )
    return axes


def _draw_run(run: Run, row: Axes, *, widths: bool, even: bool) -> None:
    """θ, then u or the layer's width, then F. `even` is for snapshots that are evenly spaced."""
    data, colour = run.data, style.colour(str(run.data.model.values), {})
    profile, middle, energy = row
    x = data.x.values
    centres = (x[1:] + x[:-1]) / 2
    layers = np.array([layer.split(":") for layer in data.attrs["layer"]], float)
    reach = 2.5 + layers[:, 1].max() / 2
    around = layers[:, 0].min() - reach, layers[:, 0].max() + reach
    single.draw_profile(data, profile, style.PLAIN, run.label)
    profile.set(xlabel=style.PLAIN.position_label, xlim=around)

    shown = slice(0, int(np.searchsorted(data.time, float(data.t_final))) + 1)
    times = np.minimum(data.time.values[shown], float(data.t_final))
    if widths:
        middle.plot(times, run.widths[shown], color=colour)
        middle.set(xlabel=style.PLAIN.time_label, ylabel="width of the layer / l")
    else:
        middle.plot(centres, run.slopes[0], color="0.7", lw=0.8, label="start")
        middle.plot(centres, run.slopes[-1], color=colour, label="end")
        middle.set(xlabel=style.PLAIN.position_label, ylabel="slope u", xlim=around)
        middle.legend(frameon=False, fontsize="small")
    first = 0 if even else 1
    marker = "o" if times.size < 4 else ""
    energy.plot(times[first:], data.energy.values[shown][first:], color=colour, marker=marker)
    energy.set(
        xlabel=style.PLAIN.time_label,
        ylabel="energy F",
        xscale="linear" if even or widths else "log",
    )
    energy.ticklabel_format(axis="y", useOffset=False)
