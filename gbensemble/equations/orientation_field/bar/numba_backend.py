"""The compiled back end, as the driver sees it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.jit import has_avx512, inlined, kernel, with_arguments
from gbensemble.equations.orientation_field.bar import euler, grading, implicit, rosenbrock
from gbensemble.equations.orientation_field.bar.banded import Work, aligned_arrays
from gbensemble.equations.orientation_field.bar.discretisation import Cuts
from gbensemble.equations.orientation_field.bar.grading import Nodes
from gbensemble.equations.orientation_field.bar.iteration import scales_of
from gbensemble.equations.orientation_field.bar.lane_meshes import Meshes
from gbensemble.equations.orientation_field.bar.points import Lines, Problem
from gbensemble.equations.orientation_field.bar.schemes import integrated_energy
from gbensemble.equations.orientation_field.control import CLOCK, Rules
from gbensemble.equations.orientation_field.driver import Measures, Stepper
from gbensemble.equations.orientation_field.lookup import (
    Pieces,
    forget,
    held_rows,
    sample,
    tabulate,
)
from gbensemble.equations.simd import in_lane, splat
from gbensemble.microstructure.grains import GRAIN_SLOPE

# With narrower registers, eight lanes would spill out of them, and out of the level-2 cache.
LANES = 8 if has_avx512() else 4
# Beyond this many nodes the implicit method outgrows a level-3 cache, and waits for memory.
_LONG_BAR = 25_000
# Kernels return after this many cell steps, so that Ctrl-C is seen within a moment.
_SLICE = 4_000_000

_forget = inlined(forget)


@inlined
def _cell(theta: Array, nodes: Nodes, cell: int, rules: Rules) -> tuple[int, float]:
    """A cell's size and slope. Beyond an end they are the ghost cell's."""
    within = min(max(cell, 0), theta.size - 2)
    size = nodes[within + 1] - nodes[within]
    slope = (theta[within + 1] - theta[within]) / (size * rules.dx)
    return size, slope if cell == within else slope * rules.ghost


@inlined
def _energy(
    theta: Array, nodes: Nodes, alpha: float, pieces: Pieces, held: Array, rules: Rules
) -> float:
    """F, summed over the nodes. a and b are φ on the cells to a node's left and right."""
    lanes, total = (0,), 0.0  # the formulas are written for vectors, so these have one lane
    bending = splat(alpha / (2 * rules.dx**2), lanes)
    size, slope = _cell(theta, nodes, -1, rules)
    b = sample(held, 0, pieces, splat(slope, lanes), True, lanes)
    for node in range(theta.size):
        a, last_size = b, size
        size, slope = _cell(theta, nodes, node, rules)
        b, span = sample(held, 0, pieces, splat(slope, lanes), True, lanes), (last_size + size) / 2
        if rules.integrated:
            energy = integrated_energy(a, b, bending, splat(span, lanes), 1 / span)
        else:
            rise = b.slope - a.slope
            energy = (a.phi + b.phi) * (span / 2) + bending * (rise * rise) / span
        total += in_lane(energy, 0) * (1.0 if 0 < node < theta.size - 1 else 0.5)
    return rules.dx * total


@kernel
def _measure(
    theta: Array, nodes: Nodes, alpha: float, pieces: Pieces, held: Array, rules: Rules
) -> tuple[float, int, float]:
    """`Measures`. `held` is room for one piece of φ, which neighbouring cells mostly share."""
    grains, in_grains, was_flat = 0, 0, False
    for cell in range(theta.size - 1):
        size, slope = _cell(theta, nodes, cell, rules)
        is_flat = abs(slope) <= GRAIN_SLOPE
        if is_flat:
            in_grains += size
            grains += not was_flat
        was_flat = is_flat
    _forget(held, 0, len(held))
    return _energy(theta, nodes, alpha, pieces, held, rules), grains, in_grains / nodes[-1]


@kernel
def _set_mesh(meshes: Meshes, lane: int, nodes: Nodes, finest: int) -> None:
    cells = nodes.size - 1
    for row in range(cells, int(meshes.cells[0, lane]) + 1):
        meshes.per_size[row, lane] = meshes.span[row, lane] = meshes.per_span[row, lane] = 0.0
    size = nodes[1] - nodes[0]
    for row in range(cells + 1):
        last_size = size
        size = nodes[row + 1] - nodes[row] if row < cells else size
        span = (last_size + size) / 2
        meshes.per_size[row, lane] = 1 / size if row < cells else 0.0
        meshes.span[row, lane], meshes.per_span[row, lane] = span, 1 / span
    meshes.cells[0, lane], meshes.length[0, lane], meshes.finest[0, lane] = cells, nodes[-1], finest


