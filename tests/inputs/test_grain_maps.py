"""Measured maps as the start of the phase field, and EBSD maps in HDF5."""

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gbensemble as gb
from gbensemble.crystal.colours import InversePoleFigure
from gbensemble.study.loading import scan_of
from gbensemble.study.settings import parse_settings
from tests import maps
from tests.maps import read_scan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# Four grains in a map of 12 by 16 points.
LABELS = np.add.outer(2 * (np.arange(12) >= 5), np.arange(16) >= 9)
CRYSTALS = Rotation.random(4, rng=np.random.default_rng(1))


def measured(symmetry="cubic", noise=0.005):
    rng = np.random.default_rng(0)
    turns = Rotation.from_rotvec(rng.normal(0, noise, (LABELS.size, 3)))
    each = np.arange(LABELS.size).reshape(LABELS.shape)
    return maps.euler_angles(rng, each, CRYSTALS[LABELS.ravel()] * turns, symmetry)


def grain_map(path, **settings):
    return scan_of(parse_settings({"equation": "phase-field", "scan": path, **settings}))


@pytest.mark.parametrize(
    ("name", "symmetry", "hexagonal"),
    [("a.ang", "cubic", False), ("a.ctf", "hexagonal", False), ("a.ang", "cubic", True)],
)
def test_a_map_is_cut_into_its_grains_and_cleaned(name, symmetry, hexagonal, tmp_path):
    angles = measured(symmetry)
    angles[2, 2:4], angles[8, 12] = [1, 1, 1], np.nan
    found = grain_map(maps.write_map(tmp_path / name, angles, symmetry, hexagonal=hexagonal))
    np.testing.assert_array_equal(found.theta[0], LABELS + 1)
    to_x_along_a = Rotation.from_euler("z", -30 * (name == "a.ctf"), degrees=True)
    for mean, true in zip(Rotation.from_euler("ZXZ", found.crystals.values), CRYSTALS, strict=True):
        assert maps.least_angle(mean, true * to_x_along_a, symmetry) < 0.003
    assert "1 unindexed" in found.reading
    assert "into 4 grains, and 1 speck of under 4 points (2 in all)" in found.reading
    assert found.settings["boundary_width"] == 0.25e-6


def test_a_line_along_any_row_of_a_hexagonal_grid_is_one_grain(tmp_path):
    angles, rows = np.zeros((8, 9, 3)) + 0.1, np.arange(8)
    angles[rows, 1 + rows // 2] = [0.8, 0.1, 0.1]
    found = grain_map(maps.write_map(tmp_path / "a.ang", angles, hexagonal=True))
    assert (len(found.crystals.values), "speck" in found.reading) == (3, False)


@pytest.mark.parametrize(("noise", "grains"), [(0, [359, 2, 40, 80]), (0.3, [0.3, 40, 80])])
def test_a_map_of_one_angle_is_cut_only_if_it_is_noisy(noise, grains, tmp_path):
    degrees = np.array([359, 2, 40, 80])[LABELS] + np.random.default_rng(0).normal(
        0, noise, LABELS.shape
    )
    y, x = np.indices(LABELS.shape)
    table = np.column_stack([x.ravel(), y.ravel(), degrees.ravel() % 360])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="x,y,angle (deg)", comments="")
    ds = gb.sweep(
        tmp_path / "a.zarr",
        equation="phase-field",
        scan=tmp_path / "a.csv",
        t_end=0.01,
        snapshots=1,
    )
    found = np.degrees(ds.isel(run=0).gb.grains(0).orientation)
    np.testing.assert_allclose((found - grains + 180) % 360, 180, atol=0.2)


def write_hdf5(path, angles):
    """In EDAX's layout or, for the ending .h5oina, in Oxford's."""
    y, x = np.indices(angles.shape[:2]).reshape(2, -1) * 0.25
    euler, indexed = np.nan_to_num(angles.reshape(-1, 3)), np.isfinite(angles).all(axis=2).ravel()
    if path.suffix == ".h5":
        data = dict(zip(["Phi1", "Phi", "Phi2"], euler.T, strict=True))
        data |= {"X Position": x, "Y Position": y, "CI": 1.8 * indexed - 1, "Phase": 0 * indexed}
        header = {"Phase/1/MaterialName": [b"Metal A"], "Phase/1/Symmetry": [43]}
    else:
        data = {"Euler": euler, "Phase": indexed.astype("u1")[:, None]}
        header = {"X Cells": [[angles.shape[1]]], "X Step": [[0.25]], "Y Step": [[0.25]]}
        phase = {"Phase Name": [b"Metal A"], "Laue Group": [11], "Lattice Dimensions": [[3.2] * 3]}
        phase["Lattice Angles"] = [[np.pi / 2] * 3]
        header |= {f"Phases/1/{name}": value for name, value in phase.items()}
    with h5py.File(path, "w") as file:
        for group, content in (("Data", data), ("Header", header)):
            for name, values in content.items():
                file[f"1/EBSD/{group}/{name}"] = values
    return path


