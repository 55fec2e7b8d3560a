"""The implicit method on long bars, in overlapping windows, at a cost in proportion to length."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.orientation_field.bar import discretisation, iteration
from gbensemble.equations.orientation_field.bar.discretisation import Cuts
from gbensemble.equations.orientation_field.control import CLOCK, Clock, Rules
from gbensemble.equations.orientation_field.driver import Measures, Stepper, work_through
from gbensemble.equations.variables import PENDING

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


# The implicit method on long bars, at a cost in proportion to their length.
#
# Something is always happening somewhere on a long bar, and as a whole it must take those short
# steps everywhere. But a disturbance travels only a few grains while t doubles. So for each such
# span of time the bar is cut into overlapping windows. Each takes its own steps in a SIMD lane, and
# fits the cache. Where two windows agree, neither has felt its cut, and there they are joined.
#
# A run is handed back, to go on as a whole, once its windows would be much of the bar, or when it
# may be about to rest or fail. All choices rest on the run alone, so its bits do not depend on its
# batch.


# With fewer cells than this, a bar is as quick whole.
LONG = 35_000
# Runs of so many nodes in all are in progress at once. Their windows fill each other's idle lanes.
_BATCH_NODES = 700_000
# A span lasts this share of t, plus so many early times.
_SPAN, _EARLY_TIMES = 1.0, 30
# The term α θ_xxxx reaches about (αt)^¼, and a grain is some eight such reaches long. An overlap
# starts at so many, and widens by a notch whenever windows disagree.
_REACHES = 50.0
_NOTCH = 2 ** (1 / 3)
_NARROWEST = 64  # cells
# Beyond this share of the bar, the overlaps cost more than the windows save.
_WIDEST = 0.25
# Speed is measured over the last 2 % of t, as on a whole bar. A bar is surely moving if it is this
# many times faster than the tolerance, and than what its cuts could cause.
_LAST_MOMENT, _SURELY = 0.02, 10


def window_rules(rules: Rules) -> Rules:
    """Stricter steps, to match a whole bar, where the busiest stretch shortens every step."""
    return rules._replace(step_tolerance=rules.step_tolerance / 2, is_window=True)


class LongBars(Stepper):
    """A stepper whose lanes hold whole runs. One that stops short of its target is handed back."""

    def __init__(
        self,
        density: EnergyDensity,
        rules: Rules,
        runs: int,
        nodes: int,
        make_stepper: Callable[[int, int], Any],
        checkpoint: Callable[[], None],
    ) -> None:
        """`make_stepper` gives a back end's implicit stepper for so many runs and nodes."""
        self.density, self.rules = density, rules
        self.make_stepper, self.checkpoint = make_stepper, checkpoint
        self.scales = iteration.scales_of(density, rules)
        self.clocks: Any = np.zeros(max(1, min(runs, _BATCH_NODES // nodes)), CLOCK)
        self.theta = np.zeros((self.clocks.size, nodes))
        self.reaches = np.zeros(self.clocks.size)
        self.inner, self.inner_cells = make_stepper(1, 3), 2

    def load(self, lane: int, theta: Array) -> None:
        self.theta[lane], self.reaches[lane] = theta, _REACHES

    def read(self, lane: int) -> Array:
        return np.array(self.theta[lane])

    def measure(self, lane: int) -> Measures:
        return self._measured(self.theta[lane], self.clocks["alpha"][lane])

    def _measured(self, theta: Array, alpha: float) -> Measures:
        measures: Measures = self.inner.measure_profile(theta, alpha)
        return measures

    def advance(self) -> None:
        """Try a span of the runs with the least overlap. The others wait, to share lanes later."""
        cells = self.theta.shape[1] - 1
        running = np.flatnonzero(self.clocks["running"]).tolist()
        overlaps = {lane: self._overlap(lane) for lane in running}
        least = min(overlaps.values())
        lanes = [lane for lane, overlap in overlaps.items() if overlap == least]
        if least > _WIDEST * cells:
            self.clocks["running"][lanes] = 0
            return

        layout = lay_out(cells, int(least))
        of_lane = {lane: self._cut(lane, layout) for lane in lanes}
        together = [window for lane in lanes for window in of_lane[lane]]
        if self.inner_cells != layout.cells:
            self.inner = self.make_stepper(len(together), layout.cells + 1)
            self.inner_cells = layout.cells
        advance(self.inner, together, self.checkpoint)
        for lane in lanes:
            self._conclude(lane, layout, of_lane[lane])

    def _span_end(self, clock: Clock) -> float:
        """The end of a run's next span, which leaves no sliver before its target."""
        early = iteration.early_time(clock["alpha"], self.rules, self.scales)
        span, left = _SPAN * clock["t"] + _EARLY_TIMES * early, clock["target"] - clock["t"]
        return float(clock["target"] if left < 1.2 * span else clock["t"] + min(span, left / 2))

    def _overlap(self, lane: int) -> float:
        """In cells, and rounded up to a notch, so that runs have windows of the same size."""
        clock = self.clocks[lane]
        reach = np.sqrt(np.sqrt(clock["alpha"] * self._span_end(clock))) / self.rules.dx
        wanted = max(self.reaches[lane] * reach, _NARROWEST)
        return float(_NOTCH ** np.ceil(np.log(wanted) / np.log(_NOTCH)))

    def _cut(self, lane: int, layout: Layout) -> list[Window]:
        """A run's windows for its next span. If it may come to rest, they stop just before too."""
        rules, clock, theta = self.rules, self.clocks[lane], self.theta[lane]
        end = self._span_end(clock)
        just_before = (1 - _LAST_MOMENT) * end
        stops = [just_before, end] if rules.tolerance > 0 and just_before > clock["t"] else [end]
        nodes = layout.firsts[:, None] + [0, layout.cells]
        ends = discretisation.Ends(rules.ghost, rules.held)
        cuts = discretisation.cuts_at(
            theta, nodes, clock["alpha"], self.density, rules.dx, ends, rules.integrated
        )
        return [
            Window(theta[first : last + 1], discretisation.Cuts(slope, flux), clock.copy(), stops)
            for (first, last), slope, flux in zip(nodes, *cuts, strict=True)
        ]

    def _conclude(self, lane: int, layout: Layout, advanced: list[Window]) -> None:
        """Let a span stand, or ask for it again with wider overlaps, or hand the run back."""
        clock, before = self.clocks[lane], self.theta[lane]
        ended = np.array([window.clock for window in advanced], CLOCK)
        if (ended["status"] != PENDING).any():
            clock["running"] = 0
            return
        profiles, mismatch = join(layout, np.array([each.profiles for each in advanced]))
        if not self.rules.held:  # the blends do not keep the mean exactly
            profiles += np.trapezoid(before - profiles)[:, None] / (before.size - 1)

        times = [clock["t"], *advanced[0].stops]
        if not self._is_accurate(clock["alpha"], before, profiles[-1], mismatch):
            self.reaches[lane] *= _NOTCH
        elif self._may_be_at_rest(times, [before, *profiles], mismatch):
            clock["running"] = 0
        else:
            self.theta[lane] = profiles[-1]
            clock["t"], clock["h"] = times[-1], np.median(ended["h"])
            clock["steps"], clock["attempts"] = ended["steps"].max(), ended["attempts"].max()
            clock["running"] = clock["t"] < clock["target"]

    def _is_accurate(self, alpha: float, before: Array, after: Array, mismatch: Array) -> bool:
        """All seams together may make the error of one step, and F may not rise."""
        mean, largest = math.sqrt((mismatch**2).sum() / after.size), abs(mismatch).max()
        ratio = iteration.error_ratio(alpha, self.rules, self.scales, mean, largest)
        return (
            ratio <= 1
            and self._measured(after, alpha).energy <= self._measured(before, alpha).energy
        )

    def _may_be_at_rest(self, times: list[float], profiles: list[Array], mismatch: Array) -> bool:
        """Only the whole bar can tell when it came to rest, as cuts keep a window moving."""
        if self.rules.tolerance == 0:
            return False
        speed = abs(profiles[-1] - profiles[-2]).max() / (times[-1] - times[-2])
        from_cuts = abs(mismatch).max() / (times[-1] - times[0])
        return bool(speed < _SURELY * (self.rules.tolerance + from_cuts))
