"""Grains through a whole run: their ids at each node, and how each one ended."""

from collections.abc import Iterator
from functools import partial
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import combinations, selection, snapshots, tables
from gbensemble.analysis.consistency import require_consistent
from gbensemble.analysis.measures import space_in
from gbensemble.errors import InputError
from gbensemble.model import Array
from gbensemble.model.grains import GrainRule
from gbensemble.model.space import Space
from gbensemble.model.tracking import SURVIVED, Grains

_COLUMNS = {"grain": int, "first_seen": float, "last_seen": float, "fate": str, "into": "Int64"}


def fates(dataset: xr.Dataset, rule: GrainRule) -> Iterator[pd.DataFrame]:
    """The parts of `ds.gb.fates`."""
    for labels, combination in combinations.split(dataset, profiles=True):
        runs = selection.with_times(selection.finished(selection.as_runs(combination, "theta")))
        space = space_in(combination)
        for batch in snapshots.batches(runs):
            yield tables.with_labels(_of_batch(batch, space, rule), labels)


def _of_batch(batch: xr.Dataset, space: Space, rule: GrainRule) -> pd.DataFrame:
    records: dict[tuple[int, int], dict[str, Any]] = {}
    for row, _, now in snapshots.followed(batch, space, rule):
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
    """`ds.gb.labels`. Each chunk waits for the one before it in time, and for no other."""
    import dask.array

    selection.require(dataset, "theta", "status")
    require_consistent(dataset)
    space, given = space_in(dataset), dataset.theta
    theta = given if "time" in given.dims else given.expand_dims("time")
    if not theta.indexes["time"].is_monotonic_increasing:
        theta = theta.sortby("time")
    of_runs = [dim for dim in theta.dims if dim not in ("time", *space.dims)]
    theta = theta.transpose(*of_runs, "time", *space.dims)
    finished = selection.read(dataset.status).isin(selection.FINISHED).transpose(*of_runs).values

    by_run = dask.array.asarray(theta.data).reshape(-1, theta.sizes["time"], *space.shape)
    by_run = by_run.rechunk(dict.fromkeys(range(2, by_run.ndim), -1))
    ids = _chained(by_run, finished.ravel(), theta.time.values, space, rule)
    found = theta.copy(deep=False, data=ids.reshape(theta.shape)).drop_encoding()
    found.attrs = {"long_name": "grain id"}
    if "time" not in given.dims:
        found = found.isel(time=0)
    elif not given.indexes["time"].equals(found.indexes["time"]):
        found = found.sel(time=given.time)
    named: xr.DataArray = found.transpose(*given.dims).rename("grain")
    return named


def _chained(theta: Any, finished: Any, times: Array, space: Space, rule: GrainRule) -> Any:
    """The ids as a Dask array, for θ as one over (run, time, ...)."""
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    name = f"grain-ids-{tokenize(theta, finished, times, repr(space), rule)}"
    in_space, tasks = (0,) * len(space.dims), dict[Any, Any]()
    for i, done in enumerate(np.split(finished, np.cumsum(theta.chunks[0])[:-1])):
        before = None
        for j, when in enumerate(np.split(times, np.cumsum(theta.chunks[1])[:-1])):
            both, latest = (f"both-{name}", i, j), (f"latest-{name}", i, j)
            step = partial(_of_chunk, finished=done, times=when, space=space, rule=rule)
            tasks[both] = step, (theta.name, i, j, *in_space), before
            tasks[name, i, j, *in_space], tasks[latest] = (getitem, both, 0), (getitem, both, 1)
            before = latest
    graph = HighLevelGraph.from_collections(name, tasks, [theta])
    return dask.array.Array(graph, name, theta.chunks, np.int32)


def _of_chunk(
    theta: Array,
    before: dict[int, Grains] | None,
    finished: Any,
    times: Array,
    space: Space,
    rule: GrainRule,
) -> tuple[Any, dict[int, Grains]]:
    """The ids at its nodes, and each run's last grains, for the next chunk."""
    ids, latest = np.zeros(theta.shape, np.int32), dict(before or {})
    for row in np.flatnonzero(finished).tolist():
        if np.isnan(theta[row]).any():
            raise InputError(snapshots.LOST_DATA)
        for column, time in enumerate(times.tolist()):
            profile = theta[row, column].astype(float)
            now = latest[row] = snapshots.next_grains(latest.get(row), time, profile, space, rule)
            ids[row, column] = now.ids_of(space.at_nodes(profile, now.labels))
    return ids, latest
