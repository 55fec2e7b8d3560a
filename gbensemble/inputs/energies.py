"""Energy tables: the bundled ones, users' files, and arrays."""

import json
import math
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gbensemble import limits
from gbensemble.energy.own_models import OwnModel, from_text
from gbensemble.energy.table import EnergyTable
from gbensemble.errors import InputError
from gbensemble.inputs.columns import Column, Role, read_columns
from gbensemble.inputs.quantities import ANGLE_UNITS, ENERGY_UNITS, plain, unit_within
from gbensemble.inputs.sheet import Sheet, read_sheet
from gbensemble.text import printable

_FOLDER = Path(__file__).parents[1] / "data"
BUNDLED = tuple(sorted(path.stem for path in _FOLDER.glob("*.csv")))
_FORMS = "a bundled name, a file, (radians, energies) or (function, last angle in radians)"
_LEAST_SAMPLES = 30


def load_table(
    data: Any,
    angle_column: str | None = None,
    energy_column: str | None = None,
    angle_unit: str | None = None,
    duplicates: str | None = None,
) -> EnergyTable:
    """`data` is a bundled name, a file, a store, (radians, energies), or (function, last angle)."""
    if not isinstance(data, str | os.PathLike):
        try:
            first, second = data
        except (TypeError, ValueError):
            raise InputError(f"data: give {_FORMS}.") from None
        if angle_unit == "deg":
            raise InputError("angle_unit: arrays are in radians. Convert them with numpy.radians.")
        return (
            _sampled(first, second)
            if callable(first)
            else make_table(first, second, duplicates=duplicates)
        )

    options = angle_column, energy_column, angle_unit, duplicates
    if data in BUNDLED:
        return _read_once(_FOLDER / f"{data}.csv", str(data), *options)
    path = Path(data).expanduser()
    if not os.path.exists(path):
        raise InputError(
            f"data: {str(data)!r} is neither a file nor a bundled table ({', '.join(BUNDLED)})."
        )
    if (path / "zarr.json").is_file():
        return _table_of_store(path)
    return _read_table(path, printable(path.name), *options)


def _read_table(
    path: Path,
    name: str,
    angle_column: str | None,
    energy_column: str | None,
    angle_unit: str | None,
    duplicates: str | None,
) -> EnergyTable:
    sheet = read_sheet(path, limits.TABLE_ROWS)
    angle_names = (
        r"^(?!.*(energ|axis)).*(orient|angle|theta|θ|tilt|twist|°|(?<![a-z])(deg|rad)(?!iu))"
    )
    angle, energy = read_columns(
        sheet,
        Role("angle", angle_names, ANGLE_UNITS, angle_column),
        Role(
            "energy",
            r"energ|gamma|γ|gbe|^e(?![a-z])|j ?/ ?m|ev ?/",
            tuple(ENERGY_UNITS),
            energy_column,
        ),
    )
    radians, unit = angle.radians(angle_unit, "--angle-unit", table=True)
    energy = _with_unit(energy, sheet)
    comments = [row.text for row in sheet.rows if row.comment and row.line < angle.lines[0]]
    return make_table(
        radians,
        energy.values(ENERGY_UNITS),
        name,
        [f"line {line}" for line in angle.lines],
        duplicates,
        unit="J/m²" if energy.unit else "",
        credit=printable(" ".join(comments))[:2000],
        reading=f"angles from {angle.label} in {unit}; "
        f"energies from {energy.label} in {energy.unit or 'their own unit'}",
    )


# A table that is read once is fitted once, too.
_read_once = lru_cache(maxsize=32)(_read_table)


def recorded_table(attributes: Mapping[str, Any]) -> EnergyTable:
    """The table that a store's attributes hold."""
    angles = np.array(attributes["table_angles"])
    return EnergyTable(
        angles,
        np.array(attributes["table_energies"]),
        origins=tuple(f"point {point + 1}" for point in range(angles.size)),
        name=attributes["data"],
        unit=attributes["table_unit"],
        credit=attributes["table_credit"],
        reading="the table of a store",
    )


def recorded_models(attributes: Mapping[str, Any]) -> tuple[OwnModel, ...]:
    """The user's own models that a store's attributes hold."""
    try:
        return from_text(str(attributes.get("own_models", "[]")))
    except (ValueError, TypeError, LookupError):
        raise InputError(
            "the attribute own_models is damaged. Restore a copy of the store, or make it anew "
            "with --overwrite."
        ) from None


