"""The compiled iterations: their arrays, and how threads share the rows."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.orientation_field.lookup import tabulate
from gbensemble.equations.orientation_field.plane import kernels
from gbensemble.equations.orientation_field.plane.discretisation import POINTS, Plane

_VECTOR_BYTES = 32
# A band adds to the rows beside it, so all even bands go first, and then the odd ones. That order
# of additions is the same for any number of threads, and so are the bits.
_BAND_ROWS = 16
_NODES_A_THREAD = 30_000  # with fewer, waking a thread costs more than it saves


def _allocate(plane: Plane, dtype: Any, width: int) -> kernels.Work:
    (rows, columns), (along_y, along_x) = plane.shape, plane.side_weights()
    vectors = -(-columns // width)
    pitch = (vectors + 1) * width
    theta, change, right_side, source, inverse = np.zeros((5, rows + 2, pitch), dtype)
    return kernels.Work(
        theta,
        change,
        right_side,
        source,
        inverse,
        is_node=np.pad(np.ones(columns, dtype), (1, pitch - columns - 1)),
        multipliers=np.zeros((rows, vectors, len(POINTS), 2, width), dtype),
        weights_y=along_y.astype(dtype),
        weights_x=np.pad(along_x, (0, -columns % width)).astype(dtype),
    )


class PlaneAdmm:
    def __init__(self, plane: Plane, density: EnergyDensity, dtype: Any, threads: int) -> None:
        self.plane, self.pieces, self.dtype = plane, tabulate(density), dtype
        self.lanes = (0,) * (_VECTOR_BYTES // np.dtype(dtype).itemsize)
        self.work = _allocate(plane, dtype, len(self.lanes))
        rows, columns = plane.shape
        self.nodes = np.s_[1:-1, 1 : columns + 1]
        self.theta, self.multipliers = self.work.theta[self.nodes], self.work.multipliers

        self.threads = max(min(threads, plane.nodes // _NODES_A_THREAD), 1)
        self.helpers = ThreadPoolExecutor(self.threads)
        room = kernels.KEPT_ROWS + len(POINTS), self.work.theta.shape[1]
        self.scratch = np.zeros((self.threads, *room), dtype)
        firsts = np.arange(0, rows, _BAND_ROWS)
        bands = np.column_stack([firsts, np.minimum(firsts + _BAND_ROWS, rows)])
        self.turns = [np.array_split(bands[odd::2].copy(), self.threads) for odd in (0, 1)]

    def prepare(self, b: Any, tau: float, rho: float, inverse: Any, lines: Array) -> None:
        """The system is divided by what Gᵀ would multiply with, so no iteration has to."""
        plane, work = self.plane, self.work
        factor = rho / (len(POINTS) * plane.dx)
        along_y = work.weights_y[:, None] / (tau * factor)
        work.source[self.nodes] = b * along_y * work.weights_x[: b.shape[1]]
        work.right_side[:] = work.source
        there_and_back = float(np.prod(plane.cells)) * (1 if plane.periodic else 4)
        work.inverse[self.nodes] = inverse * (factor / there_and_back)
        self.lines = lines.astype(self.dtype)
        kernels.with_ghosts(work.theta, plane.shape[1], plane.periodic)

    def iterate(self, momentum: float) -> float:
        shared: Any = self.work, self.lines, self.plane.dx, self.lanes
        for bands, *others in self.turns:
            jobs = zip(others, self.scratch[1:], strict=True)
            running = [self.helpers.submit(kernels.pull, *job, *shared) for job in jobs]
            kernels.pull(bands, self.scratch[0], *shared)
            for job in running:
                job.result()
        nodes, periodic = self.work.right_side[self.nodes], self.plane.periodic
        return kernels.solve(
            self.work, nodes, np.arange(2), momentum, periodic, self.threads, self.lanes
        )

    def measure(self, alpha: float) -> tuple[float, float]:
        kernels.with_ghosts(self.work.theta, self.plane.shape[1], self.plane.periodic)
        squares = np.empty(len(POINTS) * len(self.lanes), self.dtype)
        return kernels.measure(self.work, self.pieces, alpha, self.plane.dx, squares, self.lanes)
