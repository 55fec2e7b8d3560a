"""Maps with gaps, and with each vendor's frames, units and columns."""

import re
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import gbensemble as gb
from gbensemble.crystal import rotations
from tests import maps
from tests.inputs.test_grain_maps import LABELS, grain_map, measured, write_hdf5

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GROW = [
    "sweep",
    "--equation",
    "phase-field",
    "--model",
    "ced",
    "--t-end",
    "0.1",
    "--snapshots",
    "1",
    "--no-mesh-check",
]


def rewritten(path, change):
    """With `change` applied to the cells of each row of an .ang file."""
    lines = path.read_text().splitlines()
    path.write_text("\n".join(x if x[0] == "#" else " ".join(change(x.split())) for x in lines))
    return path


@pytest.mark.parametrize("flaw", ["unindexed row", "misindexed column", "speckle"])
def test_a_grain_reaches_across_gaps_and_specks(flaw, tmp_path):
    angles, rng = measured().repeat(2, axis=0).repeat(2, axis=1), np.random.default_rng(2)
    if flaw == "unindexed row":
        angles[4] = np.nan
    elif flaw == "misindexed column":
        angles[:, 7] = rng.uniform(0, 3, (24, 3))
    else:
        angles[rng.random(angles.shape[:2]) < 0.35] = np.nan
    assert len(grain_map(maps.write_map(tmp_path / "a.ctf", angles)).crystals.values) == 4


def test_a_bent_grain_has_the_orientation_of_its_middle(tmp_path):
    angles = np.radians([[[10, 70, phi2] for phi2 in range(0, 52, 2)]] * 5)
    found = grain_map(maps.write_map(tmp_path / "a.ang", angles, "hexagonal"))
    np.testing.assert_allclose(np.degrees(found.crystals.values), [[10, 70, 25]], atol=0.01)


def test_oxfords_hexagonal_frame_becomes_that_of_an_ang_file(gbens):
    """With X along a*, (0, 90, 0) has an a axis along z. With X along a, (0, 90, 30) has."""
    maps.write_map(Path("a.ctf"), np.radians([[[0, 90, 0]] * 6] * 6), "hexagonal")
    gbens(*GROW, "--scan", "a.ctf", "--store", "a.zarr")
    gbens("export", "a.zarr", "--out", "b.ang")
    first = np.degrees(np.loadtxt("b.ang")[0, :3])
    np.testing.assert_allclose(first % [360, 180, 60], [0, 90, 30], atol=0.01)


def test_a_monoclinic_crystals_axes_point_the_same_way_in_both_frames():
    beta, euler = np.radians(110), np.array([[0.3, 0.8, 1.9]])
    turned = rotations.with_x_along_a(euler, np.array([np.pi / 2, beta, np.pi / 2]))
    oxfords, edaxs = (Rotation.from_euler("ZXZ", angles[0]) for angles in (euler, turned))
    a_and_c = oxfords.apply([[np.sin(beta), 0, np.cos(beta)], [0, 0, 1]])
    np.testing.assert_allclose(edaxs.apply([[1, 0, 0], [np.cos(beta), 0, np.sin(beta)]]), a_and_c)


def test_astar_writes_nanometres(tmp_path):
    path = maps.write_map(tmp_path / "a.ang", measured(), step=5)
    path.write_text("# File created from ACOM RES results\n" + path.read_text())
    assert grain_map(path).settings["boundary_width"] == 5e-9


@pytest.mark.parametrize(
    "change",
    [
        lambda cells: [*cells[:7], f"0.{cells[0][-3:]}", "1"],
        lambda cells: [*cells[:7], f"0.{cells[0][-3:]}"],
        lambda cells: [*cells[:7], "Metal A" if cells[6][0] == "0" else "0", *cells[8:]],
        lambda cells: [*cells[:7], "Ni"],
    ],
    ids=["fit before phase", "fit and no phase", "name with a space", "formula"],
)
def test_an_ang_files_phase_may_be_elsewhere_or_a_name(change, tmp_path):
    angles = measured()
    angles[0, 0] = np.nan
    usual = grain_map(maps.write_map(tmp_path / "a.ang", angles))
    found = grain_map(rewritten(tmp_path / "a.ang", change))
    np.testing.assert_array_equal(found.crystals.values, usual.crystals.values)
    assert found.reading == usual.reading


def test_named_phases_are_told_apart(tmp_path):
    path = maps.write_map(tmp_path / "a.ang", measured())
    rewritten(path, lambda cells: [*cells[:7], "Metal A" if float(cells[3]) < 2.2 else "Oxide"])
    with pytest.raises(ValueError, match="1 Metal A: 108 points, 2 oxide: 84 points"):
        grain_map(path)


