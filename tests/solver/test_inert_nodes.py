"""Pores, particles and walls."""

import numpy as np
import pytest

import gbensemble as gb
from benchmarks import phase_field_cases as cases
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.microstructure.particles import with_particles
from gbensemble.report.scales import Scales
from gbensemble.report.verdict import on_stopping

FIELD = {
    "equation": "phase-field",
    "length": 24,
    "height": 24,
    "model": "isotropic",
    "mesh_check": False,
}
pytestmark = pytest.mark.usefixtures("gbens")  # which works in a temporary folder


@pytest.mark.parametrize("degrees", [0, 20, 45])
def test_a_half_disc_on_a_wall_loses_area_at_pi_gamma(degrees):
    assert cases.half_disc(degrees) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("cells", "share"), [((200, 240), 0.02), ((200, 240), 0.4), ((40, 44, 48), 0.25)]
)
@pytest.mark.parametrize("periodic", [True, False])
def test_particles_take_their_share(cells, share, periodic):
    grid = Grid(cells, 0.25, periodic)
    labels = with_particles(np.ones(grid.shape, np.int32), grid, 0, share, 1.5)
    assert grid.mean(labels == 0) == pytest.approx(share, rel=0.03)


def test_no_grain_enters_a_particle_and_growth_stops(tmp_path, gbens):
    given = FIELD | {"model": "isotropic,ced", "particles": 0.1, "initial_size": 4, "t_end": 1000}
    runs = gb.sweep("a.zarr", seeds=2, snapshots=12, **given).load()
    inert = (runs.grain == 0).values
    assert (inert == inert[:, :1]).all()
    assert (inert[0] == inert[2]).all()  # both models meet the same ones
    assert (inert[0] != inert[1]).any()
    np.testing.assert_array_equal(np.isnan(runs.theta), inert)
    np.testing.assert_array_equal(runs.gb.labels() == 0, inert)
    assert (runs.energy.diff("time") < 1e-5 * runs.energy[:, :1].values).all()
    assert runs.grain_count.min() > 5

    grains = runs.gb.grains().groupby(["model", "seed"], sort=False).area
    np.testing.assert_allclose(grains.sum(), 24**2 * (1 - runs.inert_share), rtol=2e-3)
    np.testing.assert_allclose(runs.gb.grain_size()[:, -1] ** 2, grains.mean(), rtol=2e-3)
    assert runs.gb.boundaries().grain_a.min() > 0
    assert "Growth has stopped" in gbens("compare", "a.zarr")[1]
    assert gbens("status", "a.zarr", "--verify")[0] == 0


def test_a_grid_over_dx_is_not_told_that_no_finer_mesh_was_tried():
    stopped = {"model": "ced", "margin": 0.1, "stopped_by": 30.0, "mesh_change": np.nan}
    rows = [stopped | {"dx": 0.25, "size": 4.7}, stopped | {"dx": 0.125, "size": 3.9}]
    assert "the finest has dx = 0.125" in on_stopping(rows, Scales(), True)[0]
    assert "not tried" in on_stopping([stopped | {"size": 4.7}], Scales(), True)[0]
    assert "differ in their mesh" not in on_stopping(rows[:1], Scales(), True)[0]


@pytest.mark.parametrize("name", ["grain", "theta"])
def test_a_lost_snapshot_is_not_taken_for_inert_nodes(name, tmp_path, gbens):
    gb.sweep("a.zarr", seeds=1, particles=0.1, t_end=0.1, snapshots=2, **FIELD)
    (tmp_path / f"a.zarr/{name}/c/0/1/0/0").unlink()
    assert gbens("status", "a.zarr", "--verify")[0] == 1
    with pytest.raises(InputError, match="lost data"):
        gb.open_store("a.zarr").gb.grains("all")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (
            {"particles": 0.1, "particle_size": 0.5},
            "would not pin. Use 1 or more, or a dx of 0.125",
        ),
        ({"particles": 0.5}, "cannot be placed"),
        ({"particles": 1e-5}, "no room for one"),
        ({"particles": 5}, "less than or equal to 1"),
    ],
)
def test_particles_that_cannot_be_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        gb.sweep("a.zarr", **FIELD, **given)
