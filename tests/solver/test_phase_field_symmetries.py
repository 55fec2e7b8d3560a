"""What must not matter to the phase field, and what must never happen in it."""

import re

import numpy as np
import pytest

import gbensemble as gb
from gbensemble.study.loading import load_study
from gbensemble.study.settings import parse_settings
from gbensemble.study.study import expected_seconds
from tests import maps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIELD = {"equation": "phase-field"}


@pytest.fixture(scope="module")
def theta():
    rng = np.random.default_rng(3)
    return rng.uniform(0, np.pi, 60)[maps.voronoi(rng, 70, 90, 60)]


def energies(*planes):
    given = FIELD | {"data": "ni-110", "t_end": 2, "snapshots": 3}
    return [gb.simulate([plane], model=["sed", "ced"], **given).energy for plane in planes]


def test_turning_all_crystals_leaves_the_energy(theta):
    """In this table, θ and θ + 180° are one crystal."""
    np.testing.assert_allclose(*energies(theta, (theta + np.radians(120)) % np.pi), rtol=2e-5)


def test_a_twin_is_cheap_from_any_zero_of_theta():
    halves = np.arange(40) // 20 * np.ones((16, 1), int)
    twin, turned = energies(np.radians([10, 80.5])[halves], np.radians([130, 20.5])[halves])
    np.testing.assert_allclose(twin, turned, rtol=1e-5)


def test_numbering_the_grains_otherwise_leaves_the_energy(theta):
    """Grains are numbered by their first node, so a half turn of the plane renumbers them."""
    np.testing.assert_allclose(*energies(theta, theta[::-1, ::-1]), rtol=2e-5)


def test_swapping_the_axes_leaves_the_energy(theta):
    np.testing.assert_allclose(*energies(theta, theta.T), rtol=2e-5)


def test_no_grain_comes_back(tmp_path):
    study = {"length": 40, "height": 40, "initial_size": 2.5, "t_end": 10, "times": "0.25:10:40"}
    ds = gb.sweep(tmp_path / "a.zarr", seeds=1, model="sed", mesh_check=False, **study, **FIELD)
    for run in ds.grain.values:
        is_there = np.array([np.bincount(ids.ravel(), minlength=257) > 0 for ids in run])
        assert is_there[-1].sum() < 200
        assert not (is_there[1:] & ~is_there[:-1]).any()


@pytest.mark.parametrize(("wrap", "right", "apart"), [(90, 80, 15), (360, 355, 10)])
def test_a_maps_wrap_folds_energies_and_misorientations(wrap, right, apart, tmp_path):
    def grown(name, degrees):
        rows = (f"{x},{y},{degrees[x // 5]}" for y in range(6) for x in range(10))
        (tmp_path / name).write_text("\n".join(["x,y,angle (deg)", *rows]))
        study = FIELD | {"scan": tmp_path / name, "wrap": wrap, "t_end": 0.1, "snapshots": 1}
        return gb.sweep(tmp_path / f"{name}.zarr", mesh_check=False, **study)

    wrapped, plain = grown("a.csv", [5, right]), grown("b.csv", [20, 20 + apart])
    np.testing.assert_allclose(wrapped.energy, plain.energy, rtol=1e-5)
    np.testing.assert_allclose(np.degrees(wrapped.gb.boundaries().misorientation), apart)


def test_a_grain_that_pinches_off_is_two_grains():
    y, x = np.indices((57, 117)) / 4
    discs = (np.hypot(x - 7, y - 7) < 5) | (np.hypot(x - 22, y - 7) < 4.5)
    neck = (abs(y - 7) < 0.4) & (abs(x - 14) < 7)
    run = gb.simulate([0.7 * (discs | neck)], model="ced", t_end=1, snapshots=4, **FIELD)
    assert run.grain_count.values[0, [0, -1]].tolist() == [2, 3]
    pieces = run.gb.grains().query("orientation > 0")
    np.testing.assert_allclose(pieces[["x", "grain"]], [[7, 2], [22, 3]], atol=0.3)
    fates = run.gb.fates()
    assert (fates.fate.tolist(), (fates.first_seen > 0).tolist()) == (["survived"] * 3, [0, 0, 1])


def test_a_run_stops_once_its_boundaries_are_at_rest():
    flat = np.radians(40) * (np.arange(24) > 11) * np.ones((12, 1))
    run = gb.simulate([flat], t_end=1e9, **FIELD).isel(run=0)
    assert (run.status, run.grain_count[-1]) == (1, 2)
    assert run.t_final < 1000


@pytest.mark.parametrize("side", [5, 100])
def test_too_many_steps_are_refused_with_a_time_that_is_not(side):
    study = FIELD | {"length": side, "height": side}
    with pytest.raises(ValueError, match="steps away, over the limit") as refusal:
        load_study(parse_settings(study | {"t_end": 1e15}))
    advised = re.search(r"at most (\S+)\.$", str(refusal.value))[1]
    assert load_study(parse_settings(study | {"t_end": advised})).times[-1] == float(advised)


def test_the_estimate_of_time_follows_t_end():
    studies = [load_study(parse_settings(FIELD | {"height": 100, "t_end": t})) for t in (1e4, 1e6)]
    short, long = (expected_seconds(study, study.runs()).sum() for study in studies)
    assert 50 < long / short <= 100
