"""A round grain in a periodic square, whose radius the radial equation gives."""

import numpy as np
from scipy.ndimage import map_coordinates

from gbensemble.arguments import Array

SIDE, ALPHA, TIMES = 25.6, 0.37, [1.0, 2.0, 3.0]
# From `python -m benchmarks.radial`.
RADII = {"sed": np.array([6.842, 6.676, 6.503]), "ced": np.array([6.831, 6.653, 6.468])}
MISORIENTATIONS = {"sed": [2.348, 2.292, 2.240], "ced": [2.348, 2.296, 2.248]}
FIRST_RADIUS = 7.0


def along_radius(distance: Array) -> Array:
    """The initial θ, at this distance from the grain's centre."""
    return 2.4 * np.clip((FIRST_RADIUS - distance) / 2 + 0.5, 0, 1)


def start(nodes: Array) -> Array:
    """On these nodes along each side, with the grain's centre at 0."""
    return along_radius(np.hypot(nodes, nodes[:, None]))


def radii(quarter: Array, dx: float) -> Array:
    """Where θ is halfway, along rays through a quarter that has the centre at its first node."""
    distances, halfway = np.linspace(9, 5, 801), (quarter[0, 0] + quarter[-1, -1]) / 2
    found = []
    for angle in np.linspace(0, np.pi / 2, 31):
        places = np.outer([np.sin(angle), np.cos(angle)], distances / dx)
        along = map_coordinates(quarter.astype(float), places, order=1)
        found.append(np.interp(halfway, np.maximum.accumulate(along), distances))
    return np.array(found)


def errors_in_loss(model: str, quarters: Array, dx: float) -> Array:
    """At each of the times, as a share of the radius that the radial equation has lost."""
    ours = np.array([radii(quarter, dx).mean() for quarter in quarters])
    return np.asarray((RADII[model] - ours) / (FIRST_RADIUS - RADII[model]))
