"""Tidy tables of grains and boundaries, made a few runs at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gbensemble.analysis import members
from gbensemble.analysis.measures import mesh_size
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
from gbensemble.model.grains import PAPERS_RULE, GrainRule, count_segments, in_grain, segments
from gbensemble.store.attributes import study_of
from gbensemble.store.finer import FINER

_BATCH_VALUES = 500_000


def whole(parts: Iterator[pd.DataFrame]) -> pd.DataFrame:
    """The parts of a table, joined."""
    return pd.concat(parts, ignore_index=True)


def grains(dataset: xr.Dataset, time: float | None, rule: GrainRule) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.grains`."""
    return _of_each_member(_grains, dataset, time, rule)


def boundaries(dataset: xr.Dataset, time: float | None, rule: GrainRule) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.boundaries`."""
    return _of_each_member(_boundaries, dataset, time, rule)


def _of_each_member(
    table: Callable[..., Iterator[pd.DataFrame]],
    dataset: xr.Dataset,
    time: float | None,
    rule: GrainRule,
) -> Iterator[pd.DataFrame]:
    if time is not None and not time >= 0:
        raise InputError(f"time: {time} is not a time. Use 0 or more.")
    for labels, member in members.split(dataset, profiles=True):
        for part in table(member, time, rule):
            for place, (name, value) in enumerate(labels.items(), part.columns.get_loc("seed") + 1):
                part.insert(place, name, value)
            yield part


def recounted(dataset: xr.Dataset, rule: GrainRule) -> xr.Dataset:
    """The dataset, with `grain_count` and `grain_share` by this rule."""
    if rule == PAPERS_RULE:
        return dataset
    runs = with_times(as_runs(dataset))
    counted = runs.assign(_measured(runs, rule, np.arange(runs.sizes["run"])))
    counted.attrs = {k: v for k, v in runs.attrs.items() if k != FINER}  # it kept no profiles
    return counted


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
    for _, member in members.split(numbered, profiles=True):
        for batch, _, inside in _read(finished(as_runs(member, name, "place")), name, rule):
            shape = len(inside), counts.shape[1]
            counts[batch.place.values] = count_segments(inside).reshape(shape)
            shares[batch.place.values] = inside.mean(axis=-1).reshape(shape)
    return {"grain_count": (("run", "time"), counts), "grain_share": (("run", "time"), shares)}


def _read(
    runs: xr.Dataset, name: str, rule: GrainRule
) -> Iterator[tuple[xr.Dataset, Array, NDArray[np.bool_]]]:
    """Some runs, their profiles, and the cells that lie in grains. There is at least one batch."""
    dx, size = mesh_size(runs), max(1, _BATCH_VALUES // math.prod(runs[name].shape[1:]))
    for first in range(0, max(runs.sizes["run"], 1), size):
        batch = runs.isel(run=slice(first, first + size))
        theta = read(batch[name]).values.astype(float)
        if np.isnan(theta).any():
            raise InputError("a finished run has lost data. Run `gbens status STORE --verify`.")
        inside = in_grain(theta, dx, rule.slope)
        profiles = inside.reshape(-1, inside.shape[-1])
        row, start, stop = segments(profiles)
        small = (stop - start) * dx < rule.min_size - 1e-9
        for own, left, right in zip(row[small], start[small], stop[small], strict=True):
            profiles[own, left:right] = False
        yield batch, theta, profiles.reshape(inside.shape)


def _batches(
    dataset: xr.Dataset, time: float | None, rule: GrainRule
) -> Iterator[tuple[pd.DataFrame, Array, NDArray[np.bool_]]]:
    """As `_read`, with the runs' labels, at one time: by default the last of the selection."""
    one_time = "time" in dataset.coords and "time" not in dataset.dims and "theta" in dataset
    time = cut_off_at(dataset) if time is None else time
    name = "theta_final" if time is None and not one_time else "theta"
    runs = finished(as_runs(dataset, name))
    if "time" in runs.dims:
        runs = with_times(runs).sel(time=time, method="nearest")
    for batch, theta, inside in _read(runs, name, rule):
        labels = label_frame(batch)
        yield labels.assign(time=float(runs.time)) if name == "theta" else labels, theta, inside


def _spans(x: Array, start: np.ndarray, stop: np.ndarray) -> tuple[Array, Array]:
    return np.round((x[start] + x[stop]) / 2, 10), np.round(x[stop] - x[start], 10)


def _grains(dataset: xr.Dataset, time: float | None, rule: GrainRule) -> Iterator[pd.DataFrame]:
    for labels, theta, inside in _batches(dataset, time, rule):
        row, start, stop = segments(inside)
        position, size = _spans(dataset.x.values, start, stop)
        area = np.cumsum(theta, axis=1) - theta / 2  # the trapezoid rule, up to each node
        orientation = (area[row, stop] - area[row, start]) / (stop - start)
        yield labels.iloc[row].assign(position=position, size=size, orientation=orientation)


def _boundaries(dataset: xr.Dataset, time: float | None, rule: GrainRule) -> Iterator[pd.DataFrame]:
    study = study_of(dataset.attrs)
    for labels, theta, inside in _batches(dataset, time, rule):
        row, start, stop = segments(~inside)
        position, width = _spans(dataset.x.values, start, stop)
        slopes = np.where(inside, 0.0, np.diff(theta) / mesh_size(dataset))
        firsts = row * slopes.shape[1] + start
        rising, falling = (f.reduceat(slopes.ravel(), firsts) for f in (np.maximum, np.minimum))
        slope = np.where(rising >= -falling, rising, falling)
        wells, models = np.full(slope.size, np.nan), labels.model.to_numpy()[row]
        for model in set(models):
            wells[models == model] = study.density(model).nearest_well(slope[models == model])
        yield labels.iloc[row].assign(
            position=position,
            width=width,
            slope=slope,
            misorientation=theta[row, stop] - theta[row, start],
            nearest_well=wells,
        )
