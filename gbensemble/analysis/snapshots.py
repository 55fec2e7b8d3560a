"""Goes through the profiles of many runs, with only a few in memory at a time."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gbensemble.analysis import measures, selection
from gbensemble.errors import InputError
from gbensemble.model import Array
from gbensemble.model.grains import FORMED, GrainRule
from gbensemble.model.space import Space
from gbensemble.model.tracking import Grains, follow

_BATCH_VALUES = 2_000_000
FINAL = math.inf  # stands for the time of `theta_final`
LOST_DATA = "a finished run has lost data. Run `gbens status STORE --verify`."
# Grains can be followed while t grows by this factor, and in any step that ends by that time.
_MOST_FACTOR, _EARLY = 3.2, 0.01


def batches(runs: xr.Dataset) -> Iterator[xr.Dataset]:
    """Some of the runs at a time. There is at least one batch."""
    profiles = runs["theta" if "theta" in runs else "theta_final"]
    size = max(1, _BATCH_VALUES // math.prod(profiles.shape[1:]))
    for first in range(0, max(runs.sizes["run"], 1), size):
        yield runs.isel(run=slice(first, first + size))


def in_turn(batch: xr.Dataset, space: Space) -> Iterator[tuple[float, Array]]:
    """Each time, with θ as (run, ...). Any `theta_final` takes the last snapshot's place."""
    if "theta" in batch:
        theta = selection.with_times(batch).theta.transpose("time", "run", *space.dims)
        theta = theta[:-1] if "theta_final" in batch else theta
        step = max(1, _BATCH_VALUES // (space.nodes * max(batch.sizes["run"], 1)))
        for first in range(0, len(theta), step):
            some = theta[first : first + step]
            yield from zip(some.time.values.tolist(), _read(some), strict=True)
    if "theta_final" in batch:
        yield FINAL, _read(batch.theta_final.transpose("run", *space.dims))


def _read(theta: xr.DataArray) -> Array:
    values: Array = selection.read(theta).values.astype(float)
    if np.isnan(values).any():
        raise InputError(LOST_DATA)
    return values


def followed(
    batch: xr.Dataset, space: Space, rule: GrainRule
) -> Iterator[tuple[int, Array, Grains]]:
    """For each time and then each run: the run's row in the batch, its θ, and its grains."""
    latest: dict[int, Grains] = {}
    for time, thetas in in_turn(batch, space):
        for row, theta in enumerate(thetas):
            latest[row] = next_grains(latest.get(row), time, theta, space, rule)
            yield row, theta, latest[row]


def next_grains(
    before: Grains | None, time: float, theta: Array, space: Space, rule: GrainRule
) -> Grains:
    """The grains of one θ by this rule, with the ids of those before."""
    labels = space.labels(theta, rule)
    return follow(before, time, labels, space.orientations(theta, labels))


def warn_if_far_apart(dataset: xr.Dataset) -> None:
    """Warn if so much happens between two snapshots that grains cannot be followed across."""
    if sentence := on_spacing(dataset):
        warnings.warn(sentence, stacklevel=4)


def on_spacing(dataset: xr.Dataset) -> str | None:
    """A sentence if grains are lost over too long a time, or most of them at once."""
    if "time" not in dataset.dims or not {"grain_count", "energy", "t_final"} <= set(dataset):
        return None
    series = selection.finished(measures.series(dataset))
    times, counts = series.time.values, series.grain_count.values
    before, after = counts[:, :-1], counts[:, 1:]
    lost = (before - after).clip(min=0).sum(axis=0)  # over all runs, from each snapshot to the next
    too_long = times[1:] > np.maximum(_MOST_FACTOR * times[:-1], _EARLY)
    # Noise loses most of its flat spots at once, but those are no grains.
    formed = ~(series.grain_share.values[:, :-1] < FORMED).all(axis=0) & (times[:-1] > 0)
    most_lost = formed & (lost > 2) & (lost > 2 / 3 * before.sum(axis=0))
    too_far = np.flatnonzero((too_long & (lost > 0)) | most_lost)
    if not too_far.size:
        return None
    worst = too_far[lost[too_far].argmax()]
    return (
        f"The snapshots at t = {times[worst]:.3g} and {times[worst + 1]:.3g} are too far apart to "
        "follow grains, so ids and fates may be wrong. Sweep a new store with more --snapshots or "
        "closer --times, for four or more in each power of ten."
    )
