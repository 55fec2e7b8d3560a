"""The round grain by the radial equation, which `python -m benchmarks.radial` solves with LSODA.

    θ_t = (1/r) ∂r [ r (J(θ_r) − α ∂r Δθ) ]

It is solved by finite volumes, in a disc that has the area of the periodic square.
"""

import numpy as np
from scipy.integrate import solve_ivp

import gbensemble as gb
from benchmarks import lsoda, round_grain
from gbensemble.arguments import Array


def solve(model: str, cells: int) -> tuple[Array, Array]:
    """The grain's radius and its misorientation, at each of the times."""
    faces = np.linspace(0, round_grain.SIDE / np.sqrt(np.pi), cells + 1)
    centres, dr = (faces[1:] + faces[:-1]) / 2, faces[1]
    table = lsoda.lookup_table(gb.energy_density(model))

    def divergence(flux: Array) -> Array:
        through_faces = np.zeros(cells + 1)  # nothing crosses the centre or the rim
        through_faces[1:-1] = faces[1:-1] * flux
        return np.diff(through_faces) / (centres * dr)

    def rate(_: float, theta: Array) -> Array:
        slope = np.diff(theta) / dr
        bending = np.diff(divergence(slope)) / dr
        return divergence(lsoda.evaluate(slope, table, table.j, True) - round_grain.ALPHA * bending)

    times, bands = round_grain.TIMES, {"lband": 2, "uband": 2}
    start = round_grain.along_radius(centres)
    solution = solve_ivp(rate, (0, times[-1]), start, "LSODA", times, rtol=1e-9, atol=1e-6, **bands)
    radii = [_halfway(centres, theta) for theta in solution.y.T]
    return np.array(radii), solution.y[0] - solution.y[-1]


def _halfway(centres: Array, theta: Array) -> float:
    rising = np.maximum.accumulate(theta[::-1])
    return float(np.interp((theta[0] + theta[-1]) / 2, rising, centres[::-1]))


if __name__ == "__main__":
    for model in ("sed", "ced"):
        for cells in (4800, 9600):
            radii, misorientations = np.round(solve(model, cells), 3)
            print(f"{model}, {cells} cells: radii {radii}, misorientations {misorientations}")
