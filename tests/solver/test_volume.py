"""The phase field in three dimensions, and what is measured there."""

import numpy as np
import pytest

import gbensemble as gb
from benchmarks import phase_field_cases as cases
from gbensemble.crystal.orientations import Angles
from gbensemble.ensemble import simulate
from gbensemble.equations.phase_field import model, numba_backend, solver
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.microstructure.grains import Microstructure

FIELD = {"equation": "phase-field", "model": "ced", "boundary": "periodic"}


def polycrystal(*cells, size=2.5):
    return Microstructure.voronoi(Grid(cells, 0.25, True), 0, size, np.pi).angles_at_nodes()[
        "theta"
    ]


def test_a_sphere_shrinks_at_the_exact_rate():
    assert cases.sphere() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_columns_grow_as_their_plane_does(axis, monkeypatch):
    monkeypatch.setitem(model.STEP, 2, model.STEP[3])
    plane, given = polycrystal(40, 45), FIELD | {"t_end": 1, "snapshots": 2}
    flat, deep = (gb.simulate([one], **given) for one in (plane, np.stack([plane] * 9, axis)))
    assert (flat.theta_final[0] != plane).mean() > 0.1
    assert (deep.theta_final[0].values != np.expand_dims(flat.theta_final[0], axis)).mean() < 0.002
    np.testing.assert_allclose(deep.energy, flat.energy * 9 / 4, rtol=1e-3)


def test_neither_threads_nor_full_tiles_nor_tidying_change_a_bit(monkeypatch):
    theta, given = [polycrystal(24, 26, 28)], FIELD | {"t_end": 0.5, "snapshots": 2}
    plain = gb.simulate(theta, **given)
    monkeypatch.setattr(simulate, "usable_cores", lambda: 3)
    monkeypatch.setattr(numba_backend, "_TILES_A_THREAD", 1)
    monkeypatch.setattr(numba_backend, "_STEPS_TO_TIDY", 1)
    monkeypatch.setitem(solver._SLOTS, 3, 2)
    assert gb.simulate(theta, **given).identical(plain)


def test_a_sphere_and_a_slanted_plane_have_their_volumes_and_areas():
    grid = Grid((48, 48, 48), 0.5)
    z, y, x = np.ix_(*grid.coordinates.values())
    inside = (x - 11.9) ** 2 + (y - 12.2) ** 2 + (z - 13) ** 2 < 64
    ball = Microstructure(grid, 1 + inside.astype(np.int32), Angles(np.arange(2.0))).grains()
    found = [ball[name][1] for name in ("volume", "surface", "x", "y", "z", "neighbours")]
    np.testing.assert_allclose(
        found, [4 / 3 * np.pi * 512, 4 * np.pi * 64, 11.9, 12.2, 13, 1], rtol=0.02
    )
    above = z - 12 > 0.4 * (x - 12) + 0.3 * (y - 12)
    cut = Microstructure(grid, 1 + above.astype(np.int32), Angles(np.arange(2.0))).boundaries()
    assert cut["area"] == pytest.approx([24.5**2 * np.sqrt(1.25)], rel=0.02)


def test_the_papers_equation_points_to_the_phase_field(gbens):
    with pytest.raises(InputError, match='equation="phase-field"'):
        gb.simulate(np.zeros((1, 9, 9, 9)))
    status, _, error = gbens("sweep", "--height", 10, "--depth", 10)
    assert (status, "--equation phase-field" in error) == (2, True)


def test_a_volume_past_the_limit_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="over the limit of 134,217,728"):
        gb.sweep(tmp_path / "a.zarr", length=200, height=200, depth=200, **FIELD)
    assert not (tmp_path / "a.zarr").exists()
