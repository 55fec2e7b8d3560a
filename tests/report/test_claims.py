"""The answer claims no more than the runs show."""

import json
import shlex
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gbensemble as gb
from gbensemble.store import attributes
from gbensemble.store.location import Location
from gbensemble.store.root import require_root, write_root
from tests.datasets import on_meshes, pairs

VORONOI = {"initial_size": 5, "t_end": 0.1, "snapshots": 4, "mesh_check": False}


def test_the_sentence_can_be_quoted_by_itself(gbens):
    ds = gb.sweep("a.zarr", 0.5, 12, length=30, arch="data", t_end=3, mesh_check=False)
    sentence = gbens("compare", "a.zarr", "--at=0.1")[1].split(". ")[0]
    count = ds.grain_count.sel(time=0.1).values[:12].mean()
    assert sentence.startswith(
        "On the table al-110 with arch = data, on a bar of length 30 at α = 0.5"
    )
    assert "at time 0.1 " in sentence
    assert sentence.endswith(f"where SED has {count:.1f}")


@pytest.mark.parametrize(("t_end", "count"), [(10, 36), (3, 36), (1.02, 6), (2e5, 11), (5e-5, 20)])
def test_default_snapshots_keep_their_number_and_hold_each_power_of_ten(t_end, count):
    times = gb.simulate(np.zeros(4), t_end=t_end, snapshots=count).time.values[1:]
    assert (times.size, times[-1]) == (count, t_end)
    powers = [float(f"1e{n}") for n in range(-9, 9)]
    assert {power for power in powers if times[0] <= power <= t_end} <= set(times)


@pytest.mark.parametrize(("terrace", "moved"), [(15, True), (40, False)])
def test_the_answer_says_when_the_grain_rule_moves_it(gbens, terrace, moved):
    """CED's start has one more boundary, of so many degrees over one width."""
    x = np.arange(121) / 10
    sed = np.clip(x - 3, 0, 1)
    ced = sed + np.radians(terrace) * np.clip(x - 8, 0, 1)
    models, seeds = ["sed"] * 12 + ["ced"] * 12, [*range(12)] * 2
    runs = gb.simulate([sed] * 12 + [ced] * 12, 0.37, models, seeds=seeds, t_end=1e-5, snapshots=1)
    runs.to_zarr("a.zarr", consolidated=False)
    answer = json.loads(gbens("compare", "a.zarr", "--json")[1])["answer"]
    assert "it has 1.0 ± 0.2 more grains" in answer
    assert (
        "grain angle of 20° in place of 10°, CED − SED at time 1e-05 is +0.0" in answer
    ) == moved
    assert ("grain rule" in answer) == moved


def test_unlike_starts_get_no_verdict(gbens):
    metals = gb.sweep("a.zarr", seeds=10, model="none", data=["al-110", "ni-111"], **VORONOI)
    out = gbens("compare", "a.zarr", "--by=data")[1]
    gap = metals.grain_count.isel(time=0).groupby("data").mean().diff("data").values[0]
    assert out.startswith("The two sides start apart")
    assert f"At t = 0, ni-111 − al-110 is {gap:+.1f} grains" in out
    assert "coarsens" not in out
    for later in (metals, metals.sel(time=[0.1])):
        with pytest.warns(UserWarning, match="start apart"):
            gb.compare(later, at=0.1, by="data")


def test_like_starts_of_two_tables_get_their_verdict(gbens):
    gb.sweep("a.zarr", seeds=3, model="none", data=["al-110", "ni-110"], **VORONOI)
    assert "cannot tell the table ni-110 from" in gbens("compare", "a.zarr", "--by=data")[1]


def test_an_own_span_that_is_not_the_starts_is_warned_of(tmp_path):
    model = gb.own_model("arch", lambda u: np.sin(2 * u), np.pi / 2)
    with pytest.warns(UserWarning, match="span is 90°, but the Voronoi .* 0 to 180°"):
        gb.sweep(tmp_path / "a.zarr", seeds=1, model=model, length=10, **VORONOI)


def two_meshes(changes):
    """At t = 1 the coarser has so many more grains than 12, for each seed."""
    fine = np.full((1, len(changes), 36), 12.0)
    coarse, times = fine.copy(), np.geomspace(1e-3, 1e4, 36).round(9)
    coarse[0, :, 15] += changes
    return on_meshes({0.05: pairs(coarse, coarse, times), 0.025: pairs(fine, fine, times)})


def test_a_change_over_the_limit_and_outside_its_margin_has_not_converged():
    window = two_meshes([0, 2, 0, 1, 2, 0, 0, 3] + [0, 1] * 2).gb.convergence().sel(dx=0.05)
    assert (window.resolved_from > 1).all() & (window.undecided == 0).all()


