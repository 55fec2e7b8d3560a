"""The integrated scheme lets go of boundaries, and the default mesh is fine enough for that."""

import numpy as np
import pytest

import gbensemble as gb
from gbensemble.equations.orientation_field.grains import count_grains
from gbensemble.grid import Grid
from tests import references
from tests.solver.test_accuracy import BOTH, EQUAL_TIMES


def angle_left(model, dx, scheme):
    """Across one of two boundaries of 1.2 radians that draw each other in, at t = 1 and 3."""
    x = np.linspace(0, 12, round(12 / dx) + 1)
    start = 1.2 * (np.clip(x - 3.5, 0, 1) - np.clip(x - 6.5, 0, 1))
    settings = {"dx": dx, "scheme": scheme, "tolerance": 0, "t_end": 3, "times": [1, 3]}
    theta = gb.simulate(start, 0.37, model, **settings).theta.values[0, 1:]
    return theta.max(axis=1) - theta[:, 0]


@BOTH
def test_two_boundaries_that_the_papers_stencil_pins_draw_each_other_in(model):
    limit = angle_left(model, 0.003125, "paper")
    assert limit[1] < 0.05
    assert angle_left(model, 0.1, "paper")[1] > 1
    np.testing.assert_allclose(angle_left(model, 0.025, "integrated"), limit, atol=0.01)


@BOTH
def test_both_schemes_tend_to_one_solution(model):
    def energies(scheme, refine):
        settings = {"tolerance": 0, "t_end": 0.1, "snapshots": 1, "step_tolerance": 1e-4}
        ds = gb.simulate(starts, 0.37, model, scheme=scheme, refine=refine, **settings)
        return ds.energy.values[:, -1]

    starts = gb.random_profiles(8, length=10)
    gaps = [
        np.median(abs(energies("paper", r) / energies("integrated", r) - 1)) for r in (2, 8, 32)
    ]
    assert gaps[0] > 3 * gaps[1] > 9 * gaps[2]
    assert gaps[2] < 2e-4


@pytest.mark.slow
@pytest.mark.parametrize(("dx", "model"), references.LONG_CASES)
def test_mean_grains_are_those_of_lsoda(dx, model):
    settings = {"dx": dx, "tolerance": 0, "t_end": 100, "times": references.LONG_TIMES}
    ds = gb.simulate(gb.random_profiles(40, dx=dx), 0.37, model, profiles=False, **settings)
    np.testing.assert_allclose(
        ds.grain_count[:, 1:].mean("run"), references.known(dx, model), atol=0.2
    )


@pytest.mark.slow
def test_the_default_mesh_is_fine_enough_where_little_drives_the_boundaries():
    """Copper's twin is very cheap. The paper's stencil keeps far more grains on this mesh."""
    starts = gb.random_profiles(8, length=50)
    default, finer, paper = (
        gb.simulate(starts, 0.37, "ced", "cu-110", **EQUAL_TIMES, **mesh)
        .grain_count[:, 1:]
        .mean("run")
        for mesh in ({}, {"refine": 16}, {"scheme": "paper", "refine": 4})
    )
    np.testing.assert_allclose(default, finer, rtol=0.05)
    assert paper[-1] > 1.25 * finer[-1]


@BOTH
def test_a_refined_run_is_the_run_on_the_finer_mesh(model):
    settings = EQUAL_TIMES | {"step_tolerance": 1e-4}  # so that only the meshes differ
    refined = gb.simulate(gb.random_profiles(3, 20), 0.37, model, **settings)
    fine = gb.simulate(gb.random_profiles(3, 20, 0.025), 0.37, model, dx=0.025, **settings)
    assert (refined.sizes["x"], fine.sizes["x"]) == (201, 801)
    assert (refined.dx_used == 0.025).all() & (fine.dx_used == 0.025).all()
    np.testing.assert_array_equal(refined.grain_count, fine.grain_count)
    np.testing.assert_allclose(refined.energy, fine.energy, rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(refined.theta_final, fine.theta_final[:, ::4], atol=0.02)
    stored = count_grains(refined.theta.values[:, 1:], 0.1)
    np.testing.assert_array_equal(stored, refined.grain_count[:, 1:])


def test_the_mesh_follows_the_height_of_phi_and_alpha_but_no_name():
    def mesh(alpha, data="al-110", **settings):
        ds = gb.simulate(gb.random_profiles(1, 2), alpha, data=data, t_end=1e-6, **settings)
        return ds.dx_used.item()

    table = gb.energy_density("sed").table
    assert mesh(0.37, (table.angles, table.energies)) == mesh(0.37) == 0.1 / 4
    assert mesh(0.37 / 4) == mesh(0.37, energy_scale=table.default_scale / 4) == 0.1 / 8
    assert mesh(0.37, dx=0.1) == mesh(0.37, scheme="paper") == mesh(0.37, method="explicit") == 0.1
    assert mesh(0.37, dx=0.1, refine="auto") == 0.1 / 4


@pytest.mark.parametrize(("alpha", "refine"), [(1e-3, 32), (1e-9, 1)])
def test_a_tiny_alpha_gets_an_affordable_mesh_and_a_warning(alpha, refine):
    with pytest.warns(UserWarning, match="mesh"):
        ds = gb.simulate(gb.random_profiles(1, 2), alpha, t_end=1e-5)
    assert (ds.status, ds.dx_used) == (2, 0.1 / refine)


def test_a_bar_near_the_limit_of_cells_is_refined_as_far_as_it_can_be(monkeypatch):
    monkeypatch.setattr(Grid, "most_cells", 50)
    with pytest.warns(UserWarning, match="mesh"):
        ds = gb.simulate(gb.random_profiles(1, 2), 0.37, t_end=1e-5)
    assert (ds.status, ds.dx_used) == (2, 0.1 / 2)


@pytest.mark.parametrize("shape", [{"arch": "data"}, {"cusp_width": 1e-3}, {"data": "ni-100"}])
def test_other_arches_and_cusps_agree_with_a_tight_tolerance(shape):
    starts = gb.random_profiles(8, length=10)
    usual, tight = (
        gb.simulate(starts, 0.37, "ced", step_tolerance=tolerance, **shape, **EQUAL_TIMES)
        for tolerance in (1e-3, 3e-5)
    )
    assert usual.energy.diff("time").max() < 1e-9
    assert (usual.grain_count == tight.grain_count).mean() >= 0.9
    assert (abs(usual.energy - tight.energy) / np.maximum(tight.energy, 0.01))[
        :, 1:
    ].median() < 1e-3
