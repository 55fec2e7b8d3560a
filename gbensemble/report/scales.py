"""The units in which an output shows its numbers: the model's own, or physical ones."""

from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from gbensemble.analysis.metrics import METRICS
from gbensemble.analysis.selection import (
    has_setting,
    is_annealed,
    is_plane,
    is_volume,
    one_value,
    seconds_per_time,
)
from gbensemble.units import Units

_LENGTHS = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1.0}


class Scale(NamedTuple):
    """What an axis multiplies the model's numbers by, and its label's ending."""

    factor: float
    unit: str

    @property
    def symbol(self) -> str:
        """Such as " µm", to follow a number. The model's own units have none."""
        return f" {self.unit[2:-1]}" if self.unit.startswith(" (") else ""

    def of(self, value: float, digits: int = 4) -> str:
        """One of the model's numbers, in this unit."""
        return f"{value * self.factor:.{digits}g}{self.symbol}"


UNSCALED = Scale(1.0, "")


@dataclass(frozen=True)
class Scales:
    units: Units | None = None
    own_time: Scale | None = None  # where the runs have no one set of units, and yet share a time

    @property
    def length(self) -> Scale:
        if self.units is None:
            return Scale(1.0, " / l")
        width = self.units.boundary_width
        name = next((name for name, size in _LENGTHS.items() if width < 100 * size), "m")
        return Scale(width / _LENGTHS[name], f" ({name})")

    @property
    def time(self) -> Scale:
        if self.own_time:
            return self.own_time
        if self.units is None or self.units.lengths_only:
            return UNSCALED
        return Scale(self.units.seconds(1.0), " (s)")

    @property
    def area(self) -> Scale:
        factor, unit = self.length
        return Scale(factor**2, unit.replace(")", "²)") if self.units else " / l²")

    def energy(self, runs: xr.Dataset) -> Scale:
        """F is for each unit of a bar's cross-section, or of a plane's thickness."""
        if self.units is None or self.units.lengths_only:
            return UNSCALED
        per_area = self.units.joules_per_square_metre(1.0)
        if is_volume(runs):
            return Scale(per_area * self.units.boundary_width**2, " (J)")
        if is_plane(runs):
            return Scale(self.units.metres(per_area), " (J/m)")
        return Scale(per_area, " (J/m²)")

    def moment(self, time: float) -> str:
        """Such as "t = 0.5 s"."""
        return f"t = {self.time.of(time, 3)}"

    def when(self, time: float) -> str:
        """Such as "at time 10", or "at 300 s"."""
        return f"at {'' if self.time.symbol else 'time '}{self.time.of(time)}"

    def of_metric(self, metric: str, runs: xr.Dataset) -> Scale:
        """The scale of a metric of `compare`, for these runs."""
        scales = {"length": self.length, "energy": self.energy(runs), "time": self.time}
        return scales.get(METRICS[metric].unit, UNSCALED) if metric in METRICS else UNSCALED


def units_of(dataset: xr.Dataset, given: Units | None) -> Units | None:
    """The given ones, or else those that runs of the phase field know themselves."""
    if not (width := dataset.attrs.get("boundary_width")) or not has_setting(dataset, "anneal"):
        return given
    if given and not (given.lengths_only and given.boundary_width == width):
        return given
    mobility, scale = (one_value(dataset, name) for name in ("boundary_mobility", "energy_scale"))
    if not (mobility and scale):
        return Units(float(width))
    return Units(float(width), mobility / width, scale / width)


def scales_of(dataset: xr.Dataset, given: Units | None) -> Scales:
    """As `units_of`. A grid of anneals shares its seconds, or else the shares of each anneal."""
    units = units_of(dataset, given)
    if not is_annealed(dataset) or (given and not given.lengths_only):
        return Scales(units)
    seconds = seconds_per_time(dataset)
    shares = Scale(1 / dataset.attrs["t_end"], " (× anneal)")
    return Scales(units, Scale(seconds, " (s)") if seconds else shares)
