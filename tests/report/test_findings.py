"""Each sentence that can be generated, with data that makes it true."""

import shlex

import numpy as np
import pytest

import gbensemble as gb
from gbensemble.report import findings, meshes
from gbensemble.report.answer import Answer
from tests.datasets import on_meshes, pairs, planted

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
    words = findings.finding(gb.compare(planted([-2, -2, -2, 2])), metric)
    assert f"CED {lower} than SED at α = 1 to 3." in words
    assert f"CED {higher} than SED at α = 4." in words


def test_differences_that_sum_to_zero_get_what_their_interval_rules_out():
    (words,) = Answer(gaps(2, 0, -2)).sentences()
    assert words.startswith(
        "α = 1, on one mesh, unchecked: CED has fewer grains than SED at t = 10."
    )
    assert "CED has more grains than SED at t = 0.1." in words
    reach = 2.023 / np.sqrt(39)  # Student's
    low, high = words.split("apart at t = 1, but they rule out a CED − SED outside ")[1].split(
        " to "
    )
    assert (float(low), float(high[:-1])) == pytest.approx((-reach, reach), rel=0.1)


def test_a_finding_needs_both_of_the_finest_meshes():
    ds = on_meshes({0.1: gaps(-2, -2, -2), 0.05: gaps(2, 2, -2), 0.025: gaps(2, 0, 2)})
    assert Answer(ds).sentences() == [
        "α = 1, converged up to t = 10 on dx = 0.05 and 0.025: CED has more grains than SED at "
        "t = 0.1. Only one of the two finest meshes shows a difference at t = 1. The mesh decides "
        "the result at t = 10."
    ]
    assert Answer(ds).final_finding("energy") == (
        "[dx = 0.05 and 0.025] The mesh decides the result at α = 1."
    )
    assert not Answer(ds).unchecked()


@pytest.mark.parametrize(
    ("level", "standing", "decided", "flagged"),
    [
        ((100, 100, 120), "converged up to t = 1 on", "t = 10", [False, False, True]),
        ((120, 100, 100), "not converged at any time", "t = 0.1 to 10", [True] * 3),
    ],
)
def test_no_finding_stands_where_the_counts_have_not_converged(level, standing, decided, flagged):
    answer = Answer(on_meshes({0.05: gaps(2, 2, 2, level=level), 0.025: gaps(2, 2, 2)}))
    (words,) = answer.sentences()
    assert standing in words
    assert words.endswith(f"The mesh decides the result at {decided}.")
    for row in answer.lead()[1][1]:
        assert [cell.startswith("(") for cell in row[2:]] == flagged


@pytest.mark.parametrize(
    ("mesh", "used", "finest"),
    [
        ({}, "0.025", "0.025 and 0.0125"),
        ({"dx": 0.1}, "0.1", "0.05 and 0.025"),
        ({"scheme": "paper"}, "0.1", "0.05 and 0.025"),
    ],
)
def test_one_mesh_is_called_unchecked_and_the_command_given_checks_it(gbens, mesh, used, finest):
    gb.sweep("a.zarr", alpha=0.5, seeds=3, length=4, t_end=1, boundary="free", **mesh)
    out = gbens("compare", "a.zarr")[1]
    assert out.startswith("Grains at equal time")
    command = out.split("unchecked whether the mesh decides the result. To check: ")[1].split("\n")[
        0
    ]
    status, checked, _ = gbens(*shlex.split(command)[1:])
    assert status == 0
    assert f"on dx = {finest}" in checked
    ours = next(row.split() for row in out.splitlines() if row.startswith("0.5"))
    rows = (row.replace("(", "").replace(")", "").split() for row in checked.splitlines())
    assert ours[1:4] == next(row for row in rows if row[:2] == ["0.5", used])[2:5]
    assert "CED − SED  0.5" in checked


def test_meshes_that_never_agree_get_a_command_for_finer_ones(small_grid):
    answer = Answer(gb.open_store(small_grid))
    assert (answer.convergence.resolved_until == 0).any()
    assert answer.unchecked() == [
        "To look for a mesh that is fine enough: gbens mesh-check --alpha 0.37,1 --seeds 6 "
        "--dx 0.05,0.025,0.0125 --data al-100 --data al-110 --length 10"
    ]


def test_a_slice_in_time_is_not_called_final():
    ds = gaps(2, 2, -2).assign_attrs(t_end=10, snapshots=3, times=TIMES)
    table = gb.compare(ds.sel(time=slice(0, 1)))
    assert findings.metric_name(table, "grain_count") == "Number of grains at t = 1"
    assert findings.finding(table, "grain_count") == "CED has more grains than SED at α = 1."
    assert findings.metric_name(gb.compare(ds), "grain_count") == "Final number of grains"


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
    (caution,) = findings.cautions(gb.compare(ds))
    assert words in caution
    assert not findings.cautions(gb.compare(gaps(2, 2, 2)))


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
    rows = meshes.judged(ds)
    assert (rows[0]["verdict"], rows[0]["difference"]) == (verdict, [2, 2, 2])
    assert words in meshes.sentences(rows)[0]
    assert "time of equilibrium cannot be judged" in meshes.sentences(rows)[2]
