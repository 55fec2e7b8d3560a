"""The graded mesh: its rule, what it conserves, and cases that could catch it out."""

import numpy as np
import pytest

import gbensemble as gb
from benchmarks.timing import timed
from gbensemble.ensemble.mesh_check import at_half_dx
from gbensemble.equations.orientation_field.bar import (
    discretisation,
    graded,
    grading,
    iteration,
    long_bars,
)
from gbensemble.equations.orientation_field.initial import Layer, layers_profile
from gbensemble.equations.orientation_field.recipes import make_solver
from gbensemble.store import variables
from gbensemble.study.loading import load_study
from gbensemble.study.settings import parse_settings
from tests import references
from tests.cases import pairwise
from tests.processes import assert_same_bits

STARTS = gb.random_profiles(20, length=12)
X = np.linspace(0, 30, 301)
BOTH = pytest.mark.parametrize("model", ["sed", "ced"])
EACH_PAIR = pairwise(boundary=discretisation.BOUNDARIES, model=["sed", "ced"])


@pytest.fixture
def meshes(monkeypatch):
    """The nodes and θ that a run has at each snapshot."""
    seen, measure = [], graded.Graded.measure

    def spy(self, lane):
        seen.append((self.runs[lane].nodes, self.runs[lane].theta))
        return measure(self, lane)

    monkeypatch.setattr(graded.Graded, "measure", spy)
    return seen


def chosen_for(theta, rule):
    nodes, (edges, chosen) = np.arange(theta.size), np.empty((2, theta.size), int)
    edges = edges[: grading.find_steep(nodes, theta, rule, edges)]
    return chosen[: grading.choose_nodes(edges, nodes[-1], rule, chosen)]


def test_cells_are_finest_at_a_boundary_and_double_away_from_it():
    theta = np.clip(np.arange(1001.0), 500, 520)
    nodes = chosen_for(theta, grading.Grading(0.1, 0.1, 5, 1, 32, 1))
    sizes = np.diff(nodes)
    assert set(range(495, 526)) | {0, 1, 999, 1000} <= set(nodes)
    assert set(sizes) == {1, 2, 4, 8, 16, 32}
    assert set(sizes[1:] / sizes[:-1]) == {0.5, 1, 2}


def test_a_new_mesh_gets_a_smooth_profile_to_fourth_order_and_keeps_its_mean():
    def moved(size, keep_mean):
        nodes, values = np.arange(0, 257, size), np.empty(257)
        theta, work = np.sin(nodes * np.pi / 256), np.empty((2, 257))
        grading.resample(nodes, theta, np.arange(257), keep_mean, work, values)
        return values, np.trapezoid(theta, nodes)

    coarse, fine = (abs(moved(h, False)[0] - moved(1, False)[0]).max() for h in (32, 16))
    assert coarse / fine == pytest.approx(16, rel=0.1)
    values, area = moved(32, True)
    assert np.trapezoid(values) == pytest.approx(area, rel=1e-13)


@EACH_PAIR
def test_energy_never_rises_and_the_ends_do_as_told(boundary, model, meshes):
    start = STARTS[3]
    ds = gb.simulate(start, 0.37, model, boundary=boundary, snapshots=300, t_end=100)
    assert min(nodes.size for nodes, _ in meshes) < 0.6 * meshes[0][0].size
    assert (ds.energy.diff("time") < 1e-9).all()
    for nodes, theta in meshes:
        if discretisation.BOUNDARIES[boundary].held:
            np.testing.assert_array_equal(theta[[0, -1]], start[[0, -1]])
        else:
            mean = np.trapezoid(theta, nodes) / nodes[-1]
            assert mean == pytest.approx(np.trapezoid(start) / (start.size - 1), abs=1e-9)


@EACH_PAIR
def test_the_back_ends_take_the_same_steps(boundary, model, meshes):
    """From a settled boundary, as cells that snap into cusps amplify rounding."""
    start = layers_profile(X[:81], [Layer(4, 1, 1.2)], smooth=0.3)
    settings = {"boundary": boundary, "t_end": 0.05, "snapshots": 3}
    fast, plain = (
        gb.simulate(start, 1, model, backend=backend, **settings) for backend in ("numba", "numpy")
    )
    assert np.ptp(np.diff(meshes[-1][0])) > 0
    np.testing.assert_allclose(fast.theta_final, plain.theta_final, rtol=0, atol=1e-6)
    np.testing.assert_allclose(fast.energy, plain.energy, rtol=1e-6)
    np.testing.assert_array_equal(fast.steps, plain.steps)


def test_the_back_ends_go_on_alike_after_a_rejected_step():
    """The compiled one saves the restart. The run is short, as noise amplifies rounding."""
    case = {"model": "sed", "data": "al-100", "alpha": 1, "length": 8, "seeds": 1, "t_end": 0.03}
    fast, plain = (timed(**case, snapshots=2, backend=name) for name in ("numba", "numpy"))
    assert fast["tried"] == plain["tried"] > fast["steps"][0]
    np.testing.assert_allclose(fast["theta_final"], plain["theta_final"], rtol=0, atol=1e-5)


