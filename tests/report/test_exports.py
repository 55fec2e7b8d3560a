"""Exports for ParaView, read back by VTK itself, and lengths in metres."""

from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIONetCDF import vtkNetCDFCFReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import gbensemble as gb


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    path = tmp_path_factory.mktemp("plane") / "p.zarr"
    small = {"length": 8, "height": 6, "initial_size": 3, "dx": 0.2, "t_end": 0.01, "snapshots": 3}
    gb.sweep(path, seeds=2, **small)
    return path


def test_vtk_reads_each_snapshot_with_the_stores_values(plane, gbens):
    assert gbens("export", plane, "vtk", "--out", "v", "--boundary-width", 2e-9)[0] == 0
    assert len(list(Path("v").glob("*.pvd"))) == 4
    ds = gb.open_store(plane, model="ced", seeds=[1]).isel(run=0)
    frames = ElementTree.parse("v/model=ced,alpha=0.37,seed=1.pvd").findall("*/DataSet")
    assert [float(frame.get("timestep")) for frame in frames] == ds.time.values.tolist()
    for frame, theta, ids in zip(frames, ds.theta.values, ds.gb.labels().values, strict=True):
        reader = vtkXMLImageDataReader()
        reader.SetFileName(f"v/{frame.get('file')}")
        reader.Update()
        image = reader.GetOutput()
        assert image.GetBounds() == pytest.approx((0, 16e-9, 0, 12e-9, 0, 0), abs=1e-15)
        for name, expected in {"theta": theta, "grain": ids}.items():
            values = vtk_to_numpy(image.GetPointData().GetArray(name))
            np.testing.assert_array_equal(values.reshape(expected.shape), expected)


def test_a_series_replaces_only_its_own_files_and_only_if_asked(plane, gbens):
    export = ["export", plane, "vtk", "--out", "v", "--seeds=1", "--model=sed"]
    assert [gbens(*export, *more)[0] for more in ([], [], ["--overwrite"])] == [0, 2, 0]
    next(Path("v").glob("*.pvd")).unlink()
    status, _, errors = gbens(*export, "--overwrite")
    assert (status, "gbens did not write it" in errors) == (2, True)


@pytest.mark.parametrize("selection", [[], ["--seeds=1", "--model=ced"]])
def test_vtk_steps_through_a_planes_netcdf(plane, gbens, selection):
    assert gbens("export", plane, "netcdf", "--out", "p.nc", *selection)[0] == 0
    ds = gb.open_store(plane, **({"seeds": 1, "model": "ced"} if selection else {}))
    reader = vtkNetCDFCFReader()
    reader.SetFileName("p.nc")
    reader.SphericalCoordinatesOff()
    reader.UpdateMetaData()
    reader.SetDimensions("(run, y, x)")
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    assert list(times) == ds.time.values.tolist()
    for time in times:
        reader.UpdateTimeStep(time)
        theta = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("theta"))
        np.testing.assert_array_equal(theta, ds.theta.sel(time=time).values.ravel())
    with xr.open_dataset("p.nc") as saved:
        pd.testing.assert_frame_equal(saved.gb.grains("all"), ds.gb.grains("all"))


def test_exports_take_metres_from_the_boundary_width_alone(plane, gbens):
    ds, metres = gb.open_store(plane), ["--boundary-width", 2e-9]
    for what, column, power in (("grains", "full_area", 2), ("boundaries", "length", 1)):
        assert gbens("export", plane, what, "--time=all", "--out", f"{what}.csv", *metres)[0] == 0
        saved, expected = pd.read_csv(f"{what}.csv"), getattr(ds.gb, what)("all")
        np.testing.assert_allclose(saved[column], expected[column] * 2e-9**power)
        assert set(saved.length_unit) == {"m"}
    gbens("export", plane, "fates", "--out", "f.csv")
    assert pd.read_csv("f.csv").fate.tolist() == ds.gb.fates().fate.tolist()
    gbens("export", plane, "netcdf", "--out", "m.nc", *metres)
    with xr.open_dataset("m.nc") as saved:
        assert (float(saved.x[-1]), saved.x.units) == (pytest.approx(16e-9), "m")
        with pytest.raises(ValueError, match="x is in metres"):
            gb.compare(saved)


def test_figures_take_metres_and_keep_the_models_time(plane):
    ds, units = gb.open_store(plane), gb.Units(2e-9)
    ax = ds.gb.plot.mean_area(units=units)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time t", "mean grain area A (nm²)")
    counts = ds.grain_count.isel(run=ds.model == "sed", time=slice(1, None))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), (4 * 48 / counts).mean("run"), rtol=1e-6)
    plt.close("all")
    with pytest.raises(ValueError, match="mobility"):
        units.seconds(1)


def test_any_variable_that_can_be_compared_can_be_drawn(small_store):
    ds = gb.open_store(small_store)
    ds = ds.assign(fall=-ds.energy)
    gap = ds.gb.plot.comparison("fall", time=1)[1]
    expected = gb.compare(ds, at=1, metrics="fall").difference.values.ravel()
    np.testing.assert_allclose(gap.lines[0].get_ydata(), expected)
    assert ds.gb.plot.comparison("steps")[0].get_ylabel().startswith("steps")
    plt.close("all")
