"""The phase field against exact rates for a sharp boundary, and its kernel against its twin."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gbensemble as gb
from benchmarks import phase_field_cases as cases
from gbensemble.crystal.orientations import Angles, Crystals
from gbensemble.equations.phase_field import numba_backend, numpy_backend, solver
from gbensemble.equations.phase_field.properties import BoundaryEnergy, Properties
from gbensemble.grid import Grid
from gbensemble.inputs.energies import BUNDLED
from gbensemble.microstructure.grains import Microstructure
from tests import maps

FIELD = {"equation": "phase-field"}


def polycrystal(shape, grains, symmetry=None, periodic=False):
    rng = np.random.default_rng(grains)
    ids = maps.voronoi(rng, *shape, grains).astype(np.int32) + 1
    euler = Rotation.random(grains, rng=rng).as_euler("ZXZ")
    grid = Grid(tuple(side - (not periodic) for side in shape), 0.25, periodic)
    turned = Crystals(euler, symmetry) if symmetry else Angles(rng.uniform(0, np.pi, grains))
    return Microstructure(grid, ids, turned)


@pytest.mark.parametrize("degrees", [70.5, 129.5, 38])
def test_a_round_grain_loses_area_at_two_pi_gamma(degrees):
    assert cases.round_grain(degrees) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("ratio", "energy"), [(0.13, 2.1), (1, 2.1), (1, 0.27), (1.8, 1)])
def test_a_junction_moves_as_herrings_rule_says(ratio, energy):
    assert cases.junction(ratio, energy) == pytest.approx(1, abs=0.06)


@pytest.mark.slow
def test_equal_energies_give_von_neumann_and_mullins_law(tmp_path):
    assert cases.von_neumann_mullins(tmp_path / "a.zarr", seeds=2) == pytest.approx(1, abs=0.08)


def test_a_flat_boundary_has_the_fits_energy_on_its_cheaper_plane():
    angle, x = np.radians([40, 70.5, 180]), np.arange(41) / 4
    flat = angle[:, None, None] * (x > 5) * np.ones((17, 1))
    runs = gb.simulate(flat, model="ced", t_end=30, snapshots=1, **FIELD)
    phi = gb.energy_density("ced")
    floor = 0.05 * phi(np.linspace(0, np.pi, 1000)).max()
    np.testing.assert_allclose(
        runs.energy[:, -1] / 4, [*phi(np.radians([140, 70.5])), floor], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("shape", "periodic", "symmetry"),
    [
        ((32, 28), True, None),
        ((33, 30), True, "cubic"),
        ((31, 9), True, None),
        ((29, 32), False, "hexagonal"),
        ((30, 27), False, None),
    ],
)
def test_the_kernel_matches_its_twin(shape, periodic, symmetry):
    """Sides leave each remainder of a tile, and SED's flat well makes the cap matter."""
    given = (
        polycrystal(shape, 11, symmetry, periodic),
        Properties(BoundaryEnergy(gb.energy_density("sed"), 0.05)),
    )
    kernel, twin = numba_backend.Field(*given, slots=16), numpy_backend.Field(*given)
    for field in (kernel, twin):
        field.advance(0.11, 100)
    (ids, energies), (twins_ids, twins_energies) = kernel.measure(), twin.measure()
    assert (ids != given[0].labels).mean() > 0.05
    assert (ids != twins_ids).sum() <= 1
    np.testing.assert_allclose(energies, twins_energies, atol=1e-4)
    np.testing.assert_allclose(twin.fields.sum(axis=0), 1)


@pytest.mark.parametrize(("ndim", "revised"), [(2, True), (2, False), (3, True)])
@pytest.mark.parametrize("grains", [5, 6, 12])
def test_crowded_junctions_are_capped_as_in_the_twin(ndim, revised, grains):
    """Each node has any grain. At low angles SED is convex, so caps lead to further caps."""
    rng = np.random.default_rng(grains)
    ids = rng.integers(1, grains + 1, (8,) * ndim, np.int32)
    start = Microstructure(
        Grid((8,) * ndim, 0.25, True), ids, Angles(0.04 * rng.permutation(grains))
    )
    given = start, Properties(BoundaryEnergy(gb.energy_density("sed"), 0.001))
    kernel, twin = numba_backend.Field(*given, 32, revised), numpy_backend.Field(*given, revised)
    for steps in (1, 5):
        for field in (kernel, twin):
            field.advance(0.1, steps)
        np.testing.assert_allclose(kernel.measure()[1], twin.measure()[1], rtol=1e-4, atol=1e-6)


def test_both_back_ends_give_the_same_run():
    start = polycrystal((20, 24), 6)
    theta, given = [start.angles_at_nodes()["theta"]], FIELD | {"t_end": 0.5, "refine": 1}
    fast, plain = (gb.simulate(theta, backend=name, **given) for name in ("numba", "numpy"))
    np.testing.assert_allclose(fast.energy, plain.energy, rtol=1e-4)
    np.testing.assert_array_equal(fast.grain_final, plain.grain_final)


@pytest.mark.parametrize("slots", [1, 3])
def test_a_full_tile_drops_no_grain(slots, monkeypatch):
    start = polycrystal((40, 40), 40)
    theta = [start.angles_at_nodes()["theta"]]
    roomy = gb.simulate(theta, t_end=1, **FIELD)
    monkeypatch.setitem(solver._SLOTS, 2, slots)
    assert gb.simulate(theta, t_end=1, **FIELD).identical(roomy)


def test_the_last_grain_is_a_steady_state():
    x = np.arange(-16, 16) / 4
    run = gb.simulate([0.7 * (np.hypot(x, x[:, None]) < 2)], t_end=1e6, **FIELD).isel(run=0)
    assert (run.status, run.grain_count[-1], run.energy[-1]) == (1, 1, 0)
    assert run.t_final == pytest.approx(2**2 / (2 * gb.energy_density("sed")(np.pi - 0.7)), abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("table", [name for name in BUNDLED if name != "paper"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_energy_falls_and_no_film_forms(table):
    """Without the cap on γ, or without r, films and chequerboards take several per cent."""
    start = polycrystal((120, 120), 36)
    theta = start.angles_at_nodes()["theta"] / np.pi * gb.energy_density("sed", table).period / 2
    runs = gb.simulate([theta], model=["sed", "ced"], data=table, t_end=20, snapshots=8, **FIELD)
    assert (runs.energy.diff("time") < 0).all()
    assert max(cases.flaws(ids) for ids in runs.grain_final.values) < 0.005
