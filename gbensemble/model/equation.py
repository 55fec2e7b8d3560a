"""The discrete equation: the exact gradient flow of the discrete energy.

θ is (..., node), the slope u is (..., cell), and α is one number or a column with one per run.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gbensemble.model import Array
from gbensemble.model.density import EnergyDensity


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


def _padded(cells: Array, ghost: float, added: Array | float = 0.0) -> Array:
    ghosts = ghost * cells[..., [0, -1]] + added
    return np.concatenate([ghosts[..., :1], cells, ghosts[..., 1:]], axis=-1)


def cuts_at(
    theta: Array, nodes: Any, alpha: float, density: EnergyDensity, dx: float, ends: Ends
) -> Cuts:
    """The cuts that leave the rate as it is, in the stretches between `nodes` (..., left or right).

    A node must be an end of the bar, which needs no cut, or at least two cells from one.
    """
    around = np.clip(nodes[..., None] + np.arange(-2, 3), 0, theta.size - 1)
    slope = np.diff(theta[around]) / dx
    beside = slope[..., 1:3]  # on the cells to the left and right of each node
    flux = density(beside, 1) - alpha * np.diff(slope, 2) / dx**2
    outside, inside = beside[..., [0, 1], [0, 1]], beside[..., [0, 1], [1, 0]]
    is_cut = (nodes > 0) & (nodes < theta.size - 1)
    return Cuts(is_cut * (outside - ends.ghost * inside), is_cut * flux.mean(axis=-1))


def node_slopes(theta: Array, dx: float, ends: Ends) -> Array:
    """The central difference of θ at each node."""
    slope = _padded(np.diff(theta) / dx, ends.ghost)
    return (slope[..., 1:] + slope[..., :-1]) / 2


def energy(
    theta: Array, alpha: Array | float, density: EnergyDensity, dx: float, ends: Ends
) -> Array:
    """F = dx [Σ φ(u) + (α/2) Σ w g²], where g is the difference of the slopes at a node."""
    slope = np.diff(theta) / dx
    bend = np.diff(_padded(slope, ends.ghost)) / dx
    bending = alpha / 2 * weights(theta.shape[-1]) * bend**2
    total: Array = dx * (density(slope).sum(axis=-1) + bending.sum(axis=-1))
    return total


def rate(
    theta: Array,
    alpha: Array | float,
    density: Callable[[Array, int], Array],
    dx: float,
    ends: Ends,
    form: str = "flux",
    cuts: Cuts | None = None,
) -> Array:
    """dθ/dt = ∂x μ, with μ = J(u) − α u_xx.

    The form "j2" puts J2(u) u_x in place of ∂x J(u). It is no gradient flow, and fails at kinks.
    """
    slope = np.diff(theta) / dx
    bend = np.diff(_padded(slope, ends.ghost, cuts.slope if cuts else 0.0)) / dx
    flux = -alpha * np.diff(bend) / dx
    if form == "flux":
        flux += density(slope, 1)
    change = np.diff(_padded(flux, -1.0, 2 * cuts.flux if cuts else 0.0)) / dx
    if form == "j2":
        change += density(node_slopes(theta, dx, ends), 2) * bend
    if ends.held:
        change[..., [0, -1]] = 0.0
    return change


def stiffness(curvature: Array, alpha: Array | float, dx: float, ends: Ends) -> Array:
    """−WA for the Jacobian A of the rate, from J2 on the cells, as lower bands (..., 3, node).

    It is the Hessian of F / dx, so symmetric and pentadiagonal. Held nodes are not taken out.
    """
    coupling = alpha / dx**2
    diagonal = curvature + 2 * coupling
    diagonal[..., [0, -1]] -= ends.ghost * coupling
    bands = np.zeros((*curvature.shape[:-1], 3, curvature.shape[-1] + 1))
    bands[..., 0, :-1] += diagonal
    bands[..., 0, 1:] += diagonal
    bands[..., 0, 1:-1] += 2 * coupling
    bands[..., 1, :-1] -= diagonal
    bands[..., 1, 1:-1] -= coupling
    bands[..., 1, :-2] -= coupling
    bands[..., 2, :-2] += coupling
    return bands / dx**2
