"""What measured maps have, and ideal ones lack: noise, twins, doubtful points, several phases."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gbensemble as gb
from gbensemble.errors import InputError
from tests.maps import euler_angles, random_map, read_scan, write_map
from tests.processes import assert_same_bits

pytestmark = pytest.mark.filterwarnings("ignore:.*about one axis")
TWIN = Rotation.from_rotvec(np.radians(60) * np.ones(3) / np.sqrt(3))
# Three grains that differ by 30° and 20° about one axis, in three rows.
STEPS = np.radians(
    np.tile([[10.0, 40, 20]] * 4 + [[40, 40, 20]] * 4 + [[60, 40, 20]] * 4, (3, 1, 1))
)
STEPPED = [0] * 4 + [30] * 4 + [50] * 4


def degrees(path, **options):
    return np.degrees(read_scan(path, **options).theta)


def noisy(path, grains, labels, rows=20, noise=0.2):
    rng, labels = np.random.default_rng(0), np.tile(labels, (rows, 1))
    shaken = Rotation.from_rotvec(rng.normal(0, np.radians(noise), (labels.size, 3)))
    points = shaken * Rotation.concatenate(grains)[labels.ravel()]
    own = np.arange(labels.size).reshape(labels.shape)
    return write_map(path, euler_angles(rng, own, points, "cubic"))


def ang(path, angles, phases=0, confidence=0.8, head="# Phase 1\n# Symmetry 43"):
    y, x = np.indices(angles.shape[:2])
    columns = np.broadcast_arrays(*np.moveaxis(angles, 2, 0), x, y, 900, confidence, phases)
    np.savetxt(path, np.reshape(columns, (8, -1)).T, "%.6f", header=head, comments="")
    return path


@pytest.mark.parametrize("seed", range(5))
def test_a_twin_lamella_leaves_no_step_and_has_one_sign_in_all_rows(tmp_path, seed):
    parent = Rotation.random(rng=seed)
    theta = degrees(noisy(tmp_path / "m.ctf", [parent, parent * TWIN], np.repeat([0, 1, 0], 5)))
    np.testing.assert_allclose(abs(theta), [np.repeat([0, 60, 0], 5)] * 20, atol=3)
    assert abs(theta[:, -1]).max() < 2.5  # the noise of two steps and three grains
    assert np.ptp(np.sign(theta[:, 7])) == 0


def test_a_row_that_comes_back_through_the_same_grains_comes_back_to_its_theta(tmp_path):
    labels = np.repeat([0, 1, 2, 3, 2, 1, 4, 1, 0], 3)
    theta = degrees(noisy(tmp_path / "m.ctf", list(Rotation.random(5, rng=1)), labels))
    for grain in range(5):
        assert np.ptp(theta[:, labels == grain], axis=1).max() < 5  # the noise of eight steps


def test_noise_does_not_add_up_along_a_grain_but_a_bend_does(tmp_path):
    flat = degrees(noisy(tmp_path / "m.ctf", [Rotation.random(rng=2)], np.zeros(2000, int), 2, 0.3))
    assert abs(flat).max() < 2
    bend = np.radians([[[10 + 0.5 * point, 40, 20] for point in range(81)]] * 2)
    np.testing.assert_allclose(degrees(write_map(tmp_path / "m.ctf", bend))[:, -1], 40, atol=1e-3)


def test_doubtful_points_are_left_out_and_counted(tmp_path):
    angles, confidence = STEPS.copy(), np.full(12, 0.8)
    angles[:, 1:3], confidence[1:3] = [[1, 2, 0.3], [2, 0.5, 1]], [0, 0.09]
    path = ang(tmp_path / "m.ang", angles, confidence=confidence)
    np.testing.assert_allclose(degrees(path), [STEPPED] * 3, atol=1e-3)
    assert "6 points of confidence under 0.1 left out" in read_scan(path).reading
    assert abs(degrees(path, min_confidence=0)[:, 1:3]).min() > 10
    with pytest.raises(InputError, match=r"highest is 0\.8\. Lower --min-confidence"):
        read_scan(path, min_confidence=0.9)


def test_a_confidence_of_zero_throughout_is_ignored(tmp_path):
    path = ang(tmp_path / "m.ang", STEPS, confidence=0)
    np.testing.assert_allclose(degrees(path), [STEPPED] * 3, atol=1e-3)
    assert "0 throughout" in read_scan(path).reading


def test_a_line_scan_has_its_confidence_too(tmp_path):
    (tmp_path / "s.csv").write_text("x,angle (deg),ci\n0,10,0.9\n1,80,0.02\n2,10,0.9\n3,40,0.9")
    np.testing.assert_allclose(degrees(tmp_path / "s.csv"), [10, 10, 10, 40])
    with pytest.warns(UserWarning, match="--min-confidence is unused"):
        read_scan(write_map(tmp_path / "m.ctf", STEPS), min_confidence=0.3)


def test_a_ctf_file_in_radians_is_not_read_as_degrees(tmp_path):
    path = write_map(tmp_path / "m.ctf", np.radians(STEPS))
    with pytest.raises(InputError, match=r"look like radians\. Give --orientation-unit rad"):
        read_scan(path)
    np.testing.assert_allclose(degrees(path, orientation_unit="rad"), [STEPPED] * 3, atol=0.01)


def test_one_phase_of_several_is_picked_by_number_or_name(tmp_path):
    head = "# Phase 0\n# MaterialName Alpha\n# Symmetry 62\n"
    head += "# Phase 1\n# MaterialName Beta\n# Symmetry 43"
    path = ang(tmp_path / "m.ang", STEPS, np.repeat([0, 1, 1], 4), head=head)
    with pytest.raises(InputError, match=r"0 Alpha: 12 points, 1 Beta: 24 points.*--phase"):
        read_scan(path)
    for phase in ("1", "beta"):
        np.testing.assert_allclose(degrees(path, phase=phase), [[0] * 8 + [20] * 4] * 3, atol=1e-3)
    with pytest.warns(UserWarning, match="67% of the points in its rows are unindexed"):
        assert "hexagonal" in read_scan(path, phase="0").reading
    with pytest.raises(InputError, match="no indexed points are of the phase 'gamma'"):
        read_scan(path, phase="gamma")
    assert gb.sweep(tmp_path / "a.zarr", scan=path, phase=1, t_end=1e-4).attrs["phase"] == "1"


def test_a_stray_point_of_another_phase_is_only_noted(tmp_path):
    angles, phases = np.tile(STEPS, (3, 1, 1)), np.ones((9, 12))
    angles[4, 1], phases[4, 1] = [1, 2, 3], 2
    with pytest.warns(UserWarning, match="1 of 108 points are of another phase"):
        theta = degrees(ang(tmp_path / "m.ang", angles, phases))
    np.testing.assert_allclose(theta, [STEPPED] * 9, atol=1e-3)


@pytest.mark.parametrize("dummy", ["0 0 0", "180 0 0", "720 720 720"])
def test_phase_0_with_dummy_angles_is_unindexed(tmp_path, dummy):
    rows = ["10 40 20 1 0", f"{dummy} 0 1", "10 40 20 1 2", "40 40 20 1 3"]
    (tmp_path / "s.txt").write_text("\n".join(["phi1 Phi phi2 phase x", *rows]))
    np.testing.assert_allclose(
        degrees(tmp_path / "s.txt", symmetry="cubic"), [0, 0, 0, 30], atol=1e-9
    )


def test_rows_with_no_point_are_not_run(gbens, tmp_path):
    angles = np.concatenate([STEPS * np.nan, STEPS[:2], STEPS * np.nan])
    write_map(tmp_path / "m.ctf", angles)
    assert gb.sweep("a.zarr", scan="m.ctf", t_end=1e-4).seed.values.tolist() == [3, 4, 3, 4]
    status, _, said = gbens("run", "--scan=m.ctf", "--t-end=1e-4")
    assert (status, "6 rows with no indexed point left out" in said) == (0, True)
    assert "no indexed point. Row 3 has" in gbens("run", "--scan=m.ctf", "--seed=0")[2]


@pytest.mark.parametrize(("step", "digits"), [(0.35, 5), (0.25, 5), (0.033, 6), (1.7, 5)])
@pytest.mark.parametrize("shift", [0, 0.5], ids=["square", "hexagonal"])
def test_positions_of_few_digits_are_still_a_grid(tmp_path, step, digits, shift):
    rows = [
        f"{1000 + step * (x + shift * (y % 2)):.{digits + bool(shift)}g} {y} {10 + 30 * (x > 20)}"
        for y in range(4)
        for x in range(40)
    ]
    (tmp_path / "m.txt").write_text("\n".join(["x y angle", *rows]))
    read = read_scan(tmp_path / "m.txt")
    assert float(read.reading.split("step ")[1].split(";")[0]) == pytest.approx(step, rel=5e-3)
    np.testing.assert_allclose(np.degrees(read.theta), [[10] * 21 + [40] * 19] * 4)


def test_a_crop_is_a_map_and_a_staircase_is_a_line(tmp_path):
    def read(points):
        (tmp_path / "m.txt").write_text("x y angle\n" + "".join(f"{x} {y} 20\n" for x, y in points))
        return read_scan(tmp_path / "m.txt")

    with pytest.warns(UserWarning, match="unindexed or absent"):
        assert read((x, y) for y in range(20) for x in range(y + 1)).theta.shape == (20, 20)
    assert read((x, x // 10) for x in range(40)).theta.shape == (40,)
    with pytest.raises(InputError, match="lie on a grid, but fill only"):
        read([(x, y) for x in (0, 1, 2, 3, 4000) for y in (0, 1, 2, 900)])


@pytest.mark.parametrize(
    ("code", "symmetry"),
    [
        ("131", "cubic"),
        ("m-3m", "cubic"),
        ("6/mmm", "hexagonal"),
        ("126", "hexagonal"),
        ("128", "m-3"),
        *(
            (f"{code}\n# LatticeConstants 9 17 5 90 104 90", "monoclinic")
            for code in (132, 133, 134)
        ),
    ],
)
def test_a_point_group_is_known_by_its_name_or_code(tmp_path, code, symmetry):
    path = ang(tmp_path / "m.ang", STEPS, head=f"# Symmetry {code}")
    assert f"{symmetry} symmetry" in read_scan(path).reading


def test_a_monoclinic_crystal_turns_about_b(tmp_path):
    grain = Rotation.random(rng=3)
    halves = [grain * Rotation.from_euler(axis, np.pi) for axis in "yz"]
    angles = Rotation.concatenate([grain, *halves]).as_euler("ZXZ")[None]
    head = "# Symmetry 2\n# LatticeConstants 9.5 17.7 5.3 "
    theta = degrees(ang(tmp_path / "m.ang", angles, head=head + "90.0 103.7 90.0"))
    np.testing.assert_allclose(abs(theta), [0, 0, 180], atol=1e-3)
    with pytest.raises(InputError, match="another axis than b, is not supported"):
        read_scan(ang(tmp_path / "m.ang", angles, head=head + "90.0 90.0 103.7"))


@pytest.mark.parametrize(
    ("name", "content"), [("m.h5oina", b"\x89HDF\r\n\x1a\n\0\0"), ("m.osc", b"\xb9\x0b\xef\xff")]
)
def test_a_binary_file_is_named_as_such(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=r"(HDF5|binary).*Export \.ctf or \.ang"):
        read_scan(tmp_path / name)


def test_a_compressed_map_is_read(tmp_path):
    packed = gzip.compress(write_map(tmp_path / "m.ang", STEPS).read_bytes())
    (tmp_path / "m.ang.gz").write_bytes(packed)
    np.testing.assert_array_equal(degrees(tmp_path / "m.ang.gz"), degrees(tmp_path / "m.ang"))
    (tmp_path / "m.ang.gz").write_bytes(packed[:-20])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_scan(tmp_path / "m.ang.gz")


def test_the_share_about_one_axis_is_said(tmp_path):
    assert "100% of its misorientation" in read_scan(write_map(tmp_path / "m.ctf", STEPS)).reading
    with pytest.warns(UserWarning, match=r"only (3\d|4[0-4])% of its.*not as a forecast"):
        read_scan(random_map(tmp_path / "m.ctf", rows=40, columns=40, grains=150))


def test_a_map_store_of_format_2_keeps_its_starts_and_extends_with_the_same_command(tmp_path):
    """The fixture is never regenerated. Its map has a twin, a doubtful point and a blank row."""
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-2-map.zip") as archive:
        archive.extractall(tmp_path)
    study = {"scan": tmp_path / "m.ang", "t_end": 0.01, "snapshots": 1, "model": "sed"}
    old = gb.open_store(tmp_path / "grid.zarr", dx=0.1).load()
    with pytest.warns(UserWarning, match="keeps the initial conditions"):
        gb.sweep(tmp_path / "grid.zarr", [0.37, 1], dx=[0.2, 0.1, 0.05], **study)
    grown, finer = (gb.open_store(tmp_path / "grid.zarr", dx=dx) for dx in (0.1, 0.05))
    assert_same_bits(grown.isel(run=grown.alpha == 0.37), old)
    np.testing.assert_allclose(finer.start[:, ::2], old.start, atol=1e-12)
    today = gb.sweep(tmp_path / "new.zarr", **study)
    assert (old.sizes["run"], today.sizes["run"]) == (6, 5)
    assert abs(today.start[:5, -1]).max() < 0.03 < 1 < abs(old.start[:5, -1]).max()
