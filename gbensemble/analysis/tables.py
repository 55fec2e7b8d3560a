"""Tidy tables of grains and boundaries, made a few runs at a time."""

import math
from collections.abc import Callable, Iterator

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
from gbensemble.model.grains import count_segments, in_grain, segments
from gbensemble.store.attributes import study_of

_BATCH_VALUES = 500_000


def whole(parts: Iterator[pd.DataFrame]) -> pd.DataFrame:
    """The parts of a table, joined."""
    return pd.concat(parts, ignore_index=True)


def grains(dataset: xr.Dataset, time: float | None, min_size: float) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.grains`."""
    return _of_each_member(_grains, dataset, time, min_size)


def boundaries(dataset: xr.Dataset, time: float | None, min_size: float) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.boundaries`."""
    return _of_each_member(_boundaries, dataset, time, min_size)


def _of_each_member(
    table: Callable[..., Iterator[pd.DataFrame]],
    dataset: xr.Dataset,
    time: float | None,
    min_size: float,
) -> Iterator[pd.DataFrame]:
    _check_size(min_size)
    if time is not None and not time >= 0:
        raise InputError(f"time: {time} is not a time. Use 0 or more.")
    for labels, member in members.split(dataset, profiles=True):
        for part in table(member, time, min_size):
            for place, (name, value) in enumerate(labels.items(), part.columns.get_loc("seed") + 1):
                part.insert(place, name, value)
            yield part


def _check_size(min_size: float) -> None:
    if not min_size >= 0:
        raise InputError(f"min_size: {min_size} is not a size. Use 0 or more.")


def recounted(dataset: xr.Dataset, min_size: float) -> xr.Dataset:
    """The dataset, with a `grain_count` that leaves out the grains under `min_size`."""
    _check_size(min_size)
    if not min_size:
        return dataset
    runs = with_times(as_runs(dataset))
    counts = np.full((runs.sizes["run"], runs.sizes["time"]), np.nan)
    final_only = runs.sizes["time"] == 1 and cut_off_at(runs) is None
    numbered = runs.assign(place=("run", np.arange(len(counts))))
    for _, member in members.split(numbered, profiles=True):
        name = "theta_final" if final_only else "theta"
        for batch, _, inside in _read(finished(as_runs(member, name, "place")), name, min_size):
            counts[batch.place.values] = count_segments(inside).reshape(
                len(inside), counts.shape[1]
            )
    return runs.assign(grain_count=(("run", "time"), counts))


def _read(
    runs: xr.Dataset, name: str, min_size: float
) -> Iterator[tuple[xr.Dataset, Array, NDArray[np.bool_]]]:
    """Some runs, their profiles, and the cells that lie in grains. There is at least one batch."""
    dx, size = mesh_size(runs), max(1, _BATCH_VALUES // math.prod(runs[name].shape[1:]))
    for first in range(0, max(runs.sizes["run"], 1), size):
        batch = runs.isel(run=slice(first, first + size))
        theta = read(batch[name]).values.astype(float)
        if np.isnan(theta).any():
            raise InputError("a finished run has lost data. Run `gbens status STORE --verify`.")
        inside = in_grain(theta, dx)
        profiles = inside.reshape(-1, inside.shape[-1])
        row, start, stop = segments(profiles)
        small = (stop - start) * dx < min_size - 1e-9
        for own, left, right in zip(row[small], start[small], stop[small], strict=True):
            profiles[own, left:right] = False
        yield batch, theta, profiles.reshape(inside.shape)


def _batches(
    dataset: xr.Dataset, time: float | None, min_size: float
) -> Iterator[tuple[pd.DataFrame, Array, NDArray[np.bool_]]]:
    """As `_read`, with the runs' labels, at one time: by default the last of the selection."""
    one_time = "time" in dataset.coords and "time" not in dataset.dims and "theta" in dataset
    time = cut_off_at(dataset) if time is None else time
    name = "theta_final" if time is None and not one_time else "theta"
    runs = finished(as_runs(dataset, name))
    if "time" in runs.dims:
        runs = with_times(runs).sel(time=time, method="nearest")
    for batch, theta, inside in _read(runs, name, min_size):
        labels = label_frame(batch)
        yield labels.assign(time=float(runs.time)) if name == "theta" else labels, theta, inside


def _spans(x: Array, start: np.ndarray, stop: np.ndarray) -> tuple[Array, Array]:
    return np.round((x[start] + x[stop]) / 2, 10), np.round(x[stop] - x[start], 10)


def _grains(dataset: xr.Dataset, time: float | None, min_size: float) -> Iterator[pd.DataFrame]:
    for labels, theta, inside in _batches(dataset, time, min_size):
        row, start, stop = segments(inside)
        position, size = _spans(dataset.x.values, start, stop)
        area = np.cumsum(theta, axis=1) - theta / 2  # the trapezoid rule, up to each node
        orientation = (area[row, stop] - area[row, start]) / (stop - start)
        yield labels.iloc[row].assign(position=position, size=size, orientation=orientation)


def _boundaries(dataset: xr.Dataset, time: float | None, min_size: float) -> Iterator[pd.DataFrame]:
    density = study_of(dataset.attrs).density("sed")
    halfway = (density.wells[1:] + density.wells[:-1]) / 2
    for labels, theta, inside in _batches(dataset, time, min_size):
        row, start, stop = segments(~inside)
        position, width = _spans(dataset.x.values, start, stop)
        slopes = np.where(inside, 0.0, np.diff(theta) / mesh_size(dataset))
        firsts = row * slopes.shape[1] + start
        rising, falling = (f.reduceat(slopes.ravel(), firsts) for f in (np.maximum, np.minimum))
        slope = np.where(rising >= -falling, rising, falling)
        yield labels.iloc[row].assign(
            position=position,
            width=width,
            slope=slope,
            misorientation=theta[row, stop] - theta[row, start],
            nearest_well=density.wells[np.searchsorted(halfway, abs(density.fold(slope)))],
        )
