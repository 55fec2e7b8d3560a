"""The plan for each combination of a grid: one that is there, new, moved in or lost."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from gbensemble.ensemble.blocks import Blocks
from gbensemble.ensemble.plan.part import (
    Part,
    existing_part,
    new_part,
    refuse_change,
    with_models_of,
    with_requested,
)
from gbensemble.equations.problem import Runs
from gbensemble.errors import InputError
from gbensemble.inputs.scans import Scan
from gbensemble.store import legacy
from gbensemble.store.arrays import open_group, read_runs
from gbensemble.store.attributes import difference, fixed_settings, same_start, study_of
from gbensemble.store.grid.combinations import (
    Labels,
    attributes_in,
    combination_name,
    combinations_of,
    label_tables,
    lost_combinations,
    varied_in,
)
from gbensemble.store.layout import doomed_combinations
from gbensemble.store.location import Location
from gbensemble.store.root import Node, nodes_of, read_root
from gbensemble.study.grid import ParameterGrid
from gbensemble.study.loading import in_whole_cells
from gbensemble.study.study import Study


class GridPlanner:
    """`root` is None for a grid that is new, or that is to be overwritten."""

    def __init__(
        self, location: Location, root: Node | None, repair: bool, overwrite: bool
    ) -> None:
        self.location, self.root, self.repair = location, root or {}, repair
        self.listed, self.lost = combinations_of(root), lost_combinations(location, root)
        self.varied = varied_in(root)
        self.overwrite = overwrite
        self.scan: Scan | None = None
        self._with_starts: list[Study] = []

    def plan(self, grid: ParameterGrid | None) -> tuple[list[Part], dict[str, Labels]]:
        """The parts, and all combinations that the grid will have. None asks for its own runs."""
        combinations = dict(self.listed)
        asked: dict[str, Study | None] = dict.fromkeys(combinations) if grid is None else {}
        if grid is not None:
            self.varied, self.scan = self.varied if self.root else grid.varied, grid.scan
            if new := [name for name in grid.varied if name not in self.varied]:
                change = f"{new[0]} has one value there and cannot become varied"
                refuse_change(self.location, change)
            for study, labels in zip(grid.studies, self._labels(grid), strict=True):
                combinations[combination_name(labels)] = labels
                asked[combination_name(labels)] = study
        parts = [self._sharing_start(self._part(name, study)) for name, study in asked.items()]
        # A lost combination that this sweep does not ask for comes back too, with its runs pending.
        for part in (self._rebuilt(name, None) for name in self.lost if name not in asked):
            parts.append(self._sharing_start(replace(part, wanted=np.zeros_like(part.wanted))))
        if any(
            part.check for part in parts
        ):  # the last sweep did not end, in any of its combinations
            parts = [replace(part, check=True) for part in parts]
        return parts, combinations

    def runs_in(self, name: str) -> int:
        """How many runs a listed combination has, or had."""
        return int(nodes_of(self.root)[f"{name}/status"]["shape"][0])

    def _labels(self, grid: ParameterGrid) -> list[Labels]:
        """Each study's values of the varied settings."""
        labels = [{n: fixed_settings(study)[n] for n in self.varied} for study in grid.studies]
        if "data" not in self.varied:
            return labels
        holders = {values["data"]: name for name, values in self.listed.items()}
        stored = {label: self._described(name).table for label, name in holders.items()}
        tables = list(dict.fromkeys(study.table for study in grid.studies))
        named = label_tables(tables, stored)
        for number, table in enumerate(tables, 1):
            if named[table] != table.name:
                warnings.warn(
                    f"data: table {number}, {table.name}, is labelled {named[table]!r} "
                    "in this grid.",
                    stacklevel=2,
                )
        pairs = zip(labels, grid.studies, strict=True)
        return [values | {"data": named[study.table]} for values, study in pairs]

    def _described(self, name: str) -> Study:
        """A listed combination's study as the grid's root has it, and so without its start."""
        return study_of(attributes_in(self.location, self.root, name))

    def _part(self, name: str, study: Study | None) -> Part:
        place = self.location.child(name)
        if name in self.lost:
            return self._rebuilt(name, study)
        if name in self.listed or study is None:
            return existing_part(study, place, self.repair)
        study = self._as_newcomer(study)
        if self._holds_results(place):  # it was moved in, and is adopted if it matches
            part = existing_part(study, place, self.repair)
            if not np.array_equal(part.study.times, study.times):
                refuse_change(place, "its format has other snapshot times than the grid's")
            return part
        runs = study.runs()
        return new_part(study, place, runs, np.ones(runs.seed.size, bool))

    def _holds_results(self, place: Location) -> bool:
        if self.overwrite or place.last_part in self._doomed:
            return False
        root = read_root(place)
        if combinations_of(root):
            raise InputError(f"{place.name} is a grid, and in the way of a combination. Move it.")
        return root is not None and ("status" not in nodes_of(root) or Blocks(place).has_results())

    @cached_property
    def _doomed(self) -> set[str]:
        return set() if self.root else doomed_combinations(self.location)

    @cached_property
    def _reference(self) -> Study:
        """A combination to check newcomers against. It has its `start`, unless all are lost."""
        present = [name for name in self.listed if name not in self.lost]
        if not present:
            return self._described(next(iter(self.listed)))
        return Blocks(self.location.child(present[0])).study

    def _as_newcomer(self, study: Study) -> Study:
        """It must agree with an old one, but for what is varied or follows from that."""
        if not self.listed:
            return study
        old, ignoring = self._reference, set(self.varied)
        if "data" in self.varied and all(s.scale == s.table.default_scale for s in (study, old)):
            ignoring.add("energy_scale")
        if dict(study.settings).get("scheme") != dict(old.settings).get("scheme"):
            ignoring.add("refine")
        twin = study
        if not self.scan or len(self.lost) == len(self.listed):
            ignoring.add("start")  # layers are compared as settings
        if self.scan and study.space != old.space:  # compare them on the old mesh
            sides = {"length": in_whole_cells(self.scan.sides[0], old.settings.dx)}
            if "height" not in study.settings.model_fields_set:  # any is the map's own
                sides["height"] = old.settings.height  # type: ignore[assignment]
            if "depth" in old.settings.model_fields_set:
                sides["depth"] = old.settings.sides[2]
            start = study.equation.shared_start(study.settings, old.space, self.scan)
            twin = replace(study, settings=study.settings.model_copy(update=sides), start=start)
        refuse_change(self.location, difference(twin, old, ignoring))
        # All combinations have the same variables and times.
        version = max(old.conventions.store_format, legacy.GRIDS)
        return replace(study, conventions=old.conventions._replace(store_format=version))

    def _rebuilt(self, name: str, study: Study | None) -> Part:
        """The grid's root keeps a lost combination's settings, and how many runs it had."""
        place, old = self.location.child(name), self._described(name)
        read_root(place)  # refuses a folder that has lost only its root, and still holds runs
        if study is None:
            old = self._with_lost_start(name, old)
        else:
            refuse_change(place, difference(study, old, ["start"]))
            old = replace(old, start=self._as_newcomer(study).start)
        runs = self._lost_runs(name, old)
        if runs is None and study is not None:
            runs = study.runs()
        if runs is None:
            raise self._needs_its_command(name, "runs")
        warnings.warn(
            f"{place.name} is lost, with its {self.runs_in(name):,} runs. It is made anew, with "
            f"{runs.seed.size:,} runs like those of {'this sweep' if study else 'the others'}.",
            stacklevel=2,
        )
        return new_part(with_models_of(study, old), place, *with_requested(runs, study))

    def _lost_runs(self, name: str, old: Study) -> Runs | None:
        """The runs of another combination that has as many, and the same own models."""
        names = [model.name for model in old.own_models]
        for other in self.listed:
            if other not in self.lost and self.runs_in(other) == self.runs_in(name):
                place = self.location.child(other)
                if [model.name for model in self._described(other).own_models] == names:
                    return read_runs(place, open_group(place))
        return None

    def _with_lost_start(self, name: str, old: Study) -> Study:
        if old.settings.initial_condition.random:
            return old
        if self.scan or not old.settings.scan:
            return replace(old, start=old.equation.shared_start(old.settings, old.space, self.scan))
        for other in self.listed:
            if other not in self.lost and self._described(other).space == old.space:
                stored = Blocks(self.location.child(other)).study
                return replace(old, start=stored.start)
        raise self._needs_its_command(name, "start")

    def _needs_its_command(self, name: str, what: str) -> InputError:
        return InputError(
            f"{self.location.child(name).name} is lost, and no other combination has its {what}. "
            "Restore a copy, or run the sweep that made it again, with all its options."
        )

    def _sharing_start(self, part: Part) -> Part:
        """Combinations on one mesh have one start. A map's is too large to hold once for each."""
        if part.study.start is None:
            return part
        for known in self._with_starts:
            if known.space == part.study.space and same_start(known, part.study):
                return replace(part, study=replace(part.study, start=known.start))
        self._with_starts.append(part.study)
        return part
