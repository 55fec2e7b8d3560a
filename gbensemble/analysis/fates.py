"""Grains through a whole run: their ids at each node, and how each one ended."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, pairwise
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import delayed

from gbensemble.analysis import combinations, selection, snapshots, tables
from gbensemble.analysis.measures import space_in
from gbensemble.analysis.selection import require_consistent
from gbensemble.arguments import Array
from gbensemble.equations.base import Reader
from gbensemble.grid import Grid
from gbensemble.microstructure.grains import GrainRule
from gbensemble.microstructure.tracking import SURVIVED, Tracked

_COLUMNS = {"grain": int, "first_seen": float, "last_seen": float, "fate": str, "into": "Int64"}


def fates(dataset: xr.Dataset, rule: GrainRule) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.fates`."""
    for labels, combination in combinations.split(dataset, profiles=True):
        runs = selection.as_runs(combination, selection.profile_names(combination)[0])
        runs = selection.with_times(selection.finished(runs))
        for batch in snapshots.batches(runs):
            yield tables.with_labels(_of_batch(batch, rule), labels)


def _of_batch(batch: xr.Dataset, rule: GrainRule) -> pd.DataFrame:
    records: dict[tuple[int, int], dict[str, Any]] = {}
    for row, _, now in snapshots.followed(batch, rule):
        for grain in now.ids.tolist():
            new = {"grain": grain, "first_seen": now.time, "fate": SURVIVED}
            records.setdefault((row, grain), new)["last_seen"] = now.time
        for end in now.ends:
            records[row, end.grain] |= end._asdict()
    keys = sorted(records)
    found = pd.DataFrame([records[key] for key in keys], columns=list(_COLUMNS)).astype(_COLUMNS)
    labels = selection.label_frame(batch).iloc[[row for row, _ in keys]]
    return labels.reset_index(drop=True).join(found)


def labels(dataset: xr.Dataset, rule: GrainRule) -> xr.DataArray:
    """`ds.gb.labels`. The ids of a snapshot wait for those before it, and for no other run."""
    name = selection.profile_names(dataset)[0]
    selection.require(dataset, *selection.snapshot_variables(dataset, False), "status")
    require_consistent(dataset)
    space, given = space_in(dataset), dataset[name]
    finished = selection.read(dataset.status).isin(selection.FINISHED)

    def by_run(variable: xr.DataArray) -> Any:
        """As a Dask array over (run, time, ...), with whole snapshots in a chunk."""
        values = dask.array.asarray(_in_order(variable, space).data)
        values = values.reshape(-1, times.size, *space.shape)
        return values.rechunk(dict.fromkeys(range(2, values.ndim), -1))

    ordered = _in_order(given, space)
    of_runs = ordered.dims[: finished.ndim]
    times, done = ordered.time.values, finished.transpose(*of_runs).values
    models = dataset.model.broadcast_like(finished).transpose(*of_runs).values
    arrays = [by_run(dataset[variable]) for variable in snapshots.on_nodes(dataset)]
    of_chunk = partial(_of_chunk, snapshots.reader(dataset, rule))
    of_grains = map(cycle, snapshots.on_grains(dataset.transpose(*of_runs, ...)))
    each_run = list(zip(np.where(done, models, "").ravel().tolist(), *of_grains, strict=False))
    ids = _chained(arrays, each_run, times, of_chunk)

    found = ordered.copy(deep=False, data=ids.reshape(ordered.shape)).drop_encoding()
    found.attrs = {"long_name": "grain id"}
    if "time" not in given.dims:
        found = found.isel(time=0)
    elif not given.indexes["time"].equals(found.indexes["time"]):
        found = found.sel(time=given.time)
    named: xr.DataArray = found.transpose(*given.dims).rename("grain")
    return named.rename(
        {old: new for old, new in selection.own_axes(dataset).items() if old != new}
    )


def _in_order(profiles: xr.DataArray, space: Grid) -> xr.DataArray:
    """With the runs' dimensions first, and then rising time."""
    timed = profiles if "time" in profiles.dims else profiles.expand_dims("time")
    if not timed.indexes["time"].is_monotonic_increasing:
        timed = timed.sortby("time")
    return timed.transpose(..., "time", *space.dims)


def _chained(arrays: list[Any], runs: list[Any], times: Array, of_chunk: Callable[..., Any]) -> Any:
    """The ids as a Dask array. A chunk's task hands its last grains on to the next in time.

    `runs` has each one's model, or "" if it has not finished, and then its grains' arrays.
    """
    chunks = arrays[0].chunks
    blocks = [array.rechunk(chunks).to_delayed() for array in arrays]
    rows = []
    for i, (first, after) in enumerate(pairwise(np.cumsum([0, *chunks[0]]).tolist())):
        row, before, its_runs = [], None, delayed(runs[first:after], traverse=False)
        for j, when in enumerate(np.split(times, np.cumsum(chunks[1])[:-1])):
            values = [block[i, j].item() for block in blocks]
            ids, before = delayed(of_chunk, nout=2)(values, before, its_runs, when)
            shape = (after - first, when.size, *arrays[0].shape[2:])
            row.append(dask.array.from_delayed(ids, shape, np.int32))
        rows.append(dask.array.concatenate(row, axis=1))
    return dask.array.concatenate(rows)


def _of_chunk(
    read: Reader,
    arrays: list[Any],
    before: dict[int, Tracked] | None,
    runs: list[Any],
    times: Array,
) -> tuple[Any, dict[int, Tracked]]:
    """The ids at its nodes, and each run's last grains."""
    ids, latest = np.zeros(arrays[0].shape, np.int32), dict(before or {})
    for row, (model, *of_grains) in enumerate(runs):
        for column, time in enumerate(times.tolist() if model else ()):
            grains = read(model, [*(values[row, column] for values in arrays), *of_grains])
            latest[row] = grains.follow(latest.get(row), time)
            ids[row, column] = latest[row].ids_of(grains.at_nodes())
    return ids, latest
