import numpy as np
import pytest

import gbensemble as gb
from gbensemble.equations.orientation_field.grains import count_grains
from gbensemble.equations.orientation_field.initial import Layer, layers_profile
from gbensemble.grid import mesh


def test_the_start_of_a_seed_is_pinned():
    """Stores name their starts by seed alone, so this must hold whatever NumPy changes."""
    first_draws = np.array([0.6369616873214543, 0.2697867137638703, 0.04097352393619469])
    theta = gb.random_profiles([0])[0]
    assert theta[0] == 0
    np.testing.assert_allclose(np.diff(theta[:4]) / 0.1, np.pi * (2 * first_draws - 1), rtol=1e-13)
    assert count_grains(gb.random_profiles(3), 0.1).tolist() == [53, 51, 49]


def test_a_start_is_the_same_on_any_mesh_and_in_any_order():
    coarse = gb.random_profiles([4, 2])
    np.testing.assert_allclose(gb.random_profiles([2, 4], dx=0.025)[::-1, ::4], coarse, atol=1e-12)
    np.testing.assert_allclose(
        gb.random_profiles([4, 2], dx=0.08)[:, ::5], coarse[:, ::4], atol=1e-12
    )


def test_grains_are_maximal_runs_of_gentle_cells():
    assert count_grains(np.cumsum([0, 0, 0.17, 0.18, -0.17, 1, -1, 0]), 1.0) == 3
    assert count_grains(np.arange(5.0), 1.0) == 0


@pytest.mark.parametrize("smooth", [0, 0.3])
def test_layers_turn_by_width_times_slope(smooth):
    theta = layers_profile(mesh(1000, 0.1), [Layer(30, 1, 1.2), Layer(70, 4, -0.5)], smooth)
    np.testing.assert_allclose(theta[[0, 300, 500, -1]], [0, 0.6, 1.2, -0.8], atol=1e-12)


def test_units_follow_section_2_of_the_paper():
    units = gb.Units(boundary_width=2e-9, mobility=1e-8, density_scale=5e8, epsilon=4e-14)
    assert units.alpha == pytest.approx(0.4)
    converted = units.metres(100), units.seconds(10), units.joules_per_square_metre(0.5)
    assert converted == pytest.approx((2e-7, 2, 0.5))
    with pytest.raises(ValueError, match="mobility"):
        gb.Units(1e-9, -1, 1, 1)


@pytest.mark.parametrize("dx", [0.025, 0.2])
def test_profiles_of_another_mesh_are_not_run_as_another_bar_in_silence(dx, recwarn):
    starts = gb.random_profiles(2, length=2, dx=dx)
    gb.simulate(starts, dx=dx, t_end=1e-6)
    gb.simulate(starts[:, ::2], t_end=1e-6)
    assert not recwarn
    assert type(starts.max()) is np.float64
    for given in (starts, 2 * starts[0], list(starts)):
        with pytest.warns(UserWarning, match=f"bar of length {0.2 / dx:g}. Give dx={dx}"):
            gb.simulate(given, t_end=1e-6)