def test_where_the_seeds_cannot_tell_that_is_said():
    with pytest.warns(UserWarning, match="In 2 of 2 cases the seeds cannot tell"):
        window = two_meshes([0, 3, 0, 0]).gb.convergence().sel(dx=0.05)
    assert (window.undecided == 1).all() & (window.margin > window.change).all()


def test_a_part_of_the_bar_is_measured_by_itself(small_store):
    whole = gb.open_store(small_store, alpha=0.4)
    part = whole.sel(x=slice(5, 15))
    for min_size in (0, 0.5):
        counts = part.gb.grains(0.1, min_size).query("model == 'sed'").groupby("seed").size()
        with pytest.warns(UserWarning, match="counted in the selected part"):
            table = gb.compare(part, at=0.1, min_size=min_size).sed.squeeze()
        np.testing.assert_allclose(table, [counts.mean(), (10 / counts).mean()])
    counts = part.gb.grains(0.1).groupby(["model", "seed"], sort=False).size()
    np.testing.assert_allclose(part.gb.grain_size().sel(time=0.1), 10 / counts)
    assert not part.gb.time_ratio(3).equals(whole.gb.time_ratio(3))
    assert not part.gb.growth_exponent((0.01, 1)).equals(whole.gb.growth_exponent((0.01, 1)))
    for refused in (
        part.gb.convergence,
        part.gb.plot.history,
        lambda: gb.compare(part, metrics="energy"),
    ):
        with pytest.raises(ValueError, match="Select all of x"):
            refused()
    assert gb.compare(whole.isel(x=slice(None, None, 3))).equals(gb.compare(whole))


def test_sides_with_no_seed_in_common_are_two_samples(small_store):
    ds = gb.open_store(small_store)
    apart = ds.isel(run=((ds.model == "sed") == (ds.seed < 6)) | (ds.alpha == 0.4))
    with pytest.warns(UserWarning, match="unpaired"):
        table = gb.compare(apart, at=0.1).sel(metric="energy").squeeze()
    means = apart.energy.sel(time=0.1)[apart.alpha == 0.2].groupby("model").mean().values
    assert table.difference[0] == pytest.approx(means[0] - means[1])
    assert table.pairs.values.tolist() == [6, 12]
    assert table.attrs["unpaired"] == 0


@pytest.fixture
def copy(small_store, tmp_path):
    return shutil.copytree(small_store, tmp_path / "copy.zarr")


@pytest.mark.parametrize(
    ("chunk", "what"),
    [
        ("energy/c/1/0", "runs"),
        ("steps/c/0", "runs"),
        ("theta/c/1/0/0", "netcdf"),
        ("theta_final/c/1/0", "grains"),
    ],
)
def test_an_export_refuses_a_missing_chunk(gbens, copy, tmp_path, chunk, what):
    (copy / chunk).unlink()
    status, _, error = gbens("export", copy, what)
    assert (status, "lost data" in error, "--verify" in error) == (2, True, True)
    assert list(tmp_path.iterdir()) == [copy]


def test_an_export_counts_the_runs_that_it_lacks(gbens, copy):
    (copy / "status/c/0").unlink()
    assert "8 of 48 runs are pending" in gbens("export", copy, "grains")[2]


def test_failed_runs_of_the_mesh_check_are_mentioned(gbens, copy):
    root = require_root(Location(copy))
    check = json.loads(root["attributes"][attributes.FINER])
    check["runs"][0] |= {name: [None] * len(check["time"]) for name in attributes.SERIES}
    root["attributes"][attributes.FINER] = json.dumps(check)
    write_root(Location(copy), root)
    for command in ("compare", "status"):
        assert "1 runs of the mesh check failed" in gbens(command, copy)[1]
    with pytest.warns(UserWarning, match="mesh check failed"):
        gb.compare(gb.open_store(copy))


def test_the_hint_for_another_model_can_be_pasted_into_a_shell(gbens):
    model = gb.own_model("my arch (2)", np.sin, np.pi)
    gb.sweep("a.zarr", seeds=2, model=["both", model], length=3, t_end=0.01, mesh_check=False)
    hint = gbens("compare", "a.zarr")[1].split("run, say: gbens ")[1].splitlines()[0]
    assert "my arch (2) − SED" in gbens(*shlex.split(hint))[1]


@pytest.mark.parametrize("seeds", [2, 3])
def test_no_band_reaches_under_zero_grains(small_store, seeds):
    ds = gb.open_store(small_store, seeds=seeds)
    for panel in (ds.gb.plot.history()[0], ds.gb.plot.comparison(time=0.1)[0]):
        assert panel.dataLim.y0 >= 0
    assert ds.gb.plot.coarsening()[1].dataLim.y0 > -15
    plt.close("all")