def test_sending_the_points_ahead_lessens_the_error_on_a_smooth_fit(monkeypatch):
    def final(**settings):
        starts = gb.random_profiles(16, length=30)
        return gb.simulate(starts, 0.37, "sed", t_end=1, times=[1], **settings).theta_final

    tight, ahead = final(step_tolerance=1e-5), final()
    monkeypatch.setattr(iteration, "_AHEAD", 1.0)
    errors = [(theta - tight).std("x").median() for theta in (ahead, final())]
    assert errors[0] < 0.7 * errors[1]


@pytest.mark.parametrize("backend", ["numba", "numpy"])
@pytest.mark.parametrize("t_end", [1e-6, 1e-3])
def test_the_first_steps_are_long_and_yet_follow_theta_closely(t_end, backend):
    def run(**settings):
        return gb.simulate(STARTS[:4], 0.37, "sed", t_end=t_end, times=[t_end], **settings)

    ours, uniform, tight = run(backend=backend), run(refine=4), run(refine=4, step_tolerance=1e-5)
    assert ours.steps.sum() < 0.6 * uniform.steps.sum()
    change = abs(tight.theta_final - STARTS[:4]).max()
    assert abs(ours.theta_final - tight.theta_final).max() < 0.01 * change


@BOTH
def test_a_run_has_the_same_bits_in_any_batch_and_lane(model):
    alphas = np.linspace(0.37, 0.42, len(STARTS))  # on one finest mesh, so in one batch
    whole = gb.simulate(STARTS, alphas, model, t_end=10)
    for rows in ([7], [19, 2, 11], slice(None, None, -2)):
        part = gb.simulate(STARTS[rows], alphas[rows], model, t_end=10)
        assert_same_bits(part.drop_vars("seed"), whole.isel(run=rows).drop_vars("seed"))


@BOTH
def test_it_agrees_with_tight_lsoda_on_the_uniform_mesh_at_each_time(model):
    ds = gb.simulate(
        gb.random_profiles(24, 10), 0.37, model, tolerance=0, t_end=10, times=references.TIMES
    )
    theirs = references.known("integrated", model)
    assert ((ds.grain_count[:, 1:] == theirs[..., 0]).mean("run") >= 0.9).all()
    errors = abs(ds.energy[:, 1:] - theirs[..., 1]) / np.maximum(theirs[..., 1], 0.01)
    assert (errors.median("run") < 1e-3).all()


def hills(u):
    """Flat grains lie on a summit of this φ."""
    return 1 + np.cos(2 * u)


HARD_CASES = {
    "a wide layer narrows": (layers_profile(X, [Layer(15, 10, 0.9)]), "ced", 30),
    "a faint boundary spreads": (layers_profile(X, [Layer(15, 1, 0.15)]), "sed", 30),
    "flat grains ripple": (layers_profile(X, [Layer(9, 1, 1.2)]) + 0.01 * np.sin(3 * X), "sed", 1),
    "flat grains are unstable": (1e-3 * np.cos(X * np.pi / 2), "hills", 3),
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases_match_the_uniform_mesh(case, meshes):
    start, model, t_end = HARD_CASES[case]
    model = gb.own_model("hills", hills, np.pi) if model == "hills" else model
    settings = {"t_end": t_end, "tolerance": 0, "times": t_end * np.array([0.01, 0.1, 0.3, 1])}
    ours = gb.simulate(start, 0.37, model, **settings)
    refine = round(0.1 / float(ours.dx_used[0]))
    uniform = gb.simulate(start, 0.37, model, refine=refine, **settings)
    change = abs(uniform.theta - start).max()
    assert change > 0.005
    assert abs(ours.theta - uniform.theta).max() < 0.02 * change
    formed = {"time": slice(0.1, None)}
    np.testing.assert_allclose(ours.energy.sel(formed), uniform.energy.sel(formed), 1e-3, 1e-4)
    assert (meshes[-1][0].size == meshes[0][0].size) == ("unstable" in case)
    np.testing.assert_array_equal(ours.grain_count, uniform.grain_count)


def test_the_mesh_check_halves_coarse_cells_too(meshes):
    settings = {"layer": ["15:1:1.2"], "length": 30, "t_end": 10, "tolerance": 0, "model": "ced"}
    study, sizes = load_study(parse_settings(settings)), []
    for each in (study, at_half_dx(study)):
        solver = make_solver(each, each.recipe("ced", 0.37))
        solver.solve(each.starts([0]), np.array([0.37]), [0], variables.empty_results(each, 1))
        sizes.append(np.diff(meshes[-1][0]) * solver.rules.dx)
    usual, halved = sizes
    assert usual.max() >= 16 * usual.min()
    assert (halved.min(), halved.max()) == pytest.approx((usual.min() / 2, usual.max() / 2))
    assert halved.size == pytest.approx(2 * usual.size, rel=0.1)


def test_graded_windows_give_the_profile_of_the_whole_bar(monkeypatch):
    start, settings = (
        gb.random_profiles(1, 500),
        {"t_end": 0.3, "tolerance": 0, "times": [0.1, 0.3]},
    )
    whole = gb.simulate(start, 0.37, "sed", **settings)
    monkeypatch.setattr(long_bars, "LONG", 10_000)
    in_windows = gb.simulate(start, 0.37, "sed", **settings)
    assert 0 < np.median(abs(in_windows.theta_final - whole.theta_final)) < 2e-3
    np.testing.assert_allclose(in_windows.energy, whole.energy, rtol=2e-3)
    np.testing.assert_allclose(in_windows.grain_count, whole.grain_count, atol=1)
