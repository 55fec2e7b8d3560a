import shutil

import dask
import numpy as np
import pytest
import xarray as xr

import gbensemble as gb


@pytest.fixture(scope="module")
def ds(small_store):
    return gb.open_store(small_store)


def frozen(slopes, **labels):
    """A dataset whose final profiles have these slopes on cells of 0.1."""
    slopes = np.atleast_2d(slopes)
    theta = np.c_[np.zeros(len(slopes)), np.cumsum(slopes, axis=1) / 10]
    ds = gb.simulate(theta, t_end=1e-9, snapshots=1, **labels)
    return ds.assign(theta_final=(("run", "x"), theta))


def test_grid_slope_and_grain_size_are_lazy(ds):
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        grid, slope, size = ds.gb.grid(), ds.gb.slope(), ds.gb.grain_size()
    assert grid.theta.dims == ("model", "alpha", "seed", "time", "x")
    run = int(np.flatnonzero((ds.model == "ced") & (ds.alpha == 0.4) & (ds.seed == 7))[0])
    np.testing.assert_array_equal(grid.theta.sel(model="ced", alpha=0.4, seed=7), ds.theta[run])
    drawn = np.random.default_rng(7).uniform(-np.pi, np.pi, 200)
    np.testing.assert_allclose(slope[run, 0], drawn, atol=1e-4)
    np.testing.assert_allclose(size * ds.grain_count, 20)


def test_an_absent_run_is_pending_in_the_grid(ds):
    hole = ds.isel(run=slice(1, None)).gb.grid().sel(model="sed", alpha=0.2, seed=0)
    assert hole.status == 0
    assert hole.energy.isnull().all()


def test_grains_and_boundaries_of_a_known_profile():
    ds = frozen(np.repeat([0, 1.2, 0, -2.3, 0], [20, 10, 2, 5, 13]))
    grains, boundaries = ds.gb.grains(), ds.gb.boundaries()
    expected = [[1, 2, 0], [3.1, 0.2, 1.2], [4.35, 1.3, 0.05]]
    np.testing.assert_allclose(grains[["position", "size", "orientation"]], expected, atol=1e-12)
    columns = ["position", "width", "slope", "misorientation", "nearest_well"]
    expected = [[2.5, 1, 1.2, 1.2, np.radians(70.53)], [3.45, 0.5, -2.3, -1.15, np.radians(129.52)]]
    np.testing.assert_allclose(boundaries[columns], expected)
    assert len(ds.gb.grains(min_size=0.5)) == 2
    np.testing.assert_allclose(
        ds.gb.boundaries(min_size=0.5)[["width", "misorientation"]], [[1.7, 0.05]]
    )
    assert frozen(np.zeros(9)).gb.boundaries().empty


@pytest.mark.parametrize(
    "select",
    [
        lambda ds: ds,
        lambda ds: ds.isel(run=3),
        lambda ds: ds.isel(time=-1),
        lambda ds: ds.where(ds.alpha == 0.4, drop=True),
        lambda ds: ds.gb.grid(),
        lambda ds: ds.gb.grid().sel(alpha=0.2, model="ced"),
        lambda ds: ds.gb.grid().sel(alpha=0.2, model="ced", seed=1),
    ],
)
def test_tables_work_on_any_selection(ds, select):
    chosen = select(ds)
    grains = chosen.gb.grains()
    assert len(grains) == chosen.grain_count.isel(time=-1, missing_dims="ignore").sum()
    covered = grains["size"].sum() + chosen.gb.boundaries().width.sum()
    assert covered == pytest.approx(20 * chosen.status.size)


def test_compare_reads_no_profiles_and_takes_any_view(ds, small_store, tmp_path):
    copy = shutil.copytree(small_store, tmp_path / "copy.zarr")
    for chunk in (file for file in copy.glob("theta*/c/**/*") if file.is_file()):
        chunk.write_bytes(b"unreadable")
    for view in (gb.open_store(copy), xr.open_zarr(copy), ds.gb.grid()):
        xr.testing.assert_identical(gb.compare(view), gb.compare(ds))


def test_sizes_are_compared_by_seed_and_not_by_grain():
    fine, coarse = np.tile([0, 0, 0, 2], 100), np.tile([0] * 7 + [2], 50)

    def p_value(seeds):
        labels = {"model": ["sed", "ced"] * seeds, "seeds": np.repeat(range(seeds), 2)}
        sizes = frozen([fine, coarse] * seeds, **labels).gb.size_distribution()
        np.testing.assert_allclose(sizes.share.sum("size"), 1)
        return sizes.p_value.item()

    # Hundreds of grains differ, but three seeds are three observations.
    assert [p_value(3), p_value(8)] == [2 / 2**3, 2 / 2**8]


def test_a_deep_layer_survives_noise_and_a_shallow_one_does_not(tmp_path):
    settings = {"data": "paper", "length": 10, "noise": 0.2, "seeds": 8, "scheme": "paper"}
    deep, shallow = (
        gb.sweep(tmp_path / f"{slope}.zarr", layer=f"5:1:{slope}", **settings).gb.survival()
        for slope in (1.2, 0.3)
    )
    assert (deep.share == 1).all()
    assert (shallow.share == 0).all()
    np.testing.assert_allclose(deep.low, 8 / (8 + 1.96**2), rtol=1e-3)
