"""Energy tables: the bundled ones, users' files, and arrays."""

import os
import warnings
from pathlib import Path
from typing import Any

from gbensemble import limits
from gbensemble.errors import InputError
from gbensemble.inputs.columns import Role, read_columns
from gbensemble.inputs.quantities import ANGLE_UNITS, ENERGY_UNITS
from gbensemble.inputs.sheet import read_sheet
from gbensemble.model.table import EnergyTable, make_table
from gbensemble.model.troughs import depths

_FOLDER = Path(__file__).parents[1] / "data"
BUNDLED = ("al-110", "al-100", "paper")


def load_table(
    data: Any,
    angle_column: str | None = None,
    energy_column: str | None = None,
    angle_unit: str | None = None,
) -> EnergyTable:
    """`data` is a bundled name, a file, or (radians, energies)."""
    if not isinstance(data, str | os.PathLike):
        try:
            angles, energies = data
        except (TypeError, ValueError):
            raise InputError("data: give a bundled name, a file, or (radians, energies).") from None
        if angle_unit == "deg":
            raise InputError("angle_unit: arrays are in radians. Convert them with numpy.radians.")
        return make_table(angles, energies)

    bundled = data in BUNDLED
    path = _FOLDER / f"{data}.csv" if bundled else Path(data).expanduser()
    if not os.path.exists(path):
        raise InputError(
            f"data: {str(data)!r} is neither a file nor a bundled table ({', '.join(BUNDLED)})."
        )
    sheet = read_sheet(path, limits.TABLE_ROWS)
    angle_names = (
        r"^(?!.*(energ|axis)).*(orient|angle|theta|θ|tilt|twist|°|(?<![a-z])(deg|rad)(?!iu))"
    )
    angle, energy = read_columns(
        sheet,
        Role("angle", angle_names, ANGLE_UNITS, angle_column),
        Role(
            "energy", r"energ|gamma|γ|gbe|^e(?![a-z])|j ?/ ?m", tuple(ENERGY_UNITS), energy_column
        ),
    )
    radians, unit = angle.radians(angle_unit, "--angle-unit", table=True)
    return make_table(
        radians,
        energy.values(ENERGY_UNITS),
        str(data) if bundled else path.name,
        [f"line {line}" for line in angle.lines],
        unit="J/m²" if energy.unit else "",
        credit=" ".join(
            row.text for row in sheet.rows if row.comment and row.line < angle.lines[0]
        )[:2000],
        reading=f"angles from {angle.label} in {unit}; "
        f"energies from {energy.label} in {energy.unit or 'their own unit'}",
    )


def warn_of_noise(table: EnergyTable) -> None:
    small = 0.03 * float(table.energies.max())
    count = int((depths(table) < small).sum())
    if count >= 10:
        warnings.warn(
            f"{table.name}: {count} troughs are shallower than {small:.2g} {table.unit}".strip()
            + f", and each counts as a well. If they are noise, set --min-depth {small:.2g}.",
            stacklevel=2,
        )
