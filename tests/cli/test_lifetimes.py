"""When a layer's boundary goes, as `run` and `sweep` tell it."""

import json

import numpy as np
import pandas as pd
import pytest

import gbensemble as gb
from gbensemble.analysis.lifetimes import lifetimes, median_lifetime


def test_a_run_says_between_which_snapshots_its_boundary_went(gbens):
    command = ["run", "--data=paper", "--layer=10:1:1.2", "--length=20", "--store=a.zarr"]
    found = json.loads(gbens(*command, "--json")[1])["lifetimes"]
    ds = gb.open_store("a.zarr")
    steep = (abs(ds.gb.slope()) > 0.1745).any("x").values
    for run, row in enumerate(found):
        last = np.flatnonzero(steep[run])[-1]
        assert row["last_seen"] == ds.time[last]
        assert row["gone_by"] == min(ds.time[last + 1], ds.t_final[run])
        assert row["misorientation"] == pytest.approx(1.2)
    out = gbens(*command)[1]
    assert f"{found[0]['last_seen']:.3g} to {found[0]['gone_by']:.3g}" in out
    assert "stopped at t" in out


def test_each_layer_has_its_own_lifetime_and_one_that_stays_has_none(tmp_path):
    ds = gb.sweep(tmp_path / "a.zarr", layer=["6:1:2.4", "14:1:0.3"], length=20, t_end=0.5)
    found = lifetimes(ds).groupby("layer").gone_by
    assert np.isinf(found.min()[6])
    assert found.max()[14] < 0.5


def test_a_sweep_says_how_far_noise_spreads_the_starting_misorientation(gbens):
    options = ["--layer=10:1:1.2", "--length=20", "--noise=0.3", "--seeds=8", "--t-end=0.01"]
    _, out, errors = gbens("sweep", *options, "--model=sed", "--workers=1")
    theta = gb.open_store("stores/sweep.zarr").theta.isel(time=0)
    turns = theta.sel(x=slice(10.5, 20)).mean("x") - theta.sel(x=slice(0, 9.5)).mean("x")
    least, most = map(float, errors.split("Here that is ")[1].split(" rad")[0].split(" to "))
    assert (least, most) == pytest.approx((float(turns.min()), float(turns.max())), abs=0.01)
    assert "not by 0.01" in out


def test_the_medians_interval_is_that_of_the_order_statistics():
    """Of 20 values, the 6th and the 15th hold the median with 95.9 %."""
    rows = pd.DataFrame({"last_seen": np.arange(1.0, 21), "gone_by": np.arange(1.0, 21)})
    assert median_lifetime(rows) == {"after": 10, "by": 11, "low": 6, "high": 15}
    assert np.isnan(median_lifetime(rows[:5])["low"])
