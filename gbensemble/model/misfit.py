"""How far a fit strays from its table."""

from typing import NamedTuple

import numpy as np

from gbensemble.model.energy import Fit
from gbensemble.model.table import EnergyTable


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
