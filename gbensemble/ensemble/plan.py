"""What a sweep adds to a store, and which of its runs are to be computed. Nothing here writes."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbensemble import limits
from gbensemble.ensemble.blocks import Blocks, Mask
from gbensemble.errors import InputError
from gbensemble.solver.control import PENDING
from gbensemble.store import layout, variables
from gbensemble.store.attributes import (
    UNRECORDED,
    attributes_of,
    difference,
    fixed_settings,
    study_of,
)
from gbensemble.store.conformity import foreign_layout
from gbensemble.store.location import Location
from gbensemble.store.members import (
    Labels,
    attributes_in,
    label_tables,
    member_name,
    members_of,
    varied_in,
)
from gbensemble.store.reading import read_runs
from gbensemble.store.root import FIRST_FORMAT_WITH_GRIDS, Node, nodes_of, read_root, require_root
from gbensemble.study.grid import Grid
from gbensemble.study.study import Runs, Study


@dataclass(frozen=True, eq=False)
class Part:
    """The plan for one plain store, or for one member of a grid."""

    location: Location
    study: Study
    attributes: dict[str, Any]
    chunks: layout.Chunks
    runs: Runs  # those in the store, then the new ones
    stored: int
    wanted: Mask
    finished: Mask
    check: bool  # whether to look for damage under the finished runs too


@dataclass(frozen=True)
class Plan:
    parts: list[Part]
    members: dict[str, Labels]  # all that a grid will have; none for a plain store
    other_runs: int = 0  # in the members that this sweep leaves alone

    @property
    def runs(self) -> int:
        """How many runs the store will hold."""
        return self.other_runs + sum(part.wanted.size for part in self.parts)

    @property
    def wanted(self) -> int:
        """How many of them are to be computed."""
        return sum(int(part.wanted.sum()) for part in self.parts)

    def is_idle(self, root: Node | None) -> bool:
        """Whether there is nothing to compute, check or lay out in a store with this root."""
        working = any(part.wanted.any() or part.check for part in self.parts)
        return not working and root is not None and self.members == members_of(root)

    def describe(self, name: str) -> str:
        """The line with which a sweep begins."""
        size = sum(part.wanted.size * variables.bytes_per_run(part.study) for part in self.parts)
        if self.members:
            varied = ", ".join(next(iter(self.members.values())))
            name += f" ({len(self.members):,} combinations of {varied})"
        whose = "The combinations asked for" if self.other_runs else "The store"
        return (
            f"{self.runs:,} runs in {name}, {self.wanted:,} to compute. "
            f"{whose} will take up to {limits.format_bytes(size)}."
        )


def make_plan(grid: Grid | None, location: Location, root: Node | None, *, repair: bool) -> Plan:
    """Plan for a store with this root, or for a new one. Without a grid, its own runs are meant."""
    if grid and root:
        grid = _with_stored_solver(grid, location, root)
    if grid is None:
        places = [location.child(name) for name in members_of(root)] or [location]
        plan = Plan([_existing(None, place, repair) for place in places], members_of(root))
    elif grid.varied or varied_in(root):
        plan = _for_grid(grid, location, root, repair)
    else:
        (study,) = grid.studies
        plan = Plan([_existing(study, location, repair) if root else _new(study, location)], {})
    _check_size(plan, location)
    return plan


def _with_stored_solver(grid: Grid, location: Location, root: Node) -> Grid:
    """Unless they are given, a store goes on with its own method, scheme and refine."""
    members, varied = members_of(root) or {"": {}}, varied_in(root)

    def adapted(study: Study) -> Study:
        scheme = study.settings.scheme  # where that is varied, refine follows it
        alike = (name for name, own in members.items() if own.get("scheme", scheme) == scheme)
        if (member := next(alike, None)) is None:
            return study
        stored = {"method": "auto"} | UNRECORDED | attributes_in(location, root, member)
        kept = {name: stored[name] for name in ("method", *UNRECORDED) if name not in varied}
        return replace(study, settings=study.settings.with_defaults(**kept))

    return replace(grid, studies=tuple(map(adapted, grid.studies)))


def _check_size(plan: Plan, location: Location) -> None:
    for count, limit, what in (
        (plan.runs, limits.RUNS, "runs"),
        (len(plan.members), limits.MEMBERS, "combinations"),
    ):
        if count > limit:
            raise InputError(
                f"{location.name} would hold {count:,} {what}, over the limit of {limit:,}. "
                "Use a second store."
            )
    need = sum(int(part.wanted.sum()) * variables.bytes_per_run(part.study) for part in plan.parts)
    if need > (free := location.free_bytes()):
        raise InputError(
            f"{location.name} needs up to {limits.format_bytes(need)}, and its disk has "
            f"{limits.format_bytes(free)} free. Use fewer runs or snapshots, or --no-profiles."
        )


def _new(study: Study, location: Location) -> Part:
    runs = study.runs()
    everything = np.ones(runs.seed.size, bool)
    chunks = layout.chunk_shapes(study, layout.block_size(study, runs))
    return Part(
        location, study, attributes_of(study), chunks, runs, 0, everything, ~everything, False
    )


def _existing(study: Study | None, location: Location, repair: bool) -> Part:
    root = require_root(location)
    if cause := foreign_layout(root):
        raise InputError(
            f"{location.name} is a copy with a layout of its own ({cause}), so a sweep cannot "
            "safely write to it. It is unchanged, and can still be read. Sweep the original, or "
            "a copy of its files."
        )
    blocks = Blocks(location)
    runs = read_runs(location, blocks.group)
    stored = runs.seed.size
    asked = np.ones(stored, bool)
    if study is not None:
        _refuse(location, difference(study, blocks.study))
        requested = study.runs()
        have, want = (pd.MultiIndex.from_arrays(list(labels)) for labels in (runs, requested))
        new = requested.take(~want.isin(have))
        asked = np.r_[have.isin(want), np.ones(new.seed.size, bool)]
        runs = Runs(*(np.r_[old, more] for old, more in zip(runs, new, strict=True)))

    finished = np.zeros(asked.size, bool)
    finished[:stored] = blocks.status() != PENDING
    wanted = asked & ~finished
    # A sweep that did not end may have lost power, and with it chunks that it took for written.
    check = repair or bool(wanted[:stored].any())
    chunks = {name: array.chunks for name, array in blocks.arrays.items()}
    attributes = dict(root["attributes"])
    return Part(location, blocks.study, attributes, chunks, runs, stored, wanted, finished, check)


def _refuse(location: Location, change: str | None) -> None:
    if change:
        raise InputError(
            f"{location.name} holds another study: {change}. "
            "Match it, use another --store, or replace it with --overwrite."
        )


def _for_grid(grid: Grid, location: Location, root: Node | None, repair: bool) -> Plan:
    varied = varied_in(root) if root else grid.varied
    if new := [name for name in grid.varied if name not in varied]:
        _refuse(location, f"{new[0]} has one value there and cannot become varied")
    stored, nodes = members_of(root), nodes_of(root) if root else {}
    members, parts = dict(stored), []
    for study, labels in zip(grid.studies, _labels(grid, varied, location, root), strict=True):
        name = member_name(labels)
        members[name] = labels
        if name in stored and read_root(location.child(name)):
            parts.append(_existing(study, location.child(name), repair))
            continue
        if stored:
            old = Blocks(location.child(next(iter(stored)))).study
            _check_newcomer(study, old, location, varied)
            # All members have the same variables.
            study = replace(study, store_format=max(old.store_format, FIRST_FORMAT_WITH_GRIDS))
        parts.append(_new(study, location.child(name)))
    planned = {part.location.last_part for part in parts}
    others = sum(nodes[f"{name}/status"]["shape"][0] for name in stored if name not in planned)
    if any(part.check for part in parts):  # the last sweep did not end, in any of its members
        parts = [replace(part, check=True) for part in parts]
    return Plan(parts, members, others)


def _labels(
    grid: Grid, varied: tuple[str, ...], location: Location, root: Node | None
) -> list[Labels]:
    """Each study's values of the varied settings."""
    labels = [{name: fixed_settings(study)[name] for name in varied} for study in grid.studies]
    if "data" not in varied:
        return labels
    holders = {own["data"]: name for name, own in members_of(root).items()}
    stored = {
        label: study_of(attributes_in(location, root or {}, name)).table
        for label, name in holders.items()
    }
    tables = list(dict.fromkeys(study.table for study in grid.studies))
    named = label_tables(tables, stored)
    for number, table in enumerate(tables, 1):
        if named[table] != table.name:
            warnings.warn(
                f"data: table {number}, {table.name}, is labelled {named[table]!r} in this grid.",
                stacklevel=2,
            )
    return [
        own | {"data": named[study.table]} for own, study in zip(labels, grid.studies, strict=True)
    ]


def _check_newcomer(study: Study, old: Study, grid: Location, varied: tuple[str, ...]) -> None:
    """A new member must agree with an old one in all that is not varied, or follows from that."""
    ignoring = set(varied)
    if "data" in varied and all(s.scale == s.table.default_scale for s in (study, old)):
        ignoring.add("energy_scale")
    if study.settings.scheme != old.settings.scheme:
        ignoring.add("refine")
    if not np.array_equal(study.x, old.x):
        ignoring.add("start")
    if study.settings.scan and old.settings.scan and study.settings.dx != old.settings.dx:
        ignoring.add("length")
    _refuse(grid, difference(study, old, ignoring))
