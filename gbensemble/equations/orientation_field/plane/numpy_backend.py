"""The iterations in plain NumPy. The compiled ones are tested against these."""

from typing import Any

import numpy as np
from scipy import fft

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.orientation_field.plane.admm import EDGES
from gbensemble.equations.orientation_field.plane.discretisation import POINTS, Plane


class PlaneAdmm:
    """It computes in float64, on one thread."""

    def __init__(self, plane: Plane, density: EnergyDensity, dtype: Any, threads: int) -> None:
        self.plane, self.density = plane, density
        self.theta, self.change = np.zeros((2, *plane.shape))
        self.multipliers = np.zeros((len(POINTS), 2, *plane.shape))

    def prepare(self, b: Array, tau: float, rho: float, inverse: Array, lines: Array) -> None:
        self.source, self.rho, self.inverse, self.lines = b / tau, rho, inverse, lines

    def iterate(self, momentum: float) -> float:
        q = self.multipliers + self.plane.gradients(self.theta)
        squares = (q**2).sum(axis=1, keepdims=True)
        line = self.lines[(np.searchsorted(EDGES, squares, "right") - 1).clip(0, EDGES.size - 2)]
        p = (line[..., 0] + line[..., 1] * squares) * q
        self.multipliers[:] = q - p

        right_side = self.source - self.rho * self.plane.divergence(p - self.multipliers)
        if self.plane.periodic:
            new = fft.ifft2(fft.fft2(right_side) * self.inverse).real
        else:
            new = fft.idctn(fft.dctn(right_side, 1) * self.inverse, 1)
        self.change = new - self.theta + momentum * self.change
        self.theta += self.change
        return float((self.change**2).sum())

    def measure(self, alpha: float) -> tuple[float, float]:
        slopes = np.linalg.norm(self.plane.gradients(self.theta), axis=1)
        return self.plane.energy(self.theta, alpha, self.density), float(slopes.max())
