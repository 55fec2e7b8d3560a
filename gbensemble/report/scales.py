"""The units in which an output shows its numbers: the model's own, or physical ones."""

from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from gbensemble.analysis.metrics import METRICS
from gbensemble.analysis.selection import is_grown_map, is_plane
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

    @property
    def length(self) -> Scale:
        if self.units is None:
            return Scale(1.0, " / l")
        width = self.units.boundary_width
        name = next((name for name, size in _LENGTHS.items() if width < 100 * size), "m")
        return Scale(width / _LENGTHS[name], f" ({name})")

    @property
    def time(self) -> Scale:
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
        if is_plane(runs):
            return Scale(self.units.metres(per_area), " (J/m)")
        return Scale(per_area, " (J/m²)")

    def moment(self, time: float) -> str:
        """Such as "t = 0.5 s"."""
        return f"t = {self.time.of(time, 3)}"

    def of_metric(self, metric: str, runs: xr.Dataset) -> Scale:
        """The scale of a metric of `compare`, for these runs."""
        scales = {"length": self.length, "energy": self.energy(runs), "time": self.time}
        return scales.get(METRICS[metric].unit, UNSCALED) if metric in METRICS else UNSCALED


def units_of(dataset: xr.Dataset, given: Units | None) -> Units | None:
    """The given ones. Without them, a map that the phase field has grown knows its own scale."""
    width = dataset.attrs.get("boundary_width")
    return Units(float(width)) if given is None and width and is_grown_map(dataset) else given
