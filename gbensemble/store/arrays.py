"""Reads the small arrays of one store, and says so if they are damaged."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from gbensemble.equations import initial
from gbensemble.equations.problem import Runs
from gbensemble.errors import VERIFY, InputError, naming
from gbensemble.store import variables
from gbensemble.store.attributes import study_of
from gbensemble.store.location import Location
from gbensemble.store.root import Node
from gbensemble.study.study import Study

Group = Any  # a zarr.Group
# How zarr reports a wrong checksum, and Blosc a chunk that is empty but for its checksum.
CORRUPT = (ValueError, RuntimeError)
StatusReader = Callable[[Location, Group], NDArray[np.int8]]


def open_group(location: Location, *, writing: bool = False) -> Group:
    """The Zarr group, by its consolidated metadata if it has any."""
    return zarr.open_group(location.zarr_store(writing=writing), mode="r+" if writing else "r")


def stored_study(location: Location, root: Node, group: Group) -> Study:
    """The study of one store, with its start."""
    attributes = root["attributes"]
    fixed = read_fixed(location, group, attributes)
    if not initial.kind_of(attributes).random:
        for name, variable in variables.described(attributes).items():
            if "run" not in variable.dims and name not in fixed:
                raise _damaged(location, f"it has no {name}")
    return study_of(attributes, fixed)


def read_runs(location: Location, group: Group) -> Runs:
    """The model, α and seed of each run."""
    model, alpha, seed = (_read(location, group, name) for name in Runs._fields)
    if (model == "").any() or np.isnan(alpha).any() or (seed < 0).any():
        raise _damaged(location, "a coordinate chunk is missing")
    return Runs(model.astype(object), alpha, seed)


def read_fixed(location: Location, group: Group, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Each array that was written when the store was made, and that all its runs share."""
    fixed = {}
    for name, variable in variables.described(attributes).items():
        if "run" not in variable.dims and name in group:
            fixed[name] = _read(location, group, name)
            if variables.is_missing(variable, fixed[name]):
                raise _damaged(location, f"a chunk of {name} is missing")
    return fixed


def read_status(location: Location, group: Group) -> NDArray[np.int8]:
    """The status of each run."""
    try:
        return np.asarray(group["status"][:])
    except CORRUPT:
        advice = naming(VERIFY, location.name)
        raise InputError(f"{location.name} has a damaged chunk. {advice}") from None
    except KeyError:
        raise _damaged(location, "it has no status") from None


def _read(location: Location, group: Group, name: str) -> NDArray[Any]:
    try:
        return np.asarray(group[name][:])
    except (*CORRUPT, KeyError, TypeError) as error:
        raise _damaged(location, f"{name}: {error}") from None


def _damaged(location: Location, cause: str) -> InputError:
    return InputError(
        f"{location.name}: its coordinates or metadata are damaged ({cause}). "
        "Restore a copy, or make it anew with --overwrite."
    )
