"""Energy tables as digitisers and scripts write them."""

import json
import re

import numpy as np
import openpyxl
import pytest

import gbensemble as gb
from gbensemble.errors import InputError
from gbensemble.inputs.energies import load_table

ROWS = "0,0\n25,510\n40,640\n90,0\n"


@pytest.fixture
def table(tmp_path):
    def load(text, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return load_table(tmp_path / "t.csv", **options)

    return load


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "# tilt(deg) gamma(mJ/m2)\n# ======= ----\n" + ROWS.replace(",", " "),
        "# gamma(mJ/m2) tilt(deg)\n# ---\n# from figure 3\n0 0\n510 25\n640 40\n0 90\n",
        "tilt (deg),gamma (mJ/m2)\n--,--\n" + ROWS,
        '"tilt\n(deg)","gamma\n(mJ/m2)"\n–,–\n' + ROWS,
        "| tilt (deg) | gamma (mJ/m2) |\n|:--|--:|\n|0|0|\n|25|510|\n|40|640|\n|90|0|\n",
    ],
    ids=["ruled", "swapped", "dashes", "line-break", "markdown"],
)
def test_no_rule_or_line_break_hides_the_header(table, text):
    read = table(text)
    assert (read.energies.tolist(), read.unit) == ([0, 0.51, 0.64, 0], "J/m²")
    np.testing.assert_allclose(np.degrees(read.angles), [0, 25, 40, 90])


@pytest.mark.parametrize(
    ("unit", "joules"), [("eV/Å²", 16.0218), ("meV/A^2", 0.0160218), ("eV nm-2", 0.160218)]
)
def test_electronvolts_become_joules(table, unit, joules):
    read = table(f"angle (deg),energy ({unit})\n0,0\n30,1\n60,0")
    assert read.energies[1] == pytest.approx(joules, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "options", "note", "energies"),
    [
        (
            "-0.4 -0.003\n30 0.5\n60 -0.001\n90 0.4",
            {},
            "line 1, line 3.*read as 0",
            [0, 0.5, 0, 0.4],
        ),
        ("0,0\n30,2\n30,4\n90,0", {"duplicates": "lowest"}, "lowest.*at 30°", [0, 2, 0]),
        ("0,0\n30,2\n30,4\n90,0", {"duplicates": "mean"}, "mean.*at 30°", [0, 3, 0]),
        (
            "deg,Ni,Au\n0,0,0\n30,2,1\n50,3,\n90,0,0",
            {"energy_column": "Au"},
            "line 4: left out",
            [0, 1, 0],
        ),
        ("# all in mJ/m2\n" + ROWS, {}, "taken in mJ/m², from line 1", [0, 0.51, 0.64, 0]),
        ("angle,energy (kJ/mol)\n" + ROWS, {}, "kJ/mol.*stay as written", [0, 510, 640, 0]),
        ("0 0\n30 1\n60 0\ntwin at 70.5 0.1", {}, "line 4: read as text", [0, 1, 0]),
    ],
    ids=["under-0", "lowest", "mean", "shorter", "unit-above", "unknown-unit", "prose"],
)
def test_what_is_changed_or_left_out_is_said(table, text, options, note, energies):
    with pytest.warns(UserWarning, match=note):
        assert table(text, **options).energies.tolist() == energies


def test_all_angles_with_several_energies_are_named_at_once(table):
    with pytest.raises(InputError, match=r"30° appears twice.*50° appears 3 times.*--duplicates"):
        table("0,0\n30,1\n30,2\n50,1\n50,2\n50,3\n90,0")


def test_a_hidden_sheet_blocks_nothing(tmp_path):
    book = openpyxl.Workbook()
    for sheet, peak in ((book.active, 1), (book.create_sheet("old"), 2)):
        for row in (["angle\n(deg)", "energy"], ["---", "---"], [0, 0], [30, peak], [60, 0]):
            sheet.append(row)
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(UserWarning, match="hidden sheet old"):
        assert load_table(tmp_path / "t.xlsx").energies.tolist() == [0, 1, 0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(5))
