"""Cases of the phase field whose rates are known exactly, for a sharp boundary.

Each function returns the measured rate over the exact one, with the default settings.
"""

import numpy as np

import gbensemble as gb
from gbensemble.analysis import growth
from gbensemble.microstructure.grains import USUAL_RULE

DX = 0.25
ISOTROPIC = {"equation": "phase-field", "model": "isotropic"}
ISOTROPIC_ENERGY = gb.energy_density("ced").highest


def _rate_of_area(run, theta):
    """That of the grain with this θ, from the second snapshot on."""
    grains = run.gb.grains("all").query("time > 0")
    history = grains[np.isclose(grains.orientation, theta)]
    return np.polyfit(history.time, history.area, 1)[0]


def round_grain(degrees, model="ced", radius=10.0, mobility=1.0):
    """It loses area at 2π M γ, where M is that of twins. This follows it for two thirds of that."""
    angle, x = np.radians(degrees), np.arange(-48, 48) * DX
    energy = gb.energy_density(model)([angle, np.pi - angle]).min()  # of its two planes
    end = radius**2 / (3 * energy * mobility)
    run = gb.simulate(
        [angle * (np.hypot(x - 0.1, x[:, None]) < radius)],
        model=model,
        equation="phase-field",
        boundary="periodic",
        twin_mobility=mobility,
        t_end=end,
        times=np.linspace(0.1, 1, 10) * end,
    )
    return _rate_of_area(run, angle) / (-2 * np.pi * mobility * energy)


def junction(ratio, energy=1.0, mobility_ratio=1.0):
    """Two boundaries of energy γ and mobility M meet one of sγ and of another mobility.

    The grain between the two gains area at 2 M γ asin(s / 2), whatever that other mobility is.
    """
    # The slow boundaries are twins, which turn by 60° about ⟨111⟩.
    turn = 1.0 if mobility_ratio == 1 else np.radians(30 if mobility_ratio < 1 else 60)
    slow = {"axis": "111", "twin_mobility": min(mobility_ratio, 1 / mobility_ratio)}
    speed = energy * min(1, 1 / mobility_ratio)
    width, exact = 16, 2 * speed * np.arcsin(ratio / 2)
    end = max(width**2 / speed / 2, 4 * width / exact)  # time to settle, and to pass 16 cells
    y = np.arange(4 * round(12 + 1.3 * exact * end / width) + 1)[:, None] * DX
    x = np.arange(width / DX + 1) * DX
    theta = turn * np.where(y < 5, 1.0, np.where(x < width / 2, 0.0, 2.0))
    heights = [2.1, energy, energy, ratio * energy, ratio * energy]  # the first sets the step
    corners = turn * np.array([0, 0.5, 1.2, 1.8, 2])
    model = gb.own_model("steps", lambda u: np.interp(u, corners, heights), 2 * turn)
    times = np.linspace(0.4, 1, 13) * end
    run = gb.simulate([theta], model=model, equation="phase-field", t_end=end, times=times, **slow)
    return _rate_of_area(run, turn) / exact


def half_disc(degrees, radius=12.0):
    """On an inert wall at this angle to the mesh, it loses area at πγ."""
    x, angle = np.arange(-64, 65) * DX, np.radians(degrees)
    theta = 0.6 * (np.hypot(x - 0.1, x[:, None]) < radius)
    wall = x[:, None] * np.cos(angle) - (x - 0.1) * np.sin(angle) < -0.1
    end = radius**2 / (3 * ISOTROPIC_ENERGY)
    times = np.linspace(0.1, 1, 10) * end
    run = gb.simulate([np.ma.array(theta, mask=wall)], t_end=end, times=times, **ISOTROPIC)
    return _rate_of_area(run, 0.6) / (-np.pi * ISOTROPIC_ENERGY)


def sphere(radius=6.0):
    """Its R² falls at 4γ. This follows it until two thirds of that are gone."""
    x = (np.arange(8 * radius + 12) - 4 * radius - 5.6) * DX
    theta = 0.6 * (np.sqrt(x**2 + x[:, None] ** 2 + x[:, None, None] ** 2) < radius)
    end = radius**2 / (6 * ISOTROPIC_ENERGY)
    run = gb.simulate([theta], t_end=end, times=np.linspace(0.1, 1, 10) * end, **ISOTROPIC)
    history = run.gb.grains("all").query("time > 0 and orientation > 0")
    squares = (3 * history.volume / (4 * np.pi)) ** (2 / 3)
    return np.polyfit(history.time, squares, 1)[0] / (-4 * ISOTROPIC_ENERGY)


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
