"""The implicit method on graded meshes, which have their finest cells only at boundaries.

A run's mesh is chosen again from time to time, and as soon as a boundary reaches coarse cells. All
choices rest on the run alone, so its bits do not depend on its batch.

A vector costs as much as its longest lane. So many runs are under way at once, and whenever one has
a new mesh it gives up its lane to the waiting run with most cells. That keeps like sizes together.
Runs whose boundaries are still forming go first, since their meshes are about to grow. And runs
that come in as others end wait for the next round, since they would be far larger than the rest.
"""

import heapq
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbensemble.model import Array
from gbensemble.model.equation import Cuts
from gbensemble.solver.bar import iteration
from gbensemble.solver.bar.grading import Grading, Nodes
from gbensemble.solver.control import CLOCK, PENDING, Clock
from gbensemble.solver.stepper import Measures, Stepper

_BATCH_NODES = 600_000  # of the runs that are under way, on the finest mesh
# In boundary widths √α: the margin of finest cells, and the inverse of a steep cell's least u_x.
_MARGIN, _BEND = 0.2, 0.3
_UNSTABLE = 1e-6  # if J2 < 0 at so small a slope, flat grains break up, and no cell may be coarse
# For so many early times, but not beyond this time, boundaries are still forming. Cells of twice
# the finest will do for that.
_FORMING, _FORMED_BY = 100, 0.03
# By the time t, α θ_xxxx has smoothed θ over about (αt)^¼. A cell is at most this share of that,
# and at most so many of the finest.
_SMOOTHED, _COARSEST = 0.7, 64
# A mesh is looked at again when t has grown by this factor. It stays unless it can lose this share.
_LIFE, _WORTH_CHANGING = 1.5, 0.08
_SURELY_LOWER = 0.02  # a fall in F by this share is more than a new mesh takes back


@dataclass
class _Profile:
    nodes: Nodes
    theta: Array
    finest: int = 0  # the size of the cells at boundaries, or 0 until a mesh has been chosen


