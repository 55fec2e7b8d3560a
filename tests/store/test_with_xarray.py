"""What people do to a store with xarray."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gbensemble as gb
from tests.processes import assert_same_bits, stamps

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata|Object at")
STUDY = {"seeds": 10, "length": 3, "t_end": 0.01, "snapshots": 2}
MESHES = {"dx": [0.1, 0.05]}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    gb.sweep(folder / "plain", **STUDY)
    gb.sweep(folder / "grid", **STUDY, **MESHES)
    return folder


@pytest.fixture(params=["plain", "grid"])
def store(request, originals, tmp_path):
    """A store of its own, and the settings that made it."""
    path = shutil.copytree(originals / request.param, tmp_path / "a.zarr")
    return path, STUDY | (MESHES if request.param == "grid" else {})


def sharded(ds):
    shapes = {name: array.shape[1:] for name, array in ds.items() if name == "energy"}
    return {name: {"chunks": (2, *rest), "shards": (20, *rest)} for name, rest in shapes.items()}


COPIES = {
    "plain": lambda ds, to: ds.drop_encoding().to_zarr(to),
    "unconsolidated": lambda ds, to: ds.drop_encoding().to_zarr(to, consolidated=False),
    "sharded": lambda ds, to: ds.load().drop_encoding().to_zarr(to, encoding=sharded(ds)),
    "zarr-2": lambda ds, to: ds.drop_encoding().to_zarr(to, zarr_format=2),
    "encoded": lambda ds, to: ds.to_zarr(to),
}


@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_opens_and_compares_but_is_never_written_to(gbens, store, tmp_path, kind):
    (path, study), copy = store, tmp_path / "copy.zarr"
    COPIES[kind](gb.open_store(path), copy)
    before = stamps(copy)
    for more in ({**study, "seeds": 12}, {"repair": True}):
        with pytest.raises(ValueError, match=r"layout of its own|has one value there"):
            gb.sweep(copy, **more)
    assert stamps(copy) == before
    xr.testing.assert_equal(gb.compare(gb.open_store(copy)), gb.compare(gb.open_store(path)))
    assert gb.open_store(copy, dx=0.1).sizes["run"] == 20
    status, out, _ = gbens("status", copy, "--verify")
    assert (status, "damaged" in out) == (0, False)


@pytest.mark.parametrize("consolidated", [True, False])
def test_a_copy_of_a_grids_tree_opens_but_is_never_written_to(originals, tmp_path, consolidated):
    tree = xr.open_datatree(originals / "grid", engine="zarr")
    bare = {node.path: node.to_dataset().drop_encoding() for node in tree.subtree}
    xr.DataTree.from_dict(bare).to_zarr(tmp_path / "copy", consolidated=consolidated)
    before = stamps(tmp_path)
    with pytest.raises(ValueError, match="layout of its own"):
        gb.sweep(tmp_path / "copy", **STUDY | MESHES | {"seeds": 12})
    assert stamps(tmp_path) == before
    assert_same_bits(gb.open_store(tmp_path / "copy"), gb.open_store(originals / "grid"))


def test_damage_in_a_copy_is_found(gbens, originals, tmp_path):
    gb.open_store(originals / "plain").drop_encoding().to_zarr("copy")
    (tmp_path / "copy/energy/c/0/0").write_bytes(b"rubbish")
    assert "20 runs are damaged" in gbens("status", "copy", "--verify")[1]


@pytest.mark.parametrize("consolidated", [True, False])
def test_a_store_survives_an_added_variable_and_keeps_it(store, tmp_path, consolidated):
    path, study = store
    sizes = gb.open_store(path).gb.grain_size().compute()
    sizes.to_zarr(path, mode="a", consolidated=consolidated)
    with pytest.warns(UserWarning, match="your.* grain_size"):
        grown = gb.sweep(path, **study | {"seeds": 12})
    whole = gb.sweep(tmp_path / "b.zarr", **study | {"seeds": 12})
    xr.testing.assert_equal(gb.compare(grown), gb.compare(whole))
    kept = xr.open_zarr(path).grain_size
    np.testing.assert_array_equal(kept[: len(sizes)], sizes)
    assert kept[len(sizes) :].isnull().all()
    assert xr.open_zarr(path).attrs["format_version"] == 8

    with pytest.warns(UserWarning, match="grain_size.*left as it was"):
        gb.sweep(path, **STUDY, overwrite=True)
    assert (path / "grain_size/zarr.json").exists()


def test_a_member_survives_an_added_variable(originals, tmp_path):
    path = shutil.copytree(originals / "grid", tmp_path / "a.zarr")
    gb.open_store(path / "dx=0.1").gb.grain_size().to_zarr(path, group="dx=0.1", mode="a")
    with pytest.warns(UserWarning, match="grain_size"):
        assert gb.sweep(path, **STUDY | MESHES | {"seeds": 11}).sizes["run"] == 44
    assert gb.open_store(path / "dx=0.1").grain_size.sizes["run"] == 22


@pytest.mark.parametrize(
    "select",
    [
        lambda ds: ds,
        lambda ds: ds.isel(run=slice(3, 19)),
        lambda ds: ds.isel(run=ds.seed.values % 3 > 0, time=slice(1, None)),
        lambda ds: ds.gb.grid().isel(seed=slice(1, None)),
    ],
    ids=["all", "slice", "mask", "grid"],
)
def test_a_selection_can_be_saved_and_compared(store, tmp_path, select):
    chosen = select(gb.open_store(store[0]))
    expected = gb.compare(chosen)
    chosen.to_netcdf(tmp_path / "s.nc")
    chosen.to_zarr(tmp_path / "s.zarr")
    with xr.open_dataset(tmp_path / "s.nc") as saved:
        for copy in (saved, xr.open_zarr(tmp_path / "s.zarr"), gb.open_store(tmp_path / "s.zarr")):
            xr.testing.assert_equal(gb.compare(copy), expected)


def test_runs_in_memory_can_be_saved_too(tmp_path):
    ds = gb.simulate(
        gb.random_profiles(1, 3), model=["sed", "ced"], seeds=[0], times=[0.1], t_end=1
    )
    ds.to_netcdf(tmp_path / "s.nc")
    with xr.open_dataset(tmp_path / "s.nc") as saved:
        pd.testing.assert_frame_equal(saved.gb.grains(), ds.gb.grains(), check_dtype=False)


def test_a_local_name_is_literal(tmp_path):
    neighbour = gb.sweep(tmp_path / "run1.zarr", **STUDY).load()
    for name in ("run[1].zarr", "run*.zarr", "x::run1.zarr"):
        gb.sweep(tmp_path / name, **STUDY, **MESHES)
        assert gb.sweep(tmp_path / name, **STUDY | {"seeds": 1}, overwrite=True).energy.count() == 6
        assert (tmp_path / name / "energy/c").exists()
    assert_same_bits(gb.open_store(tmp_path / "run1.zarr"), neighbour)
