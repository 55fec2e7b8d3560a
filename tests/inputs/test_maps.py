"""Line scans as EBSD programs export them, and maps."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import gbensemble as gb
from gbensemble.analysis import statistics
from gbensemble.crystal.symmetry import SYMMETRIES
from gbensemble.equations.settings import Symmetry
from gbensemble.errors import InputError
from gbensemble.inputs import map_tables, maps, points
from gbensemble.inputs.studies import read_study
from tests.maps import GROUPS, euler_angles, least_angle, random_map, read_scan, voronoi, write_map
from tests.processes import assert_same_bits

FORMATS = [".ctf", ".ang", ".txt"]


@pytest.fixture
def scan(tmp_path):
    def read(text, name="s.txt", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_scan(tmp_path / name, **options)

    return read


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("maps")


@hypothesis_settings(max_examples=24)
@given(
    st.integers(0, 10**6), st.sampled_from(list(GROUPS)), st.sampled_from(FORMATS), st.booleans()
)
def test_a_map_gives_back_its_boundaries_in_any_equivalents(
    folder, seed, symmetry, ending, hexagonal
):
    rng = np.random.default_rng(seed)
    labels, orientations = voronoi(rng, 4, 12, 5), Rotation.random(5, rng=rng)
    if hexagonal:
        labels[1::2, -1] = labels[1::2, -2]  # those rows are a point short
    first, second = (
        read_scan(
            write_map(
                folder / f"m{ending}",
                euler_angles(rng, labels, orientations, symmetry),
                symmetry,
                hexagonal=hexagonal,
            ),
            symmetry=symmetry if ending == ".txt" else None,
        )
        for _ in range(2)
    )
    known = {
        pair: least_angle(orientations[pair[0]], orientations[pair[1]], symmetry)
        for pair in set(zip(labels[:, :-1].flat, labels[:, 1:].flat, strict=True))
    }
    expected = np.vectorize(lambda one, other: known[one, other])(labels[:, :-1], labels[:, 1:])
    np.testing.assert_allclose(abs(np.diff(first.theta)), expected, atol=1e-5)
    np.testing.assert_allclose(first.theta, second.theta, atol=1e-4)
    np.testing.assert_allclose(first.x, np.arange(12))


def test_every_symmetry_can_be_given():
    assert set(Symmetry.__args__) == set(SYMMETRIES)


def test_a_wild_point_leaves_no_step_and_a_symmetric_turn_is_no_boundary(scan):
    text = "x Euler1 Euler2 Euler3\n0 15 0 0\n1 15 25 0\n2 15 0 0\n3 105 0 0"
    np.testing.assert_allclose(
        abs(np.degrees(scan(text, symmetry="cubic").theta)), [0, 25, 0, 0], atol=1e-9
    )
    assert np.degrees(abs(scan(text, symmetry="hexagonal").theta[-1])) == pytest.approx(30)


@pytest.mark.parametrize("ending", FORMATS)
def test_unindexed_points_take_their_neighbours_and_are_counted(tmp_path, ending):
    angles = np.radians(np.tile([[20.0, 30, 0]] * 4 + [[20, 65, 0]] * 4, (3, 1, 1)))
    angles[0, 1] = angles[1, 0] = angles[2] = np.nan
    read = read_scan(write_map(tmp_path / f"m{ending}", angles), symmetry="cubic")
    np.testing.assert_allclose(abs(np.degrees(read.theta[:2])), [[0] * 4 + [35] * 4] * 2, atol=1e-3)
    assert read.blank_rows == {2}
    for words in ("24 points in 3 rows", "step 0.25 um", "2 unindexed", "1 row with no indexed"):
        assert words in read.reading


def test_large_files_and_decimal_commas_read_the_same(tmp_path, monkeypatch):
    text, ctf = (random_map(tmp_path / f"m{ending}") for ending in (".txt", ".ctf"))
    expected = read_scan(text, symmetry="cubic").theta
    monkeypatch.setattr(map_tables, "_SMALL_BYTES", 0)
    for path in (text, ctf):
        path.write_text(path.read_text().replace(".", ","), encoding="utf-16", newline="\r\n")
        np.testing.assert_array_equal(read_scan(path, symmetry="cubic").theta, expected)


@pytest.mark.parametrize("small_bytes", [10**6, 0], ids=["small", "large"])
def test_units_are_read_alike_in_small_and_large_files(tmp_path, monkeypatch, small_bytes):
    monkeypatch.setattr(map_tables, "_SMALL_BYTES", small_bytes)

    def read(header):
        rows = "".join(f"{x},2000,90,1,{10 * x}\n" for x in range(4))
        (tmp_path / "map.csv").write_text(f"{header}\n{rows}")
        return map_tables.read_points(tmp_path / "map.csv", points.Choices())

    mixed = read("x (um),y (nm),phi1 (deg),Phi (rad),phi2 (deg)")
    np.testing.assert_allclose(mixed.y, 2)
    np.testing.assert_allclose(mixed.angles[3], [np.pi / 2, 1, np.pi / 6])
    with pytest.raises(InputError, match="unknown angle unit 'grad'"):
        read("x (um),y (um),phi1 (grad),Phi (grad),phi2 (grad)")


def test_a_jump_between_distant_points_is_one_width_wide(scan):
    read = scan("x (nm),angle (deg)\n0,0\n10,4\n20,54\n30,54", boundary_width=2e-9)
    nodes = np.array([0, 2.5, 5, 7, 7.5, 8, 15])
    np.testing.assert_allclose(np.degrees(read.on_mesh(nodes)), [0, 2, 4, 4, 29, 54, 54])
    gentle = scan("x (nm),angle (deg)\n0,0\n10,4\n20,54\n30,54")
    assert np.degrees(gentle.on_mesh(np.array([12.0]))) == pytest.approx(14)


def test_a_slanted_trace_has_its_true_length_and_the_cumulative_column(scan):
    read = scan("X,Y,Point-to-point (deg),Point-to-origin (deg)\n0,0,0,0\n3,4,30,30\n6,8,1,31")
    np.testing.assert_allclose([read.x, np.degrees(read.theta)], [[0, 5, 10], [0, 30, 31]])


def test_rows_count_from_the_lowest_y(scan):
    read = scan("y x angle\n5 0 70\n5 1 70\n5 2 20\n4 2 10\n4 1 50\n4 0 50")
    np.testing.assert_allclose(np.degrees(read.theta), [[50, 50, 10], [70, 70, 20]])


EULER = "x y phi1 Phi phi2 phase\n0 0 10 20 30 1\n1 0 10 20 30 1\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (EULER + "2 0 50 0 0 1", {}, "names no symmetry.*--symmetry"),
        (EULER + "2 0 50 0 0 2", {"symmetry": "cubic"}, "several phases.*one phase"),
        (EULER + "0.3 7 5 0 0 1\n9 2.2 5 0 0 1", {"symmetry": "cubic"}, "scattered.*grid"),
        (EULER + "2 0 50 0 0 1", {"orientation_column": "Phi"}, "one of three Euler angles"),
        ("0 0 10 20 30\n1 0 10 20 30\n2 0 50 0 0", {}, "head the columns x, y, phi1"),
        ("x,point to point (deg)\n0,0\n1,40\n2,0", {}, "point-to-origin"),
        ("# Symmetry 32\n1 1 1 0 0\n1 1 1 1 0\n2 1 1 2 0", {"name": "s.ang"}, "trigonal, is not"),
        ("# Symmetry 43\n1 1 1 0 0\n1 one 1 1 0", {"name": "s.ang"}, "line 3: 'one'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and "\n" not in value else "",
)
def test_nothing_is_guessed(scan, text, options, message):
    with pytest.raises(InputError, match=message):
        scan(text, **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@hypothesis_settings(max_examples=150)
@given(
    st.sampled_from([*FORMATS, ".toml"]),
    st.lists(
        st.tuples(
            st.integers(0, 900), st.integers(0, 9), st.text('0189.,;\t -e#"\n[=n', max_size=4)
        ),
        max_size=6,
    ),
)
def test_any_damage_gives_a_result_or_a_one_line_error(folder, ending, edits):
    path = folder / f"any{ending}"
    study = 'alpha = [0.1, 1]\nseeds = "3:9"\ndata = "al-110"\nlayer = [[5, 1, 1.2]]\n'
    text = study if ending == ".toml" else random_map(path, rows=3, columns=4).read_text()
    for at, length, new in edits:
        text = text[: at % len(text)] + new + text[at % len(text) + length :]
    path.write_text(text)
    try:
        sound = (
            read_study(path)
            if ending == ".toml"
            else np.isfinite(read_scan(path, symmetry="cubic").theta).all()
        )
    except InputError as error:
        sound = path.name in str(error) and "\n" not in str(error)
    assert sound


def test_deep_nesting_in_a_study_file_is_an_error_like_any_other(tmp_path):
    (tmp_path / "s.toml").write_text("alpha = " + "[" * 5000 + "]" * 5000)
    with pytest.raises(InputError, match="nested too deeply"):
        read_study(tmp_path / "s.toml")


def test_blocks_of_rows_give_intervals_that_cover_where_single_rows_do_not():
    """Each grain has a random value, and a row has the mean of its points: 0 on average."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(120):
        labels = voronoi(rng, 150, 30, 45)
        block = maps.rows_in_block(labels[..., None].astype(float), lambda a, b: (b - a)[:, 0])
        rows = rng.normal(size=45)[labels].mean(axis=1)
        samples = (statistics.independent(rows, np.arange(150), size) for size in (block, 1))
        covered.append(
            [abs(mean) <= margin for mean, margin in map(statistics.mean_with_margin, samples)]
        )
    in_blocks, row_by_row = np.mean(covered, axis=0)
    assert in_blocks >= 0.9
    assert row_by_row < 0.6


