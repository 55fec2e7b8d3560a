"""CSV and netCDF, for other programs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import delayed

from gbensemble.analysis import combinations, fates, metrics, selection, snapshots, tables
from gbensemble.equations.variables import FAILURES, STATUSES
from gbensemble.errors import VERIFY, InputError
from gbensemble.grid import SIDES
from gbensemble.microstructure.grains import GrainRule
from gbensemble.report.output import MARK, NETCDF_MARK, writing
from gbensemble.report.scales import units_of
from gbensemble.store.grid.combinations import combination_name
from gbensemble.store.variables import lost_runs
from gbensemble.units import Units

_TIMES = ("time", "first_seen", "last_seen", "t_final")


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. An apostrophe keeps it text."""
    return f"'{cell}" if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def run_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each run, with its final values."""
    frame = metrics.final_values(dataset)
    last = metrics.at_last_time(dataset)
    more = selection.as_runs(last, "steps", "failure", "energy", "grain_count", "t_final")
    more = selection.read(more)
    _refuse_lost(lost_runs(more))
    return frame.assign(
        status=np.array(STATUSES)[frame.status],
        grain_count=frame.grain_count.astype("Int64"),
        steps=pd.Series(more.steps.values).astype("Int64"),
        failure=np.array(FAILURES)[more.failure.values],
    )


def named_runs(dataset: xr.Dataset, final: bool = False) -> Iterator[tuple[str, xr.Dataset]]:
    """Each finished run with its profiles or its `final` one, and a name for its file."""
    for labels, combination in combinations.split(dataset, profiles=True):
        profiles = selection.profile_names(combination)[final]
        runs = selection.finished(selection.as_runs(combination, profiles))
        frame = selection.label_frame(runs)
        for row, run in enumerate(frame[selection.worth_showing(frame, runs)].to_dict("records")):
            name = combination_name({str(key): value for key, value in run.items()} | labels)
            yield name, runs.isel(run=[row])


def write_csv(
    dataset: xr.Dataset,
    what: str,
    path: Path,
    time: tables.Times,
    rule: GrainRule,
    units: Units | None = None,
) -> None:
    """`what` is runs, grains, boundaries or fates."""
    parts: Iterator[pd.DataFrame]
    if what == "runs":
        parts = iter([run_table(dataset)])
    elif what == "fates":
        parts = fates.fates(dataset, rule)
        snapshots.warn_if_far_apart(dataset)
    else:
        parts = (tables.grains if what == "grains" else tables.boundaries)(dataset, time, rule)
    if selection.has_setting(dataset, "texture") and {"texture", "data"} & set(dataset.coords):
        parts = iter([tables.whole(parts)])  # its combinations may differ in their columns
    seconds = selection.seconds_per_time(dataset)
    if seconds and what != "fates":  # a study in physical units
        units = units_of(dataset, units)
    with writing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        for index, part in enumerate(parts):
            names = part["data"].map(as_text) if "data" in part else as_text(dataset.attrs["data"])
            named = (_in_metres(part, units, what, dataset) if units else part).assign(data=names)
            for name in (name for name in _TIMES if seconds and name in named):
                named[f"{name}_s"] = named[name] * seconds
            named = named.drop(columns=[] if selection.has_setting(dataset, "alpha") else "alpha")
            named.to_csv(file, header=index == 0, index=False)


def _in_metres(part: pd.DataFrame, units: Units, what: str, dataset: xr.Dataset) -> pd.DataFrame:
    """The settings that label a run keep their values, so that they still select it."""
    powers = {"grain_size": 1} if what == "runs" else dict(tables.LENGTHS)
    if (
        "grain_a" not in part or "position" in part or "area" in part
    ):  # only a plane's boundaries have a length
        powers.pop("length", None)
    width, origin = units.boundary_width, selection.scan_origin(dataset, part.seed.to_numpy())
    scaled = {
        name: (part[name] + origin.get(name, 0)) * width**power
        for name, power in powers.items()
        if name in part
    }
    return part.assign(**scaled, length_unit="m")


def write_netcdf(dataset: xr.Dataset, path: Path, units: Units | None = None) -> None:
    """Written chunk by chunk, so the selection need not fit in memory."""
    plain = dataset.drop_encoding().assign_attrs({NETCDF_MARK: MARK})
    if units:
        origin = {} if "tiles" in dataset.attrs else selection.scan_origin(dataset)
        for name in {*SIDES, "dx_used"} & set(map(str, plain.variables)):
            lengths = plain[name].variable
            in_metres = units.metres(lengths.data + origin.get(name, 0))
            plain[name] = lengths.dims, in_metres, lengths.attrs | {"units": "m"}
    saved = _for_vtk(plain) if "y" in plain.dims else plain
    with writing(path) as partial:
        writes = saved.to_netcdf(partial, engine="h5netcdf", compute=False)
        both = delayed(list)([writes, lost_runs(plain).data])  # so each chunk is read once
        _refuse_lost(selection.read(both)[1])


def _for_vtk(plane: xr.Dataset) -> xr.Dataset:
    """VTK steps through a first dimension that is marked as time. It stacks the runs along z."""
    plane = plane.copy()
    for profile in list(plane):
        if {"time", "x"} <= set(plane[profile].dims):
            plane[profile] = plane[profile].transpose("time", ...)
    plane["time"] = plane.time.assign_attrs(axis="T")
    for variable in plane.variables.values():  # it reads only text of a fixed length
        for name, value in variable.attrs.items():
            if isinstance(value, str) and value and value.isascii():
                variable.attrs[name] = np.bytes_(value)
    return plane


def _refuse_lost(lost: Any) -> None:
    if count := int(lost.sum()):
        raise InputError(f"{count:,} finished runs have lost data, by a missing chunk. {VERIFY}")
