"""Boundaries between whole crystals: their energies and mobilities, and textures."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import gbensemble as gb
from benchmarks import phase_field_cases as cases
from gbensemble.crystal import special, textures
from gbensemble.crystal.orientations import Crystals
from gbensemble.crystal.rotations import euler_angles_of, operations_of, rotations_of
from gbensemble.equations.phase_field import numba_backend, numpy_backend
from gbensemble.equations.phase_field.properties import described, properties_of
from gbensemble.grid import Grid
from gbensemble.microstructure.grains import Microstructure
from gbensemble.study.loading import load_study
from gbensemble.study.settings import parse_settings

NICKEL = {
    "equation": "phase-field",
    "height": 20,
    "length": 20,
    "texture": "random",
    "data": "ni-110",
}
HEXAGONAL = {
    "symmetry": "hexagonal",
    "axis": "1,1,-2,0",
    "special": "1,1,-2,0:86.3:0.1:0.5:tensile twin",
}
CED = gb.energy_density("ced", "ni-110")


def boundaries(first, second, model="ced", **more):
    study = load_study(parse_settings(NICKEL | {"model": model} | more))
    crystals = Crystals(
        euler_angles_of(Rotation.concatenate([first, second])), study.settings.crystal_symmetry
    )
    crystals, pairs = described(study, model, crystals), np.arange(2 * len(first)).reshape(2, -1)
    columns = properties_of(study, model, crystals).columns(crystals, *pairs)
    return columns | crystals.boundary_columns(*pairs)


def turns(*rows):
    """From (degrees, u, v, w)."""
    return Rotation.from_rotvec(
        [np.radians(angle) * special.direction(axis) for angle, *axis in rows]
    )


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([{}, HEXAGONAL]))
def test_a_boundary_is_the_same_however_its_crystals_are_written(seed, more):
    rng, more = (
        np.random.default_rng(seed),
        more | {"mobility_law": "humphreys", "twin_mobility": 0.1},
    )
    about = special.direction((1, 1, -2, 0) if "axis" in more else (1, 1, 0))
    first = Rotation.random(200, rng=rng)
    near_the_axis = np.outer(rng.uniform(0, np.pi, 200), about) + rng.normal(0, 0.03, (200, 3))
    second = first * Rotation.from_rotvec(near_the_axis)
    operations = Rotation.from_quat(operations_of(more.get("symmetry", "cubic")))
    one, other = (operations[rng.integers(len(operations), size=200)] for _ in range(2))
    sample = Rotation.random(rng=rng)
    plain, moved = (
        boundaries(first, second, **more),
        boundaries(sample * second * one, sample * first * other, **more),
    )
    assert plain["twin"].any()
    assert np.unique(plain["energy"].round(6)).size > 20
    for name in ("energy", "mobility", "sigma", "twin", "axis_x", "axis_y", "axis_z"):
        np.testing.assert_allclose(moved[name], plain[name], atol=1e-5)


def test_sixty_degrees_is_a_twin_only_about_111():
    given = turns((60, 1, 1, 1), (60, 1, 1, 0), (50.48, 1, 1, 0), (36.87, 1, 0, 0), (3, 1, 2, 3))
    found = boundaries(Rotation.identity(5), given, twin_mobility=0.01, least_energy=0.01)
    twin, sigma_11 = CED(CED.wells[[2, 3]])
    np.testing.assert_allclose(
        found["energy"][:4], [twin, CED.highest, sigma_11, CED.highest], rtol=0.02
    )
    assert found["energy"][4] < 0.5 * CED.highest
    assert found["sigma"].tolist() == [3, 0, 11, 5, 0]
    assert found["mobility"].tolist() == [0.01, 1, 1, 1, 1]
    np.testing.assert_allclose(
        [found[f"axis_{d}"][1] for d in "xyz"], [0.5**0.5, 0.5**0.5, 0], atol=1e-9
    )


def test_without_an_axis_only_the_angle_counts_and_the_control_sees_neither():
    given = Rotation.identity(2), turns((60, 1, 1, 1), (60, 1, 1, 0))
    np.testing.assert_allclose(boundaries(*given, axis="none")["energy"], CED(np.pi / 3))
    np.testing.assert_allclose(boundaries(*given, "isotropic")["energy"], CED.highest)


def test_a_listed_hexagonal_twin_is_cheap_slow_and_named():
    given = turns((86.3, 2, -1, -1, 0), (86.3, 1, 0, -1, 0))
    found = boundaries(Rotation.identity(2), given, **HEXAGONAL, twin_mobility=0.1)
    assert found["energy"][0] == pytest.approx(0.1 / CED.scale, rel=1e-3)
    assert found["mobility"].tolist() == [0.05, 1]
    assert found["special"].tolist() == ["tensile twin", ""]


def test_humphreys_law():
    found = boundaries(
        Rotation.identity(3),
        turns((1, 1, 2, 3), (7.5, 1, 2, 3), (40, 1, 2, 3)),
        mobility_law="humphreys",
    )
    np.testing.assert_allclose(found["mobility"], [0.01, 1 - np.exp(-5 / 16), 1])


def test_the_coincidence_lattices_are_the_known_ones():
    """As in Grimmer, Bollmann and Warrington's table."""
    found = [(one.sigma, round(np.degrees(one.angle), 1)) for one in special.coincidences()]
    assert found[:7] == [
        (3, 60),
        (5, 36.9),
        (7, 38.2),
        (9, 38.9),
        (11, 50.5),
        (13, 22.6),
        (13, 27.8),
    ]
    assert len(found) == 21