def test_a_map_is_an_ensemble_that_its_store_can_repeat(gbens, tmp_path):
    path = random_map(tmp_path / "m.ctf")
    ds = gb.sweep("a.zarr", scan=path, t_end=0.1, snapshots=3).load()
    read = read_scan(path)
    assert (ds.sizes["run"], ds.attrs["format_version"], ds.attrs["length"]) == (24, 8, 15)
    np.testing.assert_allclose(ds.theta[:12, 0, ::10], read.theta, atol=1e-6)
    assert f"blocks of {read.rows_in_block} rows" in gbens("compare", "a.zarr")[1]
    assert gbens("plot", "a.zarr", "scan")[0] == 0
    assert ds.gb.survival().runs.values.tolist() == [[12], [12]]

    status, _, said = gbens(
        "run", "--scan", path, "--seed=5", "--t-end=0.1", "--snapshots=3", "--store=b.zarr"
    )
    assert (status, "192 points in 12 rows" in said) == (0, True)
    assert_same_bits(gb.open_store("b.zarr"), ds.isel(run=[5, 17]))
    assert "has rows 0 to 11" in gbens("run", "--scan", path, "--seed=12")[2]

    path.unlink()
    (tmp_path / "a.zarr/status/c/0").unlink()
    xr.testing.assert_identical(gb.sweep("a.zarr", repair=True).load(), ds)


def test_a_single_crystal_is_one_observation(gbens, tmp_path):
    write_map(tmp_path / "m.ang", np.random.default_rng(0).normal(1, 0.002, (6, 8, 3)))
    gb.sweep("a.zarr", scan="m.ang", t_end=0.01, snapshots=1)
    assert "The rows cut the same grains, so nothing can be tested" in gbens("compare", "a.zarr")[1]