def test_the_min_depth_that_a_refusal_names_works(seed):
    angles = np.linspace(0, np.pi / 2, 300)
    data = angles, np.sin(2 * angles) ** 2 + np.random.default_rng(seed).uniform(0, 0.08, 300)
    with pytest.raises(InputError, match="no cusped") as refusal:
        gb.energy_density("ced", data)
    depth = float(re.search(r"--min-depth ([\d.e-]+\d)", str(refusal.value))[1])
    assert depth < 0.1
    assert gb.energy_density("ced", data, min_depth=depth).wells.size >= 2


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        # The parabola through (0, 0), (2, 1) and (60, 0) has its summit at 30² / (2 × 58).
        ("0,0\n2,1\n20,0.9\n60,0", "CED misfits the table: it is 7.76 at 30° where the data are 1"),
        ("0,0\n1,0.3\n3,0.6\n10,1\n45,1", "SED is the sharper fit at 0°"),
        ("0,0\n30,1\n50,0.9\n75,0.5", "ends at 75° on its way down.*period of 150°.*add a row"),
    ],
    ids=["overshoot", "sharper", "stops-short"],
)
@pytest.mark.filterwarnings("default")
@pytest.mark.usefixtures("blank_figures")
def test_energy_sweep_and_report_say_when_a_fit_misleads(gbens, tmp_path, rows, warning):
    (tmp_path / "t.csv").write_text(rows)
    assert re.search(warning, gbens("energy", "t.csv", "--no-figure")[2])
    with pytest.warns(UserWarning, match="t.csv") as caught:
        gb.sweep("a.zarr", seeds=1, data="t.csv", length=3, t_end=1e-3, profiles=False)
    assert any(re.search(warning, str(one.message)) for one in caught)
    gbens("report", "a.zarr")
    assert re.search(warning, (tmp_path / "a.html").read_text("utf-8"))


@pytest.mark.filterwarnings("error")
def test_energy_prints_each_misfit_and_aluminium_gets_no_warning(gbens):
    assert "Largest misfit of CED: 0.392 at 148°" in gbens("energy", "--no-figure")[1]
    printed = json.loads(gbens("energy", "al-100", "--arch=data", "--no-figure", "--json")[1])
    assert [misfit["share"] for misfit in printed["misfits"].values()] == pytest.approx([0, 0])


@pytest.mark.filterwarnings("ignore")
def test_a_function_is_sampled_and_its_cusps_are_found(tmp_path):
    def read_shockley(angle):
        share = min(angle / np.radians(15), 1)
        return share * (1 - np.log(share))

    ds = gb.sweep(tmp_path / "a.zarr", seeds=1, length=3, data=(read_shockley, np.pi / 4))
    assert ds.attrs["data"] == "read_shockley"
    assert ds.attrs["table_energies"][:2] == pytest.approx([0, (1 + np.log(15)) / 15])
    wells = gb.energy_density("ced", (lambda u: abs(np.sin(u * np.pi / 0.6789)), 1.0)).wells
    np.testing.assert_allclose(wells, [0, 0.6789], atol=1e-6)
    with pytest.raises(InputError, match="last angle"):
        gb.energy_density("sed", (read_shockley, 45))


def test_each_name_of_a_header_may_have_its_own_comment_mark(table):
    head = "  # tilt angle   # flux # Total Energy\n # ----  # ---  # ----\n"
    read = table(head + "0 9 0\n20 8 0.6\n39 7 0.5\n55 6 0.7")
    assert read.energies.tolist() == [0, 0.6, 0.5, 0.7]


@pytest.mark.parametrize(
    ("row", "message"),
    [(["=A3+10", "=B3/2"], "row 4: its formulas"), ([30, "=B3/2", 1], "line 4.*no saved value")],
)
def test_formulas_with_no_saved_values_are_refused_by_row(tmp_path, row, message):
    book = openpyxl.Workbook()
    for cells in (["angle", "energy", "n"], [0, 0, "=1+1"], [20, 0.6], row, [55, 0.7], [70, 0.1]):
        book.active.append(cells)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match=message):
        gb.energy_density("sed", tmp_path / "t.xlsx")
