"""The multi-phase field of Steinbach and Pezzolla (Physica D 134, 1999), on a mesh.

Each grain g has a phase field u_g ≥ 0, and at each node these add up to 1. With lengths in cells:

    m_g = the mean of u_g around the node, with the weights (1, 4, 1) / 6 along each axis
    L u_g = 6 (m_g − u_g Σ_h m_h)
    ψ_g = Σ_{h ≠ g} γ_gh (L u_h + c u_h)            F = 2 / (c η) dx^(d − 1) Σ_nodes Σ_g u_g ψ_g

At an inert node all u_g are 0. Beside one Σ_h m_h is under 1, so that nothing flows into it.

Only the n grains with m_g > 0.01 are present at a node, and the others get u_g = 0. Their traces
still count in ψ: without them, a junction with a cheap boundary moves 40 % too fast. A step is
u_g − r M dt ψ_g / k, projected back onto the simplex. M is the mean of the mobilities M_gh of the
present pairs, with the weights m_g m_h. A boundary then moves at M γ times its curvature.
By Gershgorin's bound on the node's matrix, the step is stable with

    r = min(1, 3 / min(n, 2 + 2 max_g Σ_{h ≠ g} (1 − γ_gh / γ_max)))

A grain that is the largest at no node has vanished. Every few steps, and before each snapshot, what
is left of it goes to the others. Else it could live on within a junction, and come back.

Before it was revised, the step took any m_g > 0 for present, had r = min(1, 3 / n), capped γ in one
pass, and kept vanished grains. Older stores go on in that way.
"""

import math
from typing import Any

import numpy as np

from gbensemble.grid import Grid

WIDTH = 5  # η, the width of a boundary in cells
BARRIER = 2 - 2 * math.cos(math.pi / WIDTH)  # c, with which a flat boundary has just that width
DRAG = (BARRIER * WIDTH**2 / math.pi**2) ** 2  # k, by which the mesh would slow a boundary
ENERGY_FACTOR = 2 / (BARRIER * WIDTH)  # with which a flat boundary has just the energy γ
# dt γ / k for the highest γ, in 2 and 3 dimensions. It is stable where up to so many grains
# meet, and r keeps it so.
STEP, FULL_SPEED_GRAINS = {2: 0.24, 3: 0.22}, 3
# Where γ_gh > γ_gj + γ_jh, grain j would creep along that boundary as a film. So at a node where j
# is present, γ_gh is at most the larger of those two plus this share of the smaller.
WETTING_CAP = 0.8
# Up to this m_g a grain is absent. Such traces would spread along cheap boundaries.
TRACE = 0.01


def around(values: Any, periodic: bool, ndim: int) -> Any:
    """6^d m: the sum around each node over the last d axes, weighed by (1, 4, 1) along each."""
    edges: Any = "wrap" if periodic else "reflect"
    wide = np.pad(values, [(0, 0)] * (values.ndim - ndim) + [(1, 1)] * ndim, edges)
    for axis in range(-ndim, 0):
        lines = np.moveaxis(wide, axis, 0)
        wide = np.moveaxis(lines[:-2] + 4 * lines[1:-1] + lines[2:], 0, axis)
    return wide


def longest_step(grid: Grid, highest_energy: float) -> float:
    return STEP[grid.ndim] * DRAG * grid.dx**2 / highest_energy
