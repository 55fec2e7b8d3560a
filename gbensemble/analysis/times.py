"""The times that a comparison shows, unless it is told which."""

import numpy as np
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.model.grains import FORMED

_MOST_TIMES = 6


_NEARLY_ALL = 0.99


def usual_times(dataset: xr.Dataset) -> list[float]:
    """All snapshots if they are few, and else the last and those nearest the powers of ten."""
    times = np.unique(dataset.time)
    times = times[times > 0] if times.max() > 0 else times
    if times.size > _MOST_TIMES:
        decades = np.arange(np.ceil(np.log10(times[0]) - 1e-9), np.log10(times[-1] / 2))
        nearest = [times[abs(np.log10(times) - decade).argmin()] for decade in decades]
        times = np.unique([*nearest, times[-1]])
    return list(times.tolist())


def one_grain_from(series: xr.Dataset) -> float:
    """The first time from which nearly every run has one grain, or infinity."""
    counts = series.grain_count.to_pandas().dropna()
    single = (counts == 1).mean().to_numpy() >= _NEARLY_ALL
    lasting = np.cumprod(single[::-1])[::-1] > 0
    return float(min(counts.columns[lasting], default=np.inf))


def telling_times(series: xr.Dataset) -> list[float]:
    """The last few times from when grains have formed in most cases, to when one is left."""
    shares, times = series.grain_share.to_pandas(), series.time.values
    too_early = np.array(
        [shares.iloc[rows].mean() < FORMED for _, rows in selection.groups(series)]
    )
    several = times < one_grain_from(series)
    formed_in_most, formed_in_some = too_early.mean(axis=0) < 0.5, ~too_early.all(axis=0)
    for chosen in (several & formed_in_most, several & formed_in_some, formed_in_some):
        if chosen.any():
            times = times[chosen]
            break
    return list(times[-_MOST_TIMES:].tolist())
