import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gbensemble as gb
from gbensemble.equations.orientation_field.bar import discretisation, long_bars
from tests.processes import assert_same_bits
from tests.solver.test_accuracy import EQUAL_TIMES, FINE_MESH, FINE_REFERENCE, REFERENCE, SCHEMES

DX, CELLS = 0.025, 14_000
STARTS = gb.random_profiles(3, CELLS * DX, DX)
BOUNDARIES = pytest.mark.parametrize("boundary", discretisation.BOUNDARIES)
BOTH = pytest.mark.parametrize("model", ["sed", "ced"])


@pytest.fixture(autouse=True)
def shorter_bars_are_long(monkeypatch):
    """This keeps the tests quick."""
    monkeypatch.setattr(long_bars, "LONG", CELLS)


def until(t_end, starts=STARTS, alpha=0.37, model="ced", **settings):
    settings = {"dx": DX, "tolerance": 0, "snapshots": 1} | settings
    return gb.simulate(starts, alpha, model, t_end=t_end, **settings)


def mirrored(starts, dx, monkeypatch):
    """Bars as long as `STARTS`, made of mirror images, and the number of those.

    Guided ends are mirrors, so each image evolves as its short bar does. Cuts fall anywhere.
    """
    cells = starts.shape[1] - 1
    monkeypatch.setattr(long_bars, "LONG", round(CELLS * DX / dx))
    copies = long_bars.LONG // cells + 1
    return np.pad(starts, [(0, 0), (0, (copies - 1) * cells)], mode="reflect"), copies


@BOUNDARIES
@pytest.mark.parametrize("integrated", [True, False])
def test_a_window_starts_with_the_rate_of_its_bar(boundary, integrated):
    theta, ends = STARTS[0, :101], discretisation.BOUNDARIES[boundary]
    problem = 0.37, gb.energy_density("ced"), DX, ends, integrated
    nodes = np.array([[0, 41], [2, 98], [30, 100]])
    cuts = discretisation.cuts_at(theta, nodes, *problem)
    for (first, last), *cut in zip(nodes, *cuts, strict=True):
        expected = discretisation.rate(theta, *problem)[first : last + 1]
        if ends.held:
            expected[[0, -1]] = 0
        rate = discretisation.rate(
            theta[first : last + 1], *problem, cuts=discretisation.Cuts(*cut)
        )
        np.testing.assert_allclose(rate, expected, atol=1e-6)