def test_a_random_texture_gives_mackenzies_values():
    crystals = Crystals(textures.draw("random", 0, 40_000, np.random.default_rng(0)), "cubic")
    angles = np.degrees(crystals.misorientations(*np.arange(40_000).reshape(2, -1)))
    assert angles.mean() == pytest.approx(40.7, abs=0.2)
    assert (angles < 15).mean() == pytest.approx(0.023, abs=0.003)
    assert 61 < angles.max() < 62.8


@pytest.mark.parametrize(
    ("name", "normal", "rolling"),
    [
        ("goss", (0, 1, 1), (0, 0, 1)),
        ("brass", (0, 1, 1), (1, 1, 2)),
        ("copper", (1, 1, 2), (1, 1, 1)),
        ("s", (1, 2, 3), (3, 4, 6)),
    ],
)
def test_a_component_has_its_plane_and_direction(name, normal, rolling):
    to_crystal = rotations_of(textures.draw(name, 0, 20, np.random.default_rng(0))).inv()
    for in_sample, indices in (([0, 0, 1], normal), ([1, 0, 0], rolling)):
        found = np.sort(abs(to_crystal.apply(in_sample)))
        np.testing.assert_allclose(found - special.direction(indices), 0, atol=1e-3)


def test_a_mixture_has_its_weights_and_its_spread():
    euler = textures.draw("cube:3, 45/0/0", np.radians(4), 4000, np.random.default_rng(0))
    angles = np.degrees(
        Crystals(np.vstack([euler, np.zeros(3)]), "cubic").misorientations(
            np.arange(4000), [4000] * 4000
        )
    )
    assert (angles < 20).mean() == pytest.approx(0.75, abs=0.02)
    assert np.sqrt(np.mean(angles[angles < 20] ** 2)) == pytest.approx(4, rel=0.03)


def test_a_slow_round_grain_loses_area_at_two_pi_m_gamma():
    assert cases.round_grain(70.5, radius=6, mobility=0.1) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("ratio", [0.01, 10])
def test_a_junction_of_unequal_mobilities_moves_at_the_exact_rate(ratio):
    assert cases.junction(1, 2.1, ratio) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("shape", "periodic", "more"),
    [
        ((33, 30), True, {}),
        ((29, 32), False, {"particles": 0.1}),
        ((30, 27), False, HEXAGONAL),
        ((32, 31), True, {"texture": "fibre", "particles": 0.1}),
        ((12, 14, 17), True, {"particles": 0.1}),
        ((15, 13, 16), False, {}),
    ],
)
def test_the_kernel_matches_its_twin_with_mobilities_and_inert_nodes(shape, periodic, more):
    sides = dict(
        zip(
            ("length", "height", "depth"),
            (np.array(shape[::-1]) - (not periodic)) / 4,
            strict=False,
        )
    )
    chosen = {
        "mobility_law": "humphreys",
        "twin_mobility": 0.3,
        "initial_size": 2.4 if len(shape) == 2 else 1.7,
    }
    chosen |= {"texture": "0/0/0+45/70.53/315+0/86.3/0+random", "texture_spread": 6}
    chosen |= {"boundary": "periodic" if periodic else "guided"}
    study = load_study(parse_settings(NICKEL | sides | chosen | more))
    (start,) = study.starts([1])
    orientations = described(study, "sed", start.orientations)
    start = Microstructure(Grid(start.grid.cells, 0.25, periodic), start.labels, orientations)
    given = start, properties_of(study, "sed", orientations)
    kernel, twin = numba_backend.Field(*given, slots=32), numpy_backend.Field(*given)
    for field in (kernel, twin) * 2:
        field.advance(0.1, 20)
    (ids, energies), (twins_ids, twins_energies) = kernel.measure(), twin.measure()
    assert twin.mobilities.min() < 0.5
    assert (ids != start.labels).mean() > 0.02
    assert (ids != twins_ids).sum() <= 1
    np.testing.assert_array_equal(ids == 0, start.labels == 0)
    np.testing.assert_allclose(energies, twins_energies, atol=3e-4)
