"""A map from any library, as an xarray Dataset of Euler angles."""

from typing import Any

import numpy as np
import xarray as xr

from gbensemble import limits
from gbensemble.arguments import DatasetScan, ScanSource
from gbensemble.crystal.orientations import EULER_ANGLES
from gbensemble.crystal.symmetry import laue_class
from gbensemble.errors import InputError
from gbensemble.inputs.arrays import floats
from gbensemble.inputs.points import TURN, Choices, Phase, Points, dummy_points
from gbensemble.inputs.quantities import LENGTH_UNITS, unit_named

_LAYOUT = "Give phi1, Phi and phi2 in radians, on the coordinates x, y and perhaps z."


def maps_in(scan: ScanSource) -> list[ScanSource]:
    """A Dataset with the dimension `seed` holds a map for each. Any other scan is one map."""
    if not isinstance(scan, DatasetScan) or "seed" not in scan.dataset.dims:
        return [scan]
    seeds = range(scan.dataset.sizes["seed"])
    return [DatasetScan(scan.dataset.isel(seed=seed), f"{scan}'s map {seed}") for seed in seeds]


def read_dataset(scan: DatasetScan, choices: Choices) -> Points:
    """It may also have `phase` and `ci`, the attribute `symmetry`, and `units` on its x."""
    dataset = scan.dataset
    if missing := [name for name in (*EULER_ANGLES, "x", "y") if name not in dataset.variables]:
        raise InputError(f"scan: {scan} has no {missing[0]}. {_LAYOUT}")
    names = [n for n in (*EULER_ANGLES, "x", "y", "z", "phase", "ci") if n in dataset.variables]
    placed = {dim for name in "xyz" if name in names for dim in dataset[name].dims}
    if others := [dim for name in names for dim in dataset[name].dims if dim not in placed]:
        raise InputError(f"scan: {scan} has the dimension {others[0]}. Select one. {_LAYOUT}")
    if dataset.phi1.size > limits.MAP_POINTS:
        raise InputError(f"scan: {scan} has over {limits.MAP_POINTS:,} points. Select a part.")
    arrays = xr.broadcast(*(dataset[name] for name in names))
    values: dict[str, Any] = {
        name: floats(f"scan: its {name}", array.values).ravel()
        for name, array in zip(names, arrays, strict=True)
    }
    if not all(np.isfinite(values[name]).all() for name in "xyz" if name in values):
        raise InputError(f"scan: {scan} has a position that is NaN. Leave such points out.")

    angles = np.column_stack([values[name] for name in EULER_ANGLES])
    unit = choices.orientation_unit or unit_named(str(dataset.phi1.attrs.get("units"))) or "rad"
    angles[dummy_points(angles, unit, choices)] = np.nan
    if unit == "rad" and (abs(angles) > 2 * TURN["rad"]).any():
        raise InputError(f'scan: {scan} seems to be in degrees. Give orientation_unit="deg".')
    length_unit = unit_named(str(dataset.x.attrs.get("units")))
    symmetry = laue_class(str(dataset.attrs.get("symmetry", ""))) or None
    phases = values.get("phase", np.ones(len(angles)))
    angles[~(phases >= 0)] = np.nan
    numbers = np.unique(phases[phases >= 0]).tolist()
    return Points(
        values["x"],
        values["y"],
        np.radians(angles) if unit == "deg" else angles,
        choices.position_unit or (length_unit if length_unit in LENGTH_UNITS else None),
        f"Euler angles in {unit}",
        phases,
        values.get("ci"),
        {number: Phase(f"{number:g}", symmetry) for number in numbers},
        z=values.get("z"),
    )
