"""Each piece of advice is tested by following it."""

import html
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pytest

import gbensemble as gb
from tests import maps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = "--t-end 0.1 --snapshots 1"
FIELD = f"sweep --equation phase-field {SHORT}"


@pytest.fixture
def typed(gbens):
    """Runs a line as a shell would, and gives its status and all that it printed."""

    def call(line):
        status, out, errors = gbens(*shlex.split(line.removeprefix("gbens ")))
        return status, out + errors

    return call


def command_after(words, said):
    return re.search(rf"{words}.*?(gbens [^`\n<]*)", said)[1]


def test_seeds_of_a_grown_map_are_not_sent_to_noise(typed):
    maps.random_map(Path("a.ang"), grains=3)
    status, said = typed(f"{FIELD} --scan a.ang --seeds 5")
    assert (status, "Leave them out" in said, "noise" in said) == (2, True, False)
    assert typed(f"{FIELD} --scan a.ang --no-mesh-check")[0] == 0


def test_layers_without_noise_are_not_told_just_to_add_seeds(typed):
    study = f"sweep --layer 2:1:1 --length 4 {SHORT} --no-mesh-check"
    advice = re.search(r"--noise \S+ --seeds \d+", typed(study)[1])[0]
    status, said = typed(f"{study} {advice} --store other.zarr")
    assert (status, "20 seeds" in said) == (0, True)
    advice = re.search(r"--noise \d+", typed(f"{study} --seeds 2")[1])[0]
    assert typed(f"{study} --seeds 2 {advice} --store third.zarr")[0] == 0


@pytest.mark.parametrize("grid", ["", "--least-energy 0.05,0.1"])
def test_the_check_of_a_maps_mesh_finds_the_map_from_any_folder(grid, typed, monkeypatch):
    Path("my maps").mkdir()
    maps.random_map(Path("my maps/a b.ang"), rows=6, columns=7, grains=3)
    typed(f"{FIELD} --scan 'my maps/a b.ang' --no-mesh-check {grid}")
    monkeypatch.chdir("stores")
    command = command_after("To check the mesh", typed("compare sweep.zarr")[1])
    assert typed(command)[0] == 0


def test_lost_data_lead_to_the_repair_of_that_very_store(typed):
    typed(f"sweep --length 3 --seeds 2 {SHORT} --no-mesh-check --store 'my runs.zarr'")
    shutil.rmtree("my runs.zarr/energy/c")
    for line in ("compare 'my runs.zarr'", "export 'my runs.zarr'"):
        status, said = typed(command_after("lost data", typed(line)[1]))
        assert status == 1
    assert typed(command_after("To recompute", said))[0] == 0
    assert typed("export 'my runs.zarr'")[0] == 0


@pytest.mark.usefixtures("blank_figures")
def test_an_older_store_says_how_to_run_it_anew(typed):
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-6.zip") as archive:
        archive.extractall()
    status, said = typed(command_after("earlier release", typed("compare field.zarr")[1]))
    assert (status, "earlier release" in said) == (0, False)
    old, new = gb.open_store("field.zarr"), gb.open_store("field-anew.zarr")
    assert new.attrs["format_version"] == 8
    assert (new.grain[:, 0] == old.grain[:, 0]).all()
    typed("report field.zarr")
    assert "To run it anew: gbens sweep" in html.unescape(Path("field.html").read_text("utf-8"))
