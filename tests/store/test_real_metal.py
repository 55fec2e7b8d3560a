"""Stores of textures, anneals and volumes, and runs that go on from a saved state."""

import shlex
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import vtk
from vtk.util.numpy_support import vtk_to_numpy

import gbensemble as gb
from gbensemble.equations.phase_field import solver
from gbensemble.equations.phase_field.notation import as_special
from gbensemble.errors import InputError, SweepError
from gbensemble.report.commands import repeat_commands
from gbensemble.store import saved

SMALL = {
    "equation": "phase-field",
    "length": 12,
    "height": 10,
    "initial_size": 3,
    "snapshots": 4,
    "mesh_check": False,
}
CRYSTALS = SMALL | {
    "texture": "random",
    "twin_mobility": 0.1,
    "mobility_law": "humphreys",
    "seeds": 2,
}
VOLUME = CRYSTALS | {"length": 8, "height": 7, "depth": 6, "t_end": 0.5, "particles": 0.03}
# On al-110, whose energies are divided by about 0.22 J/m², 300 s are then about t = 0.65.
PHYSICAL = {"boundary_width": 1e-6, "boundary_mobility": 1e-14, "anneal": 300}
pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("gbens")]


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    return gb.sweep(tmp_path_factory.mktemp("volume") / "a.zarr", **VOLUME)


def test_an_extended_sweep_of_crystals_has_the_same_bits_and_its_command_repeats_it(gbens):
    Path("twins.csv").write_text(
        "Name;Axis;Angle (deg);Energy (mJ/m2)\nΣ5;1,0,0;36,87;200\n", "utf-8"
    )
    given = (
        CRYSTALS | PHYSICAL | {"special": "twins.csv", "texture": "cube:2,goss", "particles": 0.05}
    )
    whole = gb.sweep("a.zarr", **given)
    gb.sweep("b.zarr", **given | {"seeds": 1})
    assert gb.sweep("b.zarr", **given).gb.grid().equals(whole.gb.grid())
    assert whole.attrs["special"] == "1,0,0:36.87:0.2:1:Σ5"
    assert whole.euler.dims == ("run", "grain_id", "euler_angle")
    Path("twins.csv").unlink()
    (command,) = repeat_commands(whole, "c.zarr")
    assert gbens(*shlex.split(command)[1:], "--no-mesh-check", "--workers", 1)[0] == 0
    assert gb.open_store("c.zarr").equals(whole)
    with pytest.raises(InputError, match="boundary_width is 1e-06 there"):
        gb.sweep("a.zarr", **given | {"boundary_width": 2e-6, "special": whole.attrs["special"]})


@pytest.mark.usefixtures("blank_figures")
def test_an_anneal_may_be_written_in_minutes_or_hours(gbens):
    given = CRYSTALS | PHYSICAL
    assert gb.sweep("a.zarr", **given | {"anneal": "5 min"}).attrs["anneal"] == 300
    grid = gb.sweep("b.zarr", **given | {"anneal": "30s,0.05h"})
    assert set(grid.anneal.values) == {30, 180}
    assert gbens("compare", "b.zarr", "--anneal", "3min") == gbens(
        "compare", "b.zarr", "--anneal", "180"
    )


def test_an_anneal_speaks_in_seconds_and_micrometres(gbens):
    runs = gb.sweep("a.zarr", **CRYSTALS, **PHYSICAL)
    assert runs.time[-1] == pytest.approx(300 * 1e-14 * runs.attrs["energy_scale"] / 1e-12)
    _, out, _ = gbens("compare", "a.zarr", "--metric", "twin_share", "--at", "30s,5min")
    assert all(words in out for words in ("12 by 10 µm", "at 300 s", "t = 30 s", "Share of twins"))
    assert "at time" not in out
    assert (
        gbens("report", "a.zarr")[0] == gbens("export", "a.zarr", "grains", "--time", "all")[0] == 0
    )
    page = Path("a.html").read_text("utf-8")
    assert all(
        words in page for words in ("Twins are", "texture before and after", "random crystals")
    )
    table = pd.read_csv("a-grains.csv")
    assert (table.time_s.max(), table.x.max() < 12e-6) == (pytest.approx(300), True)


