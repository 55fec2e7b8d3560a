"""What is measured on each run: slopes, grain sizes, and its values at the last time."""

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.consistency import require_consistent
from gbensemble.errors import InputError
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


def series(dataset: xr.Dataset) -> xr.Dataset:
    """Grain count, share and size, and energy, as (run, time), and `t_final`, in memory.

    They are NaN for a run that has not finished. No profile is read.
    """
    names = ["grain_count", "energy", "t_final", *({"grain_share"} & set(dataset))]
    runs = selection.with_times(selection.as_runs(dataset, *names))
    if "x" in dataset.coords:
        runs = runs.assign_coords(x=dataset.x)
    values: xr.Dataset = selection.read(runs)
    values["grain_size"] = grain_size(values)
    if "grain_share" not in values:
        values["grain_share"] = xr.full_like(values.energy, np.nan, float)
    done = values.status.isin(selection.FINISHED)
    return values.assign({name: values[name].where(done) for name in MEASURES})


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
