"""Runs a case's profiles, and measures them."""

from dataclasses import dataclass
from functools import cached_property
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import find_peaks

from gbensemble.ensemble.simulate import solve_in_memory
from gbensemble.ensemble.sweep import sweep
from gbensemble.model import Array
from gbensemble.model.grains import GRAIN_SLOPE, segments
from gbensemble.solver.control import EQUILIBRIUM, FAILED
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