@pytest.mark.usefixtures("blank_figures")
def test_a_grid_may_vary_the_texture_and_the_anneal(gbens):
    given = (
        CRYSTALS
        | PHYSICAL
        | {"texture": ["fibre", "cube"], "anneal": [100, 300], "model": "ced,isotropic"}
    )
    runs = gb.sweep("a.zarr", **given)
    assert runs.time[-1] == 1
    alone = gb.sweep("b.zarr", **given | {"texture": "cube", "anneal": 300})
    in_grid = runs.isel(run=((runs.texture == "cube") & (runs.anneal == 300)).values)
    np.testing.assert_array_equal(
        in_grid.gb.measure("low_angle_share"), alone.gb.measure("low_angle_share")
    )
    table = gb.compare(runs, at=1, by="texture", metrics="low_angle_share")
    assert table.attrs["paired"]
    assert (table.first > table.second).all()  # a cube texture is nearly one crystal
    assert "t = 1 × anneal" in gbens("compare", "a.zarr")[1]
    assert "t = 300 s" in gbens("compare", "a.zarr", "--anneal", 300)[1]
    assert gb.open_store("a.zarr", anneal=300, model="ced").gb.plot.maps(time=1).size == 2
    assert gbens("export", "a.zarr", "grains")[0] == 0
    exported = pd.read_csv("a-grains.csv").groupby("texture")[["orientation", "phi1"]].count()
    assert (exported > 0).values.tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"axis": "1,1"}, "is no direction"),
        ({"axis": "0,0,0"}, "has no length"),
        ({"axis": "1,1,1,0"}, "add up to 0"),
        ({"texture": "cubic"}, "is no texture"),
        ({"texture": "cube:-1"}, "weight of 0 or less"),
        ({"texture": "goss", "symmetry": "hcp"}, "one of cubic crystals"),
        ({"anneal": 5}, "needs boundary_mobility"),
        ({"boundary_mobility": 1e-14}, "Give --boundary-width"),
        (PHYSICAL | {"t_end": 3}, "anneal sets t_end"),
        (PHYSICAL | {"anneal": 1e30}, "Use an anneal of at most"),
        ({"special": "absent.csv"}, "Give the path of a readable file"),
        ({"special": "bad.csv"}, "bad.csv, line 2: the axis '1 1' is no direction"),
        ({"special": "1,1,-2,0:86:0.1:1:"}, "one of a hexagonal crystal"),
    ],
)
def test_bad_input_is_refused_by_name(given, cause):
    Path("bad.csv").write_text("axis,angle (deg),energy\n1 1,60,0.1\n")
    with pytest.raises(InputError, match=cause):
        gb.sweep("a.zarr", **CRYSTALS | given)


@pytest.mark.parametrize(
    ("given", "way_out"),
    [
        ({"data": "paper"}, "as in --axis 1,1,0"),
        ({"symmetry": "hexagonal"}, "--axis such as 1,1,-2,0"),
    ],
)
def test_a_table_that_does_not_suit_the_crystals_is_named(given, way_out):
    with pytest.warns(UserWarning, match=way_out):
        gb.sweep("a.zarr", **CRYSTALS | given | {"t_end": 0.01, "seeds": 1})


@pytest.mark.parametrize("row", ["1 1 0,50.5,0.3", "<110>,50.5,0.3", '"1,1,0",50.5,0.3'])
def test_a_special_axis_may_be_written_in_any_usual_way(row):
    Path("a.csv").write_text(f"My boundaries\n\nAxis,Angle,Energy\n{row}\n")
    assert as_special("a.csv") == "1,1,0:50.5:0.3:1:"


