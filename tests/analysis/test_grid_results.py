"""Analyses of a grid measure each run with its own settings, and refuse a mix that lost them."""

import pandas as pd
import pytest
import xarray as xr

import gbensemble as gb


def test_each_run_is_measured_with_its_own_length(tmp_path):
    ds = gb.sweep(tmp_path / "a.zarr", seeds=2, length=[10, 20])
    for length in (10, 20):
        own = ds.isel(run=ds.length.values == length)
        xr.testing.assert_allclose(own.gb.grain_size() * own.grain_count, length + 0 * own.energy)
    ends = ds.gb.grains().assign(end=lambda grain: grain.position + grain["size"] / 2)
    assert ends.groupby("length").end.max().tolist() == [10, 20]


def test_a_grid_gives_the_results_of_its_members(small_grid):
    whole, member = gb.open_store(small_grid), gb.open_store(small_grid / "data=al-100,dx=0.05")
    labels = {"data": "al-100", "dx": 0.05}
    for result in (gb.compare, lambda ds: ds.gb.growth_exponent((0.001, 0.1))):
        xr.testing.assert_equal(result(whole).sel(labels, drop=True), result(member))
    found = whole.gb.boundaries().query("data == 'al-100' and dx == 0.05")
    found = found.drop(columns=list(labels)).reset_index(drop=True)
    pd.testing.assert_frame_equal(found, member.gb.boundaries())


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"length": 20}, "its length is 10, but x reaches 20"),
        ({"dx": 0.05}, "its dx is 0.1, but it has a node at x = 0.05"),
        ({"t_end": 2}, "give no snapshot at t"),
    ],
)
def test_a_concat_of_unlike_stores_is_refused(tmp_path, other, cause):
    first = gb.sweep(tmp_path / "a.zarr", seeds=[0], length=10, t_end=1)
    second = gb.sweep(tmp_path / "b.zarr", seeds=[1], **{"length": 10, "t_end": 1} | other)
    mixed = xr.concat([first, second], "run", join="outer")
    for analysis in (gb.compare, lambda ds: ds.gb.grain_size(), lambda ds: ds.gb.grains()):
        with pytest.raises(ValueError, match=f"mixes unlike studies: .*{cause}.*Sweep a grid"):
            analysis(mixed)


def test_the_commands_label_and_select_by_the_varied_settings(gbens, small_grid):
    assert "al-100  0.05" in gbens("status", small_grid)[1]
    compared = gbens("compare", small_grid, "--data", "al-100")[1]
    assert "al-100" in compared
    assert "al-110" not in compared
    assert gbens("export", small_grid, "grains", "--dx", "0.05", "-o", "g.csv")[0] == 0
    exported = pd.read_csv("g.csv")
    assert (set(exported.dx), set(exported.data)) == ({0.05}, {"al-100", "al-110"})


def test_a_figure_has_panels_for_each_member(small_grid):
    titles = [ax.get_title("left") for ax in gb.open_store(small_grid).gb.plot.history()[0]]
    assert titles == [
        f"{data}, dx = {dx}, α = 0.37, 6 seeds"
        for data in ("al-100", "al-110")
        for dx in (0.05, 0.1)
    ]
