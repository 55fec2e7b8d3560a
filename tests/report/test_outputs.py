import os
import re
import shlex
import shutil
from html import unescape
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from playwright.sync_api import sync_playwright

import gbensemble as gb
from gbensemble.cli import invoke
from gbensemble.report.commands import repeat_commands
from gbensemble.report.figures.kinds import FOR_A_PLANE, KINDS, OF_CRYSTALS
from tests.datasets import on_meshes, pairs
from tests.processes import assert_same_bits

ROOT = Path(__file__).parents[2]
HOSTILE = "=<script>alert(1)$_$.csv"
TITLE = "</title><script>document.title = 'run'</script>"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    table = (ROOT / "gbensemble/data/al-110.csv").read_text()
    (folder / HOSTILE).write_text("# <script>alert(2)</script>\n" + table)
    settings = {"data": folder / HOSTILE, "length": 10, "t_end": 500, "boundary": "free"}
    gb.sweep(folder / "a.zarr", "0.2:0.6:3", 4, scheme="paper", **settings)
    return folder / "a.zarr"


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_figures_are_written_and_can_be_redrawn(gbens, hostile, ending, start):
    kinds = [] if ending == "png" else ["fits"]
    status, out, _ = gbens("plot", hostile, *kinds, "--format", ending, "--out", "drawn")
    assert status == 0
    assert [Path(name).read_bytes()[: len(start)] for name in out.split()] == [start] * (
        1 if kinds else 10
    )
    assert gbens("plot", hostile, "fits", "--out", f"drawn/fits.{ending}")[0] == 0


def test_a_figure_shows_the_data_on_the_callers_axes(small_store):
    ds = gb.open_store(small_store)
    figure, axes = plt.subplots(2)
    assert list(ds.gb.plot.comparison(ax=axes)) == list(axes)
    means = ds.gb.grid().grain_count.isel(time=-1).mean("seed")
    drawn = {line.get_label(): line.get_ydata() for line in axes[0].lines}
    for model in ("sed", "ced"):
        np.testing.assert_allclose(drawn[model.upper()], means.sel(model=model))
    plt.close(figure)


def test_figures_start_at_the_start_and_share_their_times(small_store):
    ds = gb.open_store(small_store)
    first = ds.gb.plot.history()[0].lines[0].get_xydata()[0]
    assert first.tolist() == [0, ds.grain_count[:, 0].mean()]
    sed, ced = (ax.get_legend_handles_labels()[1] for ax in ds.gb.plot.profiles())
    assert sed == ced
    plt.close("all")


def test_the_times_before_grains_and_those_that_the_mesh_decides_are_shaded():
    times, fine = [0.01, 0.1, 1, 10, 100], np.full((1, 20, 5), 50)
    ds = on_meshes(
        {0.1: pairs(*[np.add(fine, [0, 0, 0, 9, 9])] * 2, times), 0.05: pairs(fine, fine, times)}
    )
    ds["grain_share"] = ds.energy * 0 + [0.3, 0.6, 0.7, 0.8, 0.9]
    means, _ = ds.gb.plot.coarsening()
    assert means.get_title("left") == "dx = 0.1 and 0.05, α = 1, 20 seeds"
    spans = {
        own.get_label(): own.get_paths()[0].get_extents().intervalx for own in means.collections
    }
    assert len(means.lines) == 4
    np.testing.assert_allclose(spans["no grains yet"], [0.01, 10**-1.5])
    np.testing.assert_allclose(spans["not converged"], [10**0.5, 100])
    plt.close("all")


def test_an_animation_has_a_frame_for_each_snapshot_and_can_be_redrawn(gbens):
    gb.sweep("a.zarr", seeds=1, length=5, t_end=0.1, snapshots=3)
    assert [gbens("plot", "a.zarr", "--out", "a.gif")[0] for _ in range(2)] == [0, 0]
    with Image.open("a.gif") as image:
        assert image.n_frames == 4


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("plot STORE fits --min-size 1 -o a.png", "--min-size does not apply to fits"),
        ("plot STORE fits --format pdf -o a.png", "--format does not apply to a.png"),
        ("export STORE --no-profiles -o a.csv", "--no-profiles does not apply to runs"),
        ("run --length 3 --t-end 0.01 --wrap 90", "wrap has no effect here: it needs a scan"),
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_an_option_without_effect_is_warned_of(gbens, small_store, arguments, warning):
    status, _, errors = gbens(*arguments.replace("STORE", str(small_store)).split())
    assert status == 0
    assert warning in errors


