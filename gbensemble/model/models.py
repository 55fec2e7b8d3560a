"""The models that have a name of their own: the two fits of a table, and φ = 0."""

import numpy as np
from scipy.interpolate import PPoly

from gbensemble.errors import InputError
from gbensemble.model.density import EnergyDensity
from gbensemble.model.fits import (
    NoCuspedFit,
    fit_cusped,
    fit_cusped_through_data,
    fit_smooth,
    working_min_depth,
)
from gbensemble.model.names import NONE, SMOOTH, label
from gbensemble.model.table import SCALED_PEAK, EnergyTable
from gbensemble.model.troughs import find_troughs, without_shallow_troughs


class Fit(EnergyDensity):
    """SED or CED. `table` is what was fitted, and its energies were divided by `scale`."""

    def __init__(
        self,
        name: str,
        table: EnergyTable,
        scale: float,
        min_depth: float,
        cusp_width: float,
        arch: str,
    ) -> None:
        self.scale, self.table = scale, without_shallow_troughs(table, min_depth)
        if name == SMOOTH:
            pieces = fit_smooth(self.table)
        elif arch == "data":
            pieces = fit_cusped_through_data(self.table, cusp_width)
        else:
            try:
                pieces = fit_cusped(self.table, cusp_width)
            except NoCuspedFit as error:
                depth = working_min_depth(table, max(error.depth, min_depth), cusp_width)
                noise = f"If this is noise, set --min-depth {depth:g}. " if depth else ""
                raise InputError(f"{error} {noise}--arch data fits the table as it is.") from None
        pieces.c /= scale
        wells = np.array([trough.angle for trough in find_troughs(self.table)])
        cusps = pieces.c[:-4].any(axis=0)  # only those pieces are more than cubic
        height = float(np.ptp(self.table.energies)) / scale / SCALED_PEAK
        super().__init__(name, pieces, wells, cusps, height)

    @property
    def model(self) -> str:
        """The same as `name`."""
        return self.name

    def __repr__(self) -> str:
        return f"<{label(self.name)} fit of {self.table.name}, {self.wells.size} wells>"


# With a table's height it gets the mesh and the error bounds of the fits that it is set against.
NO_ENERGY = EnergyDensity(
    NONE, PPoly(np.zeros((4, 1)), [0.0, np.pi]), np.empty(0), np.zeros(1, bool), height=1.0
)
