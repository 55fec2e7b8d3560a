"""A sweep's own check of its mesh."""

import shutil
from collections import Counter

import numpy as np
import pytest
import xarray as xr

import gbensemble as gb
from gbensemble.ensemble import blocks, mesh_check
from gbensemble.ensemble.plan.whole import make_plan
from gbensemble.ensemble.scheduler.tasks import Tasks
from gbensemble.equations.orientation_field import recipes
from gbensemble.equations.orientation_field.equation import EQUATION
from gbensemble.grid import Grid
from gbensemble.store.location import Location
from gbensemble.study.grid import load_grid
from gbensemble.study.study import solve_runs
from tests.processes import stamps

TINY = {"seeds": 4, "length": 5, "t_end": 0.1, "times": [0.01, 0.1]}


def test_the_mesh_error_is_what_halving_dx_does_to_the_difference(tmp_path):
    """ROS2 has a uniform mesh, so `refine` can halve it too."""
    shared = {"method": "rosenbrock", "t_end": 0.3, "times": [0.1, 0.3]}
    ds = gb.sweep(tmp_path / "a.zarr", alpha=1, seeds=4, length=8, **shared)
    table, seeds = gb.compare(ds, at=[0.1, 0.3]).sel(alpha=1), ds.seed.values
    starts, refine = gb.random_profiles(seeds, 8), round(0.2 / float(ds.dx_used[0]))
    again = gb.simulate(starts, 1, ds.model.values, seeds=seeds, refine=refine, **shared)
    coarse, fine = (gb.compare(runs, at=[0.1, 0.3]).difference[:, 0] for runs in (ds, again))
    np.testing.assert_allclose(table.mesh_error, abs(fine - coarse), atol=1e-5)
    assert (table.mesh_error.sel(metric="energy") > 1e-4).all()


def test_the_check_goes_where_the_dataset_goes_and_adds_no_run(small_store, tmp_path):
    ds = gb.open_store(small_store)
    ds.to_netcdf(tmp_path / "a.nc")
    expected = gb.compare(ds, at=1).mesh_error
    with xr.open_dataset(tmp_path / "a.nc") as saved:
        for copy in (xr.open_zarr(small_store), saved, ds.gb.grid(), ds.sel(time=[1])):
            xr.testing.assert_equal(gb.compare(copy, at=1).mesh_error, expected)
    assert xr.open_zarr(small_store).sizes["run"] == 48
    assert gb.compare(ds.isel(run=ds.seed > 3), at=1).mesh_error.isnull().all()
    window = ds.gb.convergence()
    assert window.resolved_until.dims == ("model", "alpha")
    assert (window.resolved_until == 1000).all() & (window.seeds == 4).all()


def test_each_member_of_a_grid_has_its_own_check(tmp_path):
    grid = gb.sweep(tmp_path / "a.zarr", data=["al-110", "ni-110"], **TINY)
    alone = gb.sweep(tmp_path / "b.zarr", data="ni-110", **TINY)
    ours, theirs = (gb.compare(ds, at=0.1).mesh_error for ds in (grid, alone))
    np.testing.assert_array_equal(ours.sel(data="ni-110"), theirs)
    assert (ours.sel(metric="energy").diff("data") != 0).all()


def test_the_check_can_be_skipped_and_is_then_made_up_once(tmp_path, gbens):
    (tmp_path / "s.toml").write_text("mesh_check = false\nlength = 2\nseeds = 2\nt_end = 0.1")
    assert "unchecked" in gbens("sweep", "s.toml", "--workers=1")[1]
    skipped = gb.sweep("a.zarr", mesh_check=False, **TINY)
    assert gb.compare(skipped, at=0.1).mesh_error.isnull().all()
    assert gb.compare(gb.sweep("a.zarr", **TINY), at=0.1).mesh_error.notnull().all()
    before = stamps(tmp_path)
    gb.sweep("a.zarr", **TINY)
    assert stamps(tmp_path) == before
    shutil.rmtree("a.zarr")
    assert "finer_mesh" not in gb.sweep("a.zarr", refine=4, **TINY).attrs


@pytest.mark.parametrize(
    ("study", "alphas"),
    [
        ({"alpha": "0.1:1", "seeds": 100}, 10),
        ({"alpha": "0.1:1", "seeds": 20}, 4),
        ({"seeds": 1000}, 1),
        ({"seeds": 20, "length": 1000}, 1),
        ({"seeds": 2, "length": 1000}, 0),
    ],
)
def test_the_check_covers_many_alphas_and_few_seeds(tmp_path, study, alphas):
    """A run at dx / 2 costs at least twice as much, so a quarter of the time buys an eighth."""
    plan = make_plan(load_grid(study), Location(tmp_path / "a"), None, repair=False)
    checks = Tasks(plan, True).checks
    assert sum(len(task.rows) for task in checks) <= plan.wanted / 8
    assert len(checks) >= 2 * alphas


@pytest.mark.slow
def test_the_check_takes_about_a_quarter_of_the_sweeps_work_at_most(tmp_path, monkeypatch):
    """The work is counted in the solver, as its accepted steps times its nodes."""
    work = Counter()

    def counted(name):
        def solve_and_count(study, starts, runs, chosen, out, *rest):
            solve_runs(study, starts, runs, chosen, out, *rest)
            work[name] += (out["steps"] / out["dx_used"])[chosen].sum()

        return solve_and_count

    monkeypatch.setattr(blocks, "solve_runs", counted("sweep"))
    monkeypatch.setattr(mesh_check, "solve_runs", counted("check"))
    budget = EQUATION.workload(Grid((9,), 0.1))._replace(free_seconds=0)  # as for a large sweep
    monkeypatch.setattr(EQUATION, "workload", lambda grid: budget)
    gb.sweep(tmp_path / "a.zarr", [0.4, 1], 50, length=20, profiles=False, workers=1)
    assert 0.05 < work["check"] / work["sweep"] < 0.25


def test_a_default_mesh_that_is_too_coarse_is_found_out(gbens, monkeypatch):
    monkeypatch.setitem(recipes._FINE_ENOUGH, 1, 10)
    monkeypatch.setattr(mesh_check, "_SEEDS_IN_A_VECTOR", 8)
    gb.sweep("a.zarr", seeds=16, data="cu-110", t_end=10, times=[0.1, 10], profiles=False)
    out = gbens("compare", "a.zarr")[1]
    assert "(…) This value has not converged with the mesh." in out
    assert "To run finer meshes: gbens sweep --alpha 0.37 --seeds 16 --dx 0.05,0.025" in out
