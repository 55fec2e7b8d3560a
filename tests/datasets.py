"""Datasets with planted values, whose right answers are known."""

import numpy as np
import xarray as xr

from gbensemble.analysis.outcomes import judge
from gbensemble.report import findings
from gbensemble.report.scales import Scales


def pairs(sed, ced, times=(1.0,)):
    """A dataset from values as (alpha, seed) or (alpha, seed, time), the same for each metric."""
    values = np.atleast_3d(np.array(sed, float)), np.atleast_3d(np.array(ced, float))
    model, alpha, seed = np.indices((2, *values[0].shape[:2])).reshape(3, -1)
    series = np.reshape(values, (seed.size, -1))
    return xr.Dataset(
        {
            "grain_count": (("run", "time"), series),
            "energy": (("run", "time"), series),
            "t_final": ("run", series[:, -1].copy()),
            "status": ("run", np.ones(seed.size, "i1")),
        },
        {
            "model": ("run", np.array(["sed", "ced"], object)[model]),
            "alpha": ("run", alpha + 1.0),
            "seed": ("run", seed),
            "time": list(times),
        },
        {"length": 100.0},
    )


def planted(effects, seeds=40):
    rng = np.random.default_rng(1)
    shared = rng.normal(100, 10, (len(effects), seeds))
    return pairs(shared, shared + rng.normal(np.array(effects)[:, None], 1, shared.shape))


def on_meshes(by_dx):
    """A grid from a dataset for each dx."""
    parts = [ds.assign_coords(dx=("run", np.full(ds.sizes["run"], dx))) for dx, ds in by_dx.items()]
    return xr.concat(parts, "run")


def read_shockley(u):
    """It has no value at 0, where its slope is infinite, and a corner at π/2."""
    return 2 * u / 1.2 * (1 - np.log(u / 1.2))


def finding(table, metric):
    """What a result of `compare` for one time shows."""
    return findings.finding(table, metric, judge(table, metric), Scales())
