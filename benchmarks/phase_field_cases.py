"""Cases of the phase field whose rates are known exactly, for a sharp boundary.

Each function returns the measured rate over the exact one, with the default settings.
"""

import numpy as np

import gbensemble as gb
from gbensemble.analysis import growth
from gbensemble.microstructure.grains import USUAL_RULE

DX = 0.25


def _rate_of_area(run, theta):
    """That of the grain with this θ, from the second snapshot on."""
    grains = run.gb.grains("all").query("time > 0")
    history = grains[np.isclose(grains.orientation, theta)]
    return np.polyfit(history.time, history.area, 1)[0]


def round_grain(degrees, model="ced", radius=10.0):
    """It loses area at 2πγ. This follows it until two thirds of that are gone."""
    angle, x = np.radians(degrees), np.arange(-48, 48) * DX
    energy = gb.energy_density(model)([angle, np.pi - angle]).min()  # of its two planes
    end = radius**2 / (3 * energy)
    run = gb.simulate(
        [angle * (np.hypot(x - 0.1, x[:, None]) < radius)],
        model=model,
        equation="phase-field",
        boundary="periodic",
        t_end=end,
        times=np.linspace(0.1, 1, 10) * end,
    )
    return _rate_of_area(run, angle) / (-2 * np.pi * energy)


def junction(ratio, energy=1.0):
    """Two boundaries of energy γ meet one of sγ. The grain between gains area at 2γ asin(s / 2)."""
    width, exact = 16, 2 * energy * np.arcsin(ratio / 2)
    end = max(width**2 / energy / 2, 4 * width / exact)  # time to settle, and to pass 16 cells
    y = np.arange(4 * round(12 + 1.3 * exact * end / width) + 1)[:, None] * DX
    x = np.arange(width / DX + 1) * DX
    theta = np.where(y < 5, 1.0, np.where(x < width / 2, 0.0, 2.0))
    heights = [2.1, energy, energy, ratio * energy, ratio * energy]  # the first sets the step
    model = gb.own_model("steps", lambda u: np.interp(u, [0, 0.5, 1.2, 1.8, 2], heights), 2)
    times = np.linspace(0.4, 1, 13) * end
    run = gb.simulate([theta], model=model, equation="phase-field", t_end=end, times=times)
    return _rate_of_area(run, 1.0) / exact


def von_neumann_mullins(store, seeds=4, side=100):
    """With equal energies, a grain of n sides gains area at (π / 3) γ (n − 6)."""
    times = np.linspace(10, 40, 11)
    runs = gb.sweep(
        store,
        seeds=seeds,
        model=gb.own_model("equal", lambda u: 1 + 0.01 * np.cos(u), np.pi),
        equation="phase-field",
        least_energy=1,  # so that all boundaries have the highest energy, 1.01
        length=side,
        height=side,
        boundary="periodic",
        t_end=times[-1],
        times=times,
        mesh_check=False,
    )
    grains = growth.shapes(runs, USUAL_RULE).query("time > 0").sort_values("time")
    changes = grains.groupby(["seed", "grain"])[["full_area", "sides", "time"]].diff()
    steady = changes.sides == 0
    rates, excess = (changes.full_area / changes.time)[steady], grains.sides[steady] - 6
    return (rates * excess).sum() / (excess**2).sum() / (np.pi / 3 * 1.01)


def flaws(ids):
    """The share of the nodes in films or chequerboards: no 2 by 2 block has only their grain."""
    from scipy import ndimage

    solid = ndimage.minimum_filter(ids, 2, mode="wrap") == ndimage.maximum_filter(
        ids, 2, mode="wrap"
    )
    return 1 - ndimage.maximum_filter(solid, 2, mode="wrap", origin=-1).mean()
