"""What is measured on each run: slopes, grain sizes, and its values at the last time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.selection import require_consistent
from gbensemble.arguments import Array
from gbensemble.equations.orientation_field.space import Space, space_of
from gbensemble.errors import InputError
from gbensemble.store import variables
from gbensemble.store.grid.dataset import combination_attributes

MEASURES = ("grain_count", "grain_size", "energy", "t_final")
PART = "sides_of_part"  # the attribute of a dataset whose grains were counted in a part
WHOLE_ENERGY = (
    "the energy is that of the whole bar or plane, and a part is selected. Select all of x."
)


def space_in(dataset: xr.Dataset) -> Space:
    """The space of a dataset whose nodes are neighbours."""
    dims = [dim for dim in ("y", "x") if dim in dataset.dims]
    nodes = [dataset.sizes[dim] for dim in dims]
    broken = InputError("slopes need neighbouring nodes. Select an unbroken stretch of x.")
    if "x" not in dims or min(nodes) < 2:
        raise broken
    steps = np.concatenate([np.diff(dataset[dim]) for dim in dims])
    dx = float(dataset.attrs.get("dx") or steps[0])
    if not np.allclose(steps, dx, rtol=1e-3, atol=0):
        raise broken
    periodic, equation = (
        _wraps_around(dataset, np.multiply(nodes, dx)),
        selection.equation_in(dataset),
    )
    if equation.has_grain_ids and len(dims) == 1:
        raise InputError("the phase field's grains are those of a plane. Select a stretch of y.")
    plane = equation.plane_for(selection.format_of(dataset))
    return space_of(tuple(count - (not periodic) for count in nodes), dx, periodic, plane)


def _wraps_around(dataset: xr.Dataset, selected: Array) -> bool:
    """Whether these extents along y and x are all of a periodic plane. A part has edges."""
    boundary = dataset.coords.get("boundary", dataset.attrs.get("boundary"))
    if "periodic" not in np.ravel(boundary):
        return False
    whole = [np.max(side.values) for side in reversed(extents(dataset))]
    return len(whole) == len(selected) and np.allclose(selected, whole)


def slope_field(dataset: xr.Dataset, final: bool) -> xr.DataArray:
    """The slope at the cell centres, at each snapshot or at the end."""
    if selection.equation_in(dataset).has_grain_ids:
        raise InputError("in the phase field θ jumps, and has no slope. Use boundaries().")
    name = "theta_final" if final else "theta"
    selection.require(dataset, name)
    require_consistent(dataset)
    space, theta = space_in(dataset), dataset[name].astype(float)
    cells = dict(zip(space.dims, space.cells, strict=True))
    slope: xr.DataArray = xr.apply_ufunc(
        space.slope,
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
    """The length and any height: one number each, or in a grid each run's own."""
    if selection.is_plane(dataset):
        return [_side(dataset, "length"), _side(dataset, "height")]
    return [_side(dataset, "length")]


def is_part(dataset: xr.Dataset) -> bool:
    """Whether a selection along x or y has cut the space, so that its stored counts do not hold."""
    if PART in dataset.attrs:
        return True
    if "x" not in dataset.coords or not {"length", "by_dx"} & {*dataset.attrs, *dataset.coords}:
        return False
    for dim, side in zip(("x", "y"), extents(dataset), strict=False):
        nodes = np.sort(np.atleast_1d(dataset.coords.get(dim, [0, float(side.max())])))
        stride = np.diff(nodes).min() if nodes.size > 1 else 0.0
        # Every n-th node may miss the last few, and a periodic side has no last one.
        if not nodes.size or nodes[0] > 0 or nodes[-1] + 1.001 * stride < side.max():
            return True
    return False


def grains_of_size(dataset: xr.Dataset, size: float) -> Any:
    """How many grains of this size fill the space, or the part in which they were counted."""
    if PART in dataset.attrs:
        return xr.DataArray(math.prod(side / size for side in dataset.attrs[PART]))
    return math.prod(side / size for side in extents(dataset))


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
    """The mean length of a grain, or the root of its mean area. It is NaN where there is none."""
    require_consistent(dataset)
    counts = dataset.grain_count
    extent = (grains_of_size(dataset, 1) / counts.where(counts > 0)).transpose(*counts.dims)
    size: xr.DataArray = extent ** (1 / len(extents(dataset)))
    size.attrs = {"long_name": "mean grain size", "units": "1"}
    return size.rename("grain_size")


def _comparable(dataset: xr.Dataset) -> list[str]:
    """The variables that hold a number for each run, or for each run and time."""
    selection.require(dataset, "status")
    of_runs = set(dataset.status.dims)
    return [
        str(name)
        for name, values in dataset.items()
        if of_runs <= set(values.dims) <= {*of_runs, "time"} and values.dtype.kind in "fiub"
    ]


def added_variables(dataset: xr.Dataset) -> list[str]:
    """Those of a user's own that could be compared."""
    ours = (*variables.names(dataset.attrs), *MEASURES)
    return [name for name in _comparable(dataset) if name not in ours]


def checked_metrics(dataset: xr.Dataset, metrics: Any) -> list[str]:
    """The names that a user gives as `metrics`."""
    if metrics is None:
        return []
    asked = list(dict.fromkeys([metrics] if isinstance(metrics, str) else metrics))
    known = [name for name in (*_comparable(dataset), "grain_size") if name != "status"]
    unknown = [name for name in asked if name not in known]
    if asked and not unknown:
        return asked
    if not asked:
        cause = "there are none"
    elif (name := unknown[0]) in dataset.data_vars:
        dims = ", ".join(map(str, dataset[name].dims))
        cause = f"{name} is {dataset[name].dtype} over ({dims}), not numbers over (run, time)"
    else:
        cause = f"{name!r} is unknown"
    raise InputError(f"metrics: {cause}. Use {', '.join(dict.fromkeys(known))}.")


def series(dataset: xr.Dataset, more: Sequence[str] = ()) -> xr.Dataset:
    """Grain count, share and size, and energy, as (run, time), `t_final` and `more`, in memory.

    They are NaN for a run that has not finished. No profile is read.
    """
    names = ["grain_count", "energy", "t_final", *({"grain_share", *more} & set(dataset))]
    runs = selection.with_times(selection.as_runs(dataset, *dict.fromkeys(names)))
    if "x" in dataset.coords:
        runs = runs.assign_coords(x=dataset.x.variable)
    values: xr.Dataset = selection.read(runs)
    values["grain_size"] = grain_size(values)
    if "grain_share" not in values:
        values["grain_share"] = xr.full_like(values.energy, np.nan, float)
    done = values.status.isin(selection.FINISHED).variable
    return values.assign({name: values.variables[name].where(done) for name in (*MEASURES, *more)})


def at_last_time(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its latest snapshot alone."""
    return (
        dataset.isel(time=[int(dataset.time.values.argmax())])
        if "time" in dataset.dims
        else dataset
    )


def final_values(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each run, with its status and its values at the last time. No profile is read."""
    last = series(at_last_time(dataset)).isel(time=0)
    columns = {name: last[name].values for name in ("status", *MEASURES)}
    return selection.label_frame(last).assign(**columns)