@pytest.mark.parametrize("ending", [".h5", ".h5oina"])
def test_hdf5_is_read_as_the_same_map_in_text_is(ending, tmp_path):
    angles = measured()
    angles[3, 4] = np.nan
    text, binary = (
        maps.write_map(tmp_path / "a.ang", angles),
        write_hdf5(tmp_path / f"a{ending}", angles),
    )
    np.testing.assert_allclose(read_scan(binary).theta, read_scan(text).theta, atol=1e-4)
    np.testing.assert_allclose(
        grain_map(binary).crystals.values, grain_map(text).crystals.values, atol=1e-4
    )
    assert "phase Metal A, 1 unindexed" in read_scan(binary).reading

    with h5py.File(binary, "a") as file:
        file.copy("1", "2")
    with pytest.warns(UserWarning, match="holds 2 scans, and only 1 is read"):
        read_scan(binary)
    with h5py.File(binary, "a") as file:
        del file["1/EBSD/Data/" + ("Phi" if ending == ".h5" else "Phase")]
    with pytest.raises(ValueError, match=r"not laid out as EDAX's or Oxford's.*Export \.ctf"):
        read_scan(binary)
    binary.write_bytes(binary.read_bytes()[:3000])
    with pytest.raises(ValueError, match="damaged"):
        read_scan(binary)


def test_a_grown_map_keeps_its_crystals_and_goes_back_to_ang(gbens, tmp_path):
    maps.write_map(tmp_path / "a.ctf", measured(noise=0))
    field = ["--equation", "phase-field", "--t-end", 1, "--snapshots", 2, "--store", "a.zarr"]
    status, out, _ = gbens("sweep", "--scan", "a.ctf", *field)
    assert (status, "leaves 4 grains of this map" in out, "no interval" in out) == (0, True, True)
    ds = gb.open_store("a.zarr")
    assert {"theta", "theta_final"}.isdisjoint(ds)
    assert (ds.euler.shape, ds.grain.shape) == ((4, 3), (2, 3, 45, 61))
    for row in ds.isel(run=0).gb.boundaries().itertuples():
        true = maps.least_angle(CRYSTALS[row.grain_a - 1], CRYSTALS[row.grain_b - 1], "cubic")
        assert row.misorientation == pytest.approx(true, abs=1e-4)
    assert list(ds.gb.grains())[7:10] == ["phi1", "Phi", "phi2"]
    axes = ds.gb.plot.maps(time=1)
    assert (axes[-1].get_xlabel(), axes[-1].get_xlim()) == ("x (µm)", (0, 3.75))
    ds.gb.plot.scan()

    assert "can hold one of these 2 runs" in gbens("export", "a.zarr", "--out", "b.ang")[2]
    assert gbens("export", "a.zarr", "--out", "b.ang", "--model", "ced")[0] == 0
    back = grain_map(tmp_path / "b.ang")
    written = ds.euler.sel(grain_id=ds.grain_final[1].load())
    np.testing.assert_allclose(
        back.crystals.values[back.theta[0].astype(int) - 1], written, atol=1e-4
    )
    assert back.settings["boundary_width"] == 0.0625e-6
    assert back.crystals.phase == "Metal A\t3.2\t3.2\t5.2\t90\t90\t120"
    for what in ("ang", "vtk", "netcdf"):
        assert gbens("export", "a.zarr", what)[0] == 0

    (tmp_path / "a.ctf").unlink()
    ds.load()
    (tmp_path / "a.zarr/grain/c/0/1/0/0").unlink()
    assert gb.sweep("a.zarr", repair=True).load().identical(ds)


def test_the_papers_equation_sends_euler_angles_here(gbens, tmp_path):
    maps.write_map(tmp_path / "a.ang", measured())
    assert "--equation phase-field" in gbens("sweep", "--scan", "a.ang", "--height", 11)[2]


@pytest.mark.parametrize("symmetry", maps.GROUPS)
def test_equivalent_crystals_have_one_colour(symmetry):
    colours = InversePoleFigure(symmetry)(measured(symmetry, noise=0))
    for label in range(4):
        np.testing.assert_allclose(np.ptp(colours[label == LABELS], axis=0), 0, atol=1e-6)
    cube_edge, diagonal = [0.3, 0, 1], [0.3, np.arccos(3**-0.5), np.pi / 4]
    found = InversePoleFigure("cubic")(np.array([cube_edge, diagonal]))
    np.testing.assert_allclose(found, [[1, 0, 0], [0, 0, 1]], atol=1e-6)
