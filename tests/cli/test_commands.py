import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import gbensemble as gb
from tests.processes import GBENS, assert_same_bits, finish

HELP = """
import sys
from gbensemble.cli import invoke
assert invoke(["--help"]) == invoke(["sweep", "--help"]) == 0
print("loaded:", *sorted({"numba", "dask", "matplotlib", "scipy", "zarr"} & set(sys.modules)))
"""
CACHED = """
import gbensemble as gb
from gbensemble.equations.orientation_field.bar.implicit import implicit_kernel
gb.simulate([0, 0.1, 0.3, 0.3])
print(len(implicit_kernel(1, True).stats.cache_hits))
"""


def test_help_loads_no_heavy_library():
    assert finish([sys.executable, "-c", HELP]).stdout.splitlines()[-1] == "loaded:"


@pytest.mark.slow
def test_kernels_are_cached_between_processes():
    gb.simulate([0, 0.1, 0.3, 0.3])
    assert finish([sys.executable, "-c", CACHED]).stdout == "1\n"


def test_a_study_file_runs_on_two_workers_and_options_override_it(tmp_path, small_store):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/s.toml").write_text(
        'alpha = [0.2, 0.4]\nseeds = 3\nlength = 20\nstore = "a.zarr"'
    )
    result = finish([*GBENS, "sweep", "in/s.toml", "--seeds", "12", "--workers", "2"], cwd=tmp_path)
    assert result.returncode == 0
    assert result.stderr.startswith("48 runs in in/a.zarr, 48 to compute. The store will take")
    assert "48/48 runs" in result.stderr
    expected = gb.open_store(small_store)
    assert_same_bits(gb.open_store(tmp_path / "in/a.zarr"), expected)
    first = gb.compare(expected, at=0.1).difference[0, 0].item()
    assert f"0.2  {first:+.1f} ± " in result.stdout


def test_failed_runs_give_status_1(gbens):
    status, out, errors = gbens("sweep", "--seeds=2", "--max-steps=5", "--json")
    assert status == 1
    assert json.loads(out)["runs"]["failed"] == 4
    assert "ran out of steps" in errors


@pytest.mark.parametrize("arguments", ["--alpha -1", "--workers 0", "--sedes 3", "s.toml"])
def test_a_bad_sweep_gets_one_line_and_writes_nothing(tmp_path, arguments, gbens):
    (tmp_path / "s.toml").write_text("alhpa = 1")
    status, out, errors = gbens("sweep", *arguments.split())
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


@pytest.mark.parametrize(
    "arguments",
    [
        "status nowhere",
        "compare /",
        "plot STORE pie",
        "plot STORE history --alpha 7",
        "export STORE everything",
        "export STORE --seeds 50:60",
        "run --layer 50:1",
        "run --scan nowhere.csv",
        "run --mobility 1",
        "run --alpha 0.1,0.2",
        "energy copper",
        "reproduce fig99",
        "mesh-check --dx 0.0002",
        "frobnicate",
    ],
)
def test_other_commands_do_the_same(gbens, small_store, arguments):
    status, out, errors = gbens(*arguments.replace("STORE", str(small_store)).split())
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert not list(Path().iterdir())


def test_status_and_compare_print_text_and_json(gbens, small_store):
    assert json.loads(gbens("status", small_store, "--json")[1])["runs"]["equilibrium"] == 48
    assert "Final number of grains: " in gbens("compare", small_store, "--final")[1]
    rows = json.loads(gbens("compare", small_store, "--json")[1])["table"]
    expected = gb.compare(gb.open_store(small_store)).difference.values.ravel()
    assert [row["difference"] for row in rows] == expected.tolist()


def test_run_saves_a_figure_and_a_store_in_physical_units(gbens):
    units = "--boundary-width 2e-9 --mobility 1e-8 --density-scale 5e8 --epsilon 4e-14"
    status, out, _ = gbens(
        *f"run --layer 5:1:1.2 --length 10 --scheme paper --json {units}".split()
    )
    result = json.loads(out)
    assert status == 0
    assert Path(result["figure"]).stat().st_size > 0
    for run in result["runs"]:
        assert (run["alpha"], run["grains_before"], run["grains_after"]) == (0.4, 2, 2)
        assert (run["t_final_s"], run["grain_size_m"]) == pytest.approx((run["t_final"] / 5, 1e-8))
    assert [gbens(command, result["store"])[0] for command in ("compare", "report")] == [0, 0]