def test_a_volume_has_its_variables_and_measures(volume):
    assert volume.grain.dims == ("run", "time", "z", "y", "x")
    grains, boundaries = volume.gb.grains(), volume.gb.boundaries()
    by_run = grains.groupby(["model", "seed"], sort=False)
    np.testing.assert_allclose(by_run.volume.sum(), 336 * (1 - volume.inert_share), rtol=2e-3)
    np.testing.assert_array_equal(by_run.size(), volume.grain_count[:, -1])
    assert grains.surface.sum() == pytest.approx(2 * boundaries.area.sum())
    assert grains.neighbours.sum() == 2 * len(boundaries)
    assert (volume.gb.fates().fate == "survived").sum() == len(grains)


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize(
    ("cut", "axes", "area"), [("z", "xy", 56), ("y", "xz", 48), ("x", "yz", 42)]
)
def test_a_section_is_a_plane(volume, cut, axes, area):
    section = volume.isel({cut: 5})
    grains = section.gb.grains().query("model == 'ced' and seed == 0")
    assert {*axes, "perimeter"} <= set(grains)
    assert cut not in grains
    assert grains.area.sum() == pytest.approx(area, rel=0.08)
    assert section.gb.grain_size()[2, -1] ** 2 == pytest.approx(grains.area.mean(), rel=0.01)
    assert section.gb.labels().dims == section.grain.dims
    assert gb.compare(section, at=0.5, metrics="grain_count").pairs == 2
    assert section.gb.plot.maps()[-1, 0].get_ylabel().startswith(axes[1])


@pytest.mark.usefixtures("blank_figures")
def test_a_volume_has_a_report_and_goes_to_vtk(volume, gbens):
    store = volume.encoding["store"]
    assert gbens("report", store, "--out", "a.html")[0] == 0
    assert "in a volume of 8 by 7 by 6" in Path("a.html").read_text("utf-8")
    assert gbens("export", store, "vtk", "--out", "out", "--model", "sed", "--seeds", 1)[0] == 0
    reader = vtk.vtkXMLImageDataReader()
    reader.SetFileName(str(max(Path("out").rglob("*.vti"))))
    reader.Update()
    assert reader.GetOutput().GetDimensions() == (33, 29, 25)
    ids = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("grain"))
    np.testing.assert_array_equal(ids, volume.isel(run=0).gb.labels()[-1].values.ravel())


@pytest.mark.parametrize("depth", [None, 6])
@pytest.mark.parametrize("harm", [None, "state", "snapshot"])
def test_a_run_that_was_stopped_goes_on_from_its_saved_state(depth, harm, monkeypatch):
    given = VOLUME | {"depth": depth, "seeds": 1, "model": "ced", "t_end": 2, "workers": 1}
    whole, advance, times = gb.sweep("whole.zarr", **given), solver._Run._advance, []

    def stopping(run, target):
        times.append(run.t)
        if run.t > 1 and not Path("stopped").exists():
            Path("stopped").touch()
            raise OSError("the power failed")
        advance(run, target)

    monkeypatch.setattr(solver._Run, "_advance", stopping)
    monkeypatch.setattr(saved.SavedRuns, "is_due", lambda self: True)
    with pytest.raises(SweepError):
        gb.sweep("a.zarr", **given)
    (state,) = Path("a.zarr", saved.SAVED).iterdir()
    if harm == "state":
        content = bytearray(state.read_bytes())
        content[len(content) // 2] ^= 1
        state.write_bytes(content)
    elif harm == "snapshot":
        min(filter(Path.is_file, Path("a.zarr/grain/c").rglob("*"))).unlink()
    times.clear()
    assert gb.sweep("a.zarr", **given).equals(whole)
    assert times[0] == 0 if harm else times[0] > 1
    assert not state.exists()


@pytest.mark.parametrize("name", ["volume", "tiles"])
def test_stores_of_format_8_open_whole_and_can_be_extended(name):
    """The fixture is never regenerated. It holds a textured volume, and a map with a pore."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-8.zip") as archive:
        archive.extractall()
    old = gb.open_store(f"{name}.zarr").load()
    assert old.attrs["format_version"] == 8
    assert old.inert_share.max() > 0
    assert len(old.gb.grains("all")) == old.grain_count.sum()
    shutil.rmtree(f"{name}.zarr/status/c")
    again = gb.sweep(f"{name}.zarr", repair=True, mesh_check=False)
    np.testing.assert_allclose(again.energy, old.energy, rtol=1e-5)
    if name == "volume":
        study = VOLUME | PHYSICAL | {"t_end": None, "anneal": 100, "snapshots": 1, "model": "ced"}
        assert gb.sweep("volume.zarr", **study).isel(run=[0]).equals(again)
