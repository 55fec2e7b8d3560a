"""The two schemes, which differ only in m(a, b): the mean of φ between two neighbouring slopes.

    integrated    m = (Φ(b) − Φ(a)) / (b − a), with Φ′ = φ. It is exact if u is linear between them.
    paper         m = (φ(a) + φ(b)) / 2, which samples φ once a cell.

Across a boundary u changes from cell to cell by far more than a well is wide. So with samples F
ripples as a boundary moves, and that ripple holds it in place.
"""

from typing import Any, NamedTuple

import numpy as np

from gbensemble.model import Array
from gbensemble.model.energy import EnergyDensity

# Between slopes as close as this the quotients would cancel, and J is taken to be linear.
CLOSE_SLOPES = 1e-4
# The integrated scheme pins about as little as the paper's does at so many times the fineness.
INTEGRATED_GAIN = 16


class Derivatives(NamedTuple):
    """Those of m(a, b) at a node, by the slope a on its left and the slope b on its right."""

    a: Any
    b: Any
    aa: Any
    bb: Any
    ab: Any


def mean_density(density: EnergyDensity, slopes: Array, integrated: bool) -> Array:
    """m between each two neighbours along the last axis."""
    phi_a, phi_b = _neighbours(density(slopes))
    if not integrated:
        return (phi_a + phi_b) / 2
    d, close = _steps(slopes)
    corrected = (phi_a + phi_b) / 2 - np.diff(density(slopes, 1)) * np.diff(slopes) / 12
    return np.where(close, corrected, np.diff(density.area(slopes)) / d)


def derivatives(density: EnergyDensity, slopes: Array, integrated: bool) -> Derivatives:
    """The derivatives of m between each two neighbours along the last axis."""
    (j_a, j_b), (j2_a, j2_b) = _neighbours(density(slopes, 1)), _neighbours(density(slopes, 2))
    if not integrated:
        return Derivatives(j_a / 2, j_b / 2, j2_a / 2, j2_b / 2, np.zeros_like(j_a))
    (phi_a, phi_b), (d, close) = _neighbours(density(slopes)), _steps(slopes)
    m = np.diff(density.area(slopes)) / d
    m_a, m_b = (m - phi_a) / d, (phi_b - m) / d
    apart = m_a, m_b, (2 * m_a - j_a) / d, (j_b - 2 * m_b) / d, (m_b - m_a) / d
    j2 = (j2_a + j2_b) / 2
    together = j_a / 3 + j_b / 6, j_a / 6 + j_b / 3, j2 / 3, j2 / 3, j2 / 6
    return Derivatives(*np.where(close, together, apart))


def _neighbours(values: Array) -> tuple[Array, Array]:
    return values[..., :-1], values[..., 1:]


def _steps(slopes: Array) -> tuple[Array, Any]:
    """b − a where it is safe to divide by, and where it is not."""
    close = abs(np.diff(slopes)) < CLOSE_SLOPES
    return np.where(close, 1.0, np.diff(slopes)), close
