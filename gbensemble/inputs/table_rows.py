"""From the rows of an energy table, as they were given, to a table that is checked and in order."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gbensemble import limits
from gbensemble.errors import InputError
from gbensemble.model.table import EnergyTable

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