class Graded(Stepper):
    """Its lanes hold whole runs, and take and give θ on the finest mesh. `inner` steps them."""

    def __init__(self, inner: Any, runs: int, nodes: int) -> None:
        self.inner, self.rules, self.scales = inner, inner.rules, inner.scales
        count = min(runs, max(_BATCH_NODES // nodes, inner.clocks.size))
        self.clocks: Any = np.zeros(count, CLOCK)
        self.cuts = Cuts(*np.zeros((2, count, 2)))
        self.all_nodes = np.arange(nodes)
        self.room, self.work = np.empty((2, nodes), np.intp), np.empty((2, nodes))  # for `grading`
        self.profiles: dict[int, _Profile] = {}
        self.measured = np.full(count, np.inf)  # each run's F at its last snapshot
        self.loaded, self.rounds = 0, [0] * count
        self.stopped: list[int] = []  # the lanes that the driver may have set running again
        self.waiting: list[tuple[int, ...]] = []  # a heap, with the lane last in each entry
        self.placed: dict[int, int] = {}  # the inner lane of each lane that has one
        self.free = list(range(inner.clocks.size))

    def load(self, lane: int, theta: Array) -> None:
        self._unplace(lane)
        self.profiles[lane] = _Profile(self.all_nodes, np.array(theta, float))
        self.measured[lane] = np.inf
        self.rounds[lane], self.loaded = self.loaded // self.clocks.size, self.loaded + 1
        if lane not in self.stopped:
            self.stopped.append(lane)

    def read(self, lane: int) -> Array:
        profile = self.profiles[lane]
        return self._moved(profile, self.all_nodes) if profile.finest else profile.theta

    def read_every(self, lane: int, step: int) -> Array:
        if step == 1 or not self.profiles[lane].finest:
            return self.read(lane)[::step]
        return self._moved(self.profiles[lane], self.all_nodes[::step].copy(), keep_mean=False)

    def measure(self, lane: int) -> Measures:
        profile, alpha = self.profiles[lane], self.clocks["alpha"][lane]
        measures = self.measure_profile(profile.theta, alpha, profile.nodes)
        self.measured[lane] = measures.energy
        return measures

    def measure_profile(self, theta: Array, alpha: float, nodes: Nodes = None) -> Measures:
        measures: Measures = self.inner.measure_profile(theta, alpha, nodes)
        return measures

    def advance(self) -> None:
        for lane in self.stopped:
            self._go_on(lane)
        self.stopped = []
        while self.free and self.waiting:
            self._place(heapq.heappop(self.waiting)[-1])
        self.inner.advance()

        running = self.inner.clocks["running"].tolist()
        for lane, inner_lane in list(self.placed.items()):
            if not running[inner_lane] or self.clocks.size == 1:  # a lone run shows its progress
                self.clocks[lane] = self.inner.clocks[inner_lane]
            if not running[inner_lane]:
                self.profiles[lane].theta, clock = self.inner.read(inner_lane), self.clocks[lane]
                clock["running"] = clock["status"] == PENDING and clock["t"] < clock["target"]
                self.stopped.append(lane)

    def _go_on(self, lane: int) -> None:
        """Let a run go on in its inner lane, or wait for one, or leave if it has ended."""
        clock = self.clocks[lane]
        if not clock["running"]:
            self._unplace(lane)
            return
        if lane not in self.placed or clock["t"] >= clock["mesh_until"]:
            self._grade(lane)
        if lane in self.placed:
            self.inner.clocks[self.placed[lane]] = clock
        else:
            clock["stage"], clock["iteration"] = iteration.RESTART, 0
            is_formed = bool(clock["t"] >= self._formed_at(clock["alpha"]))
            size = self.profiles[lane].nodes.size
            heapq.heappush(self.waiting, (self.rounds[lane], is_formed, -size, lane))

    def _unplace(self, lane: int) -> None:
        if lane in self.placed:
            self.free.append(self.placed.pop(lane))

    def _place(self, lane: int) -> None:
        inner_lane, profile = self.free.pop(), self.profiles[lane]
        self.inner.load(inner_lane, profile.theta, profile.nodes, max(profile.finest, 1))
        self.inner.clocks[inner_lane], self.placed[lane] = self.clocks[lane], inner_lane
        if self.rules.is_window:
            for ours, theirs in zip(self.cuts, self.inner.cuts, strict=True):
                theirs[inner_lane] = ours[lane]

    def _grade(self, lane: int) -> None:
        """Give a run the mesh that it needs now, unless the one that it has is nearly as good."""
        clock, old = self.clocks[lane], self.profiles[lane]
        is_outgrown = clock["mesh_until"] == -math.inf
        grading, clock["mesh_until"] = self._grading(clock)
        count = self.inner.choose_nodes(old.nodes, old.theta, grading, *self.room)
        finest = grading.finest // grading.parts
        is_needed = is_outgrown or finest != old.finest
        if not is_needed and count >= (1 - _WORTH_CHANGING) * old.nodes.size:
            return

        nodes = self.room[1, :count].copy()
        theta = self._moved(old, nodes)
        if self._would_rise(lane, nodes, theta):
            if not is_needed:
                return
            nodes = np.union1d(old.nodes, nodes)
            theta = self._moved(old, nodes)
        self.profiles[lane] = _Profile(nodes, theta, finest)
        self._unplace(lane)

    def _would_rise(self, lane: int, nodes: Nodes, theta: Array) -> bool:
        """Whether F on this mesh is above its last snapshot, as it may be near rest."""
        clock, limit = self.clocks[lane], self.measured[lane]
        if clock["energy"] * self.rules.dx * nodes[-1] < (1 - _SURELY_LOWER) * limit:
            return False
        return bool(self.measure_profile(theta, clock["alpha"], nodes).energy > limit)

    def _grading(self, clock: Clock) -> tuple[Grading, float]:
        """The rule for a run's mesh at its time, and the time until which that holds."""
        rules, scales = self.rules, self.scales
        alpha, t, dx, parts = float(clock["alpha"]), float(clock["t"]), rules.dx, rules.grading
        smoothed = math.sqrt(math.sqrt(alpha * t)) / dx
        finest, coarsest, until = parts, min(_SMOOTHED * smoothed, _COARSEST * parts), _LIFE * t

        kinks_gone = (2 * parts * dx) ** 4 / alpha  # from cells of twice the finest
        formed = self._formed_at(alpha)
        if t < kinks_gone:
            coarsest, until = 0, kinks_gone
        elif t < formed and scales.flat > _UNSTABLE:
            finest, until = 2 * parts, min(max(until, formed / 4), formed)

        width = math.sqrt(alpha / scales.strength)
        rise, bend, margin = scales.flat * dx, _BEND / width * dx**2, _MARGIN * width / dx
        return Grading(rise, bend, margin, finest, float(coarsest), parts), until

    def _formed_at(self, alpha: float) -> float:
        return min(_FORMING * iteration.early_time(alpha, self.rules, self.scales), _FORMED_BY)

    def _moved(self, profile: _Profile, nodes: Nodes, keep_mean: bool = True) -> Array:
        """θ on other nodes. Held ends do not conserve the mean."""
        theta, keep_mean = np.empty(nodes.size), keep_mean and not self.rules.held
        self.inner.resample(profile.nodes, profile.theta, nodes, keep_mean, self.work, theta)
        return theta
