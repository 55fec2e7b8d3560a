"""What a relaxed boundary costs, against known values, an exact result and the solver."""

import json

import numpy as np
import pytest

import gbensemble as gb

ANGLES = np.radians([10, 20, 40, 70.5, 109.5, 180])


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("ced", [1.24, 1.93, 2.62, 2.73, 2.88, 3.15]),
        ("sed", [np.nan, np.nan, 2.32, 2.54, 2.69, 2.95]),
        ("none", [np.nan] * 6),
    ],
)
def test_aluminium_has_no_dips_left(model, expected):
    phi = gb.energy_density(model)
    np.testing.assert_allclose(phi.boundary_energy(ANGLES), expected, rtol=0.03)
    assert phi.boundary_energy(-ANGLES.reshape(2, 3)).shape == (2, 3)


@pytest.mark.parametrize("model", ["sed", "ced"])
@pytest.mark.parametrize(("data", "alpha", "length"), [("al-110", 0.37, 12), ("cu-110", 1, 20)])
def test_it_is_what_the_solver_relaxes_to(model, data, alpha, length):
    angles, x = np.radians([20, 40, 90, 150]), np.arange(10 * length + 1) / 10
    starts = angles[:, None] * np.clip(x - length / 2 + 0.5, 0, 1)
    runs = gb.simulate(starts, alpha, model, data, boundary="clamped", t_end=300, snapshots=1)
    relaxed = runs.energy[:, -1].where(runs.grain_count[:, -1] == 2)
    ours = gb.energy_density(model, data).boundary_energy(angles, alpha)
    np.testing.assert_allclose(ours, relaxed, rtol=0.03)


def test_a_parabola_between_cusps_gives_the_exact_power_law():
    """For φ = u (2 − u), μ = 2 − s and the integral is π s² / 8, so γ has its minimum by hand."""
    phi, alpha, angles = gb.own_model("arch", lambda u: u * (2 - u), 2), 0.5, np.array([0.5, 1, 2])
    exact = 2 * angles - angles**2 / (np.pi * np.sqrt(2 * alpha))
    np.testing.assert_allclose(phi.boundary_energy(angles, alpha), exact, rtol=2e-3)


@pytest.mark.parametrize("alpha", [0, -1, np.nan, "thin"])
def test_a_boundary_needs_a_width(alpha):
    with pytest.raises(ValueError, match=r"alpha: .* above 0"):
        gb.energy_density("ced").boundary_energy(1, alpha)


def test_the_command_and_the_figure_show_it_beside_the_table(gbens, small_store):
    shown = json.loads(gbens("energy", "--json", "--no-figure")[1])
    twin = [round(well["angle_deg"]) for well in shown["wells"]].index(71)
    cost = shown["boundary_energy"]["ced"][twin]
    assert cost / shown["wells"][twin]["energy"] == pytest.approx(2.73 / 0.27, rel=0.05)
    assert f"{cost:.3g}" in gbens("energy", "--no-figure")[1].split("relaxed boundary")[1]

    lines = gb.open_store(small_store).gb.plot.fits()[0].lines
    angles, drawn = [line for line in lines if line.get_linestyle() == "--"][1].get_data()
    np.testing.assert_allclose(drawn, gb.energy_density("ced").boundary_energy(angles, 0.4))
