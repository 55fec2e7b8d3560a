"""Forward Euler for the plane's own discrete equation, from the solver's vector kernels.

It needs float64, as a step changes θ by less than float32 can hold.
"""

from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.jit import inlined, kernel
from gbensemble.equations.orientation_field.plane import admm, kernels, numba_backend
from gbensemble.equations.orientation_field.plane.admm import BITS, EDGES, LOWEST, lines_through
from gbensemble.equations.orientation_field.plane.discretisation import POINTS, Plane
from gbensemble.equations.simd import fma, load_at, on_lines, store_at


def stable_step(plane: Plane, alpha: float, density: EnergyDensity) -> float:
    """Just under the limit that the stiffest wave sets, in the sharpest well."""
    bending, stretching = admm.eigenvalues(plane)
    return 1.9 / (alpha * bending + density(density.wells, 2).max() * stretching).max()


@inlined
def _flux(t: Any, sums: Any, point: int, lines: Any) -> Any:
    along_x, along_y = kernels.plus_gradient(t, point, t.sm * 0.0, t.sm * 0.0)
    share = on_lines(lines, fma(along_x, along_x, along_y * along_y), LOWEST, BITS)
    return kernels.plus_flux(sums, point, along_x * share, along_y * share)


@inlined
def _five_points(wide: Any, at: int, lanes: Any) -> Any:
    pitch = wide.shape[1]
    beside = load_at(wide, at - 1, lanes) + load_at(wide, at + 1, lanes)
    over = load_at(wide, at - pitch, lanes) + load_at(wide, at + pitch, lanes)
    return fma(load_at(wide, at, lanes), -4.0, beside + over)


@kernel
def _advance(theta, force, bend, scratch, weights, lines, columns, periodic, dx, alpha, h, steps):
    lanes, rows, pitch = (0, 0, 0, 0), theta.shape[0] - 2, theta.shape[1]
    for _ in range(steps):
        kernels.fill_ghosts(theta, columns, periodic)
        for at in range(0, force.size, 4):
            store_at(force, at, load_at(weights[1], 0, lanes) * 0.0)
        for row in range(rows):
            for column in range(0, columns, 4):
                t = kernels.terms_at(theta, row, column, 1 / dx, lanes)
                weight = load_at(weights[1], column, lanes) * weights[0][row]
                zero, at = weight * 0.0, (row + 1) * pitch + column + 1
                sums = kernels.Terms(zero, zero, zero, zero, zero, zero, zero)
                sums = _flux(t, _flux(t, _flux(t, sums, 0, lines), 1, lines), 2, lines)
                sums = _flux(t, _flux(t, sums, 3, lines), 4, lines)
                kernels.keep_shares(sums, weight, scratch, column)
                store_at(bend, at, _five_points(theta, at, lanes))
            kernels.add_shares(scratch, force, row, lanes)
        kernels.fold_ghosts(force, columns, periodic)
        kernels.fill_ghosts(bend, columns, periodic)
        for row in range(1, rows + 1):
            for at in range(row * pitch + 1, row * pitch + columns + 1, 4):
                pulled = load_at(force, at, lanes) * (-h / (len(POINTS) * dx))
                change = fma(_five_points(bend, at, lanes), -h * alpha / dx**4, pulled)
                store_at(theta, at, load_at(theta, at, lanes) + change)


def advance(theta: Array, plane: Plane, alpha: float, density: EnergyDensity, steps: int) -> Array:
    """θ after so many steps of `stable_step`."""
    room = numba_backend.PlaneAdmm(plane, density, np.float64, 1)
    room.theta[:], work = theta, room.work
    lines = lines_through(density(np.sqrt(EDGES), 1) / np.sqrt(EDGES))
    weights = work.weights_y, work.weights_x
    arrays = work.theta, work.right_side, work.source, room.scratch[0], weights, lines
    h = stable_step(plane, alpha, density)
    _advance(*arrays, plane.shape[1], plane.periodic, plane.dx, alpha, h, steps)
    return room.theta.copy()
