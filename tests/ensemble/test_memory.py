"""What would not fit in memory is refused first."""

import tracemalloc

import pytest

import gbensemble as gb
from gbensemble.ensemble import resources
from gbensemble.equations.orientation_field.initial import voronoi_theta
from gbensemble.equations.orientation_field.plane.discretisation import Plane
from gbensemble.study.grid import load_grid
from gbensemble.study.study import solver_bytes


def test_the_centres_of_a_voronoi_grains_are_limited(gbens):
    status, _, error = gbens("sweep", "--length=1e10", "--dx=1e7", "--initial-size=1")
    assert (status, "10,000,000,000 grains, over the limit" in error) == (2, True)


@pytest.mark.parametrize("solver", [{}, {"step_tolerance": 1e-4}, {"backend": "numpy"}], ids=str)
def test_a_plane_takes_about_the_memory_that_is_checked_for(solver):
    settings = {"t_end": 1e-7, "snapshots": 1, "model": "sed", **solver}
    gb.simulate(
        [voronoi_theta(Plane((9, 9), 0.1), 0, 1, 1)], **settings
    )  # loads kernels and tables
    start = voronoi_theta(Plane((400, 400), 0.1), 0, 6, 1)
    tracemalloc.start()
    gb.simulate([start], **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (study,) = load_grid(settings | {"length": 40, "height": 40}).studies
    assert peak < solver_bytes(study, study.runs()) < 2 * peak


def test_a_movie_that_would_not_fit_is_refused(gbens, small_store, monkeypatch, tmp_path):
    monkeypatch.setattr(resources, "free_memory", lambda: 10_000_000)
    status, _, error = gbens("plot", small_store, "--out", "a.gif")
    assert (status, "the movie's frames need" in error) == (2, True)
    assert not list(tmp_path.iterdir())
