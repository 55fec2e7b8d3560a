"""A grid loses no finished run, and gives no other study's numbers."""

import shlex
import shutil
import tracemalloc
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

import gbensemble as gb
from gbensemble import limits
from gbensemble.ensemble import blocks
from gbensemble.ensemble.plan.whole import make_plan
from gbensemble.store.location import Location
from gbensemble.store.root import read_root
from gbensemble.study.grid import load_grid
from tests.maps import random_map
from tests.processes import assert_same_bits, stamps

pytestmark = pytest.mark.filterwarnings("ignore:.*(about one axis|is labelled)")
TINY = {"length": 2, "t_end": 0.01, "snapshots": 2}
SCANNED = {"t_end": 1e-4, "snapshots": 1, "model": "sed", "seeds": 2}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("source", ["other.zarr/dx=0.2", "plain.zarr"])
def test_a_store_that_is_moved_into_a_grid_is_adopted(source):
    gb.sweep("w.zarr", seeds=2, dx=[0.1, 0.05], **TINY)
    gb.sweep("other.zarr", seeds=12, dx=[0.1, 0.2], **TINY)
    before = gb.sweep("plain.zarr", seeds=12, dx=0.2, **TINY).load()
    shutil.move(source, "w.zarr/dx=0.2")
    assert gb.sweep("w.zarr", seeds=2, dx=0.2, **TINY).sizes["run"] == 8 + 24
    assert_same_bits(gb.open_store("w.zarr", dx=0.2).drop_vars("dx"), before)


def test_another_study_in_a_members_place_is_refused_and_kept(tmp_path):
    gb.sweep("w.zarr", seeds=2, dx=[0.1, 0.05], **TINY)
    gb.sweep("w.zarr/dx=0.2", seeds=2, dx=0.2, boundary="free", **TINY)
    before = stamps(tmp_path)
    with pytest.raises(ValueError, match=r"dx=0\.2 holds another study: boundary"):
        gb.sweep("w.zarr", seeds=2, dx=0.2, **TINY)
    assert stamps(tmp_path) == before
    assert gb.sweep("w.zarr", seeds=1, dx=[0.1, 0.2], overwrite=True, **TINY).sizes["run"] == 4


def test_a_member_that_has_lost_only_its_root_is_not_deleted(tmp_path):
    gb.sweep("w.zarr", seeds=2, dx=[0.1, 0.05], **TINY)
    Path("w.zarr/dx=0.1/zarr.json").unlink()
    before = stamps(tmp_path)
    with pytest.raises(ValueError, match="left as it is"):
        gb.sweep("w.zarr", repair=True)
    assert stamps(tmp_path) == before


@pytest.mark.parametrize(
    "change", [{"scan": "other/m.ctf"}, {"boundary_width": 2.4e-7}, {"symmetry": "m-3"}]
)
def test_a_new_mesh_admits_no_other_scan(tmp_path, change):
    Path("other").mkdir()
    name = "m.txt" if "symmetry" in change else "m.ctf"
    random_map(tmp_path / name), random_map(tmp_path / "other/m.ctf", seed=1)
    study = SCANNED | {"scan": name, "symmetry": "cubic", "boundary_width": 2.3e-7}
    gb.sweep("w.zarr", dx=[0.1, 0.05], **study)
    with pytest.raises(ValueError, match=r"another study: (scan|length)"):
        gb.sweep("w.zarr", dx=0.03, **study | change)
    assert gb.sweep("w.zarr", dx=0.03, **study).sizes["run"] == 6


@pytest.fixture
def namesakes():
    """A grid of two tables that are both called t.csv."""
    for folder, well in (("a", 0.2), ("b", 0.4), ("c", 0.3)):
        Path(folder).mkdir()
        Path(folder, "t.csv").write_text(f"0,0\n20,0.5\n{100 * well + 20},{well}\n70,0.6\n90,0\n")
    gb.sweep(
        "w.zarr", seeds=2, data=["a/t.csv", "b/t.csv"], mesh_check=False, **TINY | {"length": 6}
    )


