"""The discrete equation: the exact gradient flow of the discrete energy.

θ is (..., node), the slope u is (..., cell), and α is one number or a column with one per run.
Without `integrated`, the scheme is the paper's.
"""

from typing import Any, NamedTuple

import numpy as np

from gbensemble.model import Array, schemes
from gbensemble.model.energy import EnergyDensity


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
    """The trapezoid weights w."""
    weight = np.ones(nodes)
    weight[[0, -1]] = 0.5
    return weight


class Cuts(NamedTuple):
    """What the rest of a bar does to a stretch cut out of it, at (..., left or right end)."""

    slope: Array  # added to the ghost slope
    flux: Array  # μ at the end node


def with_ghosts(cells: Array, ghost: float, added: Array | float = 0.0) -> Array:
    """The values on cells, and one beyond each end: `ghost` times the end cell's, plus `added`."""
    ghosts = ghost * cells[..., [0, -1]] + added
    return np.concatenate([ghosts[..., :1], cells, ghosts[..., 1:]], axis=-1)


def well_flux(density: EnergyDensity, slopes: Array, integrated: bool) -> Array:
    """P = m_b + m_a on each cell but the outermost two. For the paper's stencil that is J(u)."""
    m = schemes.derivatives(density, slopes, integrated)
    return np.asarray(m.b[..., :-1] + m.a[..., 1:])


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
    dx: float,
    ends: Ends,
    integrated: bool = False,
) -> Array:
    """F = dx Σ w [m + (α/2) g²], where g is the difference of the slopes at a node, over dx."""
    slope = with_ghosts(np.diff(theta) / dx, ends.ghost)
    bending = alpha / 2 * (np.diff(slope) / dx) ** 2
    at_nodes = schemes.mean_density(density, slope, integrated) + bending
    return np.asarray(dx * (weights(theta.shape[-1]) * at_nodes).sum(axis=-1))


def rate(
    theta: Array,
    alpha: Array | float,
    density: EnergyDensity,
    dx: float,
    ends: Ends,
    integrated: bool = False,
    cuts: Cuts | None = None,
) -> Array:
    """dθ/dt = ∂x μ, with μ = P − α u_xx."""
    slope = with_ghosts(np.diff(theta) / dx, ends.ghost, cuts.slope if cuts else 0.0)
    return rate_with(well_flux(density, slope, integrated), slope, alpha, dx, ends, cuts)


def rate_with(
    flux: Array | float,
    slope: Array,
    alpha: Array | float,
    dx: float,
    ends: Ends,
    cuts: Cuts | None = None,
) -> Array:
    """dθ/dt with this `flux` in the place of P, from the slopes with their ghost cells."""
    mu = flux - alpha * np.diff(slope, 2) / dx**2
    change = np.diff(with_ghosts(mu, -1.0, 2 * cuts.flux if cuts else 0.0)) / dx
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


def stiffness(curvature: Array, cross: Array, alpha: Array | float, dx: float, ends: Ends) -> Array:
    """−WA for the Jacobian A of the rate, as lower bands (..., 3, node).

    `curvature` is m_bb + m_aa on the cells, and `cross` is m_ab on the nodes. The result is the
    Hessian of F / dx, so symmetric and pentadiagonal. Held nodes are not taken out.
    """
    coupling = alpha / dx**2 - cross
    diagonal = curvature + 2 * alpha / dx**2
    diagonal[..., [0, -1]] -= ends.ghost * coupling[..., [0, -1]]
    inner = coupling[..., 1:-1]
    bands = np.zeros((*curvature.shape[:-1], 3, curvature.shape[-1] + 1))
    bands[..., 0, :-1] += diagonal
    bands[..., 0, 1:] += diagonal
    bands[..., 0, 1:-1] += 2 * inner
    bands[..., 1, :-1] -= diagonal
    bands[..., 1, 1:-1] -= inner
    bands[..., 1, :-2] -= inner
    bands[..., 2, :-2] += inner
    return bands / dx**2
