"""CSV and netCDF, for other programs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import delayed

from gbensemble.analysis import measures, selection, tables
from gbensemble.errors import InputError
from gbensemble.model.grains import GrainRule
from gbensemble.report.output import writing
from gbensemble.store.variables import FAILURES, STATUSES, lost_runs


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. An apostrophe keeps it text."""
    return f"'{cell}" if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def run_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each run, with its final values."""
    frame = measures.final_values(dataset)
    last = measures.at_last_time(dataset)
    more = selection.as_runs(last, "steps", "failure", "energy", "grain_count", "t_final")
    more = selection.read(more)
    _refuse_lost(lost_runs(more))
    return frame.assign(
        status=np.array(STATUSES)[frame.status],
        grain_count=frame.grain_count.astype("Int64"),
        steps=pd.Series(more.steps.values).astype("Int64"),
        failure=np.array(FAILURES)[more.failure.values],
    )


def write_csv(
    dataset: xr.Dataset, what: str, path: Path, time: float | None, rule: GrainRule
) -> None:
    """`what` is runs, grains or boundaries."""
    parts: Iterator[pd.DataFrame]
    if what == "runs":
        parts = iter([run_table(dataset)])
    else:
        parts = (tables.grains if what == "grains" else tables.boundaries)(dataset, time, rule)
    with writing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        for index, part in enumerate(parts):
            names = part["data"].map(as_text) if "data" in part else as_text(dataset.attrs["data"])
            named = part.assign(data=names)
            named.to_csv(file, header=index == 0, index=False)


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Written chunk by chunk, so the selection need not fit in memory."""
    plain = dataset.drop_encoding()
    with writing(path) as partial:
        writes = plain.to_netcdf(partial, engine="h5netcdf", compute=False)
        both = delayed(list)([writes, lost_runs(plain).data])  # so each chunk is read once
        _refuse_lost(selection.read(both)[1])


def _refuse_lost(lost: Any) -> None:
    if count := int(lost.sum()):
        raise InputError(
            f"{count:,} finished runs have lost data, by a missing chunk. `gbens status STORE "
            "--verify` says what to do."
        )
