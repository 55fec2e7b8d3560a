"""Cuts a long bar into overlapping windows of one size, advances them, and joins them again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.model import Array
from gbensemble.model.equation import Cuts
from gbensemble.solver.control import PENDING, Clock
from gbensemble.solver.stepper import work_through

# Windows come in eights, so that a lone run fills the SIMD lanes.
_FEWEST = 8
# A window is about this many overlaps long. Shorter ones repeat more cells, longer take more steps.
_OVERLAPS_IN_A_WINDOW = 4.5
# In fewer cells than this, loading a window costs more than its shorter steps save.
_SHORTEST = 2000
# Two windows are blended over this share of their overlap.
_SEAM = 0.25


class Layout(NamedTuple):
    cells: int  # of each window
    firsts: NDArray[np.intp]  # the node at which each begins


@dataclass
class Window:
    """A stretch of a bar, to be taken from its clock's time through some stops."""

    theta: Array
    cuts: Cuts
    clock: Clock
    stops: list[float]
    profiles: list[Array] = field(default_factory=list)  # θ at the stops so far


def lay_out(cells: int, overlap: int) -> Layout:
    """Windows that cover a bar of so many cells, and share at least `overlap` with the next."""
    spacing = max(_OVERLAPS_IN_A_WINDOW * overlap, _SHORTEST) - overlap
    count = _FEWEST * max(round(cells / spacing / _FEWEST), 1)
    size = overlap + math.ceil((cells - overlap) / count)
    return Layout(size, np.arange(count) * (cells - size) // (count - 1))


def advance(stepper: Any, windows: list[Window], checkpoint: Callable[[], None]) -> None:
    """Take windows through their stops on an implicit stepper, unless they rest or fail first."""

    def aim(lane: int, window: Window) -> None:
        clock = stepper.clocks[lane]
        clock["target"], clock["running"] = window.stops[len(window.profiles)], 1

    def begin(lane: int, window: Window) -> None:
        stepper.load(lane, window.theta)
        stepper.cuts.slope[lane], stepper.cuts.flux[lane] = window.cuts
        stepper.clocks[lane] = window.clock
        aim(lane, window)

    def goes_on(lane: int, window: Window) -> bool:
        window.profiles.append(stepper.read(lane))
        window.clock = stepper.clocks[lane].copy()
        if window.clock["status"] != PENDING or len(window.profiles) == len(window.stops):
            return False
        aim(lane, window)
        return True

    work_through(stepper, windows, begin, goes_on, checkpoint)


def join(layout: Layout, profiles: Array) -> tuple[Array, Array]:
    """The bar's θ as (time, node), from the windows' as (window, time, node).

    Each window is wrong near its cuts. So it gives way to the next over that stretch of their
    overlap where the two agree best at the last time. Also returns their differences on all seams.
    """
    size = layout.cells + 1
    theta = np.empty((profiles.shape[1], layout.firsts[-1] + size))
    theta[:, :size] = profiles[0]
    filled, differences = size, []
    for first, profile in zip(layout.firsts[1:], profiles[1:], strict=True):
        shared = filled - first
        difference = profile[:, :shared] - theta[:, first:filled]
        start, stop = _calmest(difference[-1], math.ceil(_SEAM * shared))
        share = np.arange(stop - start) / (stop - start)
        theta[:, first + start : first + stop] += share * difference[:, start:stop]
        filled = first + size
        theta[:, first + stop : filled] = profile[:, stop:]
        differences.append(difference[-1, start:stop])
    return theta, np.concatenate(differences)


def _calmest(values: Array, length: int) -> tuple[int, int]:
    """The start and stop of the stretch of this length with the least sum of squares."""
    total = np.concatenate([[0.0], np.cumsum(values**2)])
    start = int(np.argmin(total[length:] - total[:-length]))
    return start, start + length
