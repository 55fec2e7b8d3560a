"""The combinations of a grid, end to end along `run`, as one lazy Dataset."""

import json
import uuid
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.arguments import Array
from gbensemble.equations.problem import Runs
from gbensemble.equations.variables import METHODS
from gbensemble.grid import SIDES
from gbensemble.inputs.energies import recorded_models
from gbensemble.store import variables
from gbensemble.store.arrays import Group, StatusReader, open_group, read_fixed, read_runs
from gbensemble.store.attributes import (
    finer_attribute,
    finer_runs,
    joined_finer_runs,
    models_attribute,
    portable,
)
from gbensemble.store.grid.combinations import Labels, attributes_in, combinations_of, varied_in
from gbensemble.store.location import Location
from gbensemble.store.root import Node, nodes_of, require_root

# Attributes that may differ between combinations without being varied, by the setting that they
# follow. A scan's length is rounded to whole cells.
_FOLLOWERS = {
    "data": ("energy_scale", "table_angles", "table_energies", "table_unit", "table_credit"),
    "dx": ("length", "height", "depth"),
    "scheme": ("refine",),
}
_VALUES_AT_ONCE = 250_000  # in one Dask chunk, unless a Zarr chunk holds more


class _EndToEnd:
    """One variable of several combinations, as Dask reads it: a piece of one at a time."""

    def __init__(self, arrays: list[Any]) -> None:
        self.arrays = arrays
        self.firsts = np.cumsum([0, *(array.shape[0] for array in arrays)])
        self.shape = (int(self.firsts[-1]), *arrays[0].shape[1:])
        self.dtype, self.ndim = arrays[0].dtype, arrays[0].ndim

    def __getitem__(self, key: tuple[slice, ...]) -> Any:
        start, stop, step = key[0].indices(self.shape[0])
        combination = min(int(np.searchsorted(self.firsts, start, "right")), len(self.arrays)) - 1
        first = int(self.firsts[combination])
        return self.arrays[combination][start - first : stop - first : step, *key[1:]]

    def lazy(self) -> Any:
        import dask.array

        rows: list[int] = []
        for array in self.arrays:
            step = array.chunks[0] * max(1, _VALUES_AT_ONCE // int(np.prod(array.chunks)))
            rows += [min(step, array.shape[0] - first) for first in range(0, array.shape[0], step)]
        return dask.array.from_array(
            self,
            (tuple(rows), *self.arrays[0].chunks[1:]),
            name=f"gbens-{uuid.uuid4().hex}",
            fancy=False,
            getitem=_piece,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )


def _piece(joined: _EndToEnd, key: tuple[slice, ...]) -> Any:
    """A getter of our own, so that Dask asks for whole chunks and merges no later slice into it."""
    return joined[key]


def join_combinations(
    location: Location, combinations: dict[str, Labels], read_status: StatusReader
) -> xr.Dataset:
    """These combinations of the grid, with their labels as coordinates along `run`."""
    grid, root = open_group(location), require_root(location)
    groups = [grid[name] for name in combinations]
    places = [location.child(name) for name in combinations]
    attributes = [attributes_in(location, root, name) for name in combinations]
    labels, runs = list(combinations.values()), _runs_of(places, groups)
    _warn_of_added(
        location, root, [name for one in attributes for name in variables.described(one)]
    )

    loaded = {name: np.concatenate([getattr(part, name) for part in runs]) for name in Runs._fields}
    loaded["status"] = np.concatenate(list(map(read_status, places, groups)))
    if len({"method_used" in group for group in groups}) > 1:
        loaded["method_used"] = np.concatenate(list(map(_methods_used, groups, attributes)))
    content = _joined_variables(places[0], groups, attributes, loaded)
    for setting in labels[0]:
        each = [one[setting] for one in labels]
        values = np.array(each, object if isinstance(each[0], str) else float)
        content[setting] = xr.Variable("run", values.repeat([len(part.seed) for part in runs]))

    joined = xr.Dataset(content, attrs=_joined_attributes(location, root, labels, attributes))
    joined = joined.set_coords([*Runs._fields, *labels[0]])
    if len({one["t_end"] for one in attributes}) > 1:
        ends = np.repeat([one["t_end"] for one in attributes], [len(part.seed) for part in runs])
        joined = _in_shares_of_anneal(joined, ends)
    joined.encoding["grid"] = location.url  # where the profiles are, if they are not here
    return joined


def _in_shares_of_anneal(joined: xr.Dataset, ends: Array) -> xr.Dataset:
    """Anneals that end at different times of the model have only such shares in common."""
    notes = {"long_name": "share of the anneal", "units": "1"}
    joined = joined.assign_coords(time=("time", (joined.time.values / ends[0]).round(12), notes))
    joined["t_final"] = joined.t_final.copy(data=joined.t_final.data / ends)
    records = finer_runs(joined.attrs)[1]
    finer = finer_attribute(joined.time.values.tolist(), records)
    return joined.assign_attrs(finer, t_end=1.0, time_in_anneals=1)


def _joined_variables(
    first: Location, groups: list[Group], attributes: list[dict[str, Any]], loaded: dict[str, Any]
) -> dict[str, xr.Variable]:
    """The variables that all groups have, lazily unless `loaded`. Profiles need one mesh."""
    one_mesh, content = len(set(map(_mesh_of, attributes))) == 1, {}
    fixed = read_fixed(first, groups[0], attributes[0])
    for name in variables.described(attributes[0]):
        arrays = [group[name] for group in groups if name in group]
        if len(arrays) < len(groups) and name not in loaded:
            continue
        dims = arrays[0].attrs.get("_ARRAY_DIMENSIONS") or arrays[0].metadata.dimension_names
        is_ragged = len({array.shape["run" in dims :] for array in arrays}) > 1
        if is_ragged or (SIDES.keys() & set(dims) and not one_mesh):
            continue
        if name in loaded:
            values = loaded[name]
        elif "run" in dims:
            values = _EndToEnd(arrays).lazy()
        else:
            values = fixed[name]
        described = arrays[0].attrs.items()
        notes = {key: value for key, value in described if key != "coordinates" and key[0] != "_"}
        content[name] = xr.Variable(dims, values, notes)
    return content


def _joined_attributes(
    location: Location, root: Node, labels: list[Labels], each: list[dict[str, Any]]
) -> dict[str, Any]:
    joined = _shared_attributes(each, labels[0]) | _followers(location, root)
    joined |= joined_finer_runs(zip(labels, each, strict=True))
    joined |= models_attribute([model for one in each for model in recorded_models(one)])
    joined |= {name: root["attributes"][name] for name in ("format_version", "gbensemble_version")}
    return portable(joined)


def _mesh_of(attributes: dict[str, Any]) -> tuple[Any, ...]:
    periodic = attributes["boundary"] == "periodic"
    return attributes["dx"], *map(attributes.get, SIDES.values()), periodic


def _runs_of(places: list[Location], groups: list[Group]) -> list[Runs]:
    """Combinations mostly hold the same runs, and it is quicker to compare files than to decode."""
    decoded: dict[Any, Runs] = {}
    found = []
    for place, group in zip(places, groups, strict=True):
        arrays = {name: group.get(name) for name in Runs._fields}
        files = tuple(place.read(f"{name}/c/0") for name in arrays)
        whole = all(files) and all(
            array is not None and array.nchunks == 1 for array in arrays.values()
        )
        key = (files, arrays["seed"].shape) if whole else place
        if key not in decoded:
            decoded[key] = read_runs(place, group)
        found.append(decoded[key])
    return found


def _warn_of_added(location: Location, root: Node, names: Iterable[str]) -> None:
    """A variable of a user's has no place among the runs, which an extension reorders."""
    ours = {*names, *combinations_of(root), *varied_in(root)}
    if added := sorted({path.rpartition("/")[2] for path in nodes_of(root)} - ours):
        warnings.warn(
            f"{location.name}: your {', '.join(added)} is not joined into the dataset. "
            "Read it with xarray.open_zarr, from the group that you wrote it to.",
            stacklevel=2,
        )


def _methods_used(combination: Group, attributes: dict[str, Any]) -> Any:
    """Only a combination that chooses its methods has this variable."""
    if "method_used" in combination:
        return combination["method_used"][:]
    code = METHODS.index(attributes["method"])
    return np.full(combination["status"].shape, code, np.int8)


def _shared_attributes(attributes: list[dict[str, Any]], labels: Labels) -> dict[str, Any]:
    """The first combination's, less the varied ones and those that differ with them."""
    first = attributes[0]
    differing = {
        name
        for setting in labels
        for name in _FOLLOWERS.get(setting, ())
        if name in first
        and any(other.get(name, first[name]) != first[name] for other in attributes)
    }
    return {name: value for name, value in first.items() if name not in {*labels, *differing}}


def _followers(location: Location, root: Node) -> dict[str, str]:
    """The attributes "by_SETTING", as text, which netCDF can hold too.

    They cover the whole grid, so that selections from it can be joined again.
    """
    combinations, varied, found = combinations_of(root), varied_in(root), {}
    for setting in (setting for setting in varied if setting in _FOLLOWERS):
        holders = {str(labels[setting]): name for name, labels in combinations.items()}
        held = {label: attributes_in(location, root, name) for label, name in holders.items()}
        differing = [
            name
            for name in _FOLLOWERS[setting]
            if name not in varied and len({json.dumps(one.get(name)) for one in held.values()}) > 1
        ]
        if differing or setting == "data":
            by_label = {
                label: {name: one[name] for name in differing} for label, one in held.items()
            }
            found[f"by_{setting}"] = json.dumps(by_label)
    return found


def combination_attributes(shared: Mapping[str, Any], labels: Labels) -> dict[str, Any]:
    """The attributes of one combination, from those of a joined dataset and its labels."""
    attributes = {name: value for name, value in shared.items() if not name.startswith("by_")}
    for setting, value in labels.items():
        attributes |= json.loads(shared.get(f"by_{setting}", "{}")).get(str(value), {})
    return attributes | labels
