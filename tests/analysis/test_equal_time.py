"""The comparison at equal time, the time ratio, and convergence with the mesh."""

import numpy as np
import pytest
import xarray as xr

import gbensemble as gb
from tests.datasets import on_meshes, pairs

TIMES = np.r_[0, np.geomspace(1e-3, 100, 26)]


def coarsening(delay, seeds=60, rng=None):
    """Mean grains of 20 / t^¼, which CED reaches `delay` times later."""
    rng = rng or np.random.default_rng(0)
    law = 20 * np.maximum(TIMES, 1e-4) ** -0.25
    shared = rng.lognormal(-0.02, 0.2, (1, seeds, 1))
    own = rng.lognormal(0, 0.05, (2, 1, seeds, 1))
    return pairs(law * shared * own[0], law * delay**0.25 * shared * own[1], TIMES)


def test_at_takes_the_nearest_snapshots_and_says_which(small_store):
    ds = gb.open_store(small_store)
    table = gb.compare(ds, at=[0.11, 1])
    assert table.difference.dims == ("metric", "alpha", "time")
    assert table.time.values.tolist() == [0.1, 1]
    assert table.metric.values.tolist() == ["grain_count", "grain_size", "energy"]
    assert set(table) == set(gb.compare(ds))
    means = ds.gb.grid().energy.sel(time=[0.1, 1]).mean("seed")
    gaps = means.sel(model="ced") - means.sel(model="sed")
    np.testing.assert_allclose(table.difference.sel(metric="energy"), gaps)
    with pytest.warns(UserWarning, match="nearest t = 5000 is at 1000"):
        gb.compare(ds, at=5000)
    with pytest.raises(ValueError, match="at: soon is malformed"):
        gb.compare(ds, at="soon")


def test_a_slice_in_time_ends_where_it_is_cut(small_store):
    ds = gb.open_store(small_store)
    for early in (ds.sel(time=slice(0, 0.1)), ds.sel(time=0.1)):
        table = gb.compare(early)
        assert table.attrs["time"] == 0.1
        np.testing.assert_array_equal(table.sed[:3], gb.compare(ds, at=0.1).sed[..., 0])
        ids = [] if "time" in early.dims else ["grain"]  # they count from the first selected time
        assert early.gb.grains().drop(columns=ids).equals(ds.gb.grains(0.1).drop(columns=ids))


@pytest.mark.parametrize("time", [None, 0.01])
def test_min_size_counts_the_grains_that_the_table_lists(small_grid, time):
    ds = gb.open_store(small_grid)
    counted = gb.compare(ds, time, min_size=0.5).sel(metric="grain_count").ced.squeeze()
    grains = ds.gb.grains(time, min_size=0.5).query("model == 'ced'")
    listed = grains.groupby(["alpha", "data", "dx"]).size().to_xarray() / 6
    np.testing.assert_allclose(counted, listed)
    assert (counted < gb.compare(ds, time).sel(metric="grain_count").ced.squeeze()).any()


@pytest.mark.slow
def test_time_ratio_recovers_a_known_delay():
    ratio = coarsening(1.5).gb.time_ratio(size=[2, 10, 90]).isel(alpha=0)
    assert set(ratio) == {"ratio", "low", "high"}
    np.testing.assert_allclose(ratio.ratio[:2], 1.5, rtol=0.08)
    assert ratio.isel(size=2).to_dataarray().isnull().all()  # there are never so few grains

    rng = np.random.default_rng(1)
    trials = [coarsening(1.5, 30, rng).gb.time_ratio(5).squeeze() for _ in range(100)]
    assert np.mean([trial.low < 1.5 < trial.high for trial in trials]) >= 0.9


def test_a_count_that_rises_again_has_not_fallen_for_good():
    ds = pairs([[[30, 30, 10, 30, 10]]], [[[30, 30, 10, 10, 10]]], [0, 0.01, 0.1, 1, 10])
    assert ds.gb.time_ratio(5).ratio.item() == pytest.approx(0.01)


def test_a_mesh_is_resolved_until_it_first_leaves_the_finer_one():
    fine = coarsening(1)
    off = {0.1: (0.01, 1.5), 0.05: (1, 1.06), 0.025: (1e9, 1)}
    factors = {dx: xr.where((fine.time > t) & (fine.time < 50), f, 1) for dx, (t, f) in off.items()}
    ds = on_meshes({dx: fine.assign(grain_count=fine.grain_count * f) for dx, f in factors.items()})
    until = ds.gb.convergence().resolved_until
    assert until.dims == ("model", "alpha", "dx")
    np.testing.assert_allclose(until.sel(model="ced", alpha=1), [np.nan, 1, 0.01])
    with pytest.raises(ValueError, match="needs several meshes"):
        fine.gb.convergence()


def test_an_early_miss_does_not_condemn_later_times():
    fine = coarsening(1)
    coarse = fine.assign(grain_count=fine.grain_count * xr.where(fine.time < 0.002, 1.3, 1.01))
    window = on_meshes({0.05: coarse, 0.025: fine}).gb.convergence().sel(model="sed", dx=0.05)
    assert (window.resolved_from, window.resolved_until) == (TIMES[3], 100)
    assert window.change == pytest.approx(0.01)
    assert 0 < window.margin < 0.01


def on_two_meshes(rng, excess, trials=200, seeds=20):
    """Each trial is an α. Runs part by whole grains, and drift further apart as time goes on."""
    shape = trials, seeds, TIMES.size
    fine = np.maximum(
        np.rint(15 * np.maximum(TIMES, 1e-3) ** -0.28 * rng.lognormal(0, 0.2, (*shape[:2], 1))), 1
    )
    parted = np.cumsum(rng.choice([-1, 0, 1], shape, p=[0.02, 0.96, 0.02]), axis=2)
    coarse = np.maximum(fine + parted + rng.poisson(excess * fine * (TIMES >= 1)), 1)
    return on_meshes({0.05: pairs(coarse, coarse, TIMES), 0.025: pairs(fine, fine, TIMES)})


@pytest.mark.parametrize(
    ("excess", "least", "most"), [(0, 0.9, 1), (0.01, 0.9, 1), (0.15, 0, 0.05)]
)
def test_at_20_seeds_converged_meshes_pass_and_pinned_ones_do_not(excess, least, most):
    ds = on_two_meshes(np.random.default_rng(0), excess)
    window = ds.isel(run=ds.model == "sed").gb.convergence().sel(dx=0.05)
    assert least <= ((window.resolved_from <= 0.1) & (window.resolved_until >= 10)).mean() <= most


def test_grain_angle_is_the_rules_ten_degrees(small_store):
    ds = gb.open_store(small_store)
    flat = abs(ds.gb.slope().sel(time=0.1)) <= np.radians(25)
    counts = (flat.isel(x=0) + (flat.astype(int).diff("x") == 1).sum("x")).compute()
    table = gb.compare(ds, at=0.1, grain_angle=25).sel(metric="grain_count")
    assert table.attrs["grain_angle"] == 25
    assert table.ced.mean() == pytest.approx(counts[ds.model == "ced"].mean())
    assert table.mesh_error.isnull().all()
    assert len(ds.gb.grains(0.1, grain_angle=25)) == counts.sum() != len(ds.gb.grains(0.1))
    with pytest.raises(ValueError, match="grain_angle: 0 is not an angle"):
        ds.gb.boundaries(grain_angle=0)
