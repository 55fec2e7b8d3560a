"""The times at which a run is written down."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from gbensemble import formats
from gbensemble.arguments import Array


def snapshot_times(
    end: float, count: int, chosen: Sequence[float] | None, store_format: int, first: float
) -> Array:
    """0, the chosen times or else `count` log-spaced ones from `first`, and `end`."""
    if chosen is None:
        chosen = _log_spaced(first if end > first else end / 1e3, end, count, store_format)
    earlier = [time for time in np.atleast_1d(chosen) if time < end * (1 - 1e-11)]
    return np.unique([0.0, *earlier, end])


@lru_cache(maxsize=16)  # every analysis checks a dataset's times against these
def _log_spaced(first: float, end: float, count: int, store_format: int) -> tuple[float, ...]:
    if store_format >= formats.POWERS_OF_TEN:
        spaced = _through_powers_of_ten(first, end, count)
    else:
        spaced = np.geomspace(end, first, count)
    return tuple(float(f"{time:.12g}") for time in spaced)


def _through_powers_of_ten(first: float, end: float, count: int) -> Array:
    """About evenly spaced in log t, and with each power of ten if there are enough for that."""
    exponents = range(math.floor(math.log10(first) + 1e-9) + 1, math.ceil(math.log10(end) - 1e-9))
    anchors = [first, *(10.0**exponent for exponent in exponents), end]
    if count < len(anchors):
        return np.geomspace(end, first, count)

    # Each stretch between two anchors gets one step. The others go where the steps are longest.
    lengths = np.diff(np.log10(anchors))
    steps = np.ones(lengths.size, int)
    for _ in range(count - len(anchors)):
        steps[np.round(lengths / steps, 9).argmax()] += 1
    stretches = zip(pairwise(anchors), steps, strict=True)
    return np.concatenate([np.geomspace(low, high, n + 1) for (low, high), n in stretches])
