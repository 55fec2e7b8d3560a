"""Each sentence that can be generated, with data that makes it true."""

import re
import shlex

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gbensemble as gb
from gbensemble.analysis import cautions
from gbensemble.analysis.contrast import usual_contrast
from gbensemble.report import findings, mesh_check, tables
from gbensemble.report.answer import Answer
from gbensemble.report.scales import Scales
from tests.datasets import finding, on_meshes, pairs, planted

TIMES = [0.1, 1, 10]


def gaps(*by_time, level=(100, 100, 100), seeds=40):
    """CED − SED has exactly these means, and a spread of 1."""
    sed = np.broadcast_to(level, (1, seeds, 3))
    return pairs(sed, sed + by_time + np.resize([1, -1], seeds)[:, None], TIMES)


@pytest.mark.parametrize(
    ("metric", "lower", "higher"),
    [
        ("grain_count", "ends with fewer grains", "ends with more grains"),
        ("grain_size", "ends with larger grains", "ends with smaller grains"),
        ("energy", "ends with less energy", "ends with more energy"),
        ("t_final", "reaches equilibrium sooner", "reaches equilibrium later"),
    ],
)
def test_each_metric_is_worded_in_both_directions(metric, lower, higher):
    words = finding(gb.compare(planted([-2, -2, -2, 2])), metric)
    assert f"CED {lower} than SED at α = 1 to 3." in words
    assert f"CED {higher} than SED at α = 4." in words


def several_alphas(*by_alpha):
    return xr.concat([ds.assign_coords(alpha=ds.alpha + n) for n, ds in enumerate(by_alpha)], "run")


def cells(answer):
    return [row[-3:] for row in answer.lead()[1][1]]


def test_differences_that_sum_to_zero_get_what_their_interval_rules_out():
    (words,) = Answer(gaps(2, 0, -2)).sentences()
    assert words.startswith("α = 1: CED has fewer grains than SED at t = 10.")
    assert "CED has more grains than SED at t = 0.1." in words
    ends = words.split("apart at t = 1, but they rule out a CED − SED outside ")[1].split(" to ")
    reach = 2.023 / np.sqrt(39)  # Student's
    assert (float(ends[0]), float(ends[1][:-1])) == pytest.approx((-reach, reach), rel=0.1)


@pytest.mark.parametrize(
    ("ds", "first", "second"),
    [
        (
            gaps(2, 2, 2).assign_attrs(data="t.csv"),
            "On the table t.csv, on a bar of length 100 at α = 1, the cusped model (CED) coarsens "
            "more slowly than the smooth one (SED): at time 1 it has 2.0 ± 0.3 more grains, on "
            "average over 40 seeds, where SED has 100.0.",
            "The sign holds at t = 0.1 to 10; it is unchecked whether the result has converged",
        ),
        (
            several_alphas(gaps(-1, -2, 0), gaps(-1, -3, -1)),
            "faster than the smooth one (SED): at time 1 it has 2.0 to 3.0 (± 0.3) fewer grains",
            "The sign holds at t = 0.1, 1 for each α;",
        ),
        (
            several_alphas(gaps(0, 0, 2), gaps(0, 0, 0)),
            "in 1 of 2 cases: at time 10 it has 2.0 ± 0.3 more grains",
            "That holds for α = 1;",
        ),
        (
            gaps(2, 0, -2),
            "more grains than the smooth one (SED) at t = 0.1, and fewer at t = 10.",
            "",
        ),
        (several_alphas(gaps(2, 2, 2), gaps(-2, -2, -2)), "for α = 1, and fewer for α = 2.", ""),
        (gaps(0, 0, 0), "40 seeds cannot tell the cusped model (CED) from the smooth one", ""),
        (
            several_alphas(gaps(0, 0, 0.35), gaps(0, 0, 0), gaps(0, 0, 0)),
            "at time 1 CED − SED is between -0.3 and +0.3 grains, where SED has 100.0.",
            "1 of 9 intervals leave out 0, as 1 in 20 does by chance",
        ),
        (several_alphas(gaps(2, 2, 2), gaps(2, 2, 2)), "it has 2.0 ± 0.3 more", "for each α"),
        (gaps(4, 4, 4, seeds=4), "it has 4.0 ± 1.8 more grains, on average over 4 seeds", ""),
    ],
    ids=[
        "slower",
        "faster",
        "some",
        "by-time",
        "by-alpha",
        "alike",
        "chance",
        "equal",
        "few-seeds",
    ],
)
def test_one_or_two_sentences_answer_the_whole_study(ds, first, second):
    said = Answer(ds).verdict()
    opening, rest = re.split(r"(?<=\.) (?=[A-Z0-9])", said)
    assert (first in opening, second in rest) == (True, True), said
    assert "mesh" not in opening


