"""Maps with gaps, wraps, dummy values and unusual columns. Each has grains that are known."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gbensemble as gb
from gbensemble.equations.orientation_field.plane.discretisation import Plane
from gbensemble.errors import InputError
from gbensemble.inputs import map_tables
from tests.maps import least_angle, read_scan, voronoi
from tests.processes import assert_same_bits
from tests.shapes import measured

Y, X = np.indices((8, 10), float)
SIDE_BY_SIDE, STACKED = np.where(X < 4, 15.0, 40.0), np.where(Y < 4, 15.0, 40.0)


@pytest.fixture
def write(tmp_path):
    def written(angles, x=X, y=Y, header="x,y,angle (deg)", kept=True):
        rows = np.stack([x, y, angles], axis=-1)[np.broadcast_to(kept, angles.shape)]
        np.savetxt(tmp_path / "map.csv", rows, "%.8g", ",", header=header, comments="")
        return tmp_path / "map.csv"

    return written


def boundaries(path, **options):
    """The misorientations in degrees, in the plane that this map starts."""
    scan = read_scan(path, whole=True, **options)
    plane = Plane((round(scan.y[-1] * 10), round(scan.x[-1] * 10)), 0.1)
    found = measured(plane, "boundaries", scan.on_mesh(**plane.coordinates))
    return np.degrees(found["misorientation"]).round().tolist()


@pytest.mark.parametrize("wrap", [60, 90, 360])
def test_whole_periods_make_no_boundary(write, wrap):
    periods = np.random.default_rng(0).integers(-2, 3, X.shape)
    assert boundaries(write(SIDE_BY_SIDE + wrap * periods), wrap=wrap) == [25]


def test_a_grain_at_a_rounded_half_turn_is_one_grain(write):
    radians = np.where(X < 4, 3.1416 * (-1) ** (X + Y), np.pi - 0.5)
    assert boundaries(write(radians, header="x,y,angle (rad)")) == [29]


def test_a_crystal_that_bends_through_more_than_a_period_is_not_cut(write):
    scan = read_scan(write(8 * X % 60), whole=True, wrap=60)
    np.testing.assert_allclose(np.degrees(scan.theta), 8 * X, atol=1e-9)


def test_the_circle_is_cut_through_no_grain_where_noisy_grains_fill_it(write):
    rng, (y, x) = np.random.default_rng(0), np.indices((60, 60))
    labels = voronoi(rng, 60, 60, 120)
    angles = (rng.uniform(0, 90, 120)[labels] + rng.uniform(-2, 2, x.shape)) % 90
    with pytest.warns(UserWarning, match="long way round"):
        theta = np.degrees(read_scan(write(angles, x, y), whole=True, wrap=90).theta)
    assert abs(np.diff(theta)[np.diff(labels) == 0]).max() < 4.001


def test_a_scratch_is_filled_from_all_sides(write):
    scratched = np.where((Y == 2) & (X > 1), np.nan, SIDE_BY_SIDE)
    assert boundaries(write(scratched)) == [25]
    np.testing.assert_allclose(np.degrees(read_scan(write(scratched)).theta), SIDE_BY_SIDE)


@pytest.mark.parametrize("whole", [False, True])
def test_absent_rows_are_rows_of_nan(write, whole):
    kept = ~np.isin(Y, [3, 4])
    absent = read_scan(write(STACKED, kept=kept), whole=whole)
    blank = read_scan(write(np.where(kept, STACKED, np.nan)), whole=whole)
    np.testing.assert_array_equal(absent.theta, blank.theta)
    assert absent.blank_rows == blank.blank_rows
    assert ("20 unindexed or absent" if whole else "2 rows with no indexed") in absent.reading
    assert boundaries(write(STACKED, kept=kept)) == [25]


@pytest.mark.parametrize("absent", [1, 4])
def test_a_hexagonal_grid_may_lack_a_row(write, absent):
    assert boundaries(write(SIDE_BY_SIDE, X + Y % 2 / 2, Y * 0.866, kept=absent != Y)) == [25]


def test_tall_pixels_and_uneven_rows_keep_their_boundary(write):
    assert boundaries(write(STACKED, y=Y + 2.6 * (Y >= 4))) == [25]
    path = write(STACKED, y=3 * Y, header="x (um),y (um),angle (deg)")
    assert boundaries(path) == [25]
    assert "8 rows 3 um apart on a rectangular grid, step 1 um" in read_scan(path).reading


@pytest.mark.parametrize("scatter", [1e-7, 0.03])
def test_positions_may_scatter(write, scatter):
    x, y = np.random.default_rng(0).normal([X, Y], scatter)
    assert boundaries(write(SIDE_BY_SIDE, x, y)) == [25]


@pytest.mark.parametrize("small_bytes", [10**6, 0], ids=["small", "large"])
@pytest.mark.parametrize(
    ("dummy", "convert", "header"),
    [
        (12.5664, np.radians, "x,y,angle"),
        (12.566, np.radians, "x,y,angle (rad)"),
        (-999, np.asarray, "x,y,angle"),
        (720, np.asarray, "x,y,angle (deg)"),
    ],
)
def test_a_dummy_angle_is_unindexed(write, monkeypatch, small_bytes, dummy, convert, header):
    monkeypatch.setattr(map_tables, "_SMALL_BYTES", small_bytes)
    path = write(np.where((X == 7) & (Y == 3), dummy, convert(SIDE_BY_SIDE)), header=header)
    assert boundaries(path) == [25]
    assert "1 unindexed" in read_scan(path).reading


@pytest.mark.parametrize("stray", [9, 99, -999])
def test_one_stray_value_does_not_decide_the_unit(write, stray):
    path = write(np.where(X + Y == 0, stray, np.radians(SIDE_BY_SIDE)), header="x,y,angle")
    with pytest.raises(InputError, match="--orientation-unit rad"):
        read_scan(path)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("x_px,y_px,angle_deg", {}),
        ("X pixel,Y pixel,theta", {}),
        ("Points:0,Points:1,theta", {}),
        ("", {"position_column": "1", "orientation_column": "3"}),
        ("", {"position_column": "1", "y_column": "2", "orientation_column": "3"}),
        ("a,b,c", {"position_column": "a", "y_column": "b", "orientation_column": "c"}),
    ],
)
def test_the_columns_of_a_map_are_found_or_named(write, header, options):
    assert boundaries(write(SIDE_BY_SIDE, header=header), **options) == [25]


def test_a_y_column_that_is_none_is_refused(write):
    for choice in ("z", "9", "3"):
        with pytest.raises(InputError, match="Give --y-column another name"):
            read_scan(write(SIDE_BY_SIDE), y_column=choice)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"# vtk DataFile Version 3.0\n1 2\n3 4\n5 6", "a VTK file"),
        (b'<?xml version="1.0"?>\n<VTKFile>', "a VTK file"),
        (b"\x93NUMPY\x01\x00", "a NumPy array"),
        (b"\x89PNG\r\n", "an image"),
    ],
)
def test_another_format_is_named(gbens, tmp_path, content, name):
    (tmp_path / "f.dat").write_bytes(content)
    for option in ("--scan", "--data"):
        assert f"this is {name}" in gbens("run", option, "f.dat")[2]


def test_one_long_line_is_not_read_once_for_each_of_its_cells(tmp_path):
    """That would be 10¹⁰ cells, and the test would never end."""
    (tmp_path / "wide.txt").write_text("1 2 3\n" * 50_000 + "7 " * 200_000)
    with pytest.raises(InputError, match="cannot tell which columns"):
        read_scan(tmp_path / "wide.txt")


@pytest.mark.filterwarnings("ignore:.*about one axis")
@pytest.mark.parametrize("symmetry", ["cubic", "hexagonal"])
def test_each_step_is_the_disorientation_where_a_row_comes_back(tmp_path, symmetry):
    grains, order = Rotation.random(4, rng=3), [0, 1, 2, 0, 3, 1, 2, 3, 0]
    rows = np.c_[np.arange(9), grains[order].as_euler("ZXZ")]
    np.savetxt(tmp_path / "s.txt", rows, header="x phi1 Phi phi2", comments="")
    theta = read_scan(tmp_path / "s.txt", symmetry=symmetry, orientation_unit="rad").theta
    true = [least_angle(grains[order[n]], grains[order[n + 1]], symmetry) for n in range(8)]
    np.testing.assert_allclose(abs(np.diff(theta)), true)
    assert abs(theta[3]) == pytest.approx(abs(abs(theta[2]) - true[2]))  # the nearer of two signs


def test_a_jump_that_is_spread_into_no_boundary_is_warned_of(tmp_path):
    (tmp_path / "s.csv").write_text("x,angle (deg)\n0,0\n1,0\n6,30\n7,30")
    with pytest.warns(UserWarning, match="in 1 place θ jumps by over 10°"):
        read_scan(tmp_path / "s.csv")


def test_a_line_scan_has_one_seed_by_default(tmp_path):
    (tmp_path / "s.csv").write_text("x,angle (deg)\n0,0\n1,0\n2,30\n3,30")
    ds = gb.sweep(tmp_path / "a.zarr", scan=tmp_path / "s.csv", t_end=1e-3)
    assert ds.seed.values.tolist() == [0, 0]


@pytest.mark.filterwarnings("ignore:.*(about one axis|long way round)")
@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("plane", {"scan": "gaps.csv", "height": 6, "wrap": 90, "profiles": False}),
        ("rows", {"scan": "gaps.csv", "seeds": 5}),
        ("line", {"scan": "euler.csv", "symmetry": "cubic", "dx": [0.1, 0.05, 0.025]}),
        (
            "layer",
            {"layer": "2:1:1", "length": 4, "height": 0.4, "boundary": "periodic", "dx": 0.1},
        ),
    ],
)
def test_stores_of_format_4_keep_their_starts_and_times(tmp_path, monkeypatch, name, study):
    """The fixture is never regenerated. Each of its starts would now be another, or be refused."""
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-4-maps.zip") as archive:
        archive.extractall()
    study = {"t_end": 0.003, "snapshots": 5, "model": "sed", "seeds": 1} | study
    old = gb.open_store(f"{name}.zarr", dx=0.1).load()
    with pytest.warns(UserWarning, match="keeps (the|that) initial condition"):
        whole = gb.sweep(f"{name}.zarr", [0.37, 1], **study)
    grown = gb.open_store(f"{name}.zarr", dx=0.1)
    assert_same_bits(grown.isel(run=grown.alpha == 0.37), old)
    assert (whole.status > 0).all()
    np.testing.assert_allclose(whole.time[1:], np.geomspace(1e-4, 0.003, 5))
    assert whole.gb.grain_size().notnull().all()
    if name == "line":
        finest = gb.open_store("line.zarr", dx=0.025)
        np.testing.assert_allclose(finest.start[::4], old.start, atol=1e-12)
