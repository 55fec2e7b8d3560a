"""Goes through the profiles of many runs, with only a few in memory at a time."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import measures, selection
from gbensemble.arguments import Array
from gbensemble.equations.orientation_field.grain_rule import FORMED, GrainRule
from gbensemble.equations.orientation_field.space import Profile, Space
from gbensemble.errors import VERIFY, InputError
from gbensemble.microstructure.grains import Polycrystal
from gbensemble.microstructure.regions import Labels
from gbensemble.microstructure.tracking import Grains
from gbensemble.store.attributes import study_of

_BATCH_VALUES = 2_000_000
FINAL = math.inf  # stands for the time of the final profile
LOST_DATA = f"a finished run has lost data. {VERIFY}"
# Grains can be followed while t grows by this factor, and in any step that ends by that time.
_MOST_FACTOR, _EARLY = 3.2, 0.01


def batches(runs: xr.Dataset) -> Iterator[xr.Dataset]:
    """Some of the runs at a time. There is at least one batch."""
    over_time, final = selection.profile_names(runs)
    profiles = runs[over_time if over_time in runs else final]
    size = max(1, _BATCH_VALUES // math.prod(profiles.shape[1:]))
    for first in range(0, max(runs.sizes["run"], 1), size):
        yield runs.isel(run=slice(first, first + size))


def in_turn(batch: xr.Dataset, space: Space) -> Iterator[tuple[float, Sequence[Profile]]]:
    """Each time, with each run's profile. Any final one takes the last snapshot's place."""
    over_time, final = selection.profile_names(batch)
    if over_time in batch:
        timed = selection.with_times(batch)
        count = timed.sizes["time"] - (final in batch)
        step = max(1, _BATCH_VALUES // (space.nodes * max(batch.sizes["run"], 1)))
        for first in range(0, count, step):
            some = timed.isel(time=slice(first, min(first + step, count)))
            profiles, runs = read_profiles(some, over_time, space), batch.sizes["run"]
            for place, time in enumerate(some.time.values.tolist()):
                yield time, profiles[place * runs : (place + 1) * runs]
    if final in batch:
        yield FINAL, read_profiles(batch, final, space)


def read_profiles(runs: xr.Dataset, name: str, space: Space) -> list[Profile]:
    """Those in a variable of `profile_names`, one after another by time and then by run."""
    arrays = []
    for variable in on_nodes(runs, name):
        in_order = runs[variable].transpose("time", ..., *space.dims, missing_dims="ignore")
        arrays.append(selection.read(in_order).values.reshape(-1, *space.shape))
    return list(map(profile_maker(runs), cycle(np.ravel(runs.model)), *arrays))


def on_nodes(runs: xr.Dataset, name: str) -> list[str]:
    """The variables that have the values of such a profile at the nodes."""
    orientations = selection.orientations_of(name, runs)
    return [name] if orientations in (name, "euler") else [name, orientations]


def profile_maker(runs: xr.Dataset) -> Callable[..., Profile]:
    """A function that makes one profile from its model and its values in those of `on_nodes`."""
    if not selection.equation_in(runs).has_grain_ids:
        return _orientations
    if "crystal" in runs.attrs:
        return partial(_crystals, selection.start_of(runs, "euler").values, runs.attrs["symmetry"])
    if "table_angles" not in runs.attrs:
        raise InputError(
            "these runs have several tables. Open one, as in gb.open_store(store, data=…)."
        )
    study = study_of(runs.attrs)
    periods = {
        model: (*study.wrap, study.density(model).crystal_period) for model in np.unique(runs.model)
    }
    return partial(_polycrystal, periods)


def _theta(values: Any) -> Array:
    if np.isnan(values).any():
        raise InputError(LOST_DATA)
    return np.asarray(values, float)


def _ids(values: Any) -> Labels:
    if not values.all():
        raise InputError(LOST_DATA)
    return np.asarray(values, np.int32)


def _orientations(model: str, theta: Any) -> Array:
    return _theta(theta)


def _crystals(euler: Array, symmetry: str, model: str, grain: Any) -> Polycrystal:
    return Polycrystal(_ids(grain), euler, symmetry)


def _polycrystal(periods: dict[str, Any], model: str, grain: Any, theta: Any) -> Polycrystal:
    return Polycrystal.of_nodes(_ids(grain), _theta(theta), periods[model])


def followed(
    batch: xr.Dataset, space: Space, rule: GrainRule
) -> Iterator[tuple[int, Profile, Grains]]:
    """For each time and then each run: the run's row in the batch, its profile, and its grains."""
    latest: dict[int, Grains] = {}
    for time, profiles in in_turn(batch, space):
        for row, profile in enumerate(profiles):
            latest[row] = space.follow(latest.get(row), time, profile, rule)
            yield row, profile, latest[row]


def warn_if_far_apart(dataset: xr.Dataset) -> None:
    """Warn if so much happens between two snapshots that grains cannot be followed across."""
    if sentence := on_spacing(dataset):
        warnings.warn(sentence, stacklevel=4)


def on_spacing(dataset: xr.Dataset) -> str | None:
    """A sentence if grains are lost over too long a time, or most of them at once."""
    if selection.equation_in(dataset).has_grain_ids:  # so no grain is lost track of
        return None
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
