import json
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gbensemble as gb
from gbensemble.ensemble import blocks
from gbensemble.store import layout, legacy
from gbensemble.store.location import Location
from tests.processes import assert_same_bits, stamps

SMALL = {"alpha": [0.2, 0.4], "seeds": 12, "length": 20}
TINY = {"length": 3, "t_end": 0.01}


@pytest.fixture
def copy(small_store, tmp_path):
    return Path(shutil.copytree(small_store, tmp_path / "copy.zarr"))


def test_plain_xarray_opens_a_store_without_a_warning(small_store):
    with warnings.catch_warnings(action="error"):
        ds = xr.open_zarr(small_store).load()
    assert dict(ds.sizes) == {"run": 48, "time": 37, "x": 201}
    assert set(ds.coords) == {"alpha", "seed", "model", "time", "x"}
    assert {name: variable.dims for name, variable in ds.items()} == {
        "theta": ("run", "time", "x"),
        "theta_final": ("run", "x"),
        **dict.fromkeys(["energy", "grain_count", "grain_share"], ("run", "time")),
        "dx_used": ("run",),
        **dict.fromkeys(["t_final", "steps", "status", "failure", "method_used"], ("run",)),
    }
    assert (ds.theta.dtype, ds.theta_final.dtype) == ("float32", "float64")
    assert all({"long_name", "units"} <= set(v.attrs) for v in ds.variables.values())
    np.testing.assert_allclose(ds.time[1:], np.geomspace(1e-4, 1000, 36), rtol=1e-11)


def test_a_store_alone_repeats_its_runs(small_store):
    ds = gb.open_store(small_store)
    assert ds.theta.chunks is not None
    table = ds.attrs["table_angles"], ds.attrs["table_energies"]
    starts = gb.random_profiles(ds.seed.values, ds.attrs["length"], ds.attrs["dx"])
    again = gb.simulate(starts, ds.alpha, ds.model.values, table, seeds=ds.seed.values)
    assert_same_bits(again, ds)
    assert ds.grain_count.groupby("model").mean().sizes["model"] == 2


@pytest.mark.parametrize("workers", [1, 3])
def test_the_number_of_workers_changes_no_bit(tmp_path, small_store, workers):
    ds = gb.sweep(tmp_path / "a.zarr", workers=workers, **SMALL)
    assert_same_bits(ds, gb.open_store(small_store))


def test_a_second_sweep_writes_nothing(copy):
    before = stamps(copy)
    gb.sweep(copy, **SMALL)
    assert stamps(copy) == before


def test_extending_computes_only_the_missing_runs(tmp_path, small_store, monkeypatch):
    computed, solve = [], blocks.solve_runs

    def counting(study, profiles, runs, wanted, *rest):
        computed.append(wanted.sum())
        solve(study, profiles, runs, wanted, *rest)

    monkeypatch.setattr(blocks, "solve_runs", counting)
    path = tmp_path / "a.zarr"
    first = gb.sweep(path, 0.4, 5, model="ced", length=20).load()
    for more in ({"alpha": 0.4, "model": "ced"}, {"model": "ced"}, {}):
        ds = gb.sweep(path, **SMALL | more)
    assert sum(computed) == 48
    assert_same_bits(ds.isel(run=slice(5)), first)
    xr.testing.assert_identical(ds.gb.grid().load(), gb.open_store(small_store).gb.grid().load())


@pytest.mark.parametrize(
    "change",
    [{"dx": 0.05}, {"data": "paper"}, {"t_end": 5}, {"profiles": False}, {"boundary": "free"}],
)
def test_other_settings_are_refused_by_name(copy, change):
    before = stamps(copy)
    with pytest.raises(ValueError, match=f"another study: {next(iter(change))}"):
        gb.sweep(copy, **SMALL, **change)
    assert stamps(copy) == before


def test_overwrite_deletes_only_what_is_ours(copy, tmp_path):
    (copy / "notes.txt").write_text("mine")
    assert "theta" not in gb.sweep(copy, seeds=1, profiles=False, overwrite=True, **TINY)
    assert (copy / "notes.txt").read_text() == "mine"
    assert not (copy / "theta").exists()

    xr.Dataset({"energy": ("a", [1])}).to_zarr(tmp_path / "foreign.zarr", consolidated=False)
    before = stamps(tmp_path)
    for other in (tmp_path, tmp_path / "foreign.zarr", copy / "notes.txt"):
        with pytest.raises(ValueError, match="not a gbensemble store"):
            gb.sweep(other, overwrite=True)
    assert stamps(tmp_path) == before


