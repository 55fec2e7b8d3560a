import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbensemble.errors import InputError
from gbensemble.inputs.energies import load_table
from gbensemble.inputs.studies import read_study
from tests.maps import read_scan

DEGREES = [0, 16.1, 31.59, 70.53, 99.37, 129.52, 159.95, 180]
ENERGIES = [0, 0.3751, 0.454, 0.058, 0.364, 0.129, 0.37, 0]
POSITIONS = [-1.5, -1.1, 0, 0.4, 1.25, 2]
ORIENTATIONS = [170, 178.5, -175, -120, -119.5, -119]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@st.composite
def saved(draw, headers, rows, units):
    """A function that saves the rows in one of the ways that people do."""
    separator, decimal = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]))
    headed, typed = draw(st.booleans()), draw(st.booleans())
    rows = draw(st.permutations(rows + rows[: draw(st.integers(0, 2))]))
    rows = [
        [f"{value:.15g}".replace(".", decimal) + (unit if typed or not headed else "")
         for value, unit in zip(row, units, strict=True)]
        for row in rows
    ]  # fmt: skip
    if headed:
        rows.insert(0, list(map(draw(st.sampled_from([str, str.upper, str.title])), headers)))
        if draw(st.booleans()):
            rows = [[*row, str(number or "Sample")] for number, row in enumerate(rows)]
        order = draw(st.permutations(range(len(rows[0]))))
        rows = [[row[place] for place in order] for row in rows]
    rows.insert(draw(st.integers(0, len(rows))), [])
    rows = (
        draw(st.sampled_from([[], [["Figure 4 of a paper"]], [["# at 650 °C, digitised"]]])) + rows
    )
    encoding = draw(
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "xlsx"])
    )
    tail = draw(st.sampled_from(["", separator])) + draw(st.sampled_from(["\n", "\r\n", "\r"]))
    minus = "-" if encoding == "cp1252" else draw(st.sampled_from("-−"))

    def save(folder):
        path = folder / ("file.xlsx" if encoding == "xlsx" else "file.txt")
        if encoding == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        else:
            text = "".join(separator.join(row) + tail for row in rows)
            path.write_bytes(text.replace("-", minus).encode(encoding))
        return path

    return save


@given(st.data(), st.booleans(), st.booleans())
def test_every_form_of_a_table_reads_the_same(folder, data, in_degrees, in_milli):
    angles = DEGREES if in_degrees else np.radians(DEGREES).tolist()
    units = ("°" if in_degrees else " rad", " mJ/m²" if in_milli else " J/m2")
    rows = [
        (a, round(e * 1000, 6) if in_milli else e) for a, e in zip(angles, ENERGIES, strict=True)
    ]
    headers = f"Misorientation ({units[0].strip()})", f"Energy [{units[1].strip()}]"
    table = load_table(data.draw(saved(headers, rows, units))(folder))
    np.testing.assert_allclose(table.angles, np.radians(DEGREES), rtol=1e-14)
    assert table.energies.tolist() == ENERGIES


@given(st.data())
def test_every_form_of_a_scan_reads_the_same(folder, data):
    rows = list(zip(POSITIONS, ORIENTATIONS, strict=True))
    path = data.draw(saved(("distance (nm)", "orientation (deg)"), rows, (" nm", "°")))(folder)
    scan = read_scan(path, boundary_width=5e-10)
    np.testing.assert_allclose(scan.x, [0, 0.8, 3, 3.8, 5.5, 7])
    np.testing.assert_allclose(np.degrees(scan.theta), [170, 178.5, 185, 240, 240.5, 241])


@given(st.text('0123456789.,;\t -e#"\nangle(°)', max_size=80) | st.binary(max_size=60))
def test_any_file_gives_a_sound_table_or_a_one_line_error(folder, content):
    path = folder / "any.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    try:
        sound = (np.diff(load_table(path).angles) > 0).all()
    except InputError as error:
        sound = "any.csv" in str(error) and "\n" not in str(error)
    assert sound


@pytest.mark.parametrize(
    ("text", "options", "last"),
    [
        ("0 0\n30 1\n60 0", {}, np.pi / 3),
        ("0 0\n1 1\n3.1416 0", {}, 3.1416),
        ("0 0\n1 1\n1.571 0", {}, 1.571),
        ("0 0\n1 1\n3 0", {"angle_unit": "deg"}, np.radians(3)),
        ("# energy angle_rad\n0 0\n1 1\n0 2", {}, 2),
        ("tilt angle (rad)  GB energy\n0 0\n1 1\n2 0", {}, 2),
        ("angle,energy\nrad,J/m2\n0,0\n1,1\n2,0", {}, 2),
        ("angle,energy,energy error\n0,0,5\n30,1,5\n60,0,5", {}, np.pi / 3),
        ("a,b,c\n9,0,0\n9,1,30\n9,0,60", {"angle_column": "C", "energy_column": "2"}, np.pi / 3),
    ],
)
def test_columns_and_units_are_found(tmp_path, text, options, last):
    (tmp_path / "t.csv").write_text(text)
    table = load_table(tmp_path / "t.csv", **options)
    assert table.angles[-1] == pytest.approx(last)
    assert table.energies.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n1,1\n2,0", "line 3.*degrees or radians.*--angle-unit"),
        ("angle (grad),energy\n0,0\n50,1\n100,0", "line 1.*unknown angle unit 'grad'"),
        ("0,0\n38.9,0.91\n38.9,0.74\n90,0", "line 3: 38.9° appears twice.*0.91.*0.74"),
        ("0,\n30,1\n60,2\n90,0", "line 1.*energy is empty"),
        ("0,0\n30,high\n60,2\n90,0", "line 2.*'high' is not a number"),
        ("0,0\n30,−1\n90,0", "line 2.*negative"),
        ("0,0\n90,1", "too few rows"),
        ("0\t0\n30\t1,234\n90\t0", "line 2.*thousands"),
        ("angle,energy\n0,0\n16,1,0,375\n90,0", "line 3.*decimal commas"),
        ("angle,energy Al,energy Cu\n0,0,0\n30,1,2\n90,0,0", "several columns.*--energy-column"),
        ("1,0,0\n2,30,1\n3,90,0", "cannot tell which columns"),
        ("".join(f"{row / 100},1\n" for row in range(10_001)), "limit of 10,000"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        load_table(tmp_path / "t.csv")


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(InputError, match="100 MB"):
        load_table(tmp_path / "t.csv")


def test_a_scan_with_two_orientations_at_one_place_is_refused(tmp_path):
    (tmp_path / "s.csv").write_text("0,10\n1,20\n1,30\n2,40")
    with pytest.raises(InputError, match=r"line 3.*line 2"):
        read_scan(tmp_path / "s.csv")


def test_a_study_from_windows_finds_its_files_beside_it(tmp_path):
    (tmp_path / "s.toml").write_bytes('data = "cu.csv"\r\nt-end = 5\r\n'.encode("utf-8-sig"))
    assert read_study(tmp_path / "s.toml") == {"data": str(tmp_path / "cu.csv"), "t_end": 5}
