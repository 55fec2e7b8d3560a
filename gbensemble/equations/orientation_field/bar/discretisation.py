"""The discrete equation: the exact gradient flow of the discrete energy.

θ is (..., node), the slope u is (..., cell), and α is one number or a column with one per run.
Without `integrated`, the scheme is the paper's. `dx` is one number, or the size h of each cell.
A node spans w, the mean of h on its two sides:

    F = Σ w_i [ m(u_{i−1}, u_i) + (α/2) g_i² ]        g_i = (u_i − u_{i−1}) / w_i
    h_j μ_j = w_j m_b + w_{j+1} m_a − α (g_{j+1} − g_j)        w_i dθ_i/dt = μ_i − μ_{i−1}

A ghost cell is as large as the end cell, and only half of an end node counts in F.
"""

from typing import Any, NamedTuple

import numpy as np

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity


class Ends(NamedTuple):
    """The ghost slope is `ghost` times the end cell's slope. A `held` end node never moves."""

    ghost: float
    held: bool


BOUNDARIES = {
    "guided": Ends(-1.0, False),
    "clamped": Ends(-1.0, True),
    "pinned": Ends(1.0, True),
    "free": Ends(1.0, False),
}


def weights(nodes: int) -> Array:
    """The share of each node that lies within the bar."""
    weight = np.ones(nodes)
    weight[[0, -1]] = 0.5
    return weight


def spans(dx: Array | float, cells: int) -> Array:
    """w at each node."""
    sizes = with_ghosts(dx * np.ones(cells), 1.0)
    return (sizes[..., :-1] + sizes[..., 1:]) / 2


class Cuts(NamedTuple):
    """What the rest of a bar does to a stretch cut out of it, at (..., left or right end)."""

    slope: Array  # added to the ghost slope
    flux: Array  # μ at the end node


def with_ghosts(cells: Array, ghost: float, added: Array | float = 0.0) -> Array:
    """The values on cells, and one beyond each end: `ghost` times the end cell's, plus `added`."""
    ghosts = ghost * cells[..., [0, -1]] + added
    return np.concatenate([ghosts[..., :1], cells, ghosts[..., 1:]], axis=-1)


def well_flux(
    density: EnergyDensity, slopes: Array, integrated: bool, span: Array | float = 1.0
) -> Array:
    """h P = w m_b + w m_a on each cell but the outermost two. On the paper's stencil P is J(u)."""
    m = derivatives(density, slopes, integrated)
    return np.asarray((span * m.b)[..., :-1] + (span * m.a)[..., 1:])


def cuts_at(
    theta: Array,
    nodes: Any,
    alpha: float,
    density: EnergyDensity,
    dx: float,
    ends: Ends,
    integrated: bool = False,
) -> Cuts:
    """The cuts that leave the rate as it is, in the stretches between `nodes` (..., left or right).

    A node must be an end of the bar, which needs no cut, or at least two cells from one.
    """
    around = np.clip(nodes[..., None] + np.arange(-2, 3), 0, theta.size - 1)
    slope = np.diff(theta[around]) / dx
    beside = slope[..., 1:3]  # on the cells to the left and right of each node
    flux = well_flux(density, slope, integrated) - alpha * np.diff(slope, 2) / dx**2
    outside, inside = beside[..., [0, 1], [0, 1]], beside[..., [0, 1], [1, 0]]
    is_cut = (nodes > 0) & (nodes < theta.size - 1)
    return Cuts(is_cut * (outside - ends.ghost * inside), is_cut * flux.mean(axis=-1))


def node_slopes(theta: Array, dx: float, ends: Ends) -> Array:
    """The central difference of θ at each node."""
    slope = with_ghosts(np.diff(theta) / dx, ends.ghost)
    return (slope[..., 1:] + slope[..., :-1]) / 2


def energy(
    theta: Array,
    alpha: Array | float,
    density: EnergyDensity,
    dx: Array | float,
    ends: Ends,
    integrated: bool = False,
) -> Array:
    """F."""
    nodes = theta.shape[-1]
    slope, span = with_ghosts(np.diff(theta) / dx, ends.ghost), spans(dx, nodes - 1)
    bending = alpha / 2 * (np.diff(slope) / span) ** 2
    at_nodes = mean_density(density, slope, integrated) + bending
    return np.asarray((weights(nodes) * span * at_nodes).sum(axis=-1))


