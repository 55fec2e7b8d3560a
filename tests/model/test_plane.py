"""The plane's discrete equation, its starts and its grains."""

import numpy as np
import pytest

import gbensemble as gb
from gbensemble.equations.orientation_field.driver import refined
from gbensemble.equations.orientation_field.initial import voronoi_theta
from gbensemble.equations.orientation_field.plane.discretisation import Plane
from gbensemble.grid import Grid
from gbensemble.microstructure.grains import GrainRule
from tests.shapes import measured

EDGES = pytest.mark.parametrize("periodic", [False, True], ids=["guided", "periodic"])


@EDGES
def test_the_rate_is_the_gradient_of_f(periodic):
    plane, density, rng = (
        Plane((6, 7), 0.1, periodic),
        gb.energy_density("sed"),
        np.random.default_rng(0),
    )
    theta, direction = rng.normal(0, 0.05, (2, *plane.shape))
    higher, lower = (plane.energy(theta + h * direction, 0.37, density) for h in (1e-6, -1e-6))
    along = plane.mean(plane.rate(theta, 0.37, density) * direction) * plane.extents.prod()
    assert (higher - lower) / 2e-6 == pytest.approx(-along, rel=1e-6)


def test_f_of_a_wave_is_its_integral():
    plane = Plane((200, 200), 0.05, periodic=True)
    x, k = plane.coordinates["x"], 2 * np.pi / 10
    spring = gb.own_model("spring", lambda u: u**2 / 2, span=4)
    exact = 100 / 4 * (5 * k**2 + 0.37 * 25 * k**4)
    wave = np.sin(k * x + 2 * k * x[:, None])
    assert plane.energy(wave, 0.37, spring.rounded_over(0.01)) == pytest.approx(exact, rel=2e-3)


def checkerboard(plane, shift):
    """Squares of side 4 with sharp edges, each with an orientation of its own."""
    y, x = ((plane.coordinates[dim] + shift + 1e-9) % 12 // 4 for dim in plane.dims)
    return 0.3 * (3 * y[:, None] + x)


def test_a_grain_that_periodic_edges_cut_is_one_grain():
    plane = Plane((120, 120), 0.1, periodic=True)
    grains = measured(plane, "grains", checkerboard(plane, 1))
    order = np.argsort(grains["orientation"])
    assert grains["orientation"][order] == pytest.approx(0.3 * np.arange(9))
    assert grains["area"] == pytest.approx([3.9**2] * 9)
    assert grains["x"][order] == pytest.approx(np.tile([0.95, 4.95, 8.95], 3))
    assert grains["y"][order] == pytest.approx(np.repeat([0.95, 4.95, 8.95], 3))
    assert grains["neighbours"].tolist() == [4] * 9
    turns = measured(plane, "boundaries", checkerboard(plane, 1))["misorientation"]
    assert np.sort(turns) == pytest.approx([0.3] * 6 + [0.6] * 3 + [0.9] * 6 + [1.8] * 3)


def test_mirrors_join_nothing_and_small_grains_can_be_left_out():
    plane = Plane((120, 120), 0.1)
    theta = checkerboard(plane, 1)
    assert sorted(measured(plane, "grains", theta)["neighbours"]) == [2] * 4 + [3] * 8 + [4] * 4
    assert measured(plane, "grains", theta, GrainRule(min_size=2.5))["grain"].size == 9


@pytest.mark.parametrize("space", [Grid((60_000,), 0.1), Plane((900, 900), 0.1, periodic=True)])
def test_voronoi_grains_have_their_size_and_fill_the_span(space):
    """Some grains are lost in their own boundaries, or are too like a neighbour."""
    grains = measured(space, "grains", voronoi_theta(space, 0, 6, 2.0), GrainRule(angle=0.3))
    drawn = np.prod(space.extents / 6)
    assert 0.8 * drawn < grains["size"].size <= drawn
    assert np.quantile(grains["orientation"], [0, 0.5, 1]) == pytest.approx([0, 1, 2], abs=0.15)


@EDGES
def test_a_seed_has_the_same_grains_on_any_fine_mesh(periodic):
    plane = Plane((80, 60), 0.1, periodic)
    start = voronoi_theta(plane, 3, 3, np.pi)
    np.testing.assert_allclose(voronoi_theta(plane.finer(2), 3, 3, np.pi), refined(plane, start, 2))
    assert abs(start - voronoi_theta(plane, 4, 3, np.pi)).max() > 0.5


@pytest.mark.parametrize("shift", [(0, 0), (50, 70), (100, 15)])
@pytest.mark.parametrize("name", ["u", "diagonal"])
def test_a_wide_grain_has_its_centre_wherever_the_edges_cut_it(name, shift):
    y, x = np.indices((120, 120)) / 10
    if name == "u":
        inside = (abs(x - 6) < 5.5) & (abs(y - 6) < 4) & ((abs(x - 6) > 3.5) | (y < 3))
        centre = np.array([x[inside].mean(), y[inside].mean()])
    else:  # it is longer than the plane, and does not meet itself
        steps = np.arange(-75, 76)
        inside = np.zeros(x.shape, bool)
        for across in range(-8, 9):
            inside[(60 + steps // 2 + across) % 120, (60 + steps) % 120] = True
        centre = np.array([6, 5.975])
    plane, theta = Plane((120, 120), 0.1, periodic=True), np.roll(2.0 * inside, shift, (1, 0))
    grains = measured(plane, "grains", theta)
    found = [grains[dim][grains["orientation"].argmax()] for dim in "xy"]
    np.testing.assert_allclose(found, (centre + np.divide(shift, 10)) % 12, atol=0.06)
    if name == "u":
        (middle,) = measured(plane, "boundaries", theta)["x"]
        assert middle == pytest.approx((6 + shift[0] / 10) % 12, abs=0.06)