@pytest.mark.filterwarnings("ignore:.*misfits")
@pytest.mark.usefixtures("namesakes")
class TestTablesOfOneName:
    def test_a_file_selects_the_table_with_its_values(self, gbens):
        own = gb.sweep("b.zarr", seeds=2, data="b/t.csv", **TINY | {"length": 6})
        assert gbens("export", "w.zarr", "--data", "b/t.csv")[0] == 0
        np.testing.assert_allclose(pd.read_csv("w-runs.csv").energy, own.energy[:, -1])
        gb.open_store("w.zarr").to_zarr("copy.zarr", consolidated=False)
        for store in ("w.zarr", "copy.zarr"):
            for name in ("b/t.csv", "t.csv (2)"):
                np.testing.assert_array_equal(gb.open_store(store, data=name).energy, own.energy)
            for name in ("c/t.csv", "gone/t.csv"):
                with pytest.raises(ValueError, match=r"labels: 't\.csv', 't\.csv \(2\)'"):
                    gb.open_store(store, data=name)

    def test_the_printed_command_checks_the_same_tables(self, gbens):
        out = gbens("compare", "w.zarr", "--data", "b/t.csv")[1]
        words = shlex.split(out.split("gbens ")[1].splitlines()[0])
        ours, theirs = (
            gb.energy_density("sed", data).table
            for data in (words[words.index("--data") + 1], "b/t.csv")
        )
        assert ours.same_values(theirs)
        assert gbens(*words)[0] == 0

    def test_joined_selections_are_each_measured_with_their_own_table(self):
        whole = gb.open_store("w.zarr")
        parts = [gb.open_store("w.zarr", data=name) for name in ("a/t.csv", "b/t.csv")]
        joined = xr.concat(parts, "run")
        pd.testing.assert_frame_equal(joined.gb.boundaries(), whole.gb.boundaries())
        assert set(np.degrees(whole.gb.boundaries().nearest_well).round()) >= {40, 60}
        other = gb.sweep("o.zarr", seeds=2, data=["al-110", "al-100"], **TINY | {"length": 6})
        with pytest.raises(ValueError, match="mixes unlike studies"):
            xr.concat([parts[0], other], "run").gb.boundaries()


@pytest.mark.parametrize("lost", ["dx=0.05", "dx=0.1"])
@pytest.mark.parametrize("start", [{}, {"layer": "1:0.5:1", "noise": 0.1}], ids=["random", "layer"])
def test_a_lost_member_is_named_and_repaired(gbens, lost, start):
    gb.sweep("w.zarr", seeds=2, dx=[0.1, 0.05], **TINY, **start)
    before = gb.sweep("w.zarr", seeds=3, dx=[0.1, 0.05], **TINY, **start).load()
    for again in ({"repair": True}, {"seeds": 3, "dx": [0.1, 0.05], **TINY, **start}):
        shutil.rmtree(f"w.zarr/{lost}")
        assert "gbens sweep --store w.zarr --repair" in gbens("status", "w.zarr", "--verify")[2]
        with pytest.warns(UserWarning, match="is lost, with its 6 runs"):
            assert_same_bits(gb.sweep("w.zarr", **again), before)


def test_a_lost_start_needs_its_file(tmp_path):
    study = SCANNED | {"scan": random_map(tmp_path / "m.ctf"), "dx": [0.1, 0.05]}
    before = gb.sweep("w.zarr", **study).load()
    shutil.rmtree("w.zarr/dx=0.05")
    with pytest.raises(ValueError, match=r"no other combination has its start.*all its options"):
        gb.sweep("w.zarr", repair=True)
    with pytest.warns(UserWarning, match="is lost"):
        assert_same_bits(gb.sweep("w.zarr", **study), before)


@pytest.mark.slow
def test_a_maps_members_share_their_start_and_count_it(tmp_path, monkeypatch):
    path = random_map(tmp_path / "m.ctf", rows=60, columns=100)
    study, start_bytes = SCANNED | {"scan": path, "noise": "0.01:0.5:12"}, 60 * 991 * 8
    gb.sweep("w.zarr", **study)
    tracemalloc.start()
    plan = make_plan(
        load_grid(study), Location("w.zarr"), read_root(Location("w.zarr")), repair=False
    )
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 6 * start_bytes
    on_disk = sum(file.stat().st_size for file in stamps(tmp_path / "w.zarr"))
    assert float(plan.describe("").split("up to ")[1].removesuffix(" MB.")) * 1e6 > on_disk

    monkeypatch.setattr(Location, "free_bytes", lambda _: 6 * start_bytes)
    with pytest.raises(ValueError, match="its disk has"):
        gb.sweep("new.zarr", **study)
    monkeypatch.setattr(limits, "START_VALUES", 150_000)
    with pytest.raises(ValueError, match="on the other meshes"):
        gb.sweep("new.zarr", **study, dx=[0.1, 0.05])


