"""Maps with pores and other phases, their crops and tiles, volumes, and a later map."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import gbensemble as gb
from gbensemble import limits
from gbensemble.errors import InputError
from tests import maps

GROW = {
    "equation": "phase-field",
    "model": "ced",
    "t_end": 0.05,
    "snapshots": 1,
    "mesh_check": False,
}
EULER = ["phi1", "Phi", "phi2"]
pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("gbens")]


def sample(rows=30, columns=40, grains=12, seed=0):
    """With steps of 0.5 µm, from x = 100 and y = 50."""
    rng = np.random.default_rng(seed)
    euler = rng.uniform(0, 3, (grains, 3))[maps.voronoi(rng, rows, columns, grains)]
    x = ("x", 100 + np.arange(columns) / 2, {"units": "µm"})
    angles = {name: (("y", "x"), euler[..., at]) for at, name in enumerate(EULER)}
    return xr.Dataset(angles, {"x": x, "y": 50 + np.arange(rows) / 2}, {"symmetry": "m-3m"})


def as_csv(dataset, name="map.csv"):
    frame = dataset.to_dataframe().reset_index()
    frame.rename(columns={dim: f"{dim} (um)" for dim in "xyz"} | {"phi1": "phi1 (rad)"}).to_csv(
        name, index=False
    )
    return {"scan": name, "symmetry": "cubic"}


def at_points(runs):
    return runs.grain.isel(time=0, x=slice(None, None, 4), y=slice(None, None, 4)).values


def test_a_dataset_is_read_as_its_file_is():
    runs = gb.sweep("a.zarr", scan=sample().transpose("x", "y"), **GROW)
    assert runs.equals(gb.sweep("b.zarr", **as_csv(sample()), **GROW))
    assert runs.attrs["boundary_width"] == 5e-7
    with pytest.raises(InputError, match="has no phi2"):
        gb.sweep("c.zarr", scan=sample().drop_vars("phi2"), **GROW)
    with pytest.raises(InputError, match="in degrees"):
        gb.sweep("c.zarr", scan=np.degrees(sample()), **GROW)


def test_each_seed_of_a_dataset_is_a_map():
    both = xr.concat([sample(seed=0), sample(grains=7, seed=1)], "seed")
    runs, alone = (
        gb.sweep(f"{n}.zarr", scan=one, **GROW) for n, one in enumerate([both, both.isel(seed=1)])
    )
    np.testing.assert_array_equal(runs.energy[1], alone.energy[0])
    assert runs.grain_count[:, 0].values.tolist() == [12, 7]


def test_wide_gaps_and_other_phases_are_inert_and_narrow_ones_are_filled():
    inert, filled = np.zeros((2, 30, 40), bool)
    inert[22:], inert[3:9, 4:10], filled[3:19, 14:19], filled[1, 25:] = True, True, True, True
    phase = np.ones((30, 40))
    phase[10:13, 30:33] = phase[16, 25] = 2
    dataset = sample().where(~(inert | filled)).assign(phase=(("y", "x"), phase))
    inert[10:13, 30:33] = True
    runs = gb.sweep("a.zarr", scan=dataset, phase=1, **GROW)
    np.testing.assert_array_equal(at_points(runs)[0] == 0, inert)
    assert "0.75 % inert as other phases, 29.7 % inert in gaps" in runs.attrs["scan_reading"]
    assert (gb.sweep("b.zarr", scan=dataset, phase=1, max_gap=8, **GROW).grain == 0).mean() < 0.01


def test_inert_nodes_survive_an_export(gbens):
    runs = gb.sweep("a.zarr", scan=sample().where(sample().y < 60), **GROW)
    assert gbens("export", "a.zarr", "ang", "--out", "a.ang")[0] == 0
    back = gb.sweep("b.zarr", scan="a.ang", boundary_width=5e-7, **GROW)
    np.testing.assert_array_equal(back.grain[0, 0] == 0, runs.grain_final[0] == 0)


def test_a_crop_takes_part_of_a_map_that_is_past_the_limit(monkeypatch):
    whole = sample(120, 200, 100)
    part = gb.sweep("a.zarr", scan=whole.sel(x=slice(105, 115), y=slice(52, 60)), **GROW)
    monkeypatch.setattr(limits, "MAP_POINTS", 1000)
    with pytest.raises(InputError, match="--crop"):
        gb.sweep("b.zarr", **as_csv(whole), **GROW)
    cropped = gb.sweep("b.zarr", **as_csv(whole), crop="105:115,52:60", **GROW)
    np.testing.assert_allclose(cropped.energy, part.energy, rtol=1e-6)
    assert cropped.attrs["scan_origin"] == [210, 104]
    with pytest.raises(InputError, match=r"Give a part of 100:199\.5,50:109\.5"):
        gb.sweep("c.zarr", **as_csv(whole), crop="0:5,0:5", **GROW)


@pytest.mark.usefixtures("blank_figures")
def test_tiles_are_seeds_and_empty_ones_are_named(gbens):
    dataset = sample(37, 41, 30)
    given = as_csv(dataset.where(dataset.y < 62)) | GROW | {"model": "both"}
    whole = gb.sweep("whole.zarr", **given)
    with pytest.warns(UserWarning, match="a tile holds only"):
        gb.sweep("a.zarr", tiles="2x3", seeds=[0], **given)
    runs = gb.sweep("a.zarr", tiles="2x3", **given).sortby(["model", "seed"])
    assert sorted(set(runs.seed.values)) == [0, 1, 2, 3]
    assert "left out as empty: tiles 4, 5" in runs.attrs["scan_reading"]
    np.testing.assert_array_equal(runs.grain[3, 0], whole.grain[0, 0, 48:97, 80:])
    assert gb.compare(runs, at=0.05).pairs.min() == 4
    assert "4 tiles of the map" in gbens("compare", "a.zarr")[1]
    assert runs.gb.plot.scan().get_xlim() == (100, 120)


def write_dream3d(version, euler, ids, steps):
    with h5py.File("a.dream3d", "w") as file:
        file.attrs["FileVersion"] = np.bytes_(f"{version}.0")
        box = file.create_group(("DataContainers" if version == 7 else "DataStructure") + "/Box")
        box["Cells/EulerAngles"], box["Cells/FeatureIds"] = (
            np.float32(euler),
            np.int32(ids)[..., None],
        )
        box["Cells/Phases"], box["Phases/CrystalStructures"] = (
            np.ones_like(ids)[..., None],
            [[999], [1]],
        )
        geometry = {
            "DIMENSIONS": ids.shape[::-1],
            "ORIGIN": np.float32([1, 2, 3]),
            "SPACING": np.float32(steps),
        }
        for name, values in geometry.items():
            if version == 7:
                box[f"_SIMPL_GEOMETRY/{name}"] = values
            else:
                box.attrs[f"_{name}"] = values


@pytest.mark.parametrize("form", [7, 8, "table", "dataset"])
def test_a_volume_with_unequal_steps_is_read(form):
    z, y, x = np.indices((13, 5, 7))
    ids = 1 + (x > 3) + 2 * (z > 8)
    euler = np.array([[0.1, 0.2, 0.3], [0.8, 0.2, 0.3], [0.1, 0.9, 0.3], [1, 1, 1]])[ids - 1]
    coordinates = {
        "x": ("x", 1 + 0.4 * x[0, 0], {"units": "um"}),
        "y": 2 + 0.4 * y[0, :, 0],
        "z": 3 + 0.1 * z[:, 0, 0],
    }
    dataset = xr.Dataset(
        {n: (("z", "y", "x"), euler[..., at]) for at, n in enumerate(EULER)}, coordinates
    )
    if form in (7, 8):
        write_dream3d(form, euler, ids, [0.4, 0.4, 0.1])
    given = {"table": as_csv(dataset), "dataset": {"scan": dataset, "symmetry": "cubic"}}.get(
        form, {"scan": "a.dream3d"}
    )
    runs = gb.sweep("a.zarr", **given, **GROW)
    assert [runs.attrs[side] for side in ("length", "height", "depth", "boundary_width")] == [
        6,
        4,
        3,
        4e-7,
    ]
    np.testing.assert_allclose(runs.attrs["scan_origin"], [2.5, 5, 7.5])
    np.testing.assert_allclose(runs.euler.values[at_points(runs)[0] - 1], euler, atol=1e-6)
    one_slice = gb.sweep("b.zarr", **given, crop=":,:,3:3", **GROW)
    assert (one_slice.grain.dims[2:], one_slice.grain_count[0, 0]) == (("y", "x"), 2)
    with pytest.raises(InputError, match="--equation phase-field"):
        gb.sweep("c.zarr", **given)


def test_feature_ids_are_the_grains_and_a_broken_file_is_refused():
    ids = np.broadcast_to(5 + (np.arange(8) > 3), (4, 4, 8))
    write_dream3d(8, np.ones((4, 4, 8, 3)), ids, [1, 1, 1])
    assert gb.sweep("a.zarr", scan="a.dream3d", **GROW).grain_count[0, 0] == 2
    Path("b.dream3d").write_bytes(Path("a.dream3d").read_bytes()[:3000])
    with pytest.raises(InputError, match=r"b\.dream3d: this HDF5 file is damaged"):
        gb.sweep("b.zarr", scan="b.dream3d", **GROW)


@pytest.mark.usefixtures("blank_figures")
def test_a_later_map_gives_back_the_mobility_that_grew_it(gbens):
    given = GROW | {
        "scan": sample(50, 60, 150),
        "t_end": None,
        "snapshots": None,
        "model": "isotropic",
    }
    gb.sweep("truth.zarr", boundary_mobility=1e-14, anneal=600, **given)
    assert gbens("export", "truth.zarr", "ang", "--out", "later.ang")[0] == 0
    runs = gb.sweep("a.zarr", **given | {"t_end": 10})
    found = runs.gb.against("later.ang", anneal=600).isel(run=0)
    assert found.boundary_mobility == pytest.approx(1e-14, rel=0.2)
    assert found.agreement > 0.9 > 0.8 > found.agreement_of_start
    assert "1 of 1" in gbens("compare", "a.zarr", "--against", "later.ang", "--anneal", 600)[1]
    assert gbens("report", "a.zarr", "--against", "later.ang")[0] == 0
    assert "Against the later map" in Path("a.html").read_text("utf-8")

    elsewhere = sample(50, 60, 90, seed=1)
    with pytest.warns(UserWarning, match="does not cover the run's place"):
        found = runs.gb.against(elsewhere.assign_coords(y=elsewhere.y + 40)).isel(run=0)
    assert (np.isnan(found.agreement), found.time > 0) == (True, True)
    for later, reason in (
        (sample(50, 60, 3), "Sweep for longer"),
        (sample(50, 60, 200), "no larger"),
    ):
        with pytest.warns(UserWarning, match=reason):
            assert np.isnan(runs.gb.against(later).time[0])


def test_particles_make_seeds_of_one_map():
    assert gb.sweep("a.zarr", scan=sample(), particles=0, **GROW).sizes["run"] == 1
    runs = gb.sweep("b.zarr", scan=sample(), particles=[0, 0.1], seeds=2, **GROW)
    np.testing.assert_allclose(runs.inert_share, [0, 0, 0.1, 0.1], atol=0.01)
    assert not runs.grain[2].equals(runs.grain[3])
