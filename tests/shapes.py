"""Drawn planes, whose grains are known."""

import numpy as np

import gbensemble as gb
from gbensemble.equations.orientation_field.grains import grains_of
from gbensemble.microstructure.grains import USUAL_RULE


def measured(grid, table, theta, rule=USUAL_RULE):
    """`table` is "grains" or "boundaries"."""
    return getattr(grains_of(grid, theta, rule), table)()


def ramp(inside, width=0.6):
    """From 0 to 1 across a boundary, where `inside` is the signed distance from it."""
    return np.clip(inside / width + 0.5, 0, 1)


def disc(plane, centre, radius):
    y, x = np.meshgrid(*plane.coordinates.values(), indexing="ij")
    apart = abs(np.stack([y, x], -1) - centre)
    if plane.periodic:
        apart = np.minimum(apart, plane.extents - apart)
    return ramp(radius - np.linalg.norm(apart, axis=-1))


def as_run(frames, periodic=True):
    """A dataset of one run, with these snapshots at t = 0, 1, 2 and so on."""
    count = len(frames)
    settings = {"boundary": "periodic"} if periodic else {}
    times = {"t_end": count - 1, "times": np.arange(1, count), "tolerance": 1}
    ds = gb.simulate(np.zeros_like(frames[:1]), **settings, **times)
    ds["theta"].values[0], ds["theta_final"].values[0] = frames, frames[-1]
    return ds