@given(st.integers(20_000, 200_000), st.floats(0.003, 0.25))
def test_windows_that_are_wrong_near_their_cuts_join_to_the_bar(cells, share):
    overlap, theta = int(share * cells), np.sin(np.arange(cells + 1) / 50)
    layout = long_bars.lay_out(cells, overlap)
    profiles = np.array([[theta[first : first + layout.cells + 1]] for first in layout.firsts])
    profiles[1:, :, : overlap // 2] += 1  # so that the middle of an overlap is wrong too
    profiles[:-1, :, -overlap // 5 :] -= 1
    joined, mismatch = long_bars.join(layout, profiles)
    np.testing.assert_array_equal(joined[0], theta)
    assert not mismatch.any()


@pytest.mark.slow
@BOTH
@SCHEMES
def test_mirror_images_give_the_reference_values_of_a_fine_mesh(model, scheme, monkeypatch):
    dx = FINE_MESH[scheme]
    starts, copies = mirrored(gb.random_profiles(3, 25, dx), dx, monkeypatch)
    ds = gb.simulate(starts, 0.37, model, dx=dx, scheme=scheme, **EQUAL_TIMES)
    grains, energy = FINE_REFERENCE[scheme, model]
    np.testing.assert_array_equal(ds.grain_count[:, 1:] - 1, copies * np.subtract(grains, 1))
    errors = abs(ds.energy[:, 1:] / copies - energy) / np.maximum(energy, 1)
    assert errors.median() < 1e-3
    assert errors.max() < 3e-2  # seed 1 loses a grain near t = 1, where rounding moves F by 1.5 %


def test_mirror_images_come_to_rest_when_their_short_bar_does(monkeypatch):
    starts, copies = mirrored(gb.random_profiles(3), 0.1, monkeypatch)
    ds = gb.simulate(starts, 0.37, "ced", snapshots=1, scheme="paper")
    grains, energy, time = np.transpose(REFERENCE["ced", 0.37])
    np.testing.assert_array_equal(ds.grain_count[:, -1] - 1, copies * (grains - 1))
    np.testing.assert_allclose(ds.energy[:, -1] / copies, energy, rtol=1e-3)
    np.testing.assert_allclose(ds.t_final, time, rtol=0.05)


def test_a_rest_that_comes_within_a_span_is_not_missed(monkeypatch):
    """The images of a short bar all stop at once, while the cuts keep their windows moving."""
    short = gb.random_profiles(5, length=5)
    settings = {"snapshots": 1, "tolerance": 0.01, "scheme": "paper"}
    expected = gb.simulate(short, 0.37, "ced", **settings).t_final
    ds = gb.simulate(mirrored(short, 0.1, monkeypatch)[0], 0.37, "ced", **settings)
    step = 0.02 * expected + 1e-3  # each time is known to one step, and a span is dozens
    assert (abs(ds.t_final - expected) < 2 * step).all()


def in_windows_and_whole(monkeypatch, t_end, start, **settings):
    in_windows = until(t_end, start, **settings).theta_final
    monkeypatch.setattr(long_bars, "LONG", np.inf)
    difference = abs(in_windows - until(t_end, start, **settings).theta_final)
    assert difference.any()
    return difference


@BOTH
def test_windows_give_the_profile_of_the_whole_bar(model, monkeypatch):
    difference = in_windows_and_whole(monkeypatch, 1, STARTS[0], model=model)
    assert difference.median() < 7e-4  # the error that one step may make


def test_overlaps_widen_where_grains_are_long(monkeypatch):
    """A gentle profile is one grain, and carries a disturbance much further than noise does."""
    start = 0.05 * np.sin(100 * np.linspace(0, 1, CELLS + 1) ** 2)
    assert in_windows_and_whole(monkeypatch, 0.05, start).max() < 1e-3


@BOUNDARIES
def test_energy_never_rises_and_the_ends_do_as_told(boundary):
    ds = until(0.2, STARTS[:1], boundary=boundary, snapshots=40)
    assert ds.energy.diff("time").max() < 0
    final, start = ds.theta_final.values[0], STARTS[0]
    if discretisation.BOUNDARIES[boundary].held:
        np.testing.assert_array_equal(final[[0, -1]], start[[0, -1]])
    else:
        assert np.trapezoid(final) == pytest.approx(np.trapezoid(start), abs=1e-6)


@BOUNDARIES
def test_the_back_ends_take_the_same_steps(boundary):
    fast, plain = (
        until(1e-5, STARTS[0], model="sed", boundary=boundary, snapshots=2, backend=backend)
        for backend in ("numba", "numpy")
    )
    np.testing.assert_allclose(fast.theta_final, plain.theta_final, rtol=0, atol=1e-8)
    np.testing.assert_array_equal(fast.steps, plain.steps)


def test_a_run_has_the_same_bits_in_any_batch_and_beside_a_failing_one():
    starts, alphas = np.vstack([STARTS, STARTS[0] * 1e305]), [0.37, 1, 0.37, 0.37]
    with pytest.warns(UserWarning, match="runs failed"):
        batch = until(0.2, starts, alphas)
    assert batch.status.values.tolist() == [2, 2, 2, 3]
    for run in (1, 2):
        assert_same_bits(until(0.2, starts[run], alphas[run], seeds=[run]), batch.isel(run=[run]))


def test_a_run_out_of_steps_fails():
    with pytest.warns(UserWarning, match="failed"):
        assert until(1, STARTS[0], max_steps=30).status == 3


def test_alpha_is_only_a_unit_of_length():
    plain, doubled = until(0.125, STARTS[0]), until(0.5, 2 * STARTS[0], 4 * 0.37, dx=2 * DX)
    np.testing.assert_allclose(doubled.theta_final, 2 * plain.theta_final.values, atol=1e-12)
    np.testing.assert_array_equal(doubled.steps, plain.steps)
