"""Following grains, on drawn histories and on runs."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gbensemble as gb
from gbensemble.analysis import growth, snapshots
from gbensemble.equations.orientation_field.initial import voronoi_theta
from gbensemble.equations.orientation_field.plane.discretisation import Plane
from gbensemble.microstructure.grains import USUAL_RULE
from tests.shapes import as_run, disc

TORUS = Plane((100, 200), 0.1, True)


@pytest.fixture(scope="module")
def drawn():
    """One grain shrinks across the edges, one turns, and one drifts."""
    radii, angles = [3.5, 2.9, 2.0, -1, -1], [1.2, 0.8, 0.4, 0.2, 0.05]
    frames = [
        1.5 * disc(TORUS, (0.5, 0.5), radius)
        + angle * disc(TORUS, (5, 8), 2.5)
        - disc(TORUS, (2 + step, 14), 2)
        for step, (radius, angle) in enumerate(zip(radii, angles, strict=True))
    ]
    return as_run(np.array(frames))


def test_a_grain_that_shrinks_and_one_that_turns_get_their_fates(drawn):
    labels = drawn.gb.labels().isel(run=0)
    places = {"shrinks": (0.5, 0.5), "turns": (5, 8), "drifts": (2, 14), "matrix": (9, 6)}
    ids = {name: int(labels.sel(time=0, y=y, x=x)) for name, (y, x) in places.items()}
    fates = drawn.gb.fates().set_index("grain").loc[list(ids.values())]
    assert len(drawn.gb.fates()) == 4
    assert fates.fate.tolist() == ["shrank", "merged", "survived", "survived"]
    assert fates.last_seen.tolist() == [2, 3, 4, 4]
    assert fates.into.fillna(0).tolist() == [0, ids["matrix"], 0, 0]
    assert labels.sel(y=9, x=6).values.tolist() == [ids["matrix"]] * 5
    assert [int(labels.sel(time=t, y=2 + t, x=14)) for t in range(5)] == [ids["drifts"]] * 5


def test_on_a_bar_the_largest_of_two_that_merge_keeps_its_id():
    x = np.arange(101) / 10
    frames = [a * np.clip(x - 1, 0, 1) + np.clip(x - 8, 0, 1) for a in (1, 0.5, 0.1)]
    ds = as_run(np.array(frames), periodic=False)
    fates = ds.gb.fates()
    assert fates.fate.tolist() == ["merged", "survived", "survived"]
    assert fates.into[0] == 2
    assert ds.gb.labels().sel(x=[0, 1.4, 1.6, 10]).values[0, [0, 2]].tolist() == [
        [1, 1, 2, 3],
        [2, 2, 2, 3],
    ]
    assert ds.gb.boundaries()[["grain_a", "grain_b"]].values.tolist() == [[2, 3]]


def test_a_round_grain_that_the_solver_shrinks_has_shrunk_and_a_shallow_one_merges():
    plane = Plane((120, 60), 0.1, True)
    start = 2.4 * disc(plane, (3, 3), 1.6) + 0.25 * disc(plane, (9, 3), 2)
    ds = gb.simulate([start], boundary="periodic", t_end=0.5, snapshots=60)
    first = ds.gb.grains(time=0).sort_values("orientation").grain
    fates = ds.gb.fates().set_index("grain").fate[first]
    assert fates.tolist() == ["survived", "merged", "shrank"]


@pytest.fixture(scope="module")
def grown():
    plane = Plane((100, 100), 0.2, True)
    start = voronoi_theta(plane, 0, 5, np.pi)
    return gb.simulate([start], model="ced", boundary="periodic", dx=0.2, t_end=0.3, snapshots=9)


def invariants(ds):
    grains, boundaries = ds.gb.grains("all"), ds.gb.boundaries("all")
    lives = grains.sort_values("time").groupby("grain").full_area.agg(["first", "last"])
    fates = ds.gb.fates().join(lives, on="grain").join(lives["first"].rename("taker"), on="into")
    columns = (
        grains[["time", "area", "full_area", "perimeter", "neighbours"]],
        boundaries[["time", "length"]],
        fates[["first_seen", "last_seen", "fate", "first", "last", "taker"]],
    )
    return [t.round(7).sort_values(list(t), ignore_index=True) for t in columns]


@pytest.fixture(scope="module")
def expected(grown):
    return invariants(grown)


@settings(max_examples=6)
@given(st.integers(0, 99), st.integers(1, 99), st.integers(0, 3))
def test_a_shift_or_a_quarter_turn_changes_no_length_area_or_fate(
    grown, expected, down, across, turns
):
    moved = np.rot90(np.roll(grown.theta.values, (down, across), (2, 3)), turns, (2, 3))
    assert expected[2].fate.nunique() > 1
    for ours, theirs in zip(
        invariants(grown.assign(theta=(grown.theta.dims, moved))), expected, strict=True
    ):
        pd.testing.assert_frame_equal(ours, theirs)


def test_tables_and_labels_agree_on_the_ids_however_the_profiles_are_read(grown, monkeypatch):
    labels, table = grown.gb.labels(), grown.gb.grains("all")
    assert (labels.dims, labels.dtype.kind, labels.chunks is None) == (grown.theta.dims, "i", False)
    for time, rows in table.groupby("time"):
        assert set(np.unique(labels.sel(time=time))) == set(rows.grain)
    xr.testing.assert_equal(grown.chunk(time=2, x=30).gb.labels(), labels)
    xr.testing.assert_equal(
        grown.gb.grid().gb.labels().squeeze(drop=True), labels.squeeze(drop=True)
    )
    one = grown.isel(run=0, time=0).gb.labels()
    xr.testing.assert_equal(one, labels.isel(run=0, time=0))
    monkeypatch.setattr(snapshots, "_BATCH_VALUES", 1)
    some = grown.gb.grains([0.01, 0.1])
    pd.testing.assert_frame_equal(some, table[table.time.isin([0.01, 0.1])].reset_index(drop=True))
    assert grown.gb.grains().grain.tolist() == table[table.time == 0.3].grain.tolist()


def test_a_grid_on_several_meshes_has_fates_and_a_pending_run_has_no_ids(small_grid):
    ds = gb.open_store(small_grid, seeds=1, alpha=1)
    left = ds.gb.fates().query("fate == 'survived'").groupby(["data", "dx", "model"]).size()
    assert left.sum() == ds.grain_count[:, -1].sum()
    assert len(left) == 8
    with pytest.raises(ValueError, match="several meshes"):
        ds.gb.labels()
    one = gb.open_store(small_grid, seeds=1, alpha=1, dx=0.1, data="al-110")
    labels = one.assign(status=one.status * [0, 1]).gb.labels().isel(time=-1)
    assert [bool(run.any()) for run in labels] == [False, True]


def test_snapshots_that_are_far_apart_are_named_with_the_way_out(grown, recwarn):
    grown.gb.fates()
    assert not recwarn
    for call in (lambda gb: gb.fates(), lambda gb: gb.labels(), lambda gb: gb.grains("all")):
        with pytest.warns(UserWarning, match=r"t = 0 and 0\.3 are too far apart.*--snapshots"):
            call(grown.isel(time=[0, -1]).gb)


def test_area_rates_are_those_of_drawn_discs(drawn):
    """Three discs have one side each: one loses π (2.9² − 2²), and two lose nothing."""
    rates = growth.area_rates(drawn.sel(time=[1, 2]), USUAL_RULE)
    loss = np.pi * (2.9**2 - 2**2)
    assert rates.loc[0].to_dict() == pytest.approx({1: -loss / 3, 3: loss}, rel=0.04)


def test_shares_of_length_are_those_of_drawn_discs(drawn):
    """At t = 2 the radii are 2, 2.5 and 2, and at first 3.5, 2.5 and 2. The second has turned."""
    edges, phi = np.array([0, 1.3, 2]), gb.energy_density("sed")
    ratios = growth.length_ratios(drawn, 2, USUAL_RULE, phi, edges)[0]
    np.testing.assert_allclose(ratios, [(4.5 / 6.5) / (4.5 / 8), (2 / 6.5) / (3.5 / 8)], rtol=0.03)


def test_the_figures_show_eulers_six_sides_and_a_mean_size_of_one(grown):
    sides, shares = grown.gb.plot.sides(time=0).lines[0].get_data()
    assert sides @ shares == pytest.approx(6, abs=0.3)
    sizes, density = grown.gb.plot.relative_sizes(time=0).lines[0].get_data()
    assert np.array([density.sum(), sizes @ density]) / 4 == pytest.approx([1, 1], abs=0.05)
    ratios = grown.gb.plot.boundary_shares(time=0)[0].lines[0].get_ydata()
    assert np.nanmax(abs(ratios - 1)) < 1e-12
    dots, line = grown.gb.plot.area_rates(time=0.1).lines[:2]
    np.testing.assert_allclose(np.interp(6, *line.get_data()), 0, atol=1e-9)
    assert np.corrcoef(*dots.get_data())[0, 1] > 0  # grains of many sides grow
    plt.close("all")