def write_columns(path, names, turned=False, hexagonal=False):
    y, x = np.indices(LABELS.shape).reshape(2, -1)
    x, y = (x + y % 2 / 2, y * 3**0.5 / 2) if hexagonal else (x, y)
    columns = [*([y, x] if turned else [x, y]), *np.degrees(measured()).reshape(-1, 3).T]
    pd.DataFrame(dict(zip(["x", "y", *names], columns, strict=True))).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("name", ["EulerAngles_{}", "Euler[{}]", "euler {} (deg)", "ea{}"])
@pytest.mark.parametrize("first", [0, 1])
def test_euler_angles_may_be_counted_from_0_or_1(name, first, tmp_path):
    names = [name.format(first + number) for number in range(3)]
    path = write_columns(tmp_path / "a.csv", names)
    assert len(grain_map(path, symmetry="cubic").crystals.values) == 4
    with pytest.raises(ValueError, match="alone it misses boundaries"):
        grain_map(path, orientation_column=3)


def test_one_of_three_euler_angles_with_unknown_names_is_refused(tmp_path):
    path = write_columns(tmp_path / "a.csv", ["Euler A", "Euler B", "Euler C"])
    with pytest.raises(ValueError, match="Head all three phi1, Phi and phi2"):
        grain_map(path, orientation_column="Euler A")


def test_a_hexagonal_grid_may_be_in_columns(tmp_path):
    names = ["phi1", "Phi", "phi2"]
    rows, columns = (
        grain_map(write_columns(tmp_path / "a.csv", names, turned, True), symmetry="cubic")
        for turned in (False, True)
    )
    assert (columns.sides, len(columns.crystals.values)) == (rows.sides[::-1], 4)
    x, y = np.arange(60) / 4, np.arange(38) / 4
    np.testing.assert_array_equal(columns.on_mesh(y, x), rows.on_mesh(x, y).T)


def test_oxfords_cleaned_data_are_taken_with_a_note(tmp_path):
    path = write_hdf5(tmp_path / "a.h5oina", measured()[:1, :1] + np.zeros((12, 16, 3)))
    with h5py.File(path, "a") as file:
        file["1/Data Processing/Data/Euler"] = measured().reshape(-1, 3)
    found = grain_map(path)
    assert (len(found.crystals.values), "cleaned data in 1/Data Processing" in found.reading) == (
        4,
        True,
    )


def test_an_edax_scan_may_lie_deep_in_its_file(tmp_path):
    with h5py.File(write_hdf5(tmp_path / "a.h5", measured()), "a") as file:
        file.move("1", "Project/Sample/Area 1/OIM Map 1")
    assert len(grain_map(tmp_path / "a.h5").crystals.values) == 4


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize(
    ("name", "header"),
    [("a.ctf", "XCells\t16\nYCells\t20\n"), ("a.ang", "# NCOLS_ODD: 16\n# NROWS: 20\n")],
)
def test_a_map_that_was_cut_short_is_warned_of_and_the_report_says_so(name, header, gbens):
    first, rest = maps.write_map(Path(name), measured()).read_text().split("\n", 1)
    Path(name).write_text(f"{first}\n{header}{rest}")
    warning = "its header has 20 rows, and the file 12"
    with pytest.warns(UserWarning, match=warning):
        grain_map(name)
    gbens(*GROW, "--scan", name, "--no-profiles", "--store", "a.zarr")
    gbens("report", "a.zarr")
    assert warning in Path("a.html").read_text("utf-8")


def test_a_map_keeps_its_coordinates_and_is_drawn_with_y_downwards(gbens):
    path = maps.write_map(Path("a.ang"), measured("hexagonal")[:8], "hexagonal")
    rewritten(path, lambda c: [*c[:3], f"{float(c[3]) + 40}", f"{float(c[4]) + 25}", *c[5:]])
    gbens(*GROW, "--scan", "a.ang", "--store", "a.zarr")
    gbens("export", "a.zarr", "--out", "b.ang")
    np.testing.assert_allclose(np.loadtxt("b.ang")[[0, -1], 3:5], [[40, 25], [43.75, 26.75]])
    # orix takes the last word of any formula for the name.
    assert re.search(r"# MaterialName\tMetal A\n# Formula\n", Path("b.ang").read_text())

    ax = gb.open_store("a.zarr").gb.plot.scan()
    np.testing.assert_allclose([ax.get_xlim(), ax.get_ylim()], [[40, 43.75], [26.75, 25]])
    ax.figure.draw_without_rendering()
    assert ax.figure.get_tightbbox().x1 <= ax.figure.get_figwidth()  # with the key of colours
    plt.close("all")
