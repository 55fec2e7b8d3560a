"""The plan of a whole sweep: one part for a plain store, or one for each combination of a grid."""

from dataclasses import dataclass, replace

import numpy as np

from gbensemble import limits
from gbensemble.energy.names import READ_SHOCKLEY
from gbensemble.ensemble.plan.grid import GridPlanner
from gbensemble.ensemble.plan.part import Part, existing_part, new_part, refuse_change
from gbensemble.errors import InputError
from gbensemble.store import legacy
from gbensemble.store.arrays import open_group, read_runs
from gbensemble.store.attributes import model_difference
from gbensemble.store.grid.combinations import (
    Labels,
    attributes_in,
    combinations_of,
    models_in,
    varied_in,
)
from gbensemble.store.location import Location
from gbensemble.store.root import Node, read_root
from gbensemble.study.grid import ParameterGrid
from gbensemble.study.study import Study


@dataclass(frozen=True)
class Plan:
    parts: list[Part]
    combinations: dict[str, Labels]  # all that a grid will have; none for a plain store
    other_runs: int = 0  # in the combinations that this sweep leaves alone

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
        working = any(part.wanted.any() or part.check or not part.stored for part in self.parts)
        return not working and root is not None and self.combinations == combinations_of(root)

    def describe(self, name: str) -> str:
        """The line with which a sweep begins."""
        size = sum(part.size(part.wanted.size, with_start=True) for part in self.parts)
        if self.combinations:
            varied = ", ".join(next(iter(self.combinations.values())))
            name += f" ({len(self.combinations):,} combinations of {varied})"
        whose = "The combinations asked for" if self.other_runs else "The store"
        return (
            f"{self.runs:,} run{'s' * (self.runs != 1)} in {name}, {self.wanted:,} to compute. "
            f"{whose} will take up to {limits.format_bytes(size)}."
        )


def make_plan(
    grid: ParameterGrid | None,
    location: Location,
    root: Node | None,
    *,
    repair: bool,
    overwrite: bool = False,
) -> Plan:
    """Plan for a store with this root, or for a new one. Without a grid, its own runs are meant."""
    root = None if overwrite else root
    if grid and root:
        grid = _with_stored_solver(grid, location, root)
        _refuse_to_shadow_built_in(grid, location, root)
    if grid and combinations_of(root):
        # A name has one φ in all combinations, even those that are left alone.
        asked = [model for study in grid.studies for model in study.own_models]
        refuse_change(location, model_difference(asked, models_in(location, root)))
    if varied_in(root) or (grid and grid.varied):
        planner = GridPlanner(location, root, repair, overwrite)
        parts, combinations = planner.plan(grid)
        untouched = combinations_of(root).keys() - {part.location.last_part for part in parts}
        plan = Plan(parts, combinations, sum(map(planner.runs_in, untouched)))
    elif grid and not root:
        (study,) = grid.studies
        runs = study.runs()
        plan = Plan([new_part(study, location, runs, np.ones(runs.seed.size, bool))], {})
    else:
        plan = Plan([existing_part(grid.studies[0] if grid else None, location, repair)], {})
    _check_size(plan, location)
    return plan


def _refuse_to_shadow_built_in(grid: ParameterGrid, location: Location, root: Node) -> None:
    """A user's model may have that name, but not in a store whose runs are of the built-in one."""
    asked = {model.name for study in grid.studies for model in study.own_models}
    if READ_SHOCKLEY not in asked - {model.name for model in models_in(location, root)}:
        return
    for store in [location.child(name) for name in combinations_of(root)] or [location]:
        if read_root(store) and READ_SHOCKLEY in read_runs(store, open_group(store)).model:
            change = (
                f"model: {READ_SHOCKLEY} is the built-in one there, so yours needs another name"
            )
            refuse_change(location, change)


def _with_stored_solver(grid: ParameterGrid, location: Location, root: Node) -> ParameterGrid:
    """Unless they are given, a store goes on with its own method, scheme and refine."""
    combinations, varied = combinations_of(root) or {"": {}}, varied_in(root)

    def adapted(study: Study) -> Study:
        own = study.settings.recorded()
        scheme = own.get("scheme")  # where that is varied, refine follows it
        alike = (
            name for name, values in combinations.items() if values.get("scheme", scheme) == scheme
        )
        if (combination := next(alike, None)) is None:
            return study
        stored = legacy.completed(attributes_in(location, root, combination))
        names = {"method", "scheme", "refine"} & own.keys() & stored.keys()
        kept = {name: stored[name] for name in names if name not in varied}
        return replace(study, settings=study.settings.with_defaults(**kept))

    return replace(grid, studies=tuple(map(adapted, grid.studies)))


def _check_size(plan: Plan, location: Location) -> None:
    for count, limit, what in (
        (plan.runs, limits.RUNS, "runs"),
        (len(plan.combinations), limits.COMBINATIONS, "combinations"),
    ):
        if count > limit:
            raise InputError(
                f"{location.name} would hold {count:,} {what}, over the limit of {limit:,}. "
                "Use a second store."
            )
    need = sum(part.size(int(part.wanted.sum()), with_start=not part.stored) for part in plan.parts)
    if need > (free := location.free_bytes()):
        raise InputError(
            f"{location.name} needs up to {limits.format_bytes(need)}, and its disk has "
            f"{limits.format_bytes(free)} free. Use fewer runs or snapshots, or --no-profiles."
        )
