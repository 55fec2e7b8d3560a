"""Tidy tables of grains and boundaries, made a few runs at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gbensemble.analysis import combinations
from gbensemble.analysis.measures import PART, is_part, space_in
from gbensemble.analysis.selection import (
    as_runs,
    cut_off_at,
    finished,
    label_frame,
    read,
    with_times,
)
from gbensemble.errors import InputError
from gbensemble.model import Array
from gbensemble.model.grains import PAPERS_RULE, GrainRule
from gbensemble.model.space import Columns, Space
from gbensemble.store.attributes import study_of
from gbensemble.store.mesh_check import FINER

_BATCH_VALUES = 500_000
_LENGTHS = {"position", "x", "y", "size", "width", "area"}  # rounded, so that 0.3 is 0.3


def whole(parts: Iterator[pd.DataFrame]) -> pd.DataFrame:
    """The parts of a table, joined."""
    return pd.concat(parts, ignore_index=True)


def grains(dataset: xr.Dataset, time: float | None, rule: GrainRule) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.grains`."""
    return _of_each_combination(_grains, dataset, time, rule)


def boundaries(dataset: xr.Dataset, time: float | None, rule: GrainRule) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.boundaries`."""
    return _of_each_combination(_boundaries, dataset, time, rule)


def _of_each_combination(
    table: Callable[..., Iterator[pd.DataFrame]],
    dataset: xr.Dataset,
    time: float | None,
    rule: GrainRule,
) -> Iterator[pd.DataFrame]:
    if time is not None and not time >= 0:
        raise InputError(f"time: {time} is not a time. Use 0 or more.")
    for labels, combination in combinations.split(dataset, profiles=True):
        for part in table(combination, time, rule):
            for place, (name, value) in enumerate(labels.items(), part.columns.get_loc("seed") + 1):
                part.insert(place, name, value)
            yield part


def recounted(dataset: xr.Dataset, rule: GrainRule) -> xr.Dataset:
    """The dataset, with `grain_count` and `grain_share` by this rule, in the selected part."""
    part = is_part(dataset)
    if rule == PAPERS_RULE and (not part or PART in dataset.attrs):
        return dataset
    runs = with_times(as_runs(dataset))
    counted = runs.assign(_measured(runs, rule, np.arange(runs.sizes["run"])))
    counted.attrs = {k: v for k, v in runs.attrs.items() if k != FINER}  # it kept no profiles
    if part:
        counted.attrs[PART] = space_in(dataset).extents.tolist()
    return counted


def in_selected_part(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset, with its grains counted again if x or y is cut."""
    return recounted(dataset, PAPERS_RULE)


def with_shares(dataset: xr.Dataset) -> xr.Dataset:
    """A store of format 1 or 2 has no `grain_share`. It is measured on the first few seeds."""
    if "grain_share" in dataset or not dataset.attrs.get("profiles"):
        return dataset
    runs = with_times(as_runs(dataset))
    first_seeds = np.flatnonzero(np.isin(runs.seed, np.unique(runs.seed)[:4]))
    try:
        return runs.assign(grain_share=_measured(runs, PAPERS_RULE, first_seeds)["grain_share"])
    except InputError:  # a selection without profiles, or damaged ones. The counts still stand.
        return dataset


def _measured(runs: xr.Dataset, rule: GrainRule, rows: NDArray[np.intp]) -> dict[str, Any]:
    """`grain_count` and `grain_share` from the profiles of these rows, and NaN for the others."""
    counts, shares = np.full((2, runs.sizes["run"], runs.sizes["time"]), np.nan)
    name = "theta_final" if runs.sizes["time"] == 1 and cut_off_at(runs) is None else "theta"
    numbered = runs.assign(place=("run", np.arange(len(counts)))).isel(run=rows)
    for _, combination in combinations.split(numbered, profiles=True):
        space = space_in(combination)
        for batch, theta in _read(finished(as_runs(combination, name, "place")), name, space):
            found = [space.count(profile, rule) for profile in theta.reshape(-1, *space.shape)]
            by_run = np.reshape(found, (len(theta), counts.shape[1], 2))
            counts[batch.place.values], shares[batch.place.values] = by_run.transpose(2, 0, 1)
    return {"grain_count": (("run", "time"), counts), "grain_share": (("run", "time"), shares)}


def _read(runs: xr.Dataset, name: str, space: Space) -> Iterator[tuple[xr.Dataset, Array]]:
    """Some runs, and their θ. There is at least one batch."""
    size = max(1, _BATCH_VALUES // math.prod(runs[name].shape[1:]))
    for first in range(0, max(runs.sizes["run"], 1), size):
        batch = runs.isel(run=slice(first, first + size))
        theta = read(batch[name].transpose(..., *space.dims)).values.astype(float)
        if np.isnan(theta).any():
            raise InputError("a finished run has lost data. Run `gbens status STORE --verify`.")
        yield batch, theta


def _rows(
    dataset: xr.Dataset, time: float | None, columns_of: Callable[[Space, Array], Columns]
) -> Iterator[pd.DataFrame]:
    """The rows of each run, with its labels, at one time: by default the last of the selection."""
    one_time = "time" in dataset.coords and "time" not in dataset.dims and "theta" in dataset
    time = cut_off_at(dataset) if time is None else time
    name = "theta_final" if time is None and not one_time else "theta"
    runs = finished(as_runs(dataset, name))
    if "time" in runs.dims:
        runs = with_times(runs).sel(time=time, method="nearest")
    space = space_in(dataset)
    origin = {dim: float(runs[dim][0]) for dim in space.dims} | {"position": float(runs.x[0])}
    when = {"time": float(runs.time)} if name == "theta" else {}
    # A batch of no runs has the columns too.
    empty = {key: column[:0] for key, column in columns_of(space, np.zeros(space.shape)).items()}
    for batch, theta in _read(runs, name, space):
        tables = [columns_of(space, profile) for profile in theta]
        columns = {key: np.concatenate([table[key] for table in (empty, *tables)]) for key in empty}
        for key in columns.keys() & _LENGTHS:
            columns[key] = np.round(columns[key] + origin.get(key, 0.0), 10)
        labels = label_frame(batch).assign(**when)
        counts = [len(next(iter(table.values()))) for table in tables]
        yield labels.iloc[np.repeat(labels.index, counts)].assign(**columns)


def _grains(dataset: xr.Dataset, time: float | None, rule: GrainRule) -> Iterator[pd.DataFrame]:
    return _rows(dataset, time, lambda space, theta: space.grains(theta, rule))


def _boundaries(dataset: xr.Dataset, time: float | None, rule: GrainRule) -> Iterator[pd.DataFrame]:
    study = study_of(dataset.attrs)
    for part in _rows(dataset, time, lambda space, theta: space.boundaries(theta, rule)):
        if "slope" in part:
            slopes, models = part.slope.to_numpy(), part.model.to_numpy()
            wells = np.full(slopes.size, np.nan)
            for model in set(models):
                wells[models == model] = study.density(model).nearest_well(slopes[models == model])
            part["nearest_well"] = wells
        yield part
