"""The compiled back end, as the driver sees it."""

from typing import Any

import numpy as np

from gbensemble.model import Array
from gbensemble.model.energy import EnergyDensity
from gbensemble.model.equation import Cuts
from gbensemble.model.grains import GRAIN_SLOPE
from gbensemble.model.schemes import CLOSE_SLOPES
from gbensemble.solver.bar import euler, implicit, rosenbrock
from gbensemble.solver.bar.banded import Work, aligned_arrays
from gbensemble.solver.bar.iteration import scales_of
from gbensemble.solver.bar.points import Lines
from gbensemble.solver.control import CLOCK, Rules
from gbensemble.solver.jit import has_avx512, kernel
from gbensemble.solver.lookup import Pieces, energy_at, flux_at, held_rows, tabulate
from gbensemble.solver.stepper import Measures

# With narrower registers, eight lanes would spill out of them, and out of the level-2 cache.
LANES = 8 if has_avx512() else 4
# Beyond this many nodes the implicit method outgrows a level-3 cache, and waits for memory.
_LONG_BAR = 25_000
# Kernels return after this many cell steps, so that Ctrl-C is seen within a moment.
_SLICE = 4_000_000


@kernel
def _measure(theta: Array, alpha: float, pieces: Pieces, rules: Rules) -> tuple[float, int, float]:
    """`Measures` in one pass, node by node: a is the slope on a node's left, and b on its right."""
    cells, total, grains, in_grains = theta.size - 1, 0.0, 0, 0
    b = (theta[1] - theta[0]) / rules.dx * rules.ghost
    area_b, phi_b = energy_at(pieces, b)
    for node in range(cells + 1):
        a, area_a, phi_a = b, area_b, phi_b
        b = (theta[node + 1] - theta[node]) / rules.dx if node < cells else a * rules.ghost
        area_b, phi_b = energy_at(pieces, b)
        mean = (phi_a + phi_b) / 2
        if rules.integrated and abs(b - a) >= CLOSE_SLOPES:
            mean = (area_b - area_a) / (b - a)
        elif rules.integrated:
            mean -= (flux_at(pieces, b)[0] - flux_at(pieces, a)[0]) * (b - a) / 12
        weight = 1.0 if 0 < node < cells else 0.5
        total += weight * (mean + alpha / (2 * rules.dx**2) * (b - a) ** 2)
        if node < cells and abs(b) <= GRAIN_SLOPE:
            in_grains += 1
            grains += node == 0 or abs(a) > GRAIN_SLOPE
    return rules.dx * total, grains, in_grains / cells


class _Compiled:
    def __init__(self, density: EnergyDensity, rules: Rules, width: int, nodes: int) -> None:
        self.pieces, self.rules = tabulate(density), rules
        self.clocks: Any = np.zeros(width, CLOCK)
        self.budget = max(1, _SLICE // nodes)

    def measure(self, theta: Array, alpha: float) -> Measures:
        return Measures(*_measure(theta, alpha, self.pieces, self.rules))


class _InLanes(_Compiled):
    """The methods that hold one run to a SIMD lane."""

    def __init__(
        self, density: EnergyDensity, rules: Rules, width: int, nodes: int, more: tuple[int, ...]
    ) -> None:
        """`more` are the rows of the arrays that a method needs beside `Work`."""
        super().__init__(density, rules, width, nodes)
        held = (nodes + 1) * held_rows(self.pieces, rules.integrated)
        rows = [nodes, nodes, nodes, nodes + 1, nodes, nodes, held]
        arrays = aligned_arrays(width, [*rows, *more])
        self.work, self.more = Work(*arrays[: len(rows)]), arrays[len(rows) :]

    def load(self, lane: int, theta: Array) -> None:
        self.work.theta[:, lane] = theta
        self.work.held[:, lane] = -1.0  # a negative reach, so nothing of the last run is used

    def read(self, lane: int) -> Array:
        return self.work.theta[:, lane].copy()


class CompiledRosenbrock(_InLanes):
    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        # All widths give the same bits. One lane is quicker for a lone run, and smaller.
        super().__init__(density, rules, LANES if runs > 1 else 1, nodes, ())

    def advance(self) -> None:
        advance = rosenbrock.rosenbrock_kernel(self.clocks.size, self.rules.integrated)
        advance(self.work, self.pieces, self.rules, self.clocks, self.budget)


class CompiledImplicit(_InLanes):
    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        width = 1 if runs == 1 else 4 if nodes > _LONG_BAR else LANES
        super().__init__(density, rules, width, nodes, (nodes, nodes, nodes, 2, 2, nodes, nodes))
        self.lines = Lines._make([*self.more, np.zeros(nodes - 1, np.int64)])
        self.scales = scales_of(density, rules)
        self.cuts = Cuts(self.lines.cut_slope.T, self.lines.cut_flux.T)

    def advance(self) -> None:
        advance = implicit.implicit_kernel(self.clocks.size, self.rules.integrated)
        arrays = self.work, self.lines, self.pieces
        advance(*arrays, self.rules, self.scales, self.clocks, self.budget)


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
