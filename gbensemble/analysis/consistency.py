"""Refuses a dataset whose coordinates contradict its attributes.

`xr.concat` of unlike stores keeps the first one's attributes, and joins all their nodes and times.
So what the first store cannot have had gives it away. No profile is read.
"""

import json

import numpy as np
import xarray as xr

from gbensemble.errors import InputError
from gbensemble.formats import FORMAT_VERSION
from gbensemble.study.equations import equation_of
from gbensemble.study.settings import VARIABLE
from gbensemble.study.snapshots import snapshot_times


def require_consistent(dataset: xr.Dataset) -> None:
    """Raise an error that names the contradiction, if there is one."""
    if "x" in dataset.coords and dataset.x.attrs.get("units") in ("m", b"m"):
        raise InputError(
            "x is in metres, and the analyses take boundary widths. Open the store, or an export "
            "that was made without --boundary-width."
        )
    if cause := _in_labels(dataset) or _in_mesh(dataset) or _in_times(dataset):
        raise InputError(
            f"the dataset mixes unlike studies: {cause}. Joined stores keep only the first one's "
            "settings. Sweep a grid instead, as in gb.sweep(store, dx=[0.1, 0.05])."
        )


def _in_labels(dataset: xr.Dataset) -> str | None:
    for name in VARIABLE:
        if name in dataset.coords and name in dataset.attrs:
            stated = dataset.attrs[name]
            if others := [value for value in np.unique(dataset[name]) if value != stated]:
                return f"its attribute {name} is {stated}, but a run has {others[0]}"
        if name in dataset.coords and f"by_{name}" in dataset.attrs:
            known = json.loads(dataset.attrs[f"by_{name}"])
            if others := [v for v in np.unique(dataset[name]).tolist() if str(v) not in known]:
                return f"a run has the {name} {others[0]}, of which its attributes know nothing"
    return None


def _in_mesh(dataset: xr.Dataset) -> str | None:
    for dim, side in (("x", "length"), ("y", "height")):
        if dim not in dataset.coords or not dataset[dim].size:
            continue
        nodes, end = np.atleast_1d(dataset[dim]), dataset.attrs.get(side)
        dx = dataset.attrs.get("dx") if end or dim == "x" else None  # on a bar, y is a user's
        if end and nodes.max() > end * (1 + 1e-9):
            return f"its {side} is {end:g}, but {dim} reaches {nodes.max():g}"
        if dx and (between := abs(nodes / dx - np.rint(nodes / dx)) > 1e-3).any():
            return f"its dx is {dx:g}, but it has a node at {dim} = {nodes[between][0]:g}"
    return None


def _in_times(dataset: xr.Dataset) -> str | None:
    attributes = dataset.attrs
    if "time" not in dataset.coords or not {"t_end", "snapshots"} <= set(attributes):
        return None
    store_format = attributes.get("format_version", FORMAT_VERSION)
    first = equation_of(attributes).first_snapshot
    expected = snapshot_times(
        attributes["t_end"], attributes["snapshots"], attributes.get("times"), store_format, first
    )
    times = np.atleast_1d(dataset.time)
    nearest_above = expected[
        np.searchsorted(expected, times * (1 - 1e-9)).clip(max=expected.size - 1)
    ]
    if (foreign := ~np.isclose(times, nearest_above, rtol=1e-9, atol=0)).any():
        return f"its t_end and snapshots give no snapshot at t = {times[foreign][0]:g}"
    return None
