"""The energy density φ(u): a fit of a table, made even and periodic."""

import numpy as np
from numpy.typing import ArrayLike

from gbensemble.errors import InputError
from gbensemble.model import Array
from gbensemble.model.fits import (
    CUSP_WIDTH,
    NoCuspedFit,
    fit_cusped,
    fit_cusped_through_data,
    fit_smooth,
    working_min_depth,
)
from gbensemble.model.table import SCALED_PEAK, EnergyTable
from gbensemble.model.troughs import find_troughs, without_shallow_troughs


class EnergyDensity:
    """`phi(u)`, `phi(u, 1)` and `phi(u, 2)` are φ, J and J2. `wells` holds the troughs' angles."""

    def __init__(
        self,
        model: str,
        table: EnergyTable,
        scale: float | None = None,
        min_depth: float = 0.0,
        cusp_width: float = CUSP_WIDTH,
        arch: str = "parabola",
    ) -> None:
        if model not in ("sed", "ced"):
            raise InputError(f"model: unknown model {model!r}. Use sed or ced.")
        self.model = model
        self.scale = table.default_scale if scale is None else scale
        self.table = without_shallow_troughs(table, min_depth)
        self.wells = np.array([trough.angle for trough in find_troughs(self.table)])
        self.period = 2 * float(table.angles[-1])
        if model == "sed":
            self.pieces = fit_smooth(self.table)
        elif arch == "data":
            self.pieces = fit_cusped_through_data(self.table, cusp_width)
        else:
            try:
                self.pieces = fit_cusped(self.table, cusp_width)
            except NoCuspedFit as error:
                depth = working_min_depth(table, max(error.depth, min_depth), cusp_width)
                noise = f"If this is noise, set --min-depth {depth:g}. " if depth else ""
                raise InputError(f"{error} {noise}--arch data fits the table as it is.") from None
        self.pieces.c /= self.scale
        self.area_pieces = self.pieces.antiderivative()
        # The range of φ, over that at the default scale.
        self.height = float(np.ptp(self.table.energies)) / self.scale / SCALED_PEAK

    def __call__(self, slope: ArrayLike, order: int = 0) -> Array:
        if order not in (0, 1, 2):
            raise InputError(f"order: {order!r} is not 0 (φ), 1 (J) or 2 (J2).")
        folded = self.fold(slope)
        value: Array = self.pieces(abs(folded), order)[()]
        return np.sign(folded) * value if order == 1 else value

    def area(self, slope: ArrayLike) -> Array:
        """Φ(u), the integral of φ from 0 to u."""
        folded = self.fold(slope)
        half_periods = 2 * np.rint((np.asarray(slope, float) - folded) / self.period)
        within = np.sign(folded) * self.area_pieces(abs(folded))
        return np.asarray(within + half_periods * self.area_pieces(self.period / 2))

    def fineness(self, alpha: float, dx: float) -> float:
        """How well a mesh resolves a boundary: α / dx², for φ of the default height."""
        return alpha / (self.height * dx**2)

    def fold(self, slope: ArrayLike) -> Array:
        """The equivalent slope in [−Θ, Θ]."""
        slope = np.asarray(slope, dtype=float)
        folded: Array = slope - self.period * np.rint(slope / self.period)
        return folded

    def __repr__(self) -> str:
        return f"<{self.model.upper()} fit of {self.table.name}, {self.wells.size} wells>"