def rate(
    theta: Array,
    alpha: Array | float,
    density: EnergyDensity,
    dx: Array | float,
    ends: Ends,
    integrated: bool = False,
    cuts: Cuts | None = None,
) -> Array:
    """dθ/dt = ∂x μ, with μ = P − α u_xx."""
    slope = with_ghosts(np.diff(theta) / dx, ends.ghost, cuts.slope if cuts else 0.0)
    flux = well_flux(density, slope, integrated, spans(dx, theta.shape[-1] - 1)) / dx
    return rate_with(flux, slope, alpha, dx, ends, cuts)


def rate_with(
    flux: Array | float,
    slope: Array,
    alpha: Array | float,
    dx: Array | float,
    ends: Ends,
    cuts: Cuts | None = None,
) -> Array:
    """dθ/dt with this `flux` in the place of P, from the slopes with their ghost cells."""
    span = spans(dx, slope.shape[-1] - 2)
    mu = flux - alpha * np.diff(np.diff(slope) / span) / dx
    change = np.diff(with_ghosts(mu, -1.0, 2 * cuts.flux if cuts else 0.0)) / span
    if ends.held:
        change[..., [0, -1]] = 0.0
    return change


def rate_in_j2_form(
    theta: Array, alpha: Array | float, density: EnergyDensity, dx: float, ends: Ends
) -> Array:
    """With J2(u) u_x in the place of ∂x J(u). It is no gradient flow, and fails at kinks."""
    slope = with_ghosts(np.diff(theta) / dx, ends.ghost)
    change = rate_with(0.0, slope, alpha, dx, ends)
    moving = slice(1, -1) if ends.held else slice(None)
    change[..., moving] += (density(node_slopes(theta, dx, ends), 2) * np.diff(slope) / dx)[
        ..., moving
    ]
    return change


def stiffness(
    curvature: Array, cross: Array, alpha: Array | float, dx: Array | float, ends: Ends
) -> Array:
    """The Hessian of F, which is symmetric and pentadiagonal, as lower bands (..., 3, node).

    `curvature` is w m_bb + w m_aa on the cells, and `cross` is w m_ab on the nodes. Held nodes are
    not taken out.
    """
    sizes, bending = dx * np.ones(curvature.shape[-1]), alpha / spans(dx, curvature.shape[-1])
    coupling = bending - cross
    diagonal = curvature + bending[..., :-1] + bending[..., 1:]
    diagonal[..., [0, -1]] -= ends.ghost * coupling[..., [0, -1]]
    diagonal /= sizes**2
    inner = coupling[..., 1:-1] / (sizes[..., :-1] * sizes[..., 1:])
    bands = np.zeros((*curvature.shape[:-1], 3, curvature.shape[-1] + 1))
    bands[..., 0, :-1] += diagonal
    bands[..., 0, 1:] += diagonal
    bands[..., 0, 1:-1] += 2 * inner
    bands[..., 1, :-1] -= diagonal
    bands[..., 1, 1:-1] -= inner
    bands[..., 1, :-2] -= inner
    bands[..., 2, :-2] += inner
    return bands


# The two schemes, which differ only in m(a, b): the mean of φ between two neighbouring slopes.
#
#     integrated    m = (Φ(b) − Φ(a)) / (b − a), with Φ′ = φ. It is exact if u is linear between
# them.
#     paper         m = (φ(a) + φ(b)) / 2, which samples φ once a cell.
#
# Across a boundary u changes from cell to cell by far more than a well is wide. So with samples F
# ripples as a boundary moves, and that ripple holds it in place.


# Between slopes as close as this the quotients would cancel, and J is taken to be linear.
CLOSE_SLOPES = 1e-4
# The integrated scheme pins about as little as the paper's does at so many times the fineness.
INTEGRATED_GAIN = 16


class Derivatives(NamedTuple):
    """The derivatives of m(a, b) at a node, by the slopes a on its left and b on its right."""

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
