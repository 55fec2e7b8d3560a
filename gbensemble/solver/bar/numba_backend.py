"""The compiled back end, as the driver sees it."""

from typing import Any

import numpy as np

from gbensemble.model import Array
from gbensemble.model.density import EnergyDensity
from gbensemble.model.equation import Cuts
from gbensemble.model.grains import GRAIN_SLOPE
from gbensemble.solver.bar import banded, euler, implicit, rosenbrock
from gbensemble.solver.bar.iteration import scales_of
from gbensemble.solver.control import CLOCK, Rules
from gbensemble.solver.jit import has_avx512, kernel
from gbensemble.solver.lookup import CENTRE, PHI, J, Pieces, find_piece, tabulate

# With narrower registers, eight lanes would spill out of them, and out of the level-2 cache.
LANES = 8 if has_avx512() else 4
# Beyond this many nodes the implicit method outgrows a level-3 cache, and waits for memory.
_LONG_BAR = 25_000
# Kernels return after this many cell steps, so that Ctrl-C is seen within a moment.
_SLICE = 4_000_000


@kernel
def _measure(theta: Array, alpha: float, pieces: Pieces, rules: Rules) -> tuple[float, int]:
    """F and the number of grains, in one pass."""
    well = bending = slope = 0.0
    grains, inside = 0, False
    for cell in range(theta.size - 1):
        before, slope = slope, (theta[cell + 1] - theta[cell]) / rules.dx
        row, shift = find_piece(pieces, slope)
        s = slope - shift - pieces.rows[row, CENTRE]
        integral = 0.0
        for power in range(4, -1, -1):
            integral = (integral + pieces.rows[row, J + power] * (1 / (power + 1))) * s
        well += pieces.rows[row, PHI] + integral
        bending += (slope - before) ** 2 if cell else (slope * (1 - rules.ghost)) ** 2 / 2
        was_inside, inside = inside, abs(slope) <= GRAIN_SLOPE
        grains += inside and not was_inside
    bending += (slope * (1 - rules.ghost)) ** 2 / 2
    return rules.dx * well + alpha / (2 * rules.dx) * bending, grains


class _Compiled:
    def __init__(self, density: EnergyDensity, rules: Rules, width: int, nodes: int) -> None:
        self.pieces, self.rules = tabulate(density), rules
        self.clocks: Any = np.zeros(width, CLOCK)
        self.budget = max(1, _SLICE // nodes)

    def measure(self, theta: Array, alpha: float) -> tuple[float, int]:
        return _measure(theta, alpha, self.pieces, self.rules)


class _InLanes(_Compiled):
    """The methods that hold one run to a SIMD lane."""

    def __init__(
        self, density: EnergyDensity, rules: Rules, runs: int, nodes: int, points: int = 0
    ) -> None:
        # All widths give the same bits. One lane is quicker for a lone run, and smaller.
        lanes = 4 if points and nodes > _LONG_BAR else LANES
        super().__init__(density, rules, lanes if runs > 1 else 1, nodes)
        self.work = banded.allocate(nodes, self.clocks.size, self.pieces, points)

    def load(self, lane: int, theta: Array) -> None:
        banded.load_run(self.work, lane, theta)

    def read(self, lane: int) -> Array:
        return self.work.theta[:, lane].copy()


class CompiledRosenbrock(_InLanes):
    def advance(self) -> None:
        advance = rosenbrock.rosenbrock_kernel(self.clocks.size)
        advance(self.work, self.pieces, self.rules, self.clocks, self.budget)


class CompiledImplicit(_InLanes):
    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        super().__init__(density, rules, runs, nodes, implicit.POINTS)
        self.scales = scales_of(density, rules)
        rows = (implicit.CUT_SLOPE, implicit.CUT_FLUX)
        self.cuts = Cuts(*(self.work.numbers[row : row + 2].T for row in rows))

    def advance(self) -> None:
        advance = implicit.implicit_kernel(self.clocks.size)
        advance(self.work, self.pieces, self.rules, self.scales, self.clocks, self.budget)


class CompiledEuler(_Compiled):
    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        super().__init__(density, rules, 1, nodes)

    def load(self, lane: int, theta: Array) -> None:
        self.work = euler.allocate(theta)

    def read(self, lane: int) -> Array:
        return self.work.theta.copy()

    def advance(self) -> None:
        euler.advance(self.work, self.pieces, self.rules, self.clocks, self.budget)


STEPPERS = {
    "rosenbrock": CompiledRosenbrock,
    "implicit": CompiledImplicit,
    "explicit": CompiledEuler,
}
