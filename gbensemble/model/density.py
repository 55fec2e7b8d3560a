"""A model: a name and an energy density φ(u), which is even and periodic."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PPoly

from gbensemble.errors import InputError
from gbensemble.model import Array


class EnergyDensity:
    """`phi(u)`, `phi(u, 1)` and `phi(u, 2)` are φ, J and J2. `wells` holds the troughs' angles."""

    def __init__(
        self, name: str, pieces: PPoly, wells: Array, cusps: NDArray[np.bool_], height: float
    ) -> None:
        """`pieces` are polynomials of degree 5 at most, from 0 to half the period."""
        self.name, self.pieces, self.wells = name, pieces, wells
        self.cusps = cusps  # which of the pieces round a corner
        self.height = height  # the range of φ, over that of a table at its default scale
        self.period = 2 * float(pieces.x[-1])
        self.area_pieces = pieces.antiderivative()

    @property
    def cusped(self) -> bool:
        """Whether φ has rounded corners, which cost the solver more steps."""
        return bool(self.cusps.any())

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

    def nearest_well(self, slope: Array) -> Array:
        """The well nearest each equivalent slope, or NaN if there is none."""
        if not self.wells.size:
            return np.full(slope.shape, np.nan)
        halfway = (self.wells[1:] + self.wells[:-1]) / 2
        return self.wells[np.searchsorted(halfway, abs(self.fold(slope)))]

    def __repr__(self) -> str:
        return f"<model {self.name}, {self.wells.size} wells>"
