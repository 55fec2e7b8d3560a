"""How much longer one side of a contrast takes than the other to reach a grain size."""

from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import measures, metrics, selection, statistics
from gbensemble.analysis.comparison import contrast_attributes
from gbensemble.analysis.contrast import Contrast, Pairs, pairs_of
from gbensemble.analysis.tables import in_selected_part
from gbensemble.arguments import Array
from gbensemble.equations.values import parse_series
from gbensemble.study.settings import bad_value

SIZES = (5.0, 10.0)


def time_ratio(dataset: xr.Dataset, contrast: Contrast, size: Any = SIZES) -> xr.Dataset:
    """The variables of `ds.gb.time_ratio`, and each side's time under its column's name."""
    try:
        sizes = parse_series(size)
    except ValueError as error:
        raise bad_value("size", size, str(error)) from None
    if sizes[0] == 0:
        raise bad_value("size", size, "holds 0. Give mean grain sizes in boundary widths")
    values = metrics.series(in_selected_part(contrast.runs(dataset)))
    counts, times = values.grain_count.values, values.time.values
    # As shares of the count at each size, since the sides' spaces may differ.
    shares = {
        mean_size: counts / np.reshape(measures.grains_of_size(values, mean_size).values, (-1, 1))
        for mean_size in sizes
    }
    names, rows = ("ratio", "low", "high", *contrast.columns), []
    for labels, by_alpha in pairs_of(values, contrast):
        for pairs in (pairs.known(counts) for pairs in by_alpha):
            if not pairs.count:
                continue
            case = labels if contrast.by == "alpha" else {"alpha": pairs.alpha, **labels}
            for mean_size in sizes:
                found = zip(names, _ratio(times, shares[mean_size], pairs), strict=True)
                rows.append({"size": mean_size, **case, **dict(found)})
    dims = ["size", "model", "alpha", *selection.varied(values)]
    dims.remove(contrast.by)
    return selection.over_labels(rows, dims, **contrast_attributes(values, contrast))


def _ratio(times: Array, counts: Array, pairs: Pairs) -> tuple[float, ...]:
    """The ratio, its interval, and when the mean of each side's counts falls to 1."""
    first, second = pairs.samples(counts)

    def resampled(weights: Array) -> Array:
        """Pairs are drawn together, and else the second side's weights follow the first's."""
        sooner = _falls_to_one(times, weights[:, : len(first)] @ first)
        with np.errstate(invalid="ignore"):
            return np.asarray(_falls_to_one(times, weights[:, -len(second) :] @ second) / sooner)

    reached = _falls_to_one(times, np.array(pairs.means(counts)))
    one, other = np.where(reached < np.inf, reached, np.nan)
    low = high = np.nan
    if np.isfinite(other / one):
        sizes = [len(first)] if pairs.paired else [len(first), len(second)]
        low, high = statistics.bootstrap_interval(resampled, sizes, 2 * times.size)
    return other / one, max(low, 0.0), high, one, other


def _falls_to_one(times: Array, counts: Array) -> Array:
    """When each curve, along the last axis, falls to 1 for good, interpolated in log t.

    It is infinite for one that ends higher, and NaN for one that is there by its first t > 0.
    """
    counts, times = counts[..., times > 0], times[times > 0]
    above = counts > 1 + 1e-12
    if times.size < 2:
        return np.full(counts.shape[:-1], np.nan)
    last_above = times.size - 1 - above[..., ::-1].argmax(axis=-1)
    before = np.minimum(last_above, times.size - 2)
    higher, lower = (np.take_along_axis(counts, before[..., None] + n, -1)[..., 0] for n in (0, 1))
    with np.errstate(all="ignore"):
        share = (higher - 1) / (higher - lower)
        crossing = times[before] * (times[before + 1] / times[before]) ** share
    return np.select([above[..., -1], above.any(axis=-1)], [np.inf, crossing], np.nan)
