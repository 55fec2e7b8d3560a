"""The phase field goes through the same sweep, store, analyses and report as the other equation."""

import re
import shlex
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import gbensemble as gb
from gbensemble.store import variables
from gbensemble.study.loading import load_study
from gbensemble.study.settings import parse_settings
from gbensemble.study.study import solve_runs

FIELD = {"equation": "phase-field"}
STUDY = FIELD | {"length": 20, "height": 15, "initial_size": 3.5, "t_end": 3, "snapshots": 3}
STUDY |= {"boundary": "periodic"}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("field") / "field.zarr"
    gb.sweep(path, seeds=3, **STUDY)
    return path


def test_the_store_holds_each_nodes_grain_and_its_orientation(store):
    ds = gb.open_store(store).load()
    assert (ds.grain.dims, ds.grain.dtype) == (("run", "time", "y", "x"), np.int32)
    assert (ds.alpha == 0).all()
    np.testing.assert_array_equal(ds.time, [0, 0.1, 1, 3])
    labels = ds.gb.labels()
    assert ((labels == ds.grain) | (labels > 24)).mean() > 0.9999  # a piece may pinch off
    for run in (ds.isel(run=row) for row in (0, 5)):
        assert run.grain_count.values.tolist() == [np.unique(ids).size for ids in run.gb.labels()]
        assert np.unique(run.grain + 1j * run.theta).size == run.grain_count[0] == 24
        assert run.grain_count[-1] < 24
    assert gb.compare(ds, at=3).sel(metric="grain_count").mesh_error.notnull().all()


def test_a_seed_has_the_same_grains_under_both_equations():
    shared = {"length": 20, "height": 15, "dx": 0.25}
    (grains,), (blurred,) = (
        load_study(parse_settings(shared | more)).starts([3]) for more in (FIELD, {})
    )
    assert np.median(abs(grains.angles_at_nodes()["theta"] - blurred)) < 1e-3


def test_an_extended_and_a_repaired_sweep_have_the_same_bits(store, tmp_path):
    whole, path = gb.open_store(store).load(), tmp_path / "a.zarr"
    gb.sweep(path, seeds=1, model="ced", mesh_check=False, **STUDY)
    gb.sweep(path, seeds=2, mesh_check=False, **STUDY)
    (path / "grain/c/0/2/0/0").unlink()
    shutil.rmtree(path / "grain_final/c/1")
    with pytest.raises(ValueError, match="lost data"):
        gb.open_store(path).gb.fates()
    again = gb.sweep(path, repair=True, mesh_check=False).gb.grid().sortby("model")
    assert again.equals(whole.gb.grid().sel(seed=[0, 1]).sortby("model"))


def test_progress_moves_within_a_run():
    study, shares = (
        load_study(parse_settings(STUDY | {"seeds": 1, "model": "sed", "t_end": 30})),
        [],
    )
    results = variables.empty_results(study, 1)
    solve_runs(study, study.starts([0]), study.runs(), np.ones(1, bool), results, shares.append)
    assert shares == sorted(shares)
    assert len(set(shares)) > 8


def blocks(degrees):
    """Four squares of 5 by 5 in a periodic plane, as they are at t = 0."""
    theta = np.radians(degrees).repeat(20, axis=0).repeat(20, axis=1)
    runs = gb.simulate([np.roll(theta, 7, 1)], boundary="periodic", t_end=0.01, **FIELD)
    return runs.sel(time=[0])


def test_every_boundary_counts_unless_the_grain_angle_joins_neighbours():
    """In this table, 180° is the same crystal as 0°."""
    runs = blocks([[2, 178], [60, 63]])
    grains, boundaries = runs.gb.grains().sort_values("orientation"), runs.gb.boundaries()
    np.testing.assert_allclose(grains[["area", "full_area", "neighbours"]], [[25, 25, 2]] * 4)
    np.testing.assert_allclose(
        grains[["x", "y"]], np.array([[16.5, 9.5], [16.5, 29.5], [36.5, 29.5], [36.5, 9.5]]) / 4
    )
    np.testing.assert_allclose(
        sorted(set(np.degrees(boundaries.misorientation).round(3))), [3, 4, 58, 65]
    )
    np.testing.assert_allclose(boundaries.length, 5, rtol=0.02)
    assert [len(runs.gb.grains(grain_angle=angle)) for angle in (0, 2, 3.5, 10, 70)] == [
        4,
        4,
        3,
        2,
        1,
    ]
    assert np.unique(runs.gb.labels(grain_angle=10)).size == 2
    assert runs.gb.grains(min_size=6).empty


def test_grains_only_shrink_unless_they_are_joined(store):
    ds = gb.open_store(store).load()
    fates = ds.gb.fates()
    assert set(fates.fate) == {"shrank", "survived"}
    assert (fates.fate == "survived").sum() == ds.grain_count[:, -1].sum()
    last = ds.isel(run=0, time=-1)
    np.testing.assert_array_equal(np.sort(last.gb.grains().grain), np.unique(last.grain))
    joined = ds.gb.fates(grain_angle=25)
    assert (joined.fate == "survived").sum() == len(ds.gb.grains(grain_angle=25))
    assert set(joined.dropna().fate) == {"merged"}


