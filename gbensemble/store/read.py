"""Opening a store or a grid as one Dataset, and selecting from it."""

import math
import os
import shlex
import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gbensemble.equations.problem import Runs
from gbensemble.equations.registry import FIELDS
from gbensemble.errors import InputError, naming
from gbensemble.grid import SIDES
from gbensemble.store import legacy, variables
from gbensemble.store.arrays import StatusReader, open_group, read_fixed, read_runs, read_status
from gbensemble.store.attributes import portable
from gbensemble.store.grid.combinations import (
    Labels,
    attributes_in,
    combination_name,
    combinations_of,
    labels_meant,
    lost_combinations,
)
from gbensemble.store.grid.dataset import combination_attributes, join_combinations
from gbensemble.store.location import Location
from gbensemble.store.root import Node, nodes_of, require_root
from gbensemble.study.grid import choices_of
from gbensemble.study.keywords import SelectionKeywords
from gbensemble.study.settings import VARIABLE, parse_settings, refuse_unknown
from gbensemble.study.signatures import KEYWORDS


def open_store(store: str | os.PathLike[str], **selection: Unpack[SelectionKeywords]) -> xr.Dataset:
    """Open a store or a grid as one Dataset, with all its runs along `run`.

    All is lazy but the coordinates and `status`. That makes the dataset safe to use while a sweep
    fills the store: the runs that it shows as finished are complete.

    Parameters
    ----------
    store : str or path
        A folder, or a URL such as ``s3://bucket/a.zarr``.
    **selection
        Keeps the runs with these values of `alpha`, `seeds`, `model`, or any setting that a grid
        can vary. Each takes one value or several, as in `sweep`.

    Returns
    -------
    xarray.Dataset
        In a grid, each varied setting is a coordinate along `run`, and the variables along `x` are
        there if the selected runs share a mesh.

    Examples
    --------
    >>> ds = gb.open_store("stores/grid.zarr", dx=0.05)
    >>> ds.theta_final.isel(run=0).plot()
    """
    return open_results(Location(store), selection, chunks={})


def open_results(
    location: Location, selection: Mapping[str, Any] = {}, chunks: Any = None
) -> xr.Dataset:
    """`open_store`, by default without Dask arrays for a plain store: that starts sooner."""
    refuse_unknown(selection, KEYWORDS["SelectionKeywords"])
    chosen = {name: value for name, value in selection.items() if value is not None}
    combinations = select_combinations(location, require_root(location), chosen)
    return select_runs(location, open_combinations(location, combinations, chunks), chosen)


def open_combinations(
    location: Location,
    combinations: dict[str, Labels],
    chunks: Any = None,
    status: StatusReader = read_status,
) -> xr.Dataset:
    """All runs of the combinations that `select_combinations` gave."""
    if "" in combinations:
        dataset = ready_to_save(_open_plain(location, chunks, status))
    else:
        dataset = ready_to_save(join_combinations(location, combinations, status))
    for dim in (dim for dim in SIDES if dim in dataset.dims and dim in dataset.coords):
        if "nodes" not in dataset[dim].attrs and _is_whole(dataset, dim):  # an older store
            boundary = dataset.attrs.get("boundary", "guided")
            dataset[dim].attrs.update(variables.side_notes(boundary, dataset.sizes[dim]))
    dataset.encoding["store"] = location.name  # for the commands that are printed
    return dataset


def _is_whole(dataset: xr.Dataset, dim: str) -> bool:
    """Whether x, y or z spans its side. A copy that xarray wrote may hold only a part."""
    name, nodes = SIDES[dim], dataset[dim].values
    side = np.max(dataset.coords.get(name, dataset.attrs.get(name, np.inf)))
    return bool(nodes.size > 1 and nodes[0] == 0 and nodes[-1] + 1.001 * nodes[1] > side)


def select_runs(location: Location, dataset: xr.Dataset, chosen: Mapping[str, Any]) -> xr.Dataset:
    """The runs with the chosen labels."""
    for name, coordinate in (("alpha", "alpha"), ("seeds", "seed"), ("model", "model")):
        if name in chosen:
            wanted = getattr(parse_settings({name: chosen[name]}), name)
            rows = np.flatnonzero(np.isin(dataset[coordinate], wanted))
            if not rows.size:
                raise _no_match(location, name, chosen[name])
            dataset = dataset.isel(run=rows)
    for name in (name for name in VARIABLE if name in chosen and name in dataset.coords):
        if "grid" in dataset.encoding:
            break  # its combinations were selected. A copy of a grid's dataset has none.
        values, options = np.unique(dataset[name]).tolist(), choices_of(name, chosen[name])
        if name == "data":
            first = {n: dataset[n].values.flat[0] for n in VARIABLE if n in dataset.coords}
            tables = {v: combination_attributes(dataset.attrs, first | {"data": v}) for v in values}
            options = [label for one in options for label in labels_meant(one, tables)]
        kept = [value for value in values if any(_matches(name, one, value) for one in options)]
        if not kept:
            raise _no_match(location, name, chosen[name])
        if len(kept) < len(values):
            dataset = dataset.isel(run=np.isin(dataset[name], kept))
    return dataset


