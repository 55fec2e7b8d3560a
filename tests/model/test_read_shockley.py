import numpy as np
import pytest

import gbensemble as gb
from gbensemble.store.attributes import study_of

SMALL = {"seeds": 1, "length": 3, "t_end": 0.01, "snapshots": 2, "mesh_check": False}
MINE = gb.own_model("read-shockley", lambda u: np.sin(2 * u), np.pi / 2)


@pytest.mark.parametrize(
    ("data", "at_the_end"), [("al-110", 0), (([0, 0.4, 0.8], [0, 1, 1.2]), 2.1)]
)
@pytest.mark.parametrize("cutoff", [10, 15])
def test_phi_is_read_and_shockleys(data, at_the_end, cutoff):
    phi = gb.energy_density("read-shockley", data, cutoff_angle=cutoff)
    low = np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(phi(np.radians(cutoff) * low), 2.1 * low * (1 - np.log(low)), 1e-4)
    np.testing.assert_allclose(phi([0, 0.5, phi.period / 2]), [0, 2.1, at_the_end], atol=1e-4)


def test_the_command_line_has_it_with_its_cutoff_as_a_setting(gbens):
    options = ["--seeds=2", "--length=3", "--t-end=0.01", "--workers=1", "--no-mesh-check"]
    status, out, errors = gbens(
        "sweep", "--model=sed,read-shockley", "--cutoff-angle=10,20", *options
    )
    assert (status, "read-shockley − SED" in out, "no effect" in errors) == (0, True, False)
    energy = gb.open_store("stores/sweep.zarr").gb.grid().energy.isel(time=0, seed=0).squeeze()
    assert energy.sel(model="sed").diff("cutoff_angle") == 0
    assert energy.sel(model="read-shockley").diff("cutoff_angle") < 0  # φ is lower everywhere


def test_a_users_model_of_that_name_keeps_its_place_in_a_store(tmp_path):
    gb.sweep(tmp_path / "a.zarr", model=MINE, **SMALL)
    ds = gb.sweep(tmp_path / "a.zarr", model="read-shockley", **SMALL | {"seeds": 2})
    assert study_of(ds.attrs).density("read-shockley")(0.5) == pytest.approx(np.sin(1), abs=1e-5)
    again = gb.simulate(gb.random_profiles([1], 3), model=MINE, t_end=0.01, snapshots=2)
    np.testing.assert_array_equal(ds.theta_final[1], again.theta_final[0])


@pytest.mark.parametrize("grid", [{}, {"dx": [0.1, 0.05]}])
def test_a_users_model_cannot_take_over_runs_of_the_built_in_one(tmp_path, grid):
    gb.sweep(tmp_path / "a.zarr", model="read-shockley", **SMALL, **grid)
    with pytest.raises(ValueError, match="is the built-in one there"):
        gb.sweep(tmp_path / "a.zarr", model=MINE, **SMALL, **grid)