def models_of_store(data: Any) -> tuple[OwnModel, ...]:
    """The own models that come with a table, if that was read from a store."""
    if not isinstance(data, str | os.PathLike) or data in BUNDLED:
        return ()
    path = Path(data).expanduser()
    return recorded_models(_attributes_at(path)) if path.is_dir() else ()


def _attributes_at(store: Path) -> Any:
    return json.loads((store / "zarr.json").read_bytes())["attributes"]


def _table_of_store(path: Path) -> EnergyTable:
    try:
        return recorded_table(_attributes_at(path))
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"data: {path} holds no single table. Give a file, a store, or one folder of a grid."
        ) from None


def _with_unit(energy: Column, sheet: Sheet) -> Column:
    """If a column has no unit, look for one in the text around the table, and say what is found."""
    if energy.unit:
        return energy
    if (stated := re.search(r"[(\[](.+)[)\]]", energy.header)) and re.search(r"[/^²]", stated[1]):
        warnings.warn(
            f"{sheet.name}: the energies' unit, {stated[1]}, is none of {', '.join(ENERGY_UNITS)}. "
            "They stay as written, which matters only to energy_scale and min_depth.",
            stacklevel=2,
        )
        return energy
    around = [row for row in sheet.rows if not energy.lines[0] <= row.line <= energy.lines[-1]]
    named = {unit_within(row.text, tuple(ENERGY_UNITS)): row.line for row in around}
    named.pop(None, None)
    if len(named) == 1 and not re.search(r"rel|norm|arb|a\.u", plain(energy.header)):
        ((unit, line),) = named.items()
        warnings.warn(
            f"{sheet.name}: the energies are taken in {unit}, from line {line}.", stacklevel=2
        )
        return replace(energy, unit=unit)
    return energy


def _sampled(function: Callable[[float], float], last: Any) -> EnergyTable:
    """A point for each degree. The one at each trough is moved onto the function's own minimum."""
    from scipy.optimize import minimize_scalar

    if not isinstance(last, Real) or not 0 < float(last) <= 2 * np.pi:
        raise InputError(f"data: the last angle is {last!r}. Give it in radians, up to 2π.")
    name = getattr(function, "__name__", "function").replace("<lambda>", "function")

    def energy(angle: float) -> float:
        try:
            with np.errstate(all="ignore"):
                value = float(function(np.float64(angle)))
        except (ArithmeticError, ValueError, TypeError) as error:
            if angle > 0:
                raise InputError(
                    f"data: {name}({angle:g}) fails with {error}. Correct it."
                ) from error
            value = math.nan
        return 0.0 if angle == 0 and math.isnan(value) else value  # as θ log θ is

    angles = np.linspace(0, float(last), max(round(math.degrees(last)), _LEAST_SAMPLES) + 1)
    energies = np.array([energy(angle) for angle in angles])
    for point in np.flatnonzero(
        (energies[1:-1] < energies[:-2]) & (energies[1:-1] <= energies[2:])
    ):
        bounds = angles[point], angles[point + 2]
        found = minimize_scalar(energy, bounds=bounds, method="bounded", options={"xatol": 1e-10})
        if found.fun < energies[point + 1]:
            angles[point + 1], energies[point + 1] = found.x, found.fun
    origins = [f"at {angle:.4g} rad" for angle in angles]
    return make_table(angles, energies, name, origins, reading=f"{angles.size} samples of {name}")


# A value may lie under 0 by this share of its column's range.
_READING_ERROR = 0.01


_MOST_NAMED = 30