class _Compiled(Stepper):
    def __init__(self, density: EnergyDensity, rules: Rules, width: int, nodes: int) -> None:
        self.pieces, self.rules = tabulate(density), rules
        self.clocks: Any = np.zeros(width, CLOCK)
        self.piece = np.zeros((held_rows(self.pieces, True), 1))  # for `_measure`
        self.budget, self.all_nodes = max(1, _SLICE // nodes), np.arange(nodes)

    def measure(self, lane: int) -> Measures:
        return self.measure_profile(self.read(lane), self.clocks["alpha"][lane])

    def measure_profile(self, theta: Array, alpha: float, nodes: Nodes = None) -> Measures:
        """Without `nodes`, it is on the uniform mesh."""
        if nodes is None:
            nodes = self.all_nodes if theta.size == self.all_nodes.size else np.arange(theta.size)
        return Measures(*_measure(theta, nodes, alpha, self.pieces, self.piece, self.rules))


class _InLanes(_Compiled):
    """The methods that hold one run to a SIMD lane."""

    def __init__(
        self, density: EnergyDensity, rules: Rules, width: int, rows: int, more: list[int]
    ) -> None:
        """`more` are the rows of the arrays that a method needs beside `Work`."""
        super().__init__(density, rules, width, rows)
        self.held_rows = held_rows(self.pieces, rules.integrated)
        arrays = aligned_arrays(width, [*[rows] * 5, (rows + 1) * self.held_rows, *more])
        self.work, self.more = Work(*arrays[:6]), arrays[6:]
        self.sizes = [rows] * width  # the number of nodes in each lane

    def load(self, lane: int, theta: Array) -> None:
        self.work.theta[: theta.size, lane], self.sizes[lane] = theta, theta.size
        forget(self.work.held[: (theta.size + 1) * self.held_rows], lane, self.held_rows)

    def read(self, lane: int) -> Array:
        return self.work.theta[: self.sizes[lane], lane].copy()


class CompiledRosenbrock(_InLanes):
    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        # All widths give the same bits. One lane is quicker for a lone run, and smaller.
        super().__init__(density, rules, LANES if runs > 1 else 1, nodes, [nodes])

    def advance(self) -> None:
        advance = rosenbrock.rosenbrock_kernel(self.clocks.size, self.rules.integrated)
        advance(self.work, *self.more, self.pieces, self.rules, self.clocks, self.budget)


class CompiledImplicit(_InLanes):
    find_steep = staticmethod(kernel(grading.find_steep))
    choose_nodes = staticmethod(kernel(grading.choose_nodes))
    resample = staticmethod(kernel(grading.resample))

    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        is_large = nodes > _LONG_BAR and not rules.grading
        width, rows = 1 if runs == 1 else 4 if is_large else LANES, nodes + 2  # passes look ahead
        of_lines, of_meshes = [rows] * 4 + [2, 2, rows, rows], [rows] * 3 + [1] * 3
        super().__init__(density, rules, width, rows, of_lines + of_meshes)
        lines = Lines._make([*self.more[: len(of_lines)], np.zeros(rows, np.int64)])
        self.meshes, self.scales = Meshes(*self.more[len(of_lines) :]), scales_of(density, rules)
        self.problem = Problem(self.work, lines, self.meshes, self.pieces, rules, self.scales)
        self.cuts = Cuts(lines.cut_slope.T, lines.cut_flux.T)
        self.budget, self.all_nodes = _SLICE, np.arange(nodes)

    def load(self, lane: int, theta: Array, nodes: Nodes = None, finest: int = 1) -> None:
        super().load(lane, theta)
        _set_mesh(self.meshes, lane, self.all_nodes if nodes is None else nodes, finest)

    def advance(self) -> None:
        self._advance()

    @cached_property
    def _advance(self) -> Callable[[], None]:
        advance = implicit.implicit_kernel(self.clocks.size, self.rules.integrated)
        return with_arguments(advance, self.problem, self.clocks, self.budget)


class CompiledEuler(_Compiled):
    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        super().__init__(density, rules, 1, nodes)

    def load(self, lane: int, theta: Array) -> None:
        self.work = euler.allocate(theta, self.pieces, self.rules)

    def read(self, lane: int) -> Array:
        return self.work.theta.copy()

    def advance(self) -> None:
        euler.advance(self.work, self.pieces, self.rules, self.clocks, self.budget)


STEPPERS = {
    "rosenbrock": CompiledRosenbrock,
    "implicit": CompiledImplicit,
    "explicit": CompiledEuler,
}
