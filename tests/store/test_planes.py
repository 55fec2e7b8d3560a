"""A plane goes through the same sweep, store, grids, analyses and report as a bar."""

import json
import re
import shlex
import shutil
import signal
import time

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
import zarr
from PIL import Image

import gbensemble as gb
from gbensemble.report.commands import repeat_commands
from tests.processes import GBENS, assert_same_bits, started

PLANE = {"length": 9, "height": 6, "initial_size": 3.5, "t_end": 0.1, "times": [0.01]}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("plane") / "plane.zarr"
    gb.sweep(path, seeds=3, **PLANE)
    return path


def test_its_variables_and_chunks(store):
    ds = xr.open_zarr(store)
    assert ds.theta.sizes == {"run": 6, "time": 3, "y": 61, "x": 91}
    assert ds.theta_final.dims == ("run", "y", "x")
    assert zarr.open_group(store)["theta"].chunks == (1, 1, 61, 91)
    alone = gb.simulate(ds.theta[:1, 0], t_end=0.1, times=[0.01])
    assert set(alone.variables) == set(ds.variables)
    np.testing.assert_allclose(alone.energy[0], ds.energy[0], rtol=1e-3)


def test_a_resumed_and_a_repaired_sweep_have_the_same_bits(store, tmp_path):
    whole, path = gb.open_store(store).load(), tmp_path / "a.zarr"
    shutil.copytree(store, path)
    (path / "status/c/1").unlink()  # as if it was killed within this run
    (path / "theta/c/4/1/0/0").write_bytes(b"torn")
    assert_same_bits(gb.sweep(path, seeds=3, workers=1, **PLANE), whole)


def test_the_comparison_has_a_mesh_error_and_sizes_from_areas(store):
    ds = gb.open_store(store)
    table = gb.compare(ds, at=0.1).isel(alpha=0, time=0)
    assert table.mesh_error.notnull().all()
    sed = ds.grain_count.values[:3, -1]
    assert table.sed.sel(metric="grain_size") == pytest.approx(np.sqrt(9 * 6 / sed).mean())
    grains = ds.gb.grains()
    assert list(grains)[3:9] == ["x", "y", "area", "size", "orientation", "neighbours"]
    by_run = grains.groupby(["model", "seed"], sort=False)
    assert by_run.size().tolist() == ds.grain_count.values[:, -1].tolist()
    np.testing.assert_allclose(by_run.area.sum() / (9 * 6), ds.grain_share[:, -1])
    assert grains.neighbours.sum() == 2 * len(ds.gb.boundaries())
    flat = (ds.gb.slope(final=True) <= 0.1745).mean(["x", "y"])
    np.testing.assert_allclose(flat, ds.grain_share[:, -1], atol=0.02)
    assert gb.compare(ds, at=0.1, min_size=3.5).sed[0, 0, 0] < sed.mean()


def test_a_grid_over_the_edges_and_the_height(tmp_path, gbens):
    given = PLANE | {"boundary": ["guided", "periodic"], "height": [5, 6], "t_end": 0.01}
    ds = gb.sweep(tmp_path / "grid.zarr", seeds=1, model="sed", mesh_check=False, **given)
    assert not {"x", "y", "theta"} & set(ds.variables)
    one = gb.open_store(tmp_path / "grid.zarr", boundary="periodic", height=6)
    assert one.theta.shape == (1, 2, 60, 90)
    assert len(ds.gb.grains()) == ds.grain_count[:, -1].sum()
    np.testing.assert_allclose(ds.gb.grain_size() ** 2 * ds.grain_count / ds.height, 9)
    (command,) = repeat_commands(ds, "again.zarr")
    assert gbens(*shlex.split(command)[1:], "--no-mesh-check")[0] == 0
    assert_same_bits(gb.open_store("again.zarr"), ds)


def test_figures_the_movie_and_the_report(store, gbens):
    ds = gb.open_store(store)
    axes = ds.gb.plot.maps(seed=1)
    assert axes.shape == (2, 3)
    assert axes[1, 2].get_title("left").startswith(f"CED: {ds.grain_count.values[4, 2]:.0f} grain")
    plt.close("all")
    assert gbens("plot", store, "--out", "movie.gif")[0] == 0
    with Image.open("movie.gif") as movie:
        assert movie.n_frames == 3
    assert gbens("report", store, "--out", "page.html")[0] == 0
    with open("page.html", encoding="utf-8") as file:
        page = file.read()
    assert re.search(r'class="maps">\s*<img', page)
    assert "data:image/gif" in page
    assert "figure: " not in page  # as a caption says of one that could not be drawn
    assert re.findall(r"too small for (\w+)", page) == ["sides", "area_rates"]
    assert re.search(r"How grains ended.*merged.*shrank.*<td>CED", page, re.S)
    status, _, error = gbens("plot", store, "spacetime", "--out", "a.png")
    assert (status, "Try maps" in error) == (2, True)