def test_a_newer_format_and_a_missing_store_are_named(copy):
    root = json.loads((copy / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (copy / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        gb.open_store(copy)
    with pytest.raises(ValueError, match="no store here"):
        gb.open_store(copy / "nothing")


def test_pending_runs_never_read_as_zero(copy):
    for name in ("status", "energy", "grain_count"):
        shutil.rmtree(copy / name / "c")
    ds = gb.open_store(copy)
    assert (ds.status == 0).all()
    assert ds.energy.isnull().all() & ds.grain_count.isnull().all()


@pytest.mark.parametrize(
    ("harm", "chunk"),
    [
        *(
            ("delete", c)
            for c in ("theta/c/0/0/0", "energy/c/1/0", "method_used/c/0", "status/c/0")
        ),
        ("truncate", "theta/c/0/0/0"),
        ("flip", "energy/c/1/0"),
        ("flip", "status/c/0"),
        ("zeros", "method_used/c/0"),
        ("zeros", "status/c/0"),
    ],
)
def test_damage_is_found_and_repaired(copy, small_store, gbens, harm, chunk):
    runs = range(8, 16) if chunk == "energy/c/1/0" else range(8)
    content = bytearray((copy / chunk).read_bytes())
    content[len(content) // 2] ^= 1
    (copy / chunk).write_bytes(content if harm == "flip" else content[: len(content) // 2])
    if harm == "zeros":  # the checksum of nothing
        (copy / chunk).write_bytes(bytes(4))
    if harm == "delete":
        (copy / chunk).unlink()
    status, out, _ = gbens("status", copy, "--verify")
    assert f"gbens sweep --store {copy} --repair" in out
    if (harm, chunk) != ("delete", "status/c/0"):  # without a status, runs are simply pending
        assert status == 1
        assert blocks.find_damage(Location(copy)).tolist() == list(runs)
    assert_same_bits(gb.sweep(copy, repair=True), gb.open_store(small_store))
    assert gbens("status", copy, "--verify")[0] == 0


def test_half_written_chunks_do_not_outlast_a_resume(copy, small_store):
    (copy / "status/c/1").unlink()
    for chunk in ("theta/c/1/0/0", "energy/c/1/0", "theta_final/c/0/0"):
        (copy / chunk).write_bytes((copy / chunk).read_bytes()[:50])
    assert_same_bits(gb.sweep(copy, **SMALL), gb.open_store(small_store))


def test_a_task_that_reads_and_writes_block_by_block_gives_the_same_store(tmp_path, monkeypatch):
    whole = gb.sweep(tmp_path / "whole.zarr", seeds=60, workers=1, **TINY)
    monkeypatch.setattr(blocks, "_BYTES_AT_ONCE", 1)
    gb.sweep(tmp_path / "a.zarr", seeds=60, workers=1, **TINY)
    (tmp_path / "a.zarr/energy/c/1/0").unlink()
    assert_same_bits(gb.sweep(tmp_path / "a.zarr", repair=True, workers=1), whole)


def test_runs_too_large_for_a_task_are_streamed(tmp_path, monkeypatch):
    expected = gb.sweep(tmp_path / "whole.zarr", seeds=2, length=10)
    monkeypatch.setattr(layout, "TASK_BYTES", 10_000)
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 4_100)
    streamed = gb.sweep(tmp_path / "streamed.zarr", seeds=2, length=10)
    assert streamed.theta.encoding["chunks"] == (1, 10, 101)
    assert_same_bits(streamed, expected)


def test_a_store_of_format_1_opens_whole_and_can_be_extended(tmp_path):
    """The fixture is never regenerated."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-1.zip") as archive:
        archive.extractall(tmp_path / "old.zarr")
    old = gb.open_store(tmp_path / "old.zarr").load()
    assert old.attrs["format_version"] == 1
    assert dict(old.sizes) == {"run": 8, "time": 5, "x": 51}
    assert not any(variable.isnull().any() for variable in old.values())
    starts = gb.random_profiles(old.seed.values, length=5)
    np.testing.assert_array_equal(old.theta[:, 0], starts.astype("f4"))
    today = gb.simulate(starts, old.alpha, old.model.values, snapshots=4, scheme="paper")
    # CED is pinned on this mesh, so rounding alone can move an early F by 0.1 %.
    np.testing.assert_allclose(old.energy, today.energy, rtol=3e-3, atol=1e-4)
    grown = gb.sweep(tmp_path / "old.zarr", [0.2, 0.4], 3, length=5, snapshots=4)
    assert_same_bits(grown.isel(run=slice(8)), old)
    assert (gb.compare(grown).pairs == 3).all()
    assert (grown.attrs["format_version"], grown.attrs["method"]) == (1, "rosenbrock")
    with pytest.raises(ValueError, match="method is rosenbrock there and auto here"):
        gb.sweep(tmp_path / "old.zarr", [0.2, 0.4], 4, length=5, snapshots=4, method="auto")


def test_stores_of_format_2_open_whole_and_can_be_extended(tmp_path):
    """The fixture is never regenerated. It holds a grid, and a store of a map's rows."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-2.zip") as archive:
        archive.extractall(tmp_path)
    grid, rows = (gb.open_store(tmp_path / name).load() for name in ("grid.zarr", "map.zarr"))
    assert grid.attrs["format_version"] == rows.attrs["format_version"] == 2
    assert (dict(grid.sizes), rows.start.shape) == ({"run": 16, "time": 3}, (3, 41))
    assert not any(variable.isnull().any() for ds in (grid, rows) for variable in ds.values())

    study = {"length": 3, "snapshots": 2, "cusp_width": 0.02, "arch": ["data", "parabola"]}
    grown = gb.sweep(tmp_path / "grid.zarr", seeds=3, dx=[0.1, 0.05], **study)
    assert_same_bits(grown.isel(run=grown.seed < 2), grid)
    today = gb.sweep(tmp_path / "new.zarr", seeds=2, dx=[0.1, 0.05], scheme="paper", **study)
    np.testing.assert_allclose(grid.energy, today.energy, rtol=1e-2, atol=1e-4)
    more = gb.sweep(tmp_path / "new.zarr", seeds=3, dx=[0.1, 0.05], **study)
    np.testing.assert_array_equal(grown.energy[grown.seed == 2], more.energy[more.seed == 2])
    with pytest.raises(ValueError, match="scheme is paper there and integrated here"):
        gb.sweep(tmp_path / "grid.zarr", seeds=3, dx=[0.1, 0.05], scheme="integrated", **study)

    shutil.rmtree(tmp_path / "map.zarr/status/c")
    again = gb.sweep(tmp_path / "map.zarr", repair=True)
    np.testing.assert_allclose(again.energy, rows.energy, rtol=1e-2, atol=1e-4)


def test_stores_of_format_3_open_whole_and_can_be_extended(tmp_path, monkeypatch):
    """The fixture is never regenerated. It holds a plain store, and a grid over the scheme."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-3.zip") as archive:
        archive.extractall(tmp_path)
    study = {"alpha": [0.2, 1], "length": 3, "snapshots": 2, "t_end": 0.1}
    format_5 = legacy.conventions_of({"format_version": 5})
    for name, varied, meshes in (
        ("plain.zarr", {}, {0.1 / 6, 0.1 / 3}),
        ("grid.zarr", {"scheme": ["integrated", "paper"]}, {0.1 / 6, 0.1 / 3, 0.1}),
    ):
        old = gb.open_store(tmp_path / name).load()
        assert (old.attrs["format_version"], set(old.dx_used.values)) == (3, meshes)
        assert not any(variable.isnull().any() for variable in old.values())
        assert gb.compare(old, at=0.1).mesh_error.notnull().any()
        grown = gb.sweep(tmp_path / name, seeds=3, **study, **varied)
        assert_same_bits(grown.isel(run=grown.seed < 2), old)
        with monkeypatch.context() as patch:  # an old store keeps its uniform mesh
            patch.setattr("gbensemble.ensemble.sweep.conventions_at", lambda _: format_5)
            today = gb.sweep(tmp_path / f"new-{name}", seeds=3, **study, **varied)
        np.testing.assert_array_equal(grown.energy[grown.seed == 2], today.energy[today.seed == 2])
        today = today.isel(run=today.seed < 2)
        np.testing.assert_allclose(old.energy, today.energy, rtol=1e-2, atol=1e-4)
        np.testing.assert_allclose(old.grain_share, today.grain_share, atol=0.02)


def test_a_store_of_format_5_opens_whole_and_can_be_extended(tmp_path):
    """The fixture is never regenerated. Its snapshots go through the powers of ten."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-5.zip") as archive:
        archive.extractall(tmp_path / "old.zarr")
    old = gb.open_store(tmp_path / "old.zarr").load()
    assert (old.attrs["format_version"], old.time.size) == (5, 7)
    assert not any(variable.isnull().any() for variable in old.sel(time=[0.001, 0.01]).values())
    grown = gb.sweep(tmp_path / "old.zarr", seeds=3, length=3, snapshots=6, t_end=0.03)
    assert_same_bits(grown.isel(run=grown.seed < 2), old)


def test_stores_of_format_4_open_whole_and_can_be_extended(tmp_path):
    """The fixture is never regenerated. It holds a bar with an own model, and a plane."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-4.zip") as archive:
        archive.extractall(tmp_path)
    shared = {"length": 3, "snapshots": 1, "t_end": 0.01, "mesh_check": False}
    for name, study in (
        ("own.zarr", {"model": ["spring", "none"]}),
        ("plane.zarr", {"height": 2, "initial_size": 1.5, "boundary": "periodic"}),
    ):
        old = gb.open_store(tmp_path / name).load()
        assert old.attrs["format_version"] == 4
        assert not any(variable.isnull().any() for variable in old.values())
        grown = gb.sweep(tmp_path / name, seeds=2, **shared, **study)
        assert_same_bits(grown.isel(run=grown.seed < 1), old)
        shutil.rmtree(tmp_path / name / "status/c")
        again = gb.sweep(tmp_path / name, repair=True, mesh_check=False)
        np.testing.assert_allclose(again.energy[:2], old.energy, rtol=1e-2)
