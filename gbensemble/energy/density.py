"""Energy densities φ(u), which are even and periodic: any, the two fits of a table, and φ = 0."""

from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PPoly

from gbensemble.arguments import Array
from gbensemble.energy.fits import fit_cusped, fit_cusped_through_data, fit_smooth
from gbensemble.energy.names import ISOTROPIC, NONE, SMOOTH, label
from gbensemble.energy.relaxed import Lines, lines_under, relaxed_energy
from gbensemble.energy.table import (
    SAME_CRYSTAL,
    SCALED_PEAK,
    EnergyTable,
    find_troughs,
    without_shallow_troughs,
)
from gbensemble.errors import InputError


class EnergyDensity:
    """`phi(u)`, `phi(u, 1)` and `phi(u, 2)` are φ, J and J2. `wells` holds the troughs' angles."""

    def __init__(
        self, name: str, pieces: PPoly, wells: Array, cusps: NDArray[np.bool_], strength: float
    ) -> None:
        """`pieces` are polynomials of degree 5 at most, from 0 to half the period."""
        self.name, self.pieces, self.wells = name, pieces, wells
        self.cusps = cusps  # which of the pieces round a corner
        self.strength = strength  # the range of φ, over that of a table at its default scale
        self.period = 2 * float(pieces.x[-1])
        self.area_pieces = pieces.antiderivative()

    @property
    def height(self) -> float:
        """The same as `strength`."""
        return self.strength

    @property
    def cusped(self) -> bool:
        """Whether φ has rounded corners, which cost the solver more steps."""
        return bool(self.cusps.any())

    @cached_property
    def highest(self) -> float:
        """φ's highest value."""
        return float(self(np.linspace(0, self.period / 2, 2**16 + 1)).max())

    @property
    def crystal_period(self) -> float:
        """The turn that gives the same crystal again: Θ if φ is zero there, and else 2Θ."""
        last_angle = self.period / 2
        return last_angle if self(last_angle) <= SAME_CRYSTAL * self.highest else self.period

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

    def boundary_energy(self, misorientation: ArrayLike, alpha: float = 0.37) -> Array:
        """The energy of a flat boundary that has relaxed, in the unit of φ times one width.

        This is what a boundary costs in the equation, and it is not φ at that misorientation.

        Parameters
        ----------
        misorientation : array
            In radians.
        alpha : float
            The weight of the penalty on kinks.

        Returns
        -------
        numpy.ndarray
            NaN where no boundary forms. A smooth well at 0 lets the grains bend, so there it is
            for two grains of about 10 √α each, between clamped ends.

        Examples
        --------
        >>> gb.energy_density("ced").boundary_energy(np.radians([40, 70.5])).round(1)
        array([2.6, 2.7])
        """
        if not isinstance(alpha, Real) or not 0 < alpha < np.inf:
            raise InputError(
                f"alpha: {alpha!r:.40} gives a boundary no width. Use a number above 0."
            )
        angles = abs(np.asarray(misorientation, float))
        energies = [relaxed_energy(self._lines, one, alpha, self.strength) for one in angles.flat]
        return np.reshape(energies, angles.shape)[()]

    @cached_property
    def _lines(self) -> Lines:
        rounding = float(self.pieces.x[1]) if self.cusps[0] else 0.0
        return lines_under(self, self.period, self.wells, rounding)

    def fineness(self, alpha: float, dx: float) -> float:
        """How well a mesh resolves a boundary: α / dx², for φ of the default strength."""
        return alpha / (self.strength * dx**2)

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
            pieces = fit_cusped(self.table, cusp_width)
        pieces.c /= scale
        wells = np.array([trough.angle for trough in find_troughs(self.table)])
        cusps = pieces.c[:-4].any(axis=0)  # only those pieces are more than cubic
        strength = float(np.ptp(self.table.energies)) / scale / SCALED_PEAK
        super().__init__(name, pieces, wells, cusps, strength)

    @property
    def model(self) -> str:
        """The same as `name`."""
        return self.name

    def __repr__(self) -> str:
        return f"<{label(self.name)} fit of {self.table.name}, {self.wells.size} wells>"


class Isotropic(EnergyDensity):
    """A fit's highest value at all angles."""

    def __init__(self, fit: Fit) -> None:
        level = PPoly(np.c_[[0, 0, 0, fit.highest]], [0.0, fit.period / 2])
        super().__init__(ISOTROPIC, level, np.empty(0), np.zeros(1, bool), fit.strength)
        self.fit = fit

    @property
    def crystal_period(self) -> float:
        return self.fit.crystal_period


# With a table's strength it gets the mesh and the error bounds of the fits that it is set against.
NO_ENERGY = EnergyDensity(
    NONE, PPoly(np.zeros((4, 1)), [0.0, np.pi]), np.empty(0), np.zeros(1, bool), strength=1.0
)


class Misfit(NamedTuple):
    """In radians, and in the table's unit."""

    angle: float
    fit: float
    data: float
    share: float  # the gap over the table's range

    @property
    def large(self) -> bool:
        """A fifth of the range, or a tenth of it where that is half the value."""
        return self.share > 0.2 or (self.share > 0.1 and abs(self.fit - self.data) > self.data / 2)


def misfits(density: Fit, table: EnergyTable) -> list[Misfit]:
    """From the largest down: the gap at each point, and at a summit far above all points."""
    between = np.linspace(0, table.angles[-1], 4001)
    angles = np.r_[table.angles, between[density(between).argmax()]]
    fits = density(angles) * density.scale
    data = np.r_[table.energies, table.energies.max()]
    if fits[-1] < data[-1] + 0.1 * np.ptp(
        table.energies
    ):  # any curve rises a little between points
        angles, fits, data = angles[:-1], fits[:-1], data[:-1]
    shares = abs(fits - data) / np.ptp(table.energies)
    found = map(Misfit, *(column.tolist() for column in (angles, fits, data, shares)))
    return sorted(found, key=lambda misfit: -misfit.share)


def wells_where_sed_is_sharper(sed: Fit, ced: Fit, reach: float) -> list[float]:
    """The wells from which SED has risen clearly more than CED, `reach` away on both sides."""
    beside = sed.wells[:, None] + [-reach, reach]
    smooth, cusped = (fit(beside).mean(axis=1) - fit(sed.wells) for fit in (sed, ced))
    return list(sed.wells[smooth > 1.1 * cusped + 1e-9].tolist())