def test_a_short_float_is_the_number_that_it_prints_as():
    tenth = np.float32(0.1)
    first = gb.sweep("w.zarr", 0.1, 1, dx=[0.1, 0.05], **TINY).load()
    for alpha, dx in ((tenth, tenth), ([tenth], [tenth]), (np.array([tenth]), np.array([tenth]))):
        again = gb.sweep("w.zarr", alpha, 1, dx=dx, **TINY | {"t_end": np.float32(0.01)})
        assert_same_bits(again, first)
        assert gb.open_store("w.zarr", alpha=alpha, dx=dx).sizes["run"] == 2
        assert gb.simulate([0, 1, 1, 1], alpha, t_end=1e-4).alpha == 0.1


def test_an_export_says_that_it_leaves_theta_out(gbens, small_grid):
    assert "θ is left out" in gbens("export", small_grid, "netcdf", "-o", "a.nc")[2]
    assert gbens("export", small_grid, "netcdf", "-o", "b.nc", "--dx=0.1")[2] == ""
    with xr.open_dataset("b.nc") as one_mesh:
        assert "theta" in one_mesh


MESHES, ALPHAS = [0.2, 0.1, 0.05], [0.37, 1.0]


def some_of(values, least=1):
    return st.lists(st.sampled_from(values), min_size=least, unique=True)


SWEEPS = st.fixed_dictionaries(
    {"dx": some_of(MESHES), "alpha": some_of(ALPHAS), "seeds": st.integers(1, 5)}
)
EVENTS = st.tuples(
    st.sampled_from(
        ["sweep", "interrupt", "interrupt", "cut the layout", "repair", "damage", "lose"]
    ),
    SWEEPS,
    st.integers(0, 60),
)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The final profile of each run, from stores of one mesh."""
    folder, profiles = tmp_path_factory.mktemp("alone"), {}
    for dx in MESHES:
        profiles |= finished_runs(gb.sweep(folder / f"{dx}.zarr", ALPHAS, 5, dx=dx, **TINY), dx)
    return profiles


def finished_runs(ds, dx):
    rows = zip(*(ds[n].values for n in ("model", "alpha", "seed", "status", "theta")), strict=True)
    return {(dx, *labels): theta.tobytes() for *labels, status, theta in rows if status}


def stopping_after(calls, function):
    left = iter(range(calls))

    def stops(*arguments, **keywords):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return function(*arguments, **keywords)

    return stops


def happen(store, event, sweep, number):
    """Returns the mesh whose runs were destroyed from outside, if any."""
    member = store / f"dx={sweep['dx'][0]}"
    if event == "sweep":
        gb.sweep(store, **sweep, **TINY)
    elif event == "repair":
        gb.sweep(store, repair=True)
    elif event in ("interrupt", "cut the layout"):
        owner, name = (blocks, "solve_runs") if event == "interrupt" else (Location, "write")
        calls = number % 3 if event == "interrupt" else number
        stopping = stopping_after(calls, getattr(owner, name))
        with mock.patch.object(owner, name, stopping), suppress(KeyboardInterrupt):
            gb.sweep(store, workers=1, **sweep, **TINY)
    elif event == "damage" and (chunks := sorted(member.glob("theta/c/*/*/*"))):
        chunks[number % len(chunks)].write_bytes(b"damage")
        gb.sweep(store, repair=True)
    elif event == "lose" and member.exists():
        shutil.rmtree(member)
        gb.sweep(store, **sweep, **TINY)
        return sweep["dx"][0]
    return None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is lost")
@hypothesis_settings(max_examples=20)
@given(st.lists(EVENTS, min_size=3, max_size=6))
def test_no_history_changes_or_loses_a_finished_run(tmp_path_factory, alone, history):
    store, kept = tmp_path_factory.mktemp("history") / "w.zarr", set()
    gb.sweep(store, 0.37, 1, dx=MESHES[:2], **TINY)
    for event in history:
        destroyed = happen(store, *event)
        now = {}
        for dx in np.unique(gb.open_store(store).dx).tolist():
            now |= finished_runs(gb.open_store(store, dx=dx), dx)
        assert {run for run in kept if run[0] != destroyed} <= set(now)
        assert now.items() <= alone.items()
        kept = set(now)
    assert (gb.sweep(store, repair=True).status > 0).all()
