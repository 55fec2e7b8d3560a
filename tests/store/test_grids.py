"""A grid is a group of ordinary stores, so every promise about a store holds for each member."""

import json
import os
import shutil
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gbensemble as gb
from gbensemble.ensemble.plan.whole import make_plan
from gbensemble.ensemble.scheduler.tasks import Tasks
from gbensemble.store import lock
from gbensemble.store.location import Location
from gbensemble.study.grid import load_grid
from tests.processes import (
    GBENS,
    GRID,
    alive_in_group,
    assert_same_bits,
    finished_runs,
    stamps,
    started,
    wait_until,
)

TINY = {"length": 3, "t_end": 0.01, "seeds": 2}


@pytest.fixture
def copy(small_grid, tmp_path):
    return Path(shutil.copytree(small_grid, tmp_path / "copy.zarr"))


@pytest.mark.parametrize("dx", GRID["dx"])
@pytest.mark.parametrize("data", GRID["data"])
def test_a_member_has_the_bits_of_a_store_of_its_own(small_grid, tmp_path, data, dx):
    alone = gb.sweep(tmp_path / "alone.zarr", **GRID | {"data": data, "dx": dx})
    member = gb.open_store(small_grid, data=data, dx=dx)
    assert_same_bits(member.drop_vars(["data", "dx"]), alone)
    xr.testing.assert_identical(gb.open_store(small_grid / f"data={data},dx={dx}"), alone)


def test_varied_settings_are_coordinates_and_profiles_need_one_mesh(small_grid):
    ds = gb.open_store(small_grid)
    assert ds.dx.dims == ds.data.dims == ("run",)
    assert not {"dx", "data"} & set(ds.attrs)
    assert "theta" not in ds
    assert gb.open_store(small_grid, dx=0.05).theta.sizes["x"] == 201
    assert ds.gb.grid().status.dims == ("model", "alpha", "seed", "data", "dx")
    assert gb.compare(ds).difference.dims == ("metric", "alpha", "data", "dx")


def test_plain_xarray_opens_a_grid_without_a_warning(small_grid):
    with warnings.catch_warnings(action="error"):
        tree = xr.open_datatree(small_grid, engine="zarr").load()
    assert sorted(child.sizes["x"] for child in tree.children.values()) == [101, 101, 201, 201]


@pytest.mark.parametrize(
    "varied",
    [
        {"length": [3, 4]},
        {"energy_scale": [0.2, 0.3]},
        {"min_depth": [0, 0.02]},
        {"cusp_width": [0.01, 0.02]},
        {"arch": ["data", "parabola"]},
        {"amplitude": [1, 2]},
        {"noise": [0.1, 0.2], "layer": "1.5:1:1.2"},
        {"boundary": ["free", "guided"]},
        {"tolerance": [0.001, 1000]},
        {"method": ["explicit", "rosenbrock"], "scheme": "paper"},
        {"scheme": ["integrated", "paper"]},
        {"step_tolerance": [1e-4, 1e-3]},
    ],
    ids=lambda varied: next(iter(varied)),
)
def test_each_setting_that_varies_reaches_its_runs(tmp_path, varied):
    name = next(iter(varied))
    ds = gb.sweep(tmp_path / "grid.zarr", model="ced", **TINY | varied)
    assert np.unique(ds[name]).tolist() == varied[name]
    first, second = (ds.energy[ds[name] == value].values for value in varied[name])
    assert not np.array_equal(first, second)
    alone = gb.sweep(tmp_path / "a.zarr", model="ced", **TINY | varied | {name: varied[name][1]})
    np.testing.assert_array_equal(second, alone.energy)


@pytest.mark.slow
def test_a_killed_grid_resumes_and_extends_to_the_grid_made_in_one_go(tmp_path, barrier):
    study = {"seeds": 24, "length": 5, "model": "ced"}
    store = tmp_path / "a.zarr"
    options = [f"--{name.replace('_', '-')}={value}" for name, value in study.items()]
    with started(
        [*GBENS, "sweep", "--store", store, "--dx=0.1,0.05", "--workers=1", *options]
    ) as p:
        wait_until(lambda: finished_runs(store))
        os.killpg(p.pid, signal.SIGKILL)
        wait_until(lambda: not alive_in_group(p.pid))
    assert finished_runs(store) < 48

    def finished_chunks():
        done = {(path.parents[2], path.name) for path in store.glob("*/status/c/*")}
        chunks = [file for member, block in done for file in member.glob(f"energy/c/{block}/*")]
        return {file: file.stat().st_mtime_ns for file in chunks}

    for meshes in ([0.1, 0.05], [0.1, 0.05, 0.2]):
        before = finished_chunks()
        ds = gb.sweep(store, dx=meshes, **study)
        assert before
        assert before.items() < finished_chunks().items()
    whole = gb.sweep(tmp_path / "b.zarr", dx=meshes, **study)
    assert_same_bits(ds, whole)
    for dx in meshes:
        assert_same_bits(*(gb.open_store(tmp_path / name, dx=dx) for name in ("a.zarr", "b.zarr")))


