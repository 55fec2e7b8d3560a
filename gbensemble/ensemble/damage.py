"""Reads every chunk of a store or a grid, to find the damaged ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.ensemble.blocks import Blocks, Mask, find_damage
from gbensemble.errors import InputError
from gbensemble.store import variables
from gbensemble.store.arrays import CORRUPT
from gbensemble.store.layout import foreign_layout
from gbensemble.store.location import Location
from gbensemble.store.read import open_combinations, open_results, select_combinations, select_runs
from gbensemble.store.root import require_root

_VALUES_AT_ONCE = 4_000_000


def open_verified(location: Location, selection: Mapping[str, Any]) -> xr.Dataset:
    """The selected runs with a variable `damaged`. One whose status is unreadable is pending."""
    combinations = select_combinations(location, require_root(location), selection)
    places = [location.child(name) if name else location for name in combinations]
    if not any(foreign_layout(require_root(place)) for place in places):
        dataset = open_combinations(
            location, combinations, status=lambda place, _: Blocks(place).status()
        )
        damaged = [np.isin(np.arange(Blocks(place).runs), find_damage(place)) for place in places]
    else:
        dataset = open_combinations(location, combinations)
        damaged = [_gaps(open_results(place)) for place in places]
    if "run" not in dataset.dims:
        raise InputError(f"{location.name} is a copy with no dimension `run`. Verify its source.")
    dataset = dataset.assign(damaged=("run", np.concatenate(damaged)))
    return select_runs(location, dataset, selection)


def _gaps(copy: xr.Dataset) -> Mask:
    """In a copy with a layout of its own: the finished runs that cannot be read, or hold NaN."""
    damaged = np.zeros(copy.sizes.get("run", 0), bool)
    for name, array in copy.items():
        if name not in variables.described(copy.attrs) or "run" not in array.dims:
            continue
        size = max(1, _VALUES_AT_ONCE * damaged.size // max(array.size, 1))
        for first in range(0, damaged.size, size):
            rows = slice(first, first + size)
            try:
                damaged[rows] |= variables.lost_runs(copy[[name, "status"]].isel(run=rows)).values
            except CORRUPT:
                damaged[rows] = True
    return damaged