@pytest.mark.usefixtures("blank_figures")
def test_no_output_shows_alpha(store, gbens):
    commands = [
        "compare S --details --final",
        "compare S --json",
        "status S",
        "export S grains -o g.csv",
    ]
    commands += ["report S -o r.html --seeds 1", "export S grains -o g.csv --overwrite"]
    small = "--equation phase-field --length 8 --height 8 --initial-size 3 --t-end 1 --snapshots 1"
    commands += [
        f"run {small}",
        f"sweep {small} --model sed --seeds 1",
        f"mesh-check {small} --seeds 2",
    ]
    said = ""
    for command in commands:
        status, out, errors = gbens(*command.replace("S", str(store)).split())
        assert status == 0, errors
        said += (out + errors).replace(str(store), "")
    page = re.sub(r'src="[^"]*"', "", Path("r.html").read_text("utf-8"))
    assert not re.search("α|alpha", said + page + Path("g.csv").read_text())
    assert "with the phase field" in said
    assert not re.search(r"No \w+ figure", page)
    repeat = re.search("<pre>gbens (.*)</pre>", page)[1].replace("stores/field.zarr", str(store))
    assert "0 to compute" in gbens(*shlex.split(repeat))[2]


@pytest.mark.slow
def test_the_answer_counts_both_ways_where_the_rule_decides(gbens):
    study = "--equation phase-field --length 30 --height 30 --initial-size 2.5 --t-end 5 --times 5"
    out = " ".join(gbens("sweep", *study.split(), "--seeds", 4, "--no-mesh-check")[1].split())
    assert "(CED) coarsens faster" in out
    joined = gb.compare(gb.open_store("stores/sweep.zarr"), 5, grain_angle=10).difference[0].item()
    assert f"under 10° apart as one grain, CED − SED at time 5 is {joined:+.1f} ± " in out


def test_a_grid_varies_the_floor_and_a_table_that_reaches_it_says_so(tmp_path):
    with pytest.warns(UserWarning, match=r"cu-110: at 70.5\d*° it is under 5 % of its highest"):
        ds = gb.sweep(
            tmp_path / "a.zarr",
            seeds=1,
            data="cu-110",
            least_energy=[0.05, 0.9],
            profiles=False,
            mesh_check=False,
            **STUDY,
        )
    assert (ds.gb.grid().energy.isel(time=0).diff("least_energy") > 0).all()
    assert "grain" not in ds
    assert len(ds.gb.grains()) == ds.grain_count[:, -1].sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "needs a plane. Give height"),
        ("--height 9 --alpha 0.37", "alpha has no meaning"),
        ("--height 9 --layer 5:1:1", "layer has no meaning"),
        ("--height 9 --tolerance 0", "tolerance has no meaning"),
        ("--height 9 --method explicit", "method has no meaning"),
        ("--height 9 --boundary clamped", "is for a bar"),
        ("--height 9 --model none", "no boundary any energy"),
        ("--height 1", "5 nodes wide, and the phase field needs 8"),
        ("--height 100 --initial-size 1", "10,000 grains .* the limit is 6,432"),
        ("--height 2000 --length 2000", "over the limit"),
        ("--height 9 --equation orientation --least-energy 0.1", "least_energy has no meaning"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_has_no_meaning_is_refused(options, message, gbens):
    status, _, errors = gbens("sweep", "--equation", "phase-field", *options.split())
    assert status == 2
    assert re.search(message, errors)
    assert not Path("stores").exists()


def test_an_array_needs_grains_and_no_alpha():
    ramp = np.add.outer(np.arange(20), np.arange(20) / 30)
    with pytest.raises(ValueError, match=r"400 grains .* Give each grain one θ"):
        gb.simulate([ramp], **FIELD)
    with pytest.raises(ValueError, match="alpha has no meaning"):
        gb.simulate([0 * ramp], alpha=0.37, **FIELD)
    with pytest.raises(ValueError, match=r"Give \[theta0\]"):
        gb.simulate(ramp, **FIELD)


@pytest.mark.parametrize("version", [6, 7])
def test_stores_of_each_format_open_whole_and_can_be_extended(version, tmp_path):
    """The fixture is never regenerated. It holds Voronoi grains, and a map of Euler angles."""
    with zipfile.ZipFile(
        Path(__file__).parents[1] / "fixtures" / f"format-{version}.zip"
    ) as archive:
        archive.extractall(tmp_path)
    voronoi, grown = (gb.open_store(tmp_path / name).load() for name in ("field.zarr", "map.zarr"))
    assert voronoi.attrs["format_version"] == grown.attrs["format_version"] == version
    for old in (voronoi, grown):
        assert len(old.gb.grains("all")) == old.grain_count.sum()
    study = FIELD | {"length": 6, "height": 5, "initial_size": 2, "t_end": 0.3, "snapshots": 1}
    assert gb.sweep(tmp_path / "field.zarr", seeds=2, **study).isel(run=[0, 1]).equals(voronoi)
    for name, old in (("field.zarr", voronoi), ("map.zarr", grown)):
        shutil.rmtree(tmp_path / name / "status/c")
        again = gb.sweep(tmp_path / name, repair=True, mesh_check=False)
        np.testing.assert_allclose(again.energy[: old.sizes["run"]], old.energy, rtol=1e-5)
