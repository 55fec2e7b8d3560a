"""The plan for one plain store, or for one combination of a grid. Nothing here writes."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbensemble.ensemble.blocks import Blocks, Mask
from gbensemble.ensemble.mesh_check import rows_to_check
from gbensemble.equations.problem import Runs
from gbensemble.equations.variables import PENDING
from gbensemble.errors import InputError
from gbensemble.store import layout, variables
from gbensemble.store.arrays import read_runs
from gbensemble.store.attributes import attributes_of, difference, models_attribute
from gbensemble.store.layout import foreign_layout
from gbensemble.store.location import Location
from gbensemble.store.root import require_root
from gbensemble.study.study import Study
from gbensemble.text import printable


@dataclass(frozen=True, eq=False)
class Part:
    location: Location
    study: Study
    attributes: dict[str, Any]
    chunks: layout.Chunks
    runs: Runs  # those in the store, then the new ones
    stored: int
    wanted: Mask
    finished: Mask
    check: bool  # whether to look for damage under the finished runs too

    @cached_property
    def unchecked(self) -> list[list[int]]:
        """The batches that the mesh check lacks, once the wanted runs are done."""
        rows = np.flatnonzero(self.wanted | self.finished)
        return rows_to_check(self.study, self.runs, rows, self.attributes)

    def size(self, runs: int, *, with_start: bool) -> int:
        """The bytes that so many runs take, before compression."""
        fixed = sum(array.nbytes for array in self.study.shared_arrays().values()) * with_start
        return fixed + runs * variables.bytes_per_run(self.study)


def new_part(study: Study, location: Location, runs: Runs, wanted: Mask) -> Part:
    """A store that is yet to be made."""
    chunks = layout.chunk_shapes(study, layout.block_size(study, runs))
    finished = np.zeros_like(wanted)
    attributes = attributes_of(study) | _way_to_scan(study, location)
    return Part(location, study, attributes, chunks, runs, 0, wanted, finished, False)


def _way_to_scan(study: Study, location: Location) -> dict[str, str]:
    """The scan's folder as seen from the store, for the commands that are printed later."""
    scan = study.settings.scan
    if not isinstance(scan, Path) or location.remote or not scan.is_file():
        return {}
    with suppress(ValueError):  # it is on another drive
        return {"scan_folder": printable(os.path.relpath(scan.parent.resolve(), location.url))}
    return {}


def existing_part(study: Study | None, location: Location, repair: bool) -> Part:
    """A store that is to have the runs of `study` too. Without one, its own runs are meant."""
    root = require_root(location)
    if cause := foreign_layout(root):
        raise InputError(
            f"{location.name} is a copy with a layout of its own ({cause}), so a sweep cannot "
            "safely write to it. It is unchanged, and can still be read. Sweep the original, or "
            "a copy of its files."
        )
    blocks = Blocks(location)
    stored = read_runs(location, blocks.group)
    if study is not None:
        refuse_change(location, difference(study, blocks.study))
    count = stored.seed.size
    runs, asked = with_requested(stored, study)
    finished = np.zeros(asked.size, bool)
    finished[:count] = blocks.status() != PENDING
    wanted = asked & ~finished
    # A sweep that did not end may have lost power, and with it chunks that it took for written.
    check = repair or bool(wanted[:count].any())
    chunks = {name: blocks.group[name].chunks for name in (*blocks.arrays, *Runs._fields)}
    extended = with_models_of(study, blocks.study)
    attributes = root["attributes"] | models_attribute(extended.own_models)
    return Part(location, extended, attributes, chunks, runs, count, wanted, finished, check)


def with_models_of(asked: Study | None, stored: Study) -> Study:
    """A store's study, with the own models that are new to it. It keeps the pieces that it has."""
    by_name = {
        model.name: model for study in (asked or stored, stored) for model in study.own_models
    }
    return replace(stored, own_models=tuple(by_name.values()))


def with_requested(runs: Runs, study: Study | None) -> tuple[Runs, Mask]:
    """These runs and then the study's others, and which of them all it asks for."""
    if study is None:
        return runs, np.ones(runs.seed.size, bool)
    requested = study.runs()
    have, want = (pd.MultiIndex.from_arrays(list(labels)) for labels in (runs, requested))
    new = requested.take(~want.isin(have))
    asked = np.r_[have.isin(want), np.ones(new.seed.size, bool)]
    return Runs(*(np.r_[old, more] for old, more in zip(runs, new, strict=True))), asked


def refuse_change(location: Location, change: str | None) -> None:
    """Raise an error if a store's study differs from the one that is asked for."""
    if change:
        raise InputError(
            f"{location.name} holds another study: {change}. "
            "Match it, use another --store, or replace it with --overwrite."
        )