@pytest.mark.usefixtures("blank_figures")
def test_run_starts_from_an_uneven_wrapped_scan(gbens):
    Path("scan.csv").write_text("x,angle\n2,350\n4.5,350\n6,350\n7,60\n7.3,60\n12,60")
    assert gbens("run", "--scan", "scan.csv", "--model", "sed", "--store", "a.zarr")[0] == 0
    start = gb.open_store("a.zarr").theta[0, 0]
    np.testing.assert_allclose(
        np.degrees(start.sel(x=[0, 4, 4.5, 5, 10])), [350, 350, 385, 420, 420], rtol=1e-6
    )


@pytest.mark.usefixtures("blank_figures")
def test_an_ill_posed_run_fails_and_says_why_unless_asked_for(gbens):
    arguments = [
        "run",
        "--data=paper",
        "--alpha=0",
        "--layer=5:1:1.05",
        "--model=sed",
        "--t-end=0.01",
    ]
    status, _, errors = gbens(*arguments)
    assert status == 1
    assert "J2 < 0" in errors
    assert gbens(*arguments, "--method=explicit", "--allow-ill-posed")[0] == 0


def test_energy_lists_the_wells_of_the_table(gbens):
    wells = json.loads(gbens("energy", "--json")[1])["wells"]
    assert [round(well["angle_deg"], 2) for well in wells] == [0, 26.53, 70.53, 129.52, 180]
    barriers = [wells[1][key] for key in ("depth", "barrier_left", "barrier_right")]
    assert barriers == pytest.approx([0.430 - 0.419, 0.430 - 0.419, 0.454 - 0.419])
    assert Path("figures/energy-al-110.png").exists()


def test_mesh_check_tells_what_has_converged(gbens):
    noise = gbens("mesh-check", "--length=20", "--model=sed", "--seeds=3", "--scheme=paper")[1]
    assert "The number of grains has not converged at dx = 0.1" in noise
    default = gbens("mesh-check", "--length=20", "--model=sed", "--seeds=3")[1]
    assert "The number of grains has converged at dx = 0.025." in default
    layer = gbens("mesh-check", "--data=paper", "--alpha=0", "--layer=50:1:1.125", "--model=sed")[1]
    assert layer.count("has converged at dx = 0.1.") == 3


@pytest.mark.parametrize("command", ["", "sweep", "compare", "plot", "export", "reproduce", "run"])
def test_help_is_free_of_python_types(gbens, command):
    status, out, _ = gbens(*command.split(), "--help")
    assert status == 0
    assert not re.search(r"<\w+>|\{\w+\}|\.\.\.\]\.\.\.", out)
    assert ("penalty on kinks" in out) == (command in ("", "sweep", "run"))


def test_compare_at_gives_the_table_over_time(gbens, small_grid):
    printed = json.loads(gbens("compare", small_grid, "--at", "0.1,1", "--size", 3, "--json")[1])
    ds = gb.open_store(small_grid)
    expected = gb.compare(ds, at=[0.1, 1]).difference.values.ravel()
    assert [row["difference"] for row in printed["table"]] == expected.tolist()
    assert {row["size"] for row in printed["time_ratio"]} == {3}
    assert len(printed["convergence"]) == ds.gb.convergence().resolved_until.size


def test_the_answer_is_short_and_details_come_on_request(gbens, small_store):
    short = gbens("compare", small_store)[1]
    assert len(short.splitlines()) <= 12
    assert short.startswith("On the table al-110, ")
    for option, words in (("--details", "own functional"), ("--final", "Final states")):
        assert (words in short, words in gbens("compare", small_store, option)[1]) == (False, True)


def test_tables_that_are_each_scaled_are_said_not_to_be_on_one_scale(gbens, small_grid, tmp_path):
    assert "To put them on one scale" in gbens("compare", small_grid)[1]
    (tmp_path / "t.csv").write_text("0,0\n20,1.5\n45,2\n70,1.5\n90,0")
    tiny = "--seeds=1", "--length=1", "--t-end=0.001", "--workers=1", "--no-mesh-check"
    assert "divided by 0.9524, for a peak of 2.1" in gbens("sweep", "--data=t.csv", *tiny)[2]
    with pytest.warns(UserWarning, match="not their heights"):
        gb.sweep("a.zarr", seeds=1, length=1, t_end=1e-3, data=["t.csv", "al-110"])
