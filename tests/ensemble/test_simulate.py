"""`simulate` reads an array as its masks and labels say."""

import numpy as np
import pytest
import xarray as xr

import gbensemble as gb
from gbensemble.equations.orientation_field.initial import voronoi_theta
from gbensemble.equations.orientation_field.plane.discretisation import Plane
from tests.processes import assert_same_bits

BRIEF = {"t_end": 1e-3, "snapshots": 1}
THETA = voronoi_theta(Plane((12, 20), 0.2), 0, 1.5, 2)
MAP = xr.DataArray(THETA, {"y": np.arange(13) * 0.2, "x": np.arange(21) * 0.2})


def test_a_masked_value_is_refused():
    masked = np.ma.masked_array(np.zeros(9), np.arange(9) == 4)
    for theta in (masked, [masked, masked], [np.ma.stack([masked] * 3)]):
        with pytest.raises(ValueError, match=r"masked.*4\. Fill"):
            gb.simulate(theta, **BRIEF)
    assert gb.simulate(np.ma.masked_array(np.zeros(9)), **BRIEF).status > 0


@pytest.mark.parametrize(
    "theta",
    [[MAP], [MAP.T], [MAP[::-1]], MAP.expand_dims("run").transpose("x", "run", "y")[::-1]],
    ids=["plain", "transposed", "falling-y", "shuffled"],
)
def test_a_dataarray_is_read_by_its_labels(theta):
    assert_same_bits(gb.simulate(theta, **BRIEF), gb.simulate([THETA], dx=0.2, **BRIEF))


def test_bars_are_read_by_their_labels_too():
    bars = MAP.rename(y="run").T
    assert_same_bits(gb.simulate(bars, **BRIEF), gb.simulate(THETA, dx=0.2, **BRIEF))
    with pytest.warns(UserWarning, match=r"0\.2 apart, and is run with dx = 0\.1"):
        assert gb.simulate(bars, dx=0.1, **BRIEF).attrs["length"] == 2


@pytest.mark.parametrize(
    ("theta", "words"),
    [
        ([MAP.assign_coords(y=MAP.y * 2)], "cells must be square"),
        ([MAP.assign_coords(x=MAP.x**2)], "not evenly spaced"),
        (MAP.rename(y="time").expand_dims(run=3), "Select one time"),
    ],
)
def test_labels_that_make_no_mesh_are_refused(theta, words):
    with pytest.raises(ValueError, match=words):
        gb.simulate(theta, **BRIEF)


@pytest.mark.parametrize(
    "study", [{"height": 3, "initial_size": 2, "boundary": "periodic"}, {"boundary": "clamped"}]
)
def test_going_on_from_a_result_keeps_its_boundary_condition(tmp_path, study):
    path = tmp_path / "a.zarr"
    first = gb.sweep(path, seeds=1, model="sed", length=4, mesh_check=False, **study, **BRIEF)
    expected = gb.simulate(first.theta_final.values, boundary=study["boundary"], **BRIEF)
    for theta in (first.theta_final, xr.open_zarr(path).theta_final):
        again = gb.simulate(theta, **BRIEF)
        assert (again.attrs["boundary"], again.attrs["length"]) == (study["boundary"], 4)
        assert_same_bits(again, expected)
    assert gb.simulate(again.theta_final, **BRIEF).attrs["boundary"] == study["boundary"]
    for theta, given in (
        (first.theta_final[..., :20], {}),
        (first.theta_final, {"boundary": "guided"}),
    ):
        assert gb.simulate(theta, **given, **BRIEF).attrs["boundary"] == "guided"