def open_combination(grid: str, labels: Labels) -> xr.Dataset:
    """One combination of a grid, as the plain store that it is."""
    return _open_plain(Location(grid).child(combination_name(labels)), chunks={})


def select_combinations(
    location: Location, root: Node, selection: Mapping[str, Any]
) -> dict[str, Labels]:
    """The combinations that a selection keeps. A plain store is one, of the name ""."""
    combinations = combinations_of(root) or {"": {}}
    for setting in (name for name in VARIABLE if name in selection and name not in nodes_of(root)):
        values = {
            name: labels.get(setting, _recorded(setting, attributes_in(location, root, name)))
            for name, labels in combinations.items()
        }
        kept: set[str] = set()
        for wanted in choices_of(setting, selection[setting]):
            meant = [wanted]
            if setting == "data":
                holders = {label: name for name, label in values.items()}
                tables = {label: attributes_in(location, root, n) for label, n in holders.items()}
                meant = labels_meant(wanted, tables)
            matching = {
                n for n in values if any(_matches(setting, one, values[n]) for one in meant)
            }
            if not matching:
                raise _no_match(location, setting, wanted)
            kept |= matching
        combinations = {name: labels for name, labels in combinations.items() if name in kept}
    if lost := [name for name in lost_combinations(location, root) if name in combinations]:
        raise InputError(
            f"{location.name} has lost its combination {lost[0]}. Restore a copy, or "
            "compute it again: "
            f"gbens sweep --store {shlex.quote(location.name)} --repair"
        )
    return combinations


def _recorded(setting: str, attributes: Mapping[str, Any]) -> Any:
    return legacy.completed(attributes).get(setting, FIELDS[setting].default)


def _matches(setting: str, wanted: Any, value: Any) -> bool:
    if setting == "data":
        return bool(value == wanted)
    if isinstance(value, str):
        return str(wanted).lower() == value
    # `gbens status` shows ten digits.
    return (
        isinstance(wanted, Real) and value is not None and math.isclose(wanted, value, rel_tol=1e-9)
    )


def _no_match(location: Location, name: str, value: Any) -> InputError:
    advice = naming("See `gbens status STORE`.", location.name)
    return InputError(f"{name}: no selected run has {value}. {advice}")


def _open_plain(location: Location, chunks: Any, read: StatusReader = read_status) -> xr.Dataset:
    attributes, group = portable(require_root(location)["attributes"]), open_group(location)
    if "status" not in group or "model" not in group or group["status"].ndim != 1:
        return _lazily(location, chunks).assign_attrs(attributes)  # a copy in some other shape
    runs, status = read_runs(location, group), read(location, group)
    read_fixed(location, group, attributes)
    lazy = _lazily(location, chunks).isel(
        run=slice(status.size)
    )  # a sweep may just have added more
    labels = {name: ("run", getattr(runs, name), lazy[name].attrs) for name in Runs._fields}
    labels |= {
        name: ("run", lazy[name].values, {})
        for name in VARIABLE
        if name in lazy.coords and lazy[name].dims == ("run",)
    }
    loaded = lazy.assign_coords(labels).assign(status=lazy.status.variable.copy(data=status))
    return loaded.assign_attrs(attributes)


def _lazily(location: Location, chunks: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated|Object at")
        dataset: xr.Dataset = xr.open_zarr(location.zarr_store(), chunks=chunks)
    return dataset


_SMALL_BYTES = 8_000_000


def ready_to_save(dataset: xr.Dataset, dims: Collection[str] = ("run",)) -> xr.Dataset:
    """`to_zarr` needs Dask's chunks to fall on those of the encoding, along these `dims`.

    So a small variable becomes one Dask chunk, and a large one is saved run by run.
    """
    changed = {}
    for name, variable in dataset.data_vars.variables.items():
        if variable.chunks is None or not set(dims) & set(variable.dims):
            continue
        if "x" not in variable.dims and variable.nbytes <= _SMALL_BYTES:
            changed[name] = variable.chunk(-1)
        else:
            changed[name] = variable.copy(deep=False)
            sizes = (1 if dim in dims else chunks[0] for dim, chunks in variable.chunksizes.items())
            changed[name].encoding = variable.encoding | {"chunks": tuple(sizes), "shards": None}
    return dataset.assign(changed)