def test_min_size_reaches_the_figures_and_the_comparison(gbens, small_store):
    ds = gb.open_store(small_store).sel(time=slice(0, 0.1))
    for draw in (ds.gb.plot.comparison, ds.gb.plot.history, ds.gb.plot.coarsening):
        plain, large = (draw(min_size=size)[0].lines[-1].get_ydata() for size in (0, 2))
        assert (large <= plain).all()
        assert (large < plain).any()
    plt.close("all")
    assert "smaller than 2 count as boundary" in gbens("compare", small_store, "--min-size", 2)[1]


@pytest.fixture(scope="module")
def report(hostile):
    path = hostile.with_name("r.html")
    assert invoke(["report", str(hostile), "--title", TITLE, "--out", str(path)]) == 0
    return path


def test_the_report_loads_in_a_browser_and_names_stay_text(report):
    chromium = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not chromium and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        assert page.title() == page.inner_text("h1") == TITLE
        assert page.locator("script").count() == 0
        assert page.locator("h2").first.inner_text() == "Finding"
        for text in (HOSTILE, "Olmsted", "depend on the mesh"):
            assert text in page.inner_text("body")
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 0).length") == 6
        for width in (1400, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


def test_the_command_in_the_report_repeats_the_study(gbens, hostile, report, tmp_path):
    command = unescape(report.read_text().split("<pre>")[1].split("</pre>")[0])
    shutil.copy(hostile.parent / HOSTILE, tmp_path)
    status, _, errors = gbens(*shlex.split(command)[1:])
    assert status == 0, errors
    assert_same_bits(gb.open_store(tmp_path / "stores/a.zarr"), gb.open_store(hostile))


@pytest.mark.parametrize(
    ("mesh", "options"),
    [
        ({}, ""),
        ({"dx": 0.1}, "--refine 1"),
        ({"dx": 0.05}, "--dx 0.05"),
        ({"dx": 0.05, "refine": "auto"}, "--dx 0.05 --refine auto"),
        ({"dx": [0.1, 0.05]}, "--dx 0.05,0.1"),
        ({"scheme": "paper", "refine": 2}, "--refine 2 --scheme paper"),
        ({"scheme": ["integrated", "paper"]}, "--scheme integrated --scheme paper"),
        ({"method": "explicit"}, "--method explicit"),
    ],
)
def test_the_command_that_repeats_a_study_gives_its_scheme_and_mesh(gbens, mesh, options):
    ds = gb.sweep("a.zarr", seeds=1, length=1, t_end=1e-4, snapshots=2, mesh_check=False, **mesh)
    (command,) = repeat_commands(ds, "b.zarr")
    shared = "gbens sweep --alpha 0.37 --seeds 1 --data al-110 --length 1 --t-end 0.0001"
    shared += " --snapshots 2"
    assert sorted(command.split()) == sorted(f"{shared} {options} --store b.zarr".split())
    assert gbens(*command.split()[1:], "--workers=1", "--no-mesh-check")[0] == 0
    assert_same_bits(gb.open_store("b.zarr").sortby("dx_used"), ds.sortby("dx_used"))


@pytest.mark.usefixtures("blank_figures")
def test_a_report_says_what_a_store_cannot_show(gbens, tmp_path):
    gb.sweep("a.zarr", seeds=1, model="sed", length=5, profiles=False)
    assert gbens("report", "a.zarr")[0] == 0
    page = (tmp_path / "a.html").read_text()
    assert "one model only" in page
    assert "--no-profiles" in page


def test_exports_hold_the_stores_values_and_no_formula(gbens, hostile):
    ds = gb.open_store(hostile)
    for what in ("runs", "grains", "boundaries"):
        assert gbens("export", hostile, what, "--out", f"{what}.csv")[0] == 0
        assert set(pd.read_csv(f"{what}.csv").data) == {f"'{HOSTILE}"}
    np.testing.assert_allclose(
        pd.read_csv("runs.csv").energy, ds.energy[:, -1], rtol=1e-12, atol=1e-15
    )
    assert len(pd.read_csv("grains.csv")) == ds.grain_count[:, -1].sum()
    assert gbens("export", hostile, "--alpha", 0.4, "--seeds", "1:3", "--out", "a.nc")[0] == 0
    chosen = ds.isel(run=(ds.alpha == 0.4) & ds.seed.isin([1, 2]))
    with xr.open_dataset("a.nc") as exported:
        assert_same_bits(exported, chosen)
        assert exported.gb.boundaries().equals(chosen.gb.boundaries())


def test_outputs_replace_no_file_of_the_users(gbens, hostile):
    for command, name in (("report", "a.html"), ("plot", "a.png"), ("export", "a.csv")):
        Path(name).write_text("mine")
        assert gbens(command, hostile, "--out", name)[0] == 2
        assert Path(name).read_text() == "mine"
    again = ([], [], ["--overwrite"])
    assert [gbens("export", hostile, "--out", "b.csv", *more)[0] for more in again] == [0, 2, 0]


@pytest.mark.slow
def test_the_notebook_runs_and_draws(tmp_path):
    notebook = nbformat.read(ROOT / "studies" / "explore.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.source = re.sub(r"(seeds=\d+, )?t_end=", "seeds=4, length=20, t_end=", cell.source)
    (tmp_path / "studies").mkdir()
    place = {"metadata": {"path": tmp_path / "studies"}}
    nbclient.NotebookClient(notebook, timeout=200, resources=place).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if kind not in ("scan", *FOR_A_PLANE, *OF_CRYSTALS)]
)
def test_a_figure_fits_a_column_and_shows_all_its_text(small_store, kind):
    figure = np.ravel(getattr(gb.open_store(small_store).gb.plot, kind)())[0].figure
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    plt.close(figure)
    width = 7.14 if kind == "atlas" else 3.4  # its three times take two columns
    assert figure.get_figwidth() == pytest.approx(width)
    assert min(box.x0, width - box.x1) > -0.01


