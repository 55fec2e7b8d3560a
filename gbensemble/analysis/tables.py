"""Tidy tables of grains and boundaries, made a few runs at a time."""

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import combinations, snapshots
from gbensemble.analysis.measures import PART, is_part, space_in
from gbensemble.analysis.selection import (
    as_runs,
    cut_off_at,
    finished,
    label_frame,
    nearest_times,
    own_axes,
    profile_names,
    with_times,
)
from gbensemble.arguments import Array, Numbers
from gbensemble.energy.names import SMOOTH
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import USUAL_RULE, Columns, GrainRule, Microstructure
from gbensemble.microstructure.tracking import Tracked
from gbensemble.store.attributes import FINER, study_of
from gbensemble.study.study import Study

Times = Numbers | None  # or "all"
Measure = Callable[[Microstructure], Columns]
# The columns that are a power of a length, with that power.
LENGTHS = dict.fromkeys(["position", "x", "y", "z", "size", "width", "length", "perimeter"], 1)
LENGTHS |= {"area": 2, "full_area": 2, "surface": 2, "volume": 3, "full_volume": 3}
_COUNTS = {"grain_count": attrgetter("count"), "grain_share": attrgetter("share")}
_IDS = {"grain", "grain_a", "grain_b"}


def whole(parts: Iterator[pd.DataFrame]) -> pd.DataFrame:
    """The parts of a table, joined."""
    return pd.concat(parts, ignore_index=True)


def grains(
    dataset: xr.Dataset, time: Times, rule: GrainRule, *, tracked: bool = True
) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.grains`. Ids are those of the whole run only if it is `tracked`."""
    for labels, combination in combinations.split(dataset, profiles=True):
        for part in rows(combination, time, rule, lambda one: one.grains(), tracked):
            yield with_labels(part, labels)


def boundaries(
    dataset: xr.Dataset, time: Times, rule: GrainRule, *, tracked: bool = True
) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.boundaries`, with ids as in `grains`."""
    for labels, combination in combinations.split(dataset, profiles=True):
        study = study_of(combination.attrs)
        for part in rows(combination, time, rule, lambda one: one.boundaries(), tracked):
            if "slope" in part:  # on a bar
                part.insert(part.columns.get_loc("grain_a"), "nearest_well", _wells(part, study))
            yield with_labels(part, labels)


def with_labels(part: pd.DataFrame, labels: Mapping[str, Any]) -> pd.DataFrame:
    """With a column for each varied setting, after the seed."""
    for place, (name, value) in enumerate(labels.items(), part.columns.get_loc("seed") + 1):
        # A boundary has a length, and so may the plane.
        part.insert(place, f"plane_{name}" if name in part else name, value)
    return part


def recounted(dataset: xr.Dataset, rule: GrainRule) -> xr.Dataset:
    """The dataset, with `grain_count` and `grain_share` by this rule, in the selected part."""
    part = is_part(dataset)
    if rule == USUAL_RULE and (not part or PART in dataset.attrs):
        return dataset
    runs = with_times(as_runs(dataset))
    has_inert_part = part and "inert_share" in runs
    inert = {"inert_share": attrgetter("inert_share")} if has_inert_part else {}
    counted = runs.assign(measured(runs, rule, {**_COUNTS, **inert}))
    if has_inert_part:
        counted["inert_share"] = counted.inert_share.isel(time=0, drop=True)
    counted.attrs = {k: v for k, v in runs.attrs.items() if k != FINER}  # it kept no profiles
    if part:
        counted.attrs[PART] = space_in(dataset).extents.tolist()
    return counted


def in_selected_part(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset, with its grains counted again if x or y is cut."""
    return recounted(dataset, USUAL_RULE)


def with_shares(dataset: xr.Dataset) -> xr.Dataset:
    """A store of format 1 or 2 has no `grain_share`. It is measured on the first few seeds."""
    if "grain_share" in dataset or not dataset.attrs.get("profiles"):
        return dataset
    runs = with_times(as_runs(dataset))
    first_seeds = np.flatnonzero(np.isin(runs.seed, np.unique(runs.seed)[:4]))
    try:
        return runs.assign(
            measured(runs, USUAL_RULE, {"grain_share": attrgetter("share")}, first_seeds)
        )
    except InputError:  # a selection without profiles, or damaged ones. The counts still stand.
        return dataset


def measured(
    runs: xr.Dataset,
    rule: GrainRule,
    functions: Mapping[str, Callable[[Microstructure], float]],
    chosen: Any = slice(None),
) -> dict[str, Any]:
    """A variable over (run, time) for each function of the grains. It is NaN but in chosen rows."""
    values = np.full((len(functions), runs.sizes["run"], runs.sizes["time"]), np.nan)
    over_time, final = profile_names(runs)
    name = final if runs.sizes["time"] == 1 and cut_off_at(runs) is None else over_time
    numbered = runs.assign(place=("run", np.arange(runs.sizes["run"]))).isel(run=chosen)
    for _, combination in combinations.split(numbered, profiles=True):
        for batch in snapshots.batches(finished(as_runs(combination, name, "place"))):
            places = batch.place.values
            for count, (_, row, found) in enumerate(snapshots.in_turn(batch, rule)):
                column = count // places.size
                values[:, places[row], column] = [measure(found) for measure in functions.values()]
    return {name: (("run", "time"), each) for name, each in zip(functions, values, strict=True)}


