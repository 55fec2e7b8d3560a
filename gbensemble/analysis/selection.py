"""Brings any selection from a dataset into the shape that the analyses work on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.errors import InputError
from gbensemble.solver.control import EQUILIBRIUM, REACHED_END

LABELS = ["model", "alpha", "seed"]
FINISHED = [EQUILIBRIUM, REACHED_END]


def as_runs(dataset: xr.Dataset, *needed: str) -> xr.Dataset:
    """The needed variables and `status`, along one dimension `run`, with the labels in memory."""
    for name in (*LABELS, "status", *needed):
        if name not in dataset.variables:
            advice = "It was made with --no-profiles." if name == "theta" else "Select it too."
            raise InputError(f"the dataset has no {name}. {advice}")
    runs = dataset[["status", *needed]] if needed else dataset
    if spread := [label for label in LABELS if label in runs.dims]:
        runs = runs.stack(run=spread).reset_index("run")
    elif "run" not in runs.dims:
        runs = runs.expand_dims("run")
    count = runs.sizes["run"]
    labels = {name: ("run", np.broadcast_to(runs[name].values, count)) for name in LABELS}
    labels["model"] = "run", labels["model"][1].astype(object)
    runs = runs.drop_vars(["run", *LABELS], errors="ignore").assign_coords(labels)
    # Status is read before any data, so a store that is still filling shows no half-written run.
    return runs.assign(status=read(runs.status)).transpose("run", ...)


def read(lazy: Any) -> Any:
    try:
        return lazy.compute()
    except ValueError as error:
        if "checksum" not in str(error):
            raise
        raise InputError(
            "the store has a damaged chunk. `gbens status STORE --verify` says what to do."
        ) from None


def finished(runs: xr.Dataset) -> xr.Dataset:
    done = np.isin(runs.status, FINISHED)
    return runs if done.all() else runs.isel(run=np.flatnonzero(done))


def label_frame(runs: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({name: runs[name].values for name in LABELS})


def require_unique(labels: pd.DataFrame) -> None:
    for _, (model, alpha, seed) in labels.loc[labels.duplicated(LABELS), LABELS][:1].iterrows():
        raise InputError(
            f"{model} at α = {alpha:g} with seed {seed} appears twice. Give each run its own seed."
        )


def groups(runs: xr.Dataset) -> Iterator[tuple[str, float, np.ndarray]]:
    """Each model and α, with its rows in the order of their seeds."""
    frame = label_frame(runs).sort_values("seed")
    for (model, alpha), rows in frame.groupby(["model", "alpha"]):
        yield model, alpha, rows.index.to_numpy()


def by_model_and_alpha(rows: list[dict[str, Any]], **attributes: Any) -> xr.Dataset:
    if not rows:
        raise InputError("no run has finished yet. Let the sweep go on, or resume it.")
    table: xr.Dataset = pd.DataFrame(rows).set_index(["model", "alpha"]).to_xarray()
    return table.assign_attrs(attributes)


def as_grid(dataset: xr.Dataset) -> xr.Dataset:
    runs = as_runs(dataset)
    require_unique(label_frame(runs))
    fills: dict[Any, Any] = {"status": 0, "failure": 0}
    grid = runs.set_index(run=LABELS).unstack("run", fill_value=fills)
    return grid.sortby(["alpha", "seed"]).transpose(*LABELS, ...)


def mesh_size(dataset: xr.Dataset) -> float:
    dx = float(dataset.attrs.get("dx") or np.diff(dataset.x)[0])
    if dataset.x.size < 2 or not np.allclose(np.diff(dataset.x), dx, rtol=1e-3, atol=0):
        raise InputError("slopes need neighbouring nodes. Select an unbroken stretch of x.")
    return dx


def slope_field(dataset: xr.Dataset, final: bool) -> xr.DataArray:
    name = "theta_final" if final else "theta"
    if name not in dataset:
        raise InputError(f"the dataset has no {name}. Without profiles, use slope(final=True).")
    dx = mesh_size(dataset)
    slope = dataset[name].astype(float).diff("x", label="lower") / dx
    slope.attrs = {"long_name": "slope", "units": "1"}
    return slope.assign_coords(x=slope.x.copy(data=slope.x.values + dx / 2)).rename("slope")


def grain_size(dataset: xr.Dataset) -> xr.DataArray:
    """The mean linear intercept. It is NaN where there is no grain."""
    if "length" not in dataset.attrs and "x" not in dataset.coords:
        raise InputError("the dataset has lost its length. Select with keep_attrs=True.")
    length = float(dataset.attrs.get("length") or np.ptp(dataset.x.values))
    size: xr.DataArray = length / dataset.grain_count.where(dataset.grain_count > 0)
    size.attrs = {"long_name": "mean grain size", "units": "1"}
    return size.rename("grain_size")


def final_values(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each run, with its status and its values at the last time. No profile is read."""
    runs = as_runs(dataset, "grain_count", "energy", "t_final")
    if "x" in dataset.coords:
        runs = runs.assign_coords(x=dataset.x)
    last = read(runs.isel(time=-1, missing_dims="ignore"))
    last["grain_size"] = grain_size(last)
    frame = label_frame(runs).assign(status=runs.status.values)
    for name in ("grain_count", "grain_size", "energy", "t_final"):
        frame[name] = np.where(frame.status.isin(FINISHED), last[name].values, np.nan)
    return frame