def test_figures_take_physical_units(small_store):
    plot, units = gb.open_store(small_store).gb.plot, gb.Units.from_alpha(2e-9, 1e-8, 5e8, 0.4)
    assert (units.alpha, units.epsilon) == pytest.approx((0.4, 4e-14))
    plain, physical = (plot.history(units=own)[1] for own in (None, units))
    np.testing.assert_allclose(
        physical.lines[0].get_xydata(), plain.lines[0].get_xydata() * [0.2, 1]
    )
    assert physical.get_xlabel() == "time t (s)"
    bar = plot.profiles(units=units)[1]
    assert (bar.get_xlabel(), bar.lines[0].get_xdata()[-1]) == (
        "position x (nm)",
        pytest.approx(40),
    )
    plt.close("all")


def test_misorientations_are_the_steps_in_theta_and_not_the_slopes(small_store):
    ds = gb.open_store(small_store, alpha=0.4, model="ced")
    counts, edges, _ = ds.gb.plot.misorientations(time=1).patches[0].get_data()
    steps = np.degrees(ds.gb.boundaries(time=1).misorientation)
    np.testing.assert_allclose(12 * counts, np.histogram(abs((steps + 180) % 360 - 180), edges)[0])
    plt.close("all")


def test_no_panel_has_one_point_against_alpha_or_an_endless_interval(small_store):
    ds = gb.open_store(small_store, alpha=0.4)
    assert ds.gb.plot.comparison()[1].get_xlabel() == "seed"
    counts = np.array([[[50, 20, 5]] * 12, [[50, 20, 8.9], [50, 20, 10.9]] * 6])[:, None]
    noisy = pairs(*counts, [0.1, 1, 10])  # a resample of CED may never get to 10 grains
    high = noisy.gb.time_ratio(np.geomspace(2.5, 40, 9)).high[:, 0]
    assert np.isinf(high).any()
    drawn = noisy.gb.plot.ratio().lines[-1].get_ydata()
    np.testing.assert_array_equal(np.isfinite(drawn), np.isfinite(high))
    plt.close("all")
