"""Finds each run's values on a finer mesh: in a grid over dx, or in the sweep's mesh check."""

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import measures, selection
from gbensemble.model import Array
from gbensemble.store.mesh_check import FINER, SERIES, Record, finer_runs


def has_meshes(dataset: xr.Dataset) -> bool:
    """Whether the runs are on more than one mesh."""
    return "dx" in dataset.coords and np.unique(dataset.dx).size > 1


def is_checked(dataset: xr.Dataset) -> bool:
    """Whether any run may have been done on a finer mesh too."""
    return has_meshes(dataset) or FINER in dataset.attrs


def on_finer_mesh(values: xr.Dataset) -> xr.Dataset:
    """For a result of `measures.series`: the same of each run on the next finer mesh, or NaN."""
    found = _from_grid(values) if has_meshes(values) else _from_check(values)
    unknown = {name: values.variables[name] * np.nan for name in values}
    finer = values.assign(unknown | {name: (("run", "time"), found[name]) for name in SERIES})
    return finer.assign(grain_size=measures.grain_size(finer))


def _from_grid(values: xr.Dataset) -> dict[str, Array]:
    runs = selection.label_frame(values).assign(row=np.arange(values.sizes["run"]))
    runs = runs[np.isin(values.status, selection.FINISHED)]
    case = ["model", "alpha", *(name for name in selection.varied(values) if name != "dx")]
    runs["place"] = runs.groupby(case).dx.rank("dense")  # 1 for the finest mesh
    both = runs.merge(runs.assign(place=runs.place + 1), on=[*case, "seed", "place"])
    found = {name: np.full(values[name].shape, np.nan) for name in SERIES}
    for name in SERIES:
        found[name][both.row_x] = values[name].values[both.row_y]
    return found


def _with_records(values: xr.Dataset, records: list[Record]) -> pd.DataFrame:
    """The runs that have one of these records: each one's `row`, and where its record is `at`."""
    runs = selection.label_frame(values).assign(row=np.arange(values.sizes["run"]))
    checked = pd.DataFrame([record["labels"] for record in records]).assign(at=range(len(records)))
    # One combination of a grid may have its labels as attributes.
    runs = runs.assign(**{n: values.attrs.get(n) for n in checked if n not in (*runs, "at")})
    return runs.merge(checked)


def _from_check(values: xr.Dataset) -> dict[str, Array]:
    found = {name: np.full(values[name].shape, np.nan) for name in SERIES}
    times, records = finer_runs(values.attrs)
    if not records:
        return found
    both = _with_records(values, records)
    columns = pd.Index(times).get_indexer(values.time.values)
    for name in SERIES:
        series = np.array([record[name] for record in records], float)[both["at"]][:, columns]
        found[name][both.row] = np.where(columns >= 0, series, np.nan)
    return found


def failed_checks(runs: xr.Dataset) -> int:
    """How many of these runs failed when the sweep did them again on the finer mesh."""
    records = finer_runs(runs.attrs)[1]
    failed = [record for record in records if record["energy"][-1] is None]
    return len(_with_records(runs, failed)) if failed else 0
