"""Numbers that an output gives: what they rest on, and their units."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import gbensemble as gb
from gbensemble.report.answer import Answer
from tests import datasets, maps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIELD = {"equation": "phase-field"}


def test_the_graded_mesh_breaks_a_wide_layer_up_as_the_uniform_one_does(tmp_path):
    study = {"layer": "10:6:0.1", "length": 20, "model": "ced", "t_end": 0.1, "mesh_check": False}
    graded = gb.sweep(tmp_path / "a.zarr", **study)
    uniform = gb.sweep(tmp_path / "b.zarr", refine=round(0.1 / float(graded.dx_used[0])), **study)
    assert graded.grain_count[0, -1] == uniform.grain_count[0, -1] == 3
    np.testing.assert_allclose(graded.energy[0, -1], uniform.energy[0, -1], rtol=0.01)


@pytest.mark.parametrize(
    "study",
    [
        {"length": 20, "alpha": 0.1, "t_end": 0.01},
        FIELD | {"length": 12, "height": 12, "initial_size": 1, "refine": 2, "t_end": 0.5},
    ],
)
def test_on_a_refined_mesh_the_count_is_that_of_the_rows(study, tmp_path):
    ds = gb.sweep(tmp_path / "a.zarr", seeds=2, model="ced", snapshots=5, mesh_check=False, **study)
    rows = ds.gb.grains("all").groupby(["seed", "time"]).size().unstack(fill_value=0)
    np.testing.assert_array_equal(ds.grain_count.sel(time=rows.columns.values), rows)


def test_the_growth_exponent_allows_for_the_initial_size():
    times = np.r_[0, np.geomspace(1, 100, 9)]
    areas = 36 + np.random.default_rng(0).normal(1.1, 0.05, (1, 8, 1)) * times
    ds = datasets.pairs(1e4 / areas, 1e4 / areas, times).assign_attrs(height=100, initial_size=6)
    fit = ds.gb.growth_exponent((10, 100))
    np.testing.assert_allclose(fit[["exponent", "low", "high"]].to_dataarray(), 0.5, atol=0.005)
    ax = ds.gb.plot.mean_area(time=100)
    assert "SED: m = 1.00 (1.00 to 1.00)" in [text.get_text() for text in ax.legend_.get_texts()]
    plt.close("all")


@pytest.mark.parametrize("twin", [70.5, 60])
def test_boundary_shares_have_a_narrow_bin_on_the_twin(twin, tmp_path):
    scan = {"scan": maps.random_map(tmp_path / "a.ang", grains=6)}
    study = (scan if twin == 60 else {"length": 12, "height": 12, "seeds": 1}) | FIELD
    ds = gb.sweep(tmp_path / "a.zarr", t_end=0.1, snapshots=1, mesh_check=False, **study)
    middles = ds.gb.plot.boundary_shares()[0].lines[0].get_xdata()
    plt.close("all")
    assert abs(middles - twin).min() < 0.2
    assert np.diff(middles).max() < 7.5


def test_one_seed_cannot_show_that_the_mesh_has_converged():
    runs = datasets.pairs(*np.full((2, 1, 6, 2), 50), [0, 1])
    record = {"grain_count": [50, 50], "energy": [50, 50]}

    def checked(seeds):
        labels = [{"model": m, "alpha": 1.0, "seed": s} for m in ("sed", "ced") for s in seeds]
        records = [record | {"labels": one} for one in labels]
        return runs.assign_attrs(finer_mesh=json.dumps({"time": [0, 1], "runs": records}))

    assert (checked([0]).gb.convergence().undecided == 1).all()
    assert "one seed cannot tell" in Answer(checked([0])).verdict()
    assert (checked([0, 1]).gb.convergence().undecided == 0).all()


def test_the_answer_gives_the_share_of_the_boundaries_in_a_gap_of_the_table():
    """Three flat boundaries are as long as each other, and al-110 has no row under 16.1°."""
    theta = np.radians([0, 8, 50, 110]).repeat(12) * np.ones((12, 1))
    runs = gb.simulate([theta], model=["sed", "ced"], t_end=0.1, snapshots=1, **FIELD)
    assert [row["share"] for row in Answer(runs).gap_shares] == pytest.approx([1 / 3] * 2)
    assert "(0° to 16.1°, 163.9° to 180°), where the fits are only guesses, is 33 % with SED" in (
        Answer(runs).verdict()
    )


@pytest.mark.usefixtures("blank_figures")
def test_physical_units_reach_every_time_and_length_of_a_report(small_store, gbens):
    """A length of 1 is 2 nm, and a time of 1 is 0.25 s."""
    units = ["--boundary-width", 2e-9, "--mobility", 4e-8, "--density-scale", 1e8]
    gbens("report", small_store, "--out", "a.html", "--at", 1, "--final", *units)
    page = re.sub(r'src="[^"]*"', "", Path("a.html").read_text("utf-8"))
    for words in ("length 40 nm", "t = 0.25 s", "size 10 nm", "size (nm)", "Energy (J/m²)"):
        assert words in page
    assert not re.search(r"(t =|at time) [\d.e+-]+(?![\d.e+-]| s)", page)

    gbens("export", small_store, "--out", "a.nc", "--no-profiles", *units[:2])
    with xr.open_dataset("a.nc") as saved:
        np.testing.assert_allclose(saved.dx_used, 2e-9 * gb.open_store(small_store).dx_used)
    assert " 4 nm " in gbens("run", "--layer", "2:1:1", "--length", 4, "--t-end", 0.1, *units)[1]