def make_table(
    angles: ArrayLike,
    energies: ArrayLike,
    name: str = "arrays",
    origins: Sequence[str] | None = None,
    duplicates: str | None = None,
    **notes: str,
) -> EnergyTable:
    """Sort the rows, leave one for each angle, and add (0, 0) to a table that starts above 0.

    `duplicates` is "lowest" or "mean", for an angle with several energies.
    """
    try:
        angle, energy = np.array(angles, dtype=float), np.array(energies, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: angles and energies must be numbers.") from None
    if angle.ndim != 1 or angle.shape != energy.shape:
        raise InputError(f"{name}: give angles and energies as two lists of the same length.")
    if angle.size > limits.TABLE_ROWS:
        raise InputError(
            f"{name}: {angle.size:,} rows, over the limit of {limits.TABLE_ROWS:,}. Thin the table."
        )
    where = np.array(origins or [f"row {row + 1}" for row in range(angle.size)], dtype=object)
    rows = pd.DataFrame({"angle": angle, "energy": energy, "origin": where})
    _check_values(name, rows)
    rows = _not_below_zero(name, _one_for_each_angle(name, rows, duplicates))
    if len(rows) < 3:
        raise InputError(f"{name}: too few rows ({len(rows)}). Give at least 3 different angles.")
    angle, energy, labels = np.array(rows.angle), np.array(rows.energy), tuple(rows.origin)
    if angle[0] > 0:
        angle, energy, labels = np.r_[0.0, angle], np.r_[0.0, energy], ("added", *labels)
    if np.ptp(energy) < 1e-100:
        raise InputError(f"{name}: all energies are equal, so there is no well. Check the column.")
    return EnergyTable(angle, energy, labels, name, **notes)


def _check_values(name: str, rows: pd.DataFrame) -> None:
    def far_below_zero(values: pd.Series) -> pd.Series:
        return values < -_READING_ERROR * (values.max() - values.min())

    for wrong, cause in (
        (
            ~np.isfinite(rows.angle + rows.energy),
            "a value is not a finite number. Correct or remove it",
        ),
        (far_below_zero(rows.angle), "the angle is negative. Give misorientations from 0 upwards"),
        (
            rows.angle > 2 * np.pi * (1 + _READING_ERROR),
            "the angle is beyond a full turn. Check its unit",
        ),
        (
            far_below_zero(rows.energy),
            "the energy is negative. Give the excess over the perfect crystal",
        ),
    ):
        if wrong.any():
            raise InputError(f"{name}, {rows.origin[wrong.idxmax()]}: {cause}.")


def _one_for_each_angle(name: str, rows: pd.DataFrame, duplicates: str | None) -> pd.DataFrame:
    rows = rows.sort_values("angle", kind="stable")
    rows["place"] = np.cumsum(np.diff(rows.angle, prepend=-np.inf) >= 1e-12)
    distinct = rows.drop_duplicates(["place", "energy"])
    clashes = [
        clash for _, clash in distinct[distinct.place.duplicated(keep=False)].groupby("place")
    ]
    if clashes and duplicates is None:
        listed = "; ".join(map(_clash, clashes[:_MOST_NAMED]))
        if len(clashes) > _MOST_NAMED:
            listed += f"; and so do {len(clashes) - _MOST_NAMED:,} more angles"
        raise InputError(
            f"{name}, {listed}. Keep one of each, or set --duplicates lowest or --duplicates mean."
        )
    if clashes:
        angles = ", ".join(
            f"{np.degrees(clash.angle.iloc[0]):.6g}°" for clash in clashes[:_MOST_NAMED]
        )
        more = ", …" * (len(clashes) > _MOST_NAMED)
        warnings.warn(
            f"{name}: the {duplicates} of several energies is taken at {angles}{more}.",
            stacklevel=3,
        )
    pooled = "mean" if duplicates == "mean" and clashes else "min"
    return rows.groupby("place").agg({"angle": "first", "energy": pooled, "origin": "first"})


def _clash(rows: pd.DataFrame) -> str:
    times = "twice" if len(rows) == 2 else f"{len(rows)} times"
    energies = " and ".join(f"{row.energy:g} ({row.origin})" for row in rows[:4].itertuples())
    angle = np.degrees(rows.angle.iloc[0])
    return f"{rows.origin.iloc[-1]}: {angle:.6g}° appears {times}, with energies {energies}"


def _not_below_zero(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Values just under 0 are a digitiser's error. Of the rows that then meet at 0°, one stays."""
    under = rows.origin[(rows.angle < 0) | (rows.energy < 0)]
    if under.empty:
        return rows
    rows = rows.assign(angle=rows.angle.clip(lower=0), energy=rows.energy.clip(lower=0))
    kept = rows.sort_values(["angle", "energy"]).drop_duplicates("angle")
    lowest = ", and at 0° the lowest energy is kept" if len(kept) < len(rows) else ""
    where = ", ".join(under.iloc[:_MOST_NAMED])
    warnings.warn(f"{name}, {where}: values just under 0 are read as 0{lowest}.", stacklevel=3)
    return kept