def test_voronoi_grains_on_a_bar(tmp_path):
    ds = gb.sweep(tmp_path / "a.zarr", seeds=4, initial_size=10, t_end=0.01, snapshots=1)
    assert ds.theta.dims == ("run", "time", "x")
    assert (ds.grain_share[:, 0] > 0.8).all()
    assert ((ds.grain_count[:, 0] > 5) & (ds.grain_count[:, 0] <= 10)).all()


def test_layers_in_a_plane_take_the_mesh_of_a_bar_and_follow_it(tmp_path):
    study = {
        "layer": ["3:1:1.2", "6:1:-0.9"],
        "length": 9,
        "seeds": 1,
        "t_end": 0.5,
        "times": [0.1],
    }
    bar = gb.sweep(tmp_path / "bar.zarr", mesh_check=False, **study)
    plane = gb.sweep(tmp_path / "plane.zarr", height=0.2, mesh_check=False, **study)
    assert plane.dx_used.values.tolist() == bar.dx_used.values.tolist()
    assert abs(plane.theta - bar.theta).sel(x=[0, 4.5, 9]).max() < 0.005


def write_map(path, degrees):
    rows = (f"{x / 2},{y / 2},{degrees[y, x]}" for y, x in np.ndindex(degrees.shape))
    path.write_text("\n".join(["x (um),y (um),angle (deg)", *rows]))
    return path


def test_a_map_with_one_angle_starts_a_plane(tmp_path, gbens):
    degrees = np.full((9, 13), 350.0)
    degrees[5:], degrees[:, 8:] = 20, 60
    path = write_map(tmp_path / "map.csv", degrees)
    ds = gb.sweep(tmp_path / "a.zarr", scan=path, height=8, t_end=0.01, snapshots=1)
    assert (ds.sizes["run"], ds.start.dims) == (2, ("y", "x"))
    np.testing.assert_allclose(np.degrees(ds.start[::10, ::10]), (degrees - 350) % 360 + 350)
    assert (ds.grain_count == 3).all()
    with pytest.warns(UserWarning, match="cropped to its first 3 widths"):
        gb.sweep(tmp_path / "b.zarr", scan=path, height=3, t_end=1e-3, snapshots=1)
    assert "is 8 widths high" in gbens("sweep", "--scan", path, "--height", 20)[2]
    status, out, _ = gbens("run", "--scan", path, "--height", 8, "--t-end", 0.001, "--json")
    assert (status, json.loads(out)["runs"][0]["grains_before"]) == (0, 3)
    assert gbens("plot", tmp_path / "a.zarr", "scan")[0] == 0


def test_euler_angles_cannot_start_a_plane(tmp_path):
    rows = (f"{x},{y},10,20,{30 + x}" for y, x in np.ndindex(5, 5))
    (tmp_path / "map.csv").write_text("\n".join(["x,y,phi1,Phi,phi2", *rows]))
    with pytest.raises(ValueError, match=r"Euler angles.*do not add up.*leave height out"):
        gb.sweep(tmp_path / "a.zarr", scan=tmp_path / "map.csv", height=4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--height 500 --length 500", "25,000,000 cells, over the limit"),
        ("--height 100 --refine 5", "at most 4, or a smaller plane"),
        ("--height 10.05", "height 10.05 is no multiple"),
        ("--height 10 --scheme paper", "for a bar"),
        ("--height 10 --method explicit", "for a bar"),
        ("--height 10 --boundary guided,free", "guided or periodic"),
        ("--height 10 --amplitude 1", "set initial_size"),
        ("--height 10 --alpha 0,1", "ill-posed"),
        ("--height 10 --times 1,20", "beyond t_end = 10"),
        ("--height 2 --boundary periodic --layer 50:1:1", "step where its edges join"),
        ("--height 2 --boundary periodic --layer 5:1:1 --layer 9:1:-1 --ripple 1:1", "whole waves"),
        ("--boundary periodic", "is for a plane"),
        ("--initial-size 5 --layer 5:1:1", "each an initial condition. Give one"),
    ],
)
def test_what_has_no_meaning_is_refused(gbens, tmp_path, options, cause):
    status, _, error = gbens("sweep", *options.split())
    assert (status, cause in error) == (2, True), error
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_long_job_says_its_cost_moves_within_a_run_and_can_be_stopped(tmp_path):
    options = ["--length=100", "--height=100", "--seeds=1", "--model=ced", "--no-profiles"]
    with started([*GBENS, "sweep", *options], cwd=tmp_path) as sweep:
        said = [sweep.stderr.readline() for _ in range(2)]
        assert said[1].startswith("This will take roughly"), said
        while not re.match(r"0\.\d\d/1 runs", line := sweep.stderr.readline()):
            assert line
        began = time.monotonic()
        sweep.send_signal(signal.SIGINT)
        assert sweep.wait(60) == 130
        assert time.monotonic() - began < 30  # the run would take minutes
