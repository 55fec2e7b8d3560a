"""What is measured on each run: slopes, grain sizes, and its values at the last time."""

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.consistency import require_consistent
from gbensemble.errors import InputError
from gbensemble.store.joining import member_attributes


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


def final_values(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each run, with its status and its values at the last time. No profile is read."""
    runs = selection.as_runs(dataset, "grain_count", "energy", "t_final")
    if "x" in dataset.coords:
        runs = runs.assign_coords(x=dataset.x)
    last = selection.read(runs.isel(time=-1, missing_dims="ignore"))
    last["grain_size"] = grain_size(last)
    frame = selection.label_frame(runs).assign(status=runs.status.values)
    for name in ("grain_count", "grain_size", "energy", "t_final"):
        frame[name] = np.where(frame.status.isin(selection.FINISHED), last[name].values, np.nan)
    return frame
