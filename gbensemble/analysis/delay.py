"""How much longer CED takes than SED to reach a grain size."""

from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import measures, selection, statistics
from gbensemble.analysis.pairs import pairs_of
from gbensemble.model import Array
from gbensemble.study.settings import bad_value
from gbensemble.study.values import parse_series

SIZES = (5.0, 10.0)


def time_ratio(dataset: xr.Dataset, size: Any = SIZES) -> xr.Dataset:
    """The variables of `ds.gb.time_ratio`, and each model's time as `sed` and `ced`."""
    try:
        sizes = parse_series(size)
    except ValueError as error:
        raise bad_value("size", size, str(error)) from None
    if sizes[0] == 0:
        raise bad_value("size", size, "holds 0. Give mean grain sizes in boundary widths")
    values = measures.series(dataset)
    counts, times = values.grain_count.values, values.time.values
    lengths = np.broadcast_to(measures.bar_length(values), len(counts))
    rows = []
    for labels, by_alpha in pairs_of(values):
        for pairs in by_alpha:
            both = np.stack([counts[pairs.sed], counts[pairs.ced]], axis=1)
            sound = np.isfinite(both).all(axis=(1, 2))
            if not sound.any():
                continue
            both, seeds = both[sound], pairs.seeds[sound]
            samples = statistics.independent(both, seeds, selection.block_of(values))
            for own in sizes:
                found = _ratio(times, both.mean(axis=0), samples, lengths[pairs.sed[0]] / own)
                rows.append({"size": own, "alpha": pairs.alpha, **labels, **found})
    return selection.over_labels(rows, ["size", "alpha", *selection.varied(values)])


def _ratio(times: Array, means: Array, samples: Array, grains: float) -> dict[str, float]:
    """From mean counts as (model, time), and their samples as (observation, model, time)."""

    def resampled(weights: Array) -> Array:
        sed, ced = _falls_to(times, np.tensordot(weights, samples, 1), grains).T
        with np.errstate(invalid="ignore"):
            return np.asarray(ced / sed)

    sed, ced = (t if t < np.inf else np.nan for t in _falls_to(times, means, grains))
    low = high = np.nan
    if np.isfinite(ced / sed):
        low, high = statistics.bootstrap_interval(resampled, len(samples), means.size)
    return {"ratio": ced / sed, "low": max(low, 0.0), "high": high, "sed": sed, "ced": ced}


def _falls_to(times: Array, counts: Array, grains: float) -> Array:
    """When each curve, along the last axis, falls to `grains` for good, interpolated in log t.

    It is infinite for one that ends higher, and NaN for one that is there by its first t > 0.
    """
    counts, times = counts[..., times > 0], times[times > 0]
    above = counts > grains * (1 + 1e-12)
    if times.size < 2:
        return np.full(counts.shape[:-1], np.nan)
    last_above = times.size - 1 - above[..., ::-1].argmax(axis=-1)
    before = np.minimum(last_above, times.size - 2)
    higher, lower = (np.take_along_axis(counts, before[..., None] + n, -1)[..., 0] for n in (0, 1))
    with np.errstate(all="ignore"):
        share = (higher - grains) / (higher - lower)
        crossing = times[before] * (times[before + 1] / times[before]) ** share
    return np.select([above[..., -1], above.any(axis=-1)], [np.inf, crossing], np.nan)
