"""What is measured on each run: slopes, grain sizes, and its values at the last time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.consistency import require_consistent
from gbensemble.errors import InputError
from gbensemble.store import variables
from gbensemble.store.joining import member_attributes

MEASURES = ("grain_count", "grain_size", "energy", "t_final")


def mesh_size(dataset: xr.Dataset) -> float:
    """The dx of a dataset whose nodes are neighbours."""
    dx = float(dataset.attrs.get("dx") or np.diff(dataset.x)[0])
    if dataset.x.size < 2 or not np.allclose(np.diff(dataset.x), dx, rtol=1e-3, atol=0):
        raise InputError("slopes need neighbouring nodes. Select an unbroken stretch of x.")
    return dx


def slope_field(dataset: xr.Dataset, final: bool) -> xr.DataArray:
    """u at the cell centres, at each snapshot or at the end."""
    name = "theta_final" if final else "theta"
    selection.require(dataset, name)
    require_consistent(dataset)
    dx = mesh_size(dataset)
    slope = dataset[name].astype(float).diff("x", label="lower") / dx
    slope.attrs = {"long_name": "slope", "units": "1"}
    return slope.assign_coords(x=slope.x.copy(data=slope.x.values + dx / 2)).rename("slope")


def bar_length(dataset: xr.Dataset) -> xr.DataArray:
    """The length of the bar: one number, or in a grid each run's own."""
    if "length" in dataset.coords:
        return dataset["length"]
    if "by_dx" in dataset.attrs:
        own = np.vectorize(lambda dx: member_attributes(dataset.attrs, {"dx": dx})["length"])
        meshes, which = np.unique(dataset.dx, return_inverse=True)
        return dataset["dx"].copy(data=own(meshes)[which].reshape(dataset.dx.shape))
    if "length" not in dataset.attrs and "x" not in dataset.coords:
        raise InputError("the dataset has lost its length. Select with keep_attrs=True.")
    return xr.DataArray(float(dataset.attrs.get("length") or np.ptp(dataset.x.values)))


def grain_size(dataset: xr.Dataset) -> xr.DataArray:
    """The mean linear intercept. It is NaN where there is no grain."""
    require_consistent(dataset)
    counts = dataset.grain_count
    size: xr.DataArray = (bar_length(dataset) / counts.where(counts > 0)).transpose(*counts.dims)
    size.attrs = {"long_name": "mean grain size", "units": "1"}
    return size.rename("grain_size")


def _comparable(dataset: xr.Dataset) -> list[str]:
    """The variables that hold a number for each run, or for each run and time."""
    selection.require(dataset, "status")
    of_runs = set(dataset.status.dims)
    return [
        str(name)
        for name, values in dataset.items()
        if of_runs <= set(values.dims) <= {*of_runs, "time"} and values.dtype.kind in "fiub"
    ]


def added_variables(dataset: xr.Dataset) -> list[str]:
    """Those of a user's own that could be compared."""
    return [name for name in _comparable(dataset) if name not in (*variables.NAMES, *MEASURES)]


def checked_metrics(dataset: xr.Dataset, metrics: Any) -> list[str]:
    """The names that a user gives as `metrics`."""
    if metrics is None:
        return []
    asked = list(dict.fromkeys([metrics] if isinstance(metrics, str) else metrics))
    known = [name for name in (*_comparable(dataset), "grain_size") if name != "status"]
    for name in (name for name in asked or [""] if name not in known):
        cause = f"{name!r} is unknown" if asked else "there are none"
        if name in dataset.data_vars:
            dims = ", ".join(map(str, dataset[name].dims))
            cause = f"{name} is {dataset[name].dtype} over ({dims}), not numbers over (run, time)"
        raise InputError(f"metrics: {cause}. Use {', '.join(dict.fromkeys(known))}.")
    return asked


def series(dataset: xr.Dataset, more: Sequence[str] = ()) -> xr.Dataset:
    """Grain count, share and size, and energy, as (run, time), `t_final` and `more`, in memory.

    They are NaN for a run that has not finished. No profile is read.
    """
    names = ["grain_count", "energy", "t_final", *({"grain_share", *more} & set(dataset))]
    runs = selection.with_times(selection.as_runs(dataset, *dict.fromkeys(names)))
    if "x" in dataset.coords:
        runs = runs.assign_coords(x=dataset.x)
    values: xr.Dataset = selection.read(runs)
    values["grain_size"] = grain_size(values)
    if "grain_share" not in values:
        values["grain_share"] = xr.full_like(values.energy, np.nan, float)
    done = values.status.isin(selection.FINISHED)
    return values.assign({name: values[name].where(done) for name in (*MEASURES, *more)})


def at_last_time(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its latest snapshot alone."""
    return (
        dataset.isel(time=[int(dataset.time.values.argmax())])
        if "time" in dataset.dims
        else dataset
    )


def final_values(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each run, with its status and its values at the last time. No profile is read."""
    last = series(at_last_time(dataset)).isel(time=0)
    columns = {name: last[name].values for name in ("status", *MEASURES)}
    return selection.label_frame(last).assign(**columns)