def test_a_member_can_be_extended_by_itself(copy):
    gb.sweep(copy / "data=al-110,dx=0.1", **GRID | {"data": "al-110", "dx": 0.1, "seeds": 7})
    pairs = gb.compare(gb.open_store(copy)).pairs.sel(metric="energy", alpha=1)
    assert pairs.to_series().to_dict() == {
        ("al-100", 0.05): 6,
        ("al-100", 0.1): 6,
        ("al-110", 0.05): 6,
        ("al-110", 0.1): 7,
    }


def test_damage_in_a_member_is_found_and_repaired(copy, small_grid, gbens):
    (copy / "data=al-110,dx=0.05/energy/c/1/0").write_bytes(b"rubbish")
    status, out, _ = gbens("status", copy, "--verify", "--json")
    assert (status, json.loads(out)["damaged"]) == (1, list(range(56, 64)))
    assert_same_bits(gb.sweep(copy, repair=True), gb.open_store(small_grid))


def test_a_grid_and_its_members_have_one_writer(copy):
    with lock.sole_writer(Location(copy)):
        for store, one in (
            (copy, {}),
            (copy / "data=al-110,dx=0.1", {"data": "al-110", "dx": 0.1}),
        ):
            with pytest.raises(ValueError, match="another sweep is writing"):
                gb.sweep(store, **GRID | one | {"seeds": 7})


def test_overwrite_replaces_a_whole_grid(copy):
    assert gb.sweep(copy, overwrite=True, **TINY).sizes["run"] == 4
    assert not list(copy.glob("data=*"))


def test_two_tables_of_one_name_are_told_apart(tmp_path):
    for folder, peak in (("a", 1), ("b", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "t.csv").write_text(f"deg,J/m2\n0,0\n20,{peak}\n45,0.5\n70,1\n90,0")
    with pytest.warns(UserWarning, match=r"labelled 't.csv \(2\)'"):
        ds = gb.sweep(tmp_path / "g.zarr", data=[tmp_path / f"{f}/t.csv" for f in "ab"], **TINY)
    assert sorted(set(ds.data.values)) == ["t.csv", "t.csv (2)"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"t_end": [1, 2]}, "t_end: it cannot vary"),
        ({"snapshots": "3,4"}, "snapshots: it cannot vary"),
        ({"dx": [0.1, 0.1]}, "given twice"),
        ({"data": ["paper", "paper"]}, "given twice"),
        ({"dx": [0.1, 0.3], "length": 10}, "no multiple of dx 0.3"),
        ({"dx": [0.1, 0.05], "seeds": 300_000}, "1,200,000 runs"),
        ({"amplitude": "1:2:40", "tolerance": "0.1:1:40"}, "1,600 combinations"),
    ],
    ids=str,
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        gb.sweep(tmp_path / "a.zarr", **settings)
    assert not list(tmp_path.iterdir())


def test_a_store_cannot_gain_a_varied_setting(copy, small_store):
    before = stamps(copy), stamps(small_store)
    with pytest.raises(ValueError, match="length has one value there"):
        gb.sweep(copy, **GRID | {"length": [10, 20]})
    with pytest.raises(ValueError, match="dx has one value there"):
        gb.sweep(small_store, dx=[0.1, 0.05], length=20)
    with pytest.raises(ValueError, match="t_end is 1000"):
        gb.sweep(copy, **GRID | {"dx": 0.2, "t_end": 5})
    assert (stamps(copy), stamps(small_store)) == before


@pytest.mark.parametrize("command", ["status", "compare", "plot", "report", "export"])
def test_a_selection_that_matches_nothing_gets_one_line(gbens, small_grid, command):
    status, out, errors = gbens(command, small_grid, "--dx", "0.3")
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert "no selected run has 0.3" in errors


@pytest.mark.parametrize("threads", [2, 128])
def test_the_headline_study_has_work_for_every_core(tmp_path, threads):
    grid = load_grid({"alpha": "0.1:1", "seeds": 100})
    tasks = Tasks(make_plan(grid, Location(tmp_path / "a.zarr"), None, repair=False))
    total, handed_out = tasks.seconds, list(iter(lambda: tasks.take(threads), None))
    assert sorted(row for task in handed_out for row in task.rows) == list(range(2000))
    assert len(handed_out) > threads
    assert all(task.seconds < total / threads or len(task.rows) == 8 for task in handed_out)


def test_a_grid_goes_on_with_its_own_method_and_records_each_runs(tmp_path):
    gb.sweep(tmp_path / "a.zarr", dx=[0.1, 0.05], method="implicit", **TINY)
    assert gb.sweep(tmp_path / "a.zarr", dx=0.025, **TINY).attrs["method"] == "implicit"
    ds = gb.sweep(tmp_path / "b.zarr", alpha=1, method=["auto", "explicit"], **TINY)
    assert ds.method_used.values.tolist() == [1, 1, 2, 2, 3, 3, 3, 3]


def test_the_methods_of_one_grid_solve_the_same_equations(tmp_path):
    ds = gb.sweep(tmp_path / "grid.zarr", model="ced", method=["explicit", "implicit"], **TINY)
    assert (ds.attrs["scheme"], set(ds.dx_used.values)) == ("paper", {0.1})
