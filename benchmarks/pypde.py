"""The same equation in py-pde, written for the slope: u_t = ∇²(J(u) − α ∇²u).

With u = 0 and μ = 0 at the ends, py-pde's cell-centred stencil is exactly the paper's.
Its own explicit and implicit solvers need steps near the stability limit, so it gets SciPy's LSODA
with a banded Jacobian, which it takes by differences.
"""

import time
from typing import Any

import numba
import numpy as np
import pde

from benchmarks.lsoda import Outcome, evaluate, lookup_table
from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity


class OutOfTime(Exception):
    """Its argument is the time that was reached."""


class Slopes(pde.PDEBase):
    def __init__(self, alpha: float, density: EnergyDensity, grid: Any) -> None:
        super().__init__()
        laplace = grid.make_operator("laplace", bc={"value": 0}, backend="numba")
        table = lookup_table(density)

        @numba.njit
        def rate(u: Array, t: float) -> Array:
            return laplace(evaluate(u, table, table.j, True) - alpha * laplace(u))

        self.rate = rate
        rate(np.zeros(grid.shape), 0.0)  # compiled here, outside the timing

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        return pde.ScalarField(state.grid, self.rate(state.data, t))

    def make_evolution_rate(self, *_: Any, **__: Any) -> Any:
        return self.rate


def prepare(alpha: float, density: EnergyDensity, cells: int = 1000, dx: float = 0.1) -> Any:
    """A function that solves a profile up to a given time: py-pde cannot stop as we do."""
    grid = pde.CartesianGrid([[0, cells * dx]], cells)
    equation = Slopes(alpha, density, grid)

    def solve(theta: Array, t_end: float, patience: float = 60.0) -> Outcome:
        deadline, steps = time.monotonic() + patience, 0

        def watch(t: float, _: Array) -> float:
            nonlocal steps
            steps += 1
            if time.monotonic() > deadline:
                raise OutOfTime(t)
            return 1.0

        options = {"method": "LSODA", "lband": 2, "uband": 2, "atol": 1e-4, "rtol": 1e-12}
        start = pde.ScalarField(grid, np.diff(theta) / dx)
        end = equation.solve(start, t_end, solver="scipy", tracker=None, events=watch, **options)
        return Outcome(np.r_[0, np.cumsum(end.data) * dx], np.nan, steps)

    return solve