@pytest.mark.slow
@given(st.integers(2, 60), st.floats(0, 1), st.integers(0, 1000))
def test_a_printed_interval_and_its_verdict_never_disagree(seeds, shift, seed):
    ced = 50 + np.random.default_rng(seed).poisson(1 + shift, (1, seeds, 1)) - 1
    answer = Answer(pairs(np.full(ced.shape, 50), ced))
    mean, margin = map(float, answer.lead()[1][1][0][-1].split(" ± "))
    assert margin > 0
    assert (abs(mean) > margin) == ("cannot tell" not in answer.verdict())


def test_counts_of_zero_crossings_get_no_verdict():
    ds = gaps(-2, 2, 2)
    ds["grain_share"] = ds.energy * 0 + [0.49, 0.7, 0.9]
    assert Answer(ds).table.time.values.tolist() == [1, 10]
    asked = Answer(ds, at=TIMES)
    assert "coarsens more slowly" in asked.verdict()
    assert cells(asked) == [["[-2.0 ± 0.3]", "+2.0 ± 0.3", "+2.0 ± 0.3"]]
    assert ["zero crossings" in line for line in tables.legend([asked.lead()[1]])] == [True]
    assert not tables.legend([Answer(ds).lead()[1]])
    assert "Grains have not formed" in Answer(ds, at=0.1).verdict()


def test_an_older_store_has_its_shares_measured_from_its_profiles(small_store):
    ds = gb.open_store(small_store)
    assert Answer(ds.drop_vars("grain_share")).times[0] == Answer(ds).times[0] >= 0.01


def test_a_mesh_error_that_is_not_small_beside_the_difference_withholds_the_verdict():
    ds = on_meshes({0.1: gaps(-2, -2, -2), 0.05: gaps(2, 2, -2), 0.025: gaps(2, 0, 2)})
    answer = Answer(ds)
    np.testing.assert_allclose(
        answer.table.mesh_error[0, 0].T, [[np.nan] * 3, [0, 2, 4], [4, 4, 0]]
    )
    assert answer.sentences() == [
        "α = 1: CED has more grains than SED at t = 0.1. "
        "The result has not converged with the mesh at t = 1, 10."
    ]
    assert answer.verdict().endswith("the values in parentheses have not converged with the mesh.")
    assert answer.final_finding("energy") == "The result has not converged with the mesh at α = 1."


@pytest.mark.parametrize(
    ("level", "flagged"),
    [((100, 100, 120), [False, False, True]), ((120, 100, 100), [True, False, False])],
)
def test_no_finding_stands_where_the_counts_have_not_converged(level, flagged):
    answer = Answer(on_meshes({0.05: gaps(2, 2, 2, level=level), 0.025: gaps(2, 2, 2)}))
    assert [[cell.startswith("(") for cell in row] for row in cells(answer)] == [flagged] * 2
    never = Answer(on_meshes({0.05: gaps(2, 2, 2, level=[120] * 3), 0.025: gaps(2, 2, 2)}))
    assert (
        never.verdict()
        == "The result has not converged with the mesh, so there is nothing to quote yet."
    )


