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

from gbensemble.arguments import Array
from gbensemble.equations.orientation_field.bar import iteration
from gbensemble.equations.orientation_field.bar.discretisation import Cuts
from gbensemble.equations.orientation_field.bar.grading import (
    Grading,
    Nodes,
    formed_at,
    grading_at,
    mean_bend,
)
from gbensemble.equations.orientation_field.control import CLOCK
from gbensemble.equations.orientation_field.driver import Measures, Stepper
from gbensemble.equations.variables import PENDING

_BATCH_NODES = 600_000  # of the runs that are under way, on the finest mesh
_WORTH_CHANGING = 0.08  # a mesh stays unless it can lose this share of its nodes
_SURELY_LOWER = 0.02  # a fall in F by this share is more than a new mesh takes back


@dataclass
class _Run:
    nodes: Nodes
    theta: Array
    round: int  # the first runs to fill the lanes have 0, as many again have 1, and so on
    initial_bend: float
    finest: int = 0  # the size of the cells at boundaries, or 0 until a mesh has been chosen
    energy: float = math.inf  # F at the last snapshot


class Graded(Stepper):
    """Its lanes hold whole runs, and take and give θ on the finest mesh.

    `inner` steps them. It has fewer lanes, so a run is either *placed* in one of those, or waits.
    """

    def __init__(self, inner: Any, runs: int, nodes: int) -> None:
        self.inner, self.rules, self.scales = inner, inner.rules, inner.scales
        count = min(runs, max(_BATCH_NODES // nodes, inner.clocks.size))
        self.clocks: Any = np.zeros(count, CLOCK)
        self.cuts = Cuts(*np.zeros((2, count, 2)))
        self.runs: dict[int, _Run] = {}  # by lane
        self.loaded = 0
        self.stopped: list[int] = []  # the lanes that the driver may have set running again
        self.waiting: list[tuple[int, ...]] = []  # a heap, with the lane last in each entry
        self.placed: dict[int, int] = {}  # the inner lane of each lane that has one
        self.free = list(range(inner.clocks.size))
        self.all_nodes = np.arange(nodes)
        self.edges, self.chosen = np.empty((2, nodes), np.intp)  # room for `grading`'s functions
        self.work = np.empty((2, nodes))

    def load(self, lane: int, theta: Array) -> None:
        self._unplace(lane)
        its_round, self.loaded = self.loaded // self.clocks.size, self.loaded + 1
        bend = mean_bend(theta, self.rules.dx)
        self.runs[lane] = _Run(self.all_nodes, np.array(theta, float), its_round, bend)
        if lane not in self.stopped:
            self.stopped.append(lane)

    def read(self, lane: int) -> Array:
        run = self.runs[lane]
        return self._theta_on(self.all_nodes, run) if run.finest else run.theta

    def read_every(self, lane: int, step: int) -> Array:
        if step == 1 or not self.runs[lane].finest:
            return self.read(lane)[::step]
        return self._theta_on(self.all_nodes[::step].copy(), self.runs[lane], keep_mean=False)

    def measure(self, lane: int) -> Measures:
        run = self.runs[lane]
        measures = self.measure_profile(run.theta, self.clocks["alpha"][lane], run.nodes)
        run.energy = measures.energy
        return measures

    def measure_profile(self, theta: Array, alpha: float, nodes: Nodes = None) -> Measures:
        measures: Measures = self.inner.measure_profile(theta, alpha, nodes)
        return measures

    def advance(self) -> None:
        for lane in self.stopped:
            self._go_on(lane)
        while self.free and self.waiting:
            self._place(heapq.heappop(self.waiting)[-1])

        self.inner.advance()

        running = self.inner.clocks["running"].tolist()
        self.stopped = [lane for lane, inner_lane in self.placed.items() if not running[inner_lane]]
        for lane in self.stopped:
            self._take_back(lane)
        if self.clocks.size == 1 and self.placed:  # a lone run shows its progress
            self.clocks["t"] = self.inner.clocks["t"][self.placed[0]]

    def _take_back(self, lane: int) -> None:
        """Copy a run that has stopped. If that was only for its mesh, the driver need not know."""
        inner_lane = self.placed[lane]
        self.runs[lane].theta = self.inner.read(inner_lane)
        self.clocks[lane] = self.inner.clocks[inner_lane]
        clock = self.clocks[lane]
        clock["running"] = clock["status"] == PENDING and clock["t"] < clock["target"]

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
            self._wait(lane)

    def _wait(self, lane: int) -> None:
        clock, run = self.clocks[lane], self.runs[lane]
        clock["stage"], clock["iteration"] = iteration.RESTART, 0
        is_formed = bool(clock["t"] >= formed_at(clock["alpha"], self.rules, self.scales))
        heapq.heappush(self.waiting, (run.round, is_formed, -run.nodes.size, lane))

    def _place(self, lane: int) -> None:
        inner_lane, run = self.free.pop(), self.runs[lane]
        self.inner.load(inner_lane, run.theta, run.nodes, max(run.finest, 1))
        self.inner.clocks[inner_lane], self.placed[lane] = self.clocks[lane], inner_lane
        if self.rules.is_window:
            for ours, theirs in zip(self.cuts, self.inner.cuts, strict=True):
                theirs[inner_lane] = ours[lane]

    def _unplace(self, lane: int) -> None:
        if lane in self.placed:
            self.free.append(self.placed.pop(lane))

    def _grade(self, lane: int) -> None:
        """Give a run the mesh that it needs now, unless the one that it has is nearly as good."""
        clock, run = self.clocks[lane], self.runs[lane]
        is_outgrown = clock["mesh_until"] == -math.inf
        t, alpha = float(clock["t"]), float(clock["alpha"])
        grading, clock["mesh_until"] = grading_at(
            t, alpha, run.initial_bend, self.rules, self.scales
        )
        nodes, finest = self._nodes_for(run, grading), grading.finest // grading.parts
        is_needed = is_outgrown or finest != run.finest
        if not is_needed and nodes.size >= (1 - _WORTH_CHANGING) * run.nodes.size:
            return

        theta = self._theta_on(nodes, run)
        if self._would_rise(lane, nodes, theta):
            if not is_needed:
                return
            nodes = np.union1d(run.nodes, nodes)
            theta = self._theta_on(nodes, run)
        run.nodes, run.theta, run.finest = nodes, theta, finest
        self._unplace(lane)

    def _nodes_for(self, run: _Run, grading: Grading) -> Nodes:
        edges = self.edges[: self.inner.find_steep(run.nodes, run.theta, grading, self.edges)]
        count = self.inner.choose_nodes(edges, self.all_nodes.size - 1, grading, self.chosen)
        return self.chosen[:count].copy()

    def _would_rise(self, lane: int, nodes: Nodes, theta: Array) -> bool:
        """Whether F on this mesh is above its last snapshot, as it may be near rest."""
        clock, limit = self.clocks[lane], self.runs[lane].energy
        if clock["energy"] * self.rules.dx * nodes[-1] < (1 - _SURELY_LOWER) * limit:
            return False
        return bool(self.measure_profile(theta, clock["alpha"], nodes).energy > limit)

    def _theta_on(self, nodes: Nodes, run: _Run, keep_mean: bool = True) -> Array:
        """Held ends do not conserve the mean."""
        theta, keep_mean = np.empty(nodes.size), keep_mean and not self.rules.held
        self.inner.resample(run.nodes, run.theta, nodes, keep_mean, self.work, theta)
        return theta
