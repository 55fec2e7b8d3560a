"""A store keeps a user's own φ, and needs no function again."""

import shlex
import shutil

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import gbensemble as gb
from gbensemble.report.commands import check_command
from tests.datasets import read_shockley

SMALL = {"length": 5, "t_end": 1, "snapshots": 4, "mesh_check": False}
FLAGS = ["--length", "5", "--t-end", "1", "--snapshots", "4", "--no-mesh-check"]


@pytest.fixture(scope="module")
def own():
    return gb.own_model("Read-Shockley", read_shockley, span=np.pi / 2)


def test_the_store_alone_repairs_extends_and_repeats(own, gbens, tmp_path):
    whole = gb.sweep("whole.zarr", model=["sed", own, "none"], seeds=4, **SMALL).load()
    gb.sweep("a.zarr", model="sed", seeds=2, **SMALL)
    gb.sweep("a.zarr", model=own, seeds=2, **SMALL)
    shutil.rmtree(tmp_path / "a.zarr/energy/c")
    assert gbens("sweep", "--store", "a.zarr", "--repair")[0] == 0
    more = "--model", "sed,Read-Shockley,none", "--seeds", 4, *FLAGS
    assert "Read-Shockley − SED" in gbens("sweep", "--store", "a.zarr", *more)[1]
    assert gbens("sweep", "--store", "b.zarr", "--data", "a.zarr", *more)[0] == 0
    for store in ("a.zarr", "b.zarr"):
        xr.testing.assert_equal(gb.open_store(store).gb.grid(), whole.gb.grid())
    assert gb.energy_density(own.name, "a.zarr")(0.5) == pytest.approx(read_shockley(0.5), 1e-5)
    assert gbens(*shlex.split(check_command(gb.open_store("a.zarr", seeds=2)))[1:])[0] == 0


def test_a_name_keeps_its_phi_in_a_store_and_in_a_whole_grid(own, tmp_path):
    same = gb.own_model(own.name, lambda u: read_shockley(u) * (1 + 1e-15), np.pi / 2)
    other = gb.own_model(own.name, lambda u: read_shockley(u) * 1.001, np.pi / 2)
    plain, grid = tmp_path / "a.zarr", tmp_path / "grid.zarr"
    gb.sweep(plain, model=own, seeds=1, **SMALL)
    gb.sweep(grid, model="sed", seeds=1, amplitude=[1, 2], **SMALL)
    gb.sweep(grid, model=own, seeds=1, amplitude=2, **SMALL)
    for store, more in ((plain, {}), (grid, {"amplitude": 1})):
        with pytest.raises(ValueError, match="Read-Shockley has another φ"):
            gb.sweep(store, model=other, seeds=2, **more, **SMALL)
        gb.sweep(store, model=same, seeds=2, **more, **SMALL)
    assert gb.open_store(grid).sizes["run"] == 5


def test_a_grid_rounds_the_corners_for_each_member(own, tmp_path):
    path = tmp_path / "grid.zarr"
    ds = gb.sweep(path, model=own, seeds=1, cusp_width=[0.01, 0.3], **SMALL).load()
    alone = gb.simulate(gb.random_profiles(1, 5), model=own, cusp_width=0.3, t_end=1, snapshots=4)
    np.testing.assert_array_equal(ds.energy[1], alone.energy[0])
    assert ds.energy[0, -1] != ds.energy[1, -1]
    shutil.rmtree(path / "cusp_width=0.3")
    with pytest.warns(UserWarning, match="is lost"):
        xr.testing.assert_equal(gb.sweep(path, repair=True, mesh_check=False), ds)
    with pytest.raises(ValueError, match="another width"):
        gb.sweep(path, model=own.name, seeds=1, cusp_width=0.1, **SMALL)


@pytest.mark.slow
def test_workers_in_other_processes_need_no_function(tmp_path):
    class Unsendable:
        def __call__(self, u):
            return read_shockley(u)

        def __reduce__(self):
            raise TypeError("this stays here")

    settings = {"model": ["sed", gb.own_model("mine", Unsendable(), np.pi / 2), "none"], "seeds": 8}
    settings |= SMALL | {"mesh_check": True}
    here = gb.sweep(tmp_path / "here.zarr", **settings)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=1, processes=True, **options) as client:
        there = gb.sweep(tmp_path / "there.zarr", client=client, **settings)
    xr.testing.assert_identical(here.load(), there.load())
