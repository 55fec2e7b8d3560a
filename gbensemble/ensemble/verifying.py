"""Reads every chunk of a store or a grid, to find the damaged ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.ensemble.blocks import Blocks, find_damage
from gbensemble.store.location import Location
from gbensemble.store.opening import open_members, select_members, select_runs
from gbensemble.store.root import require_root


def open_verified(location: Location, selection: Mapping[str, Any]) -> xr.Dataset:
    """The selected runs with a variable `damaged`. One whose status is unreadable is pending."""
    root = require_root(location)
    members = select_members(location, root, selection)
    dataset = open_members(location, members, status=lambda place, _: Blocks(place).status())
    damaged = []
    for name in members:
        place = location.child(name) if name else location
        damaged.append(np.isin(np.arange(Blocks(place).runs), find_damage(place)))
    dataset = dataset.assign(damaged=("run", np.concatenate(damaged)))
    return select_runs(location, dataset, selection)
