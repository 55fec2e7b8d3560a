"""Lengths and areas of drawn shapes, against geometry."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gbensemble.equations.orientation_field.initial import voronoi_theta
from gbensemble.equations.orientation_field.plane.discretisation import Plane
from gbensemble.microstructure import regions
from gbensemble.microstructure.grains import GrainRule
from tests.shapes import disc, measured, ramp

TORUS = Plane((160, 160), 0.1, True)


@pytest.mark.parametrize("degrees", [0, 1, 3, 7, 11.3, 18.4, 22.5, 26.6, 33, 45, 60, 88, 135])
def test_a_straight_boundary_has_its_length_at_any_angle(degrees):
    plane, angle = Plane((160, 160), 0.1), np.radians(degrees)
    y, x = np.meshgrid(*plane.coordinates.values(), indexing="ij")
    theta = ramp((y - 8.02) * np.cos(angle) - (x - 8.02) * np.sin(angle))
    (length,) = measured(plane, "boundaries", theta)["length"]
    assert length == pytest.approx(16 / max(abs(np.cos(angle)), abs(np.sin(angle))), rel=0.02)


@pytest.mark.parametrize("windings", [(0, 1), (1, 1), (1, 2), (3, 1)])
def test_a_band_around_a_periodic_plane_has_two_contacts(windings):
    y, x = np.meshgrid(*TORUS.coordinates.values(), indexing="ij")
    across = (windings[0] * x + windings[1] * y + 0.03) % 16
    theta = ramp((4 - abs(across - 8)) / np.hypot(*windings))
    found = measured(TORUS, "boundaries", theta)
    np.testing.assert_allclose(found["length"], [16 * np.hypot(*windings)] * 2, rtol=0.02)
    assert (found["grain_a"].tolist(), found["grain_b"].tolist()) == ([1, 1], [2, 2])
    assert measured(TORUS, "grains", theta)["neighbours"].tolist() == [1, 1]


@pytest.mark.parametrize("centre", [(8.03, 8.01), (0.4, 15.2)])
@pytest.mark.parametrize("radius", [2, 3.3, 7])
def test_a_disc_has_its_perimeter_and_area_across_any_edge(centre, radius):
    grains = measured(TORUS, "grains", disc(TORUS, centre, radius))
    np.testing.assert_allclose(grains["perimeter"], 2 * np.pi * radius, rtol=0.02)
    inner = grains["orientation"].argmax()
    assert grains["full_area"][inner] == pytest.approx(np.pi * radius**2, rel=0.03)
    assert grains["full_area"].sum() == pytest.approx(256)


@pytest.mark.parametrize("periodic", [False, True])
def test_full_areas_fill_a_polycrystal_and_perimeters_count_each_boundary_twice(periodic):
    plane = Plane((200, 240), 0.1, periodic)
    theta = voronoi_theta(plane, 1, 5, np.pi)
    grains, boundaries = (measured(plane, table, theta) for table in ("grains", "boundaries"))
    assert grains["full_area"].sum() == pytest.approx(20 * 24)
    assert (grains["full_area"] > grains["area"]).all()
    assert grains["perimeter"].sum() == pytest.approx(2 * boundaries["length"].sum())


def test_voronoi_grains_have_six_neighbours_and_their_known_boundary_length():
    """Euler's formula gives the first. A Poisson tessellation has 2 / size of length per area."""
    plane = Plane((600, 600), 0.2, True)
    grains = measured(plane, "grains", voronoi_theta(plane, 0, 10, 100.0), GrainRule())
    assert grains["neighbours"].mean() == pytest.approx(6, abs=0.1)
    assert grains["perimeter"].sum() / 2 / 120**2 == pytest.approx(2 / 10, rel=0.04)


@pytest.mark.parametrize("periodic", [False, True])
def test_each_cell_joins_the_nearest_region_or_the_last_of_those_as_near(periodic):
    rng = np.random.default_rng(0)
    labels = np.zeros((19, 23), np.int32)
    labels.flat[rng.choice(labels.size, 7, replace=False)] = np.arange(1, 8)
    precedence, cells = rng.permutation(7), np.argwhere(labels >= 0)
    seeds = np.array([np.argwhere(labels == region + 1)[0] for region in precedence[::-1]])
    shifts = np.argwhere(np.ones((3, 3))) - 1 if periodic else np.zeros((1, 2))
    distances = np.min([cdist(cells, seeds + s * labels.shape, "sqeuclidean") for s in shifts], 0)
    expected = precedence[::-1][distances.argmin(axis=1)] + 1
    np.testing.assert_array_equal(regions.filled(labels, periodic, precedence).ravel(), expected)