def rows(
    dataset: xr.Dataset, time: Times, rule: GrainRule, measure: Measure, tracked: bool
) -> Iterator[pd.DataFrame]:
    """The parts of a table for one combination. `measure` gives the columns of one snapshot."""
    space = space_in(dataset)
    runs, wanted = _snapshots_to_read(dataset, time, tracked)
    origin = {dim: float(runs[dim][0]) for dim in space.dims} | {"position": float(runs.x[0])}

    def columns_of(row: int, found: Microstructure, grains: Tracked) -> Columns:
        columns = measure(found)
        for name in columns.keys() & _IDS:
            columns[name] = grains.ids_of(columns[name]).astype(columns[name].dtype)
        for name in columns.keys() & LENGTHS.keys():  # rounded, so that 0.3 is 0.3
            columns[name] = np.round(columns[name] + origin.get(name, 0.0), 10)
        count = len(next(iter(columns.values())))
        return {"row": np.full(count, row), "time": np.full(count, grains.time)} | columns

    for batch in snapshots.batches(runs):
        followed = snapshots.followed(batch, rule)
        tables = [columns_of(row, found, now) for row, found, now in followed if now.time in wanted]
        if not tables:  # a table of no runs has the columns too
            flat = _one_grain(dataset)
            example = columns_of(0, flat, flat.follow(None, 0.0))
            tables = [{name: column[:0] for name, column in example.items()}]
        part = _run_by_run(tables, batch).rename(columns=own_axes(dataset))
        yield part.drop(columns="time") if profile_names(runs)[1] in runs else part


def _one_grain(dataset: xr.Dataset) -> Microstructure:
    everywhere = [np.ones(space_in(dataset).shape)] * len(snapshots.on_nodes(dataset))
    arrays = [*everywhere, np.zeros((1, 3))]  # the last stands for any Euler angles
    return snapshots.reader(dataset)(next(iter(np.ravel(dataset.model)), SMOOTH), arrays)


def _run_by_run(tables: list[Columns], batch: xr.Dataset) -> pd.DataFrame:
    """One table, in which each run's labels take the place of its `row` in the batch."""
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    row = columns.pop("row")
    order = np.argsort(row, kind="stable")
    labels = label_frame(batch).iloc[row[order]]
    return labels.assign(**{name: column[order] for name, column in columns.items()})


def _snapshots_to_read(
    dataset: xr.Dataset, time: Times, tracked: bool
) -> tuple[xr.Dataset, list[float]]:
    """The finished runs with the profiles that are needed, and the times that get rows.

    Grains that are `tracked` need all earlier snapshots too.
    """
    over_time, final = profile_names(dataset)
    if time is None and (time := _end_of_selection(dataset)) is None:
        earlier = [over_time] if tracked and over_time in dataset and "time" in dataset.dims else []
        return finished(as_runs(dataset, final, *earlier)), [snapshots.FINAL]

    runs = with_times(finished(as_runs(dataset, over_time)))
    wanted = _times_meant(runs, time)
    runs = runs.sel(time=slice(None, wanted[-1]) if tracked else wanted)
    if tracked and len(wanted) > 1:
        snapshots.warn_if_far_apart(dataset.sel(time=runs.time))
    return runs, wanted


def _end_of_selection(dataset: xr.Dataset) -> float | None:
    """The time of a selection of one snapshot or an earlier slice. None means the final state."""
    is_one_time = "time" in dataset.coords and "time" not in dataset.dims
    if is_one_time and profile_names(dataset)[0] in dataset:
        return float(dataset.time)
    return cut_off_at(dataset)


def _times_meant(runs: xr.Dataset, time: Numbers) -> list[float]:
    if isinstance(time, str) and time == "all":
        return list(runs.time.values.tolist())
    if not isinstance(time, Real):
        return nearest_times(runs, time, "time")
    if not float(time) >= 0:
        raise InputError(f"time: {time} is not a time. Use 0 or more.")
    return [float(runs.time.sel(time=time, method="nearest"))]


def _wells(boundaries: pd.DataFrame, study: Study) -> Array:
    """The well that is nearest to each one's slope."""
    slopes, models = boundaries.slope.to_numpy(), boundaries.model.to_numpy()
    wells = np.full(slopes.size, np.nan)
    for model in set(models):
        wells[models == model] = study.density(model).nearest_well(slopes[models == model])
    return wells
