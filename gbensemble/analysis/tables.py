"""Tidy tables of grains and boundaries, made a few runs at a time."""

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gbensemble.analysis import combinations, snapshots
from gbensemble.analysis.measures import PART, is_part, space_in
from gbensemble.analysis.selection import (
    as_runs,
    cut_off_at,
    finished,
    label_frame,
    nearest_times,
    with_times,
)
from gbensemble.arguments import Numbers
from gbensemble.errors import InputError
from gbensemble.model import Array
from gbensemble.model.grains import PAPERS_RULE, GrainRule
from gbensemble.model.regions import Labels
from gbensemble.model.space import Columns, Space
from gbensemble.store.attributes import study_of
from gbensemble.store.mesh_check import FINER

Times = Numbers | None  # or "all"
Measure = Callable[[Space, Array, Labels], Columns]
# The columns that are a power of a length, with that power.
LENGTHS = dict.fromkeys(["position", "x", "y", "size", "width", "length", "perimeter"], 1)
LENGTHS |= {"area": 2, "full_area": 2}
_IDS = {"grain", "grain_a", "grain_b"}


def whole(parts: Iterator[pd.DataFrame]) -> pd.DataFrame:
    """The parts of a table, joined."""
    return pd.concat(parts, ignore_index=True)


def grains(
    dataset: xr.Dataset, time: Times, rule: GrainRule, *, tracked: bool = True
) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.grains`. Ids are those of the whole run only if it is `tracked`."""
    return measured(dataset, time, rule, lambda space, *of: space.grains(*of), tracked)


def boundaries(
    dataset: xr.Dataset, time: Times, rule: GrainRule, *, tracked: bool = True
) -> Iterator[pd.DataFrame]:
    """Likewise for `ds.gb.boundaries`."""
    return measured(dataset, time, rule, lambda space, *of: space.boundaries(*of), tracked)


def measured(
    dataset: xr.Dataset, time: Times, rule: GrainRule, measure: Measure, tracked: bool
) -> Iterator[pd.DataFrame]:
    """The parts of a table whose columns `measure` gives for one snapshot."""
    if isinstance(time, Real) and not float(time) >= 0:
        raise InputError(f"time: {time} is not a time. Use 0 or more.")
    for labels, combination in combinations.split(dataset, profiles=True):
        for part in _rows(combination, time, rule, measure, tracked):
            yield with_labels(_with_wells(part, combination) if "slope" in part else part, labels)


def with_labels(part: pd.DataFrame, labels: Mapping[str, Any]) -> pd.DataFrame:
    """With a column for each varied setting, after the seed."""
    for place, (name, value) in enumerate(labels.items(), part.columns.get_loc("seed") + 1):
        # A boundary has a length, and so may the plane.
        part.insert(place, f"plane_{name}" if name in part else name, value)
    return part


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
        for batch in snapshots.batches(finished(as_runs(combination, name, "place"))):
            for column, (_, thetas) in enumerate(snapshots.in_turn(batch, space)):
                for place, theta in zip(batch.place.values, thetas, strict=True):
                    counts[place, column], shares[place, column] = space.count(theta, rule)
    return {"grain_count": (("run", "time"), counts), "grain_share": (("run", "time"), shares)}


def _rows(
    dataset: xr.Dataset, time: Times, rule: GrainRule, measure: Measure, tracked: bool
) -> Iterator[pd.DataFrame]:
    """The rows of each run of one combination, with its labels, at these times."""
    runs, wanted = _snapshots_to_read(dataset, time, tracked)
    space = space_in(dataset)
    origin = {dim: float(runs[dim][0]) for dim in space.dims} | {"position": float(runs.x[0])}
    flat = np.zeros(space.shape)  # a batch of no runs has the columns too
    empty = {
        key: column[:0] for key, column in measure(space, flat, space.labels(flat, rule)).items()
    }
    for batch in snapshots.batches(runs):
        tables = {}
        for row, theta, now in snapshots.followed(batch, space, rule):
            if now.time in wanted:
                table = measure(space, theta, now.labels)
                tables[row, now.time] = table | {
                    key: now.ids_of(table[key]) for key in _IDS & set(table)
                }
        keys = sorted(tables)
        columns = {
            name: np.concatenate([empty[name], *(tables[key][name] for key in keys)])
            for name in empty
        }
        for name in columns.keys() & LENGTHS.keys():
            columns[name] = np.round(
                columns[name] + origin.get(name, 0.0), 10
            )  # so that 0.3 is 0.3
        counts = [len(next(iter(tables[key].values()))) for key in keys]
        labels = label_frame(batch).iloc[np.repeat([row for row, _ in keys], counts).astype(int)]
        if "theta_final" not in runs:
            labels = labels.assign(time=np.repeat([time for _, time in keys], counts))
        yield labels.assign(**columns)


def _snapshots_to_read(
    dataset: xr.Dataset, time: Times, tracked: bool
) -> tuple[xr.Dataset, list[float]]:
    """The finished runs with the profiles that are needed, and the times that get rows.

    Without a time, that is the end of the selection, or else the final state.
    """
    one_time = "time" in dataset.coords and "time" not in dataset.dims and "theta" in dataset
    time = cut_off_at(dataset) if time is None else time
    if time is None and not one_time:
        earlier = ["theta"] if tracked and "theta" in dataset and "time" in dataset.dims else []
        return finished(as_runs(dataset, "theta_final", *earlier)), [snapshots.FINAL]

    runs = with_times(finished(as_runs(dataset, "theta")))
    if time is None or (isinstance(time, str) and time == "all"):
        wanted = runs.time.values.tolist()
    elif isinstance(time, Real):
        wanted = [float(runs.time.sel(time=time, method="nearest"))]
    else:
        wanted = nearest_times(runs, time, "time")
    runs = runs.sel(time=slice(None, wanted[-1]) if tracked else wanted)
    if tracked and len(wanted) > 1:
        snapshots.warn_if_far_apart(dataset.sel(time=runs.time))
    return runs, wanted


def _with_wells(part: pd.DataFrame, combination: xr.Dataset) -> pd.DataFrame:
    study, slopes, models = (
        study_of(combination.attrs),
        part.slope.to_numpy(),
        part.model.to_numpy(),
    )
    wells = np.full(slopes.size, np.nan)
    for model in set(models):
        wells[models == model] = study.density(model).nearest_well(slopes[models == model])
    part.insert(part.columns.get_loc("grain_a"), "nearest_well", wells)
    return part
