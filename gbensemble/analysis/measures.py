"""The space that a selection covers, and what follows from it: slopes and mean grain sizes."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.selection import require_consistent
from gbensemble.arguments import Array
from gbensemble.errors import InputError
from gbensemble.grid import SIDES, Grid
from gbensemble.store.grid.dataset import combination_attributes

PART = "sides_of_part"  # the attribute of a dataset whose grains were counted in a part
WHOLE_ENERGY = (
    "the energy is that of the whole bar or plane, and a part is selected. Select all of x."
)


def space_in(dataset: xr.Dataset) -> Grid:
    """The grid of a dataset whose nodes are neighbours."""
    dims = [dim for dim in ("z", "y", "x") if dim in dataset.dims]
    nodes = [dataset.sizes[dim] for dim in dims]
    broken = InputError("slopes need neighbouring nodes. Select an unbroken stretch of x.")
    if "x" not in dims or min(nodes) < 2:
        raise broken
    steps = np.concatenate([np.diff(dataset[dim]) for dim in dims])
    dx = float(dataset.attrs.get("dx") or steps[0])
    if not np.allclose(steps, dx, rtol=1e-3, atol=0):
        raise broken
    if len(dims) not in selection.equation_in(dataset).dimensions:
        raise InputError("these runs' grains are those of a plane. Select a stretch of y.")
    periodic = _wraps_around(dataset, np.multiply(nodes, dx))
    return Grid(tuple(count - (not periodic) for count in nodes), dx, periodic)


def _wraps_around(dataset: xr.Dataset, selected: Array) -> bool:
    """Whether these extents along y and x are all of a periodic plane. A part has edges."""
    boundary = dataset.coords.get("boundary", dataset.attrs.get("boundary"))
    if "periodic" not in np.ravel(boundary):
        return False
    whole = [np.max(side.values) for side in reversed(extents(dataset))]
    return len(whole) == len(selected) and np.allclose(selected, whole)


def slope_field(dataset: xr.Dataset, final: bool) -> xr.DataArray:
    """The slope at the cell centres, at each snapshot or at the end."""
    slope_on = selection.equation_in(dataset).slope_function()
    name = "theta_final" if final else "theta"
    selection.require(dataset, name)
    require_consistent(dataset)
    space, theta = space_in(dataset), dataset[name].astype(float)
    cells = dict(zip(space.dims, space.cells, strict=True))
    slope: xr.DataArray = xr.apply_ufunc(
        partial(slope_on, space),
        theta,
        input_core_dims=[space.dims],
        output_core_dims=[space.dims],
        exclude_dims=set(space.dims),
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": cells, "allow_rechunk": True},
    )
    slope.attrs = {"long_name": "slope", "units": "1"}
    centres = {
        dim: (dim, theta[dim].values[:count] + space.dx / 2, theta[dim].attrs)
        for dim, count in cells.items()
    }
    return slope.assign_coords(centres).transpose(*theta.dims).rename("slope")


def extents(dataset: xr.Dataset) -> list[xr.DataArray]:
    """The length, and any height and depth: one number each, or in a grid each run's own."""
    ndim = 1 + selection.is_plane(dataset) + selection.is_volume(dataset)
    return [_side(dataset, name) for name in list(SIDES.values())[:ndim]]


def is_part(dataset: xr.Dataset) -> bool:
    """Whether a selection along x or y has cut the space, so that its stored counts do not hold."""
    if PART in dataset.attrs or "section" in dataset.attrs:
        return True
    if "x" not in dataset.coords or not {"length", "by_dx"} & {*dataset.attrs, *dataset.coords}:
        return False
    for dim, side in zip(SIDES, extents(dataset), strict=False):
        nodes = np.sort(np.atleast_1d(dataset.coords.get(dim, [0, float(side.max())])))
        stride = np.diff(nodes).min() if nodes.size > 1 else 0.0
        # Every n-th node may miss the last few, and a periodic side has no last one.
        if not nodes.size or nodes[0] > 0 or nodes[-1] + 1.001 * stride < side.max():
            return True
    return False


def grains_of_size(dataset: xr.Dataset, size: float) -> Any:
    """How many grains of this size fill the space, or the part in which they were counted."""
    sides = map(xr.DataArray, dataset.attrs[PART]) if PART in dataset.attrs else extents(dataset)
    return math.prod(side / size for side in sides) * (1 - dataset.get("inert_share", 0))


def _side(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """The length or the height. A scan's is rounded to whole cells, so it may follow dx."""
    if name in dataset.coords:
        return dataset[name]
    if "by_dx" in dataset.attrs:
        side_at = np.vectorize(lambda dx: combination_attributes(dataset.attrs, {"dx": dx})[name])
        meshes, which = np.unique(dataset.dx, return_inverse=True)
        return dataset["dx"].copy(data=side_at(meshes)[which].reshape(dataset.dx.shape))
    if name not in dataset.attrs and "x" not in dataset.coords:
        raise InputError("the dataset has lost its length. Select with keep_attrs=True.")
    return xr.DataArray(float(dataset.attrs.get(name) or np.ptp(dataset.x.values)))


def grain_size(dataset: xr.Dataset) -> xr.DataArray:
    """The mean length of a grain, or the root of its mean area or volume. NaN if there is none."""
    require_consistent(dataset)
    counts = dataset.grain_count
    extent = (grains_of_size(dataset, 1) / counts.where(counts > 0)).transpose(*counts.dims)
    size: xr.DataArray = extent ** (1 / len(extents(dataset)))
    size.attrs = {"long_name": "mean grain size", "units": "1"}
    return size.rename("grain_size")
