"""Any two things, by any metric."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gbensemble as gb
from gbensemble.analysis import statistics
from gbensemble.errors import InputError
from tests.datasets import pairs, planted, read_shockley


def varying(name, by_value):
    parts = [ds.assign_coords({name: ("run", [v] * ds.sizes["run"])}) for v, ds in by_value.items()]
    return xr.concat(parts, "run")


def test_between_is_second_less_first():
    ds = planted([2.0, -1.0])
    usual, turned = gb.compare(ds), gb.compare(ds, between=("CED", "sed"))
    assert set(turned) == set(usual) - {"sed", "ced"} | {"first", "second"}
    for ours, theirs, sign in (
        ("first", "ced", 1),
        ("difference", "difference", -1),
        ("low", "high", -1),
    ):
        np.testing.assert_allclose(turned[ours], sign * usual[theirs])


def test_a_grid_of_one_model_is_pointed_to_its_setting():
    ds = varying("dx", {0.1: planted([2.0]), 0.2: planted([1.0])})
    ds = ds.isel(run=ds.model.values == "sed")
    ds = ds.assign_coords(model=("run", ["none"] * ds.sizes["run"]))
    with pytest.raises(InputError, match="--by dx"):
        gb.compare(ds)
    assert gb.compare(ds, by="dx").model.values.tolist() == ["none"]
    with pytest.raises(InputError, match=r"select another\.$"):
        gb.compare(ds.isel(run=ds.dx.values == 0.1))


def test_by_a_setting_pairs_the_seeds_of_each_model():
    noise = np.random.default_rng(0).normal(100, 10, (1, 30))
    ds = varying("data", {"a": pairs(noise, noise), "b": pairs(noise + 1, noise + 3)})
    table = gb.compare(ds, at=1, by="data", between=("a", "b"))
    assert table.difference.dims == ("metric", "model", "alpha", "time")
    energy = table.sel(metric="energy").squeeze()
    assert energy.model.values.tolist() == ["sed", "ced"]
    assert energy.low.values == pytest.approx([1, 3])
    assert table.attrs["paired"]


def test_by_alpha_leaves_no_alpha():
    table = gb.compare(planted([0.0, 5.0]), by="alpha", metrics="energy")
    ds = planted([0.0, 5.0]).gb.grid().energy.mean("seed").diff("alpha").sel(model=table.model)
    assert table.difference.dims == ("metric", "model")
    assert table.difference.values[0] == pytest.approx(ds.values.ravel())


@pytest.mark.parametrize("by", ["amplitude", "model"])
def test_sides_with_other_starts_get_welchs_interval(by):
    one, other = np.random.default_rng(0).normal([[[50]], [[52]]], [[[1]], [[4]]], (2, 1, 25))
    if by == "model":
        ds, between = pairs(one, other), ("sed", "ced")
        ds["seed"] = ds.seed + 100 * (ds.model == "ced")
    else:
        ds, between = varying(by, {1.0: pairs(one, one), 2.0: pairs(other, other)}), (1, 2)
    with pytest.warns(UserWarning, match="unpaired"):
        table = gb.compare(ds, by=by, between=between, metrics=["energy"])
    welch = stats.ttest_ind(other[0], one[0], equal_var=False)
    found = [table[name].values.flat[0] for name in ("low", "high", "p_value")]
    assert found == pytest.approx([*welch.confidence_interval(), welch.pvalue])
    assert not table.attrs["paired"]


def test_unpaired_intervals_cover_rare_counts():
    rng = np.random.default_rng(0)
    found = [
        statistics.estimate_unpaired(rng.poisson(0.1, 12) + 0.0, rng.poisson(0.4, 20) + 0.0, 1.0)
        for _ in range(400)
    ]
    assert np.mean([abs(own.mean - 0.3) <= own.margin for own in found]) >= 0.92


def test_the_time_ratio_of_bars_of_two_lengths_is_by_size():
    times = np.geomspace(0.01, 100, 9)
    scatter = 1 + 0.02 * np.random.default_rng(0).normal(size=(2, 1, 30, 1))
    short, long = 20 * times**-0.5 * scatter[0], 40 * (times / 3) ** -0.5 * scatter[1]
    ds = varying("length", {100.0: pairs(short, short, times), 200.0: pairs(long, long, times)})
    with pytest.warns(UserWarning, match="unpaired"):
        ratio = ds.drop_attrs().gb.time_ratio(5, by="length").sel(model="sed")
    assert ratio.ratio.item() == pytest.approx(
        3 * (scatter[1].mean() / scatter[0].mean()) ** 2, 0.01
    )
    # Each time goes as the square of a mean, and the two means are independent.
    error = 2 * np.hypot(*scatter.std(axis=2, ddof=1).ravel()) / np.sqrt(30)
    assert (ratio.high - ratio.low).item() == pytest.approx(3 * 2 * 2.05 * error, 0.3)


def test_any_variable_is_a_metric_and_none_is_dropped_in_silence(small_store):
    ds = gb.open_store(small_store)
    ds = ds.assign(turn=abs(ds.theta.diff("x")).sum("x"), few=ds.grain_count < 4)
    table = gb.compare(ds, at=1, metrics=["turn", "few", "steps", "grain_count"])
    grid = ds.gb.grid().sel(time=table.time)
    for name in ("turn", "few", "steps"):
        gap = (grid[name].sel(model="ced") * 1.0 - grid[name].sel(model="sed")).mean("seed")
        found = table.difference.sel(metric=name)
        assert found.values.ravel() == pytest.approx(gap.values.ravel(), abs=1e-5)
        assert table.mesh_error.sel(metric=name).isnull().all()
    assert table.mesh_error.sel(metric="grain_count").notnull().any()
    with pytest.warns(UserWarning, match="turn, few is not compared"):
        assert "turn" not in gb.compare(ds, at=1).metric


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"by": "data"}, "data does not vary"),
        ({"between": ("sed", "none")}, "no run has the model none"),
        ({"between": "sed"}, "two values"),
        ({"between": "sed,SED"}, "differ"),
        ({"metrics": ["theta"]}, r"over \(run, time, x\)"),
        ({"metrics": ["grains"]}, "unknown"),
    ],
)
def test_a_comparison_that_cannot_be_is_refused(small_store, given, words):
    with pytest.raises(ValueError, match=words):
        gb.compare(gb.open_store(small_store), **given)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    path = tmp_path_factory.mktemp("mixed") / "mixed.zarr"
    models = ["sed", gb.own_model("mine", read_shockley, np.pi / 2), "none"]
    small = {"length": 15, "t_end": 1, "snapshots": 5, "amplitude": [2, 3]}
    gb.sweep(path, [0.4, 0.8], 4, model=models, **small)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "gap"),
    [
        ("--between sed,mine", "mine − SED"),
        ("--by amplitude", "amplitude 3 − amplitude 2"),
        ("--by alpha --between 0.8,0.4", "α 0.4 − α 0.8"),
    ],
)
def test_the_commands_take_any_two_sides(mixed, gbens, options, gap):
    status, out, _ = gbens("compare", mixed, "--details", "--final", *options.split())
    assert (status, f"{gap} in grains" in out) == (0, True)
    assert "CED" not in out
    assert ("unpaired" in out) == ("amplitude" in options)
    printed = json.loads(gbens("compare", mixed, "--json", *options.split())[1])
    assert {"first", "second"} <= set(printed["table"][0])
    kinds = "atlas", "coarsening", "comparison", "ratio"
    chosen = ["--model", "sed"] if "--by" in options else ["--amplitude", 3]
    assert gbens("plot", mixed, *kinds, "--out", "figures", *chosen, *options.split())[0] == 0


@pytest.mark.usefixtures("blank_figures")
def test_of_three_models_it_says_which_two_are_compared(mixed, gbens, tmp_path):
    assert f"none, run, say: gbens compare {mixed} --between sed,none" in gbens("compare", mixed)[1]
    with pytest.warns(UserWarning, match="this is mine − SED"):
        gb.compare(gb.open_store(mixed), at=1)
    gbens("report", mixed, "--between", "none,mine", "--amplitude", 3, "--out", "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "mine − none" in page
    assert "--model sed,mine,none" in page
    assert " figure: " not in page


def test_the_atlas_shows_each_difference_with_its_interval(small_grid):
    ds = gb.open_store(small_grid)
    ax = ds.gb.plot.atlas(time=float(ds.time[-2]))
    table = gb.compare(ds, at=ds.time[-2]).sel(metric="grain_count", dx=ds.dx.min())
    points = np.vstack([own.get_offsets() for own in ax.collections[2::3]])
    intervals = np.vstack([own.get_segments() for own in ax.collections[1::3]])
    assert sorted(points[:, 0]) == sorted(table.difference.values.ravel())
    assert sorted(intervals[:, 0, 0]) == sorted(table.low.values.ravel())
    plt.close(ax.figure)