@pytest.mark.parametrize(
    ("mesh", "used"),
    [({"mesh_check": False}, "0.025"), ({"dx": 0.1}, "0.1"), ({"scheme": "paper"}, "0.1")],
)
def test_one_mesh_is_called_unchecked_and_the_command_given_checks_it(gbens, mesh, used):
    gb.sweep("a.zarr", alpha=0.5, seeds=3, length=4, times=0.1, t_end=1, boundary="free", **mesh)
    out = gbens("compare", "a.zarr")[1]
    assert "unchecked whether the result has converged with the mesh" in out
    status, checked, _ = gbens(*shlex.split(out.split("To check the mesh: gbens ")[1]))
    assert status == 0
    assert "unchecked" not in checked
    ours = next(row.split() for row in out.splitlines() if row.startswith("0.5"))
    rows = (row.replace("(", "").replace(")", "").split() for row in checked.splitlines())
    assert ours[1:4] == next(row for row in rows if row[:2] == ["0.5", used])[2:5]
    assert "CED − SED  0.5" in checked


def test_where_the_mesh_decides_the_command_given_mends_it(gbens):
    study = {"seeds": 12, "length": 30, "t_end": 10, "times": 10, "scheme": "paper"}
    gb.sweep("a.zarr", dx=[0.1, 0.05], **study)
    out = gbens("compare", "a.zarr", "--at=10")[1]
    assert out.startswith("The result has not converged")
    command = out.split("To run finer meshes: gbens ")[1]
    assert command.startswith("sweep --alpha 0.37 --seeds 12 --dx 0.025,0.0125 --data al-110")
    status, mended, _ = gbens(*shlex.split(command), "--workers=1")
    assert (status, "not converged" in mended) == (0, False)


def test_a_slice_in_time_is_not_called_final():
    ds = gaps(2, 2, -2).assign_attrs(t_end=10, snapshots=3, times=TIMES)
    table = gb.compare(ds.sel(time=slice(0, 1)))
    assert findings.metric_name(table, "grain_count", Scales()) == "Number of grains at t = 1"
    assert finding(table, "grain_count") == "CED has more grains than SED at α = 1."
    assert findings.metric_name(gb.compare(ds), "grain_count", Scales()) == "Final number of grains"


def damaged(ds):
    return ds.assign(energy=ds.energy.where(np.arange(80)[:, None] > 0))


@pytest.mark.parametrize(
    ("ds", "words"),
    [
        (gaps(2, 2, 2, seeds=8), "With fewer than 10 pairs"),
        (gaps(2, 2, 2, seeds=20), "skewed: with fewer than 30 pairs"),
        (gaps(1, 1, 1, level=(3, 3, 3)), "Where under 6 grains are left"),
        (damaged(gaps(2, 2, 2)), "1 of 80 runs have lost data"),
        (gaps(2, 2, 2, seeds=60).assign_attrs(rows_in_block=2), "resample blocks of 2 rows"),
    ],
    ids=["few", "skewed", "few-grains", "damaged", "map"],
)
def test_each_caution_comes_when_it_is_due(ds, words):
    (caution,) = cautions.cautions(gb.compare(ds))
    assert words in caution
    assert not cautions.cautions(gb.compare(gaps(2, 2, 2)))


@pytest.mark.parametrize(
    ("levels", "verdict", "words"),
    [
        ((100, 101, 102), "converged", "has converged at dx = 0.1"),
        ((100, 50, 51), "settles on finer meshes", "has not converged at dx = 0.1, in 2 of 2"),
        ((100, 50, 20), "not converged", "has not converged at dx = 0.1, in 2 of 2"),
    ],
)
def test_mesh_check_judges_final_values(levels, verdict, words):
    by_dx = zip((0.1, 0.05, 0.025), levels, strict=True)
    ds = on_meshes({dx: gaps(2, 2, 2, level=[level] * 3) for dx, level in by_dx})
    ds.status[:] = 2
    rows = mesh_check.judged(ds, usual_contrast(ds))
    assert (rows[0]["verdict"], rows[0]["difference"]) == (verdict, [2, 2, 2])
    assert words in mesh_check.sentences(rows)[0]
    assert "time of equilibrium cannot be judged" in mesh_check.sentences(rows)[2]
