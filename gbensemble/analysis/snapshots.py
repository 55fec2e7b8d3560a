"""Goes through the microstructures of many runs, with only a few in memory at a time."""

import math
import warnings
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.measures import space_in
from gbensemble.equations.base import Reader, Source
from gbensemble.errors import LOST_DATA, InputError
from gbensemble.microstructure.grains import USUAL_RULE, GrainRule, Microstructure
from gbensemble.microstructure.tracking import Tracked
from gbensemble.store import legacy, variables
from gbensemble.store.attributes import study_of
from gbensemble.study.study import Study

_BATCH_VALUES = 2_000_000
FINAL = math.inf  # stands for the time of the final profile


def batches(runs: xr.Dataset) -> Iterator[xr.Dataset]:
    """Some of the runs at a time. There is at least one batch."""
    over_time, final = selection.profile_names(runs)
    profiles = runs[over_time if over_time in runs else final]
    size = max(1, _BATCH_VALUES // math.prod(profiles.shape[1:]))
    for first in range(0, max(runs.sizes["run"], 1), size):
        yield runs.isel(run=slice(first, first + size))


def in_turn(
    batch: xr.Dataset, rule: GrainRule = USUAL_RULE
) -> Iterator[tuple[float, int, Microstructure]]:
    """For each time and then each run: the time, the run's row in the batch, and its grains.

    Any final state takes the last snapshot's place.
    """
    over_time, final = selection.profile_names(batch)
    if not (runs := batch.sizes["run"]):
        return
    read, nodes = reader(batch, rule), space_in(batch).nodes
    if over_time in batch:
        timed = selection.with_times(batch)
        count = timed.sizes["time"] - (final in batch)
        step = max(1, _BATCH_VALUES // (nodes * runs))
        for first in range(0, count, step):
            some = timed.isel(time=slice(first, min(first + step, count)))
            places = product(some.time.values.tolist(), range(runs))
            for (time, row), grains in zip(places, microstructures(some, read), strict=True):
                yield time, row, grains
    if final in batch:
        for row, grains in enumerate(microstructures(batch, read, final=True)):
            yield FINAL, row, grains


def microstructures(
    runs: xr.Dataset, read: Reader, final: bool = False
) -> Iterator[Microstructure]:
    """Read the grains of all these snapshots, by time and then by run."""
    grid, arrays = space_in(runs), []
    for name in on_nodes(runs, final):
        in_order = runs[name].transpose("time", ..., *grid.dims, missing_dims="ignore")
        arrays.append(selection.read(in_order).values.reshape(-1, *grid.shape))
    of_runs = map(cycle, on_grains(runs))
    return map(read, cycle(np.ravel(runs.model)), zip(*arrays, *of_runs, strict=False))


def on_grains(runs: xr.Dataset) -> list[Any]:
    """The values of a snapshot's other variables, as (run, grain, ...), or one row for all runs."""
    names = [n for n in selection.snapshot_variables(runs, False) if n not in on_nodes(runs)]
    arrays = (
        selection.read(runs[name].transpose(..., "grain_id", "euler_angle")) for name in names
    )
    return [array.values.reshape(-1, *array.shape[-2:]) for array in arrays]


def first_grains(runs: xr.Dataset) -> list[Microstructure]:
    """The grains of the layers or the scan that these runs start from: of each row or tile."""
    source, equation = source_of(runs), selection.equation_in(runs)
    shared = {name: selection.start_of(runs, name).values for name in {"euler"} & set(runs)}
    rows = selection.start_of(runs).values.reshape(-1, *source.grid.shape)
    return [equation.first_grains(source, {"start": row, **shared}) for row in rows]


def on_nodes(runs: xr.Dataset, final: bool = False) -> list[str]:
    """The variables of a snapshot that have a value at each node."""
    described = variables.described(runs.attrs)
    return [
        name for name in selection.snapshot_variables(runs, final) if "x" in described[name].dims
    ]


def source_of(runs: xr.Dataset) -> Source:
    """What an equation needs to know of these runs, to find their grains."""
    attributes = runs.attrs

    def problem() -> Study:
        if "table_angles" not in attributes:
            raise InputError(
                "these runs have several tables. Open one, as in gb.open_store(store, data=…)."
            )
        return study_of(attributes)

    return Source(space_in(runs), legacy.conventions_of(attributes), attributes, problem)


def reader(runs: xr.Dataset, rule: GrainRule = USUAL_RULE) -> Reader:
    """The equation's own reader, which here refuses a snapshot that has lost data."""
    read = selection.equation_in(runs).reader(source_of(runs), rule)
    first = variables.described(runs.attrs)[selection.profile_names(runs)[0]]

    def checked(model: str, arrays: Sequence[Any]) -> Microstructure:
        if variables.is_missing(first, arrays[0]):
            raise InputError(LOST_DATA)
        return read(model, arrays)

    return checked


def followed(batch: xr.Dataset, rule: GrainRule) -> Iterator[tuple[int, Microstructure, Tracked]]:
    """For each time and then each run: the run's row in the batch, its grains, and their ids."""
    latest: dict[int, Tracked] = {}
    for time, row, grains in in_turn(batch, rule):
        latest[row] = grains.follow(latest.get(row), time)
        yield row, grains, latest[row]


def warn_if_far_apart(dataset: xr.Dataset) -> None:
    """Warn if so much happens between two snapshots that grains cannot be followed across."""
    if sentence := on_spacing(dataset):
        warnings.warn(sentence, stacklevel=4)


def on_spacing(dataset: xr.Dataset) -> str | None:
    """A sentence if grains are lost over too long a time, or most of them at once."""
    if "time" not in dataset.dims or "grain_count" not in dataset:
        return None
    names = [name for name in ("grain_count", "grain_share") if name in dataset]
    runs = selection.read(
        selection.with_times(selection.finished(selection.as_runs(dataset, *names)))
    )
    times, counts = runs.time.values, runs.grain_count.values
    shares = runs.grain_share.values if "grain_share" in runs else np.full(counts.shape, np.nan)
    if (worst := selection.equation_in(dataset).loses_track(times, counts, shares)) is None:
        return None
    return (
        f"The snapshots at t = {times[worst]:.3g} and {times[worst + 1]:.3g} are too far apart to "
        "follow grains, so ids and fates may be wrong. Sweep a new store with more --snapshots or "
        "closer --times, for four or more in each power of ten."
    )
