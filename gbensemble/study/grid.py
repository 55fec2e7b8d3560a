"""A parameter grid: one study for each combination of the settings that have several values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

from gbensemble import limits
from gbensemble.conventions import TODAY, Conventions
from gbensemble.energy.own_models import OwnModel
from gbensemble.energy.table import EnergyTable
from gbensemble.equations import values
from gbensemble.equations.problem import State
from gbensemble.equations.registry import FIELDS
from gbensemble.equations.settings import Settings
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.inputs.scans import Scan
from gbensemble.study.loading import (
    load_study,
    offered_models,
    scan_of,
    table_of,
    warn_of_fits,
    warn_of_unused,
)
from gbensemble.study.settings import (
    VARIABLE,
    VARIABLE_NUMBERS,
    bad_value,
    parse_settings,
    refuse_unknown,
)
from gbensemble.study.study import Study


@dataclass(frozen=True)
class ParameterGrid:
    """With no setting varied, it is one study."""

    varied: tuple[str, ...]
    studies: tuple[Study, ...]
    scan: Scan | None = None  # as it was read, before any mesh


def choices_of(name: str, value: Any) -> list[Any]:
    """The values that are given for a setting that may vary, as a list of one or more."""
    if name == "data":
        return list(value) if values.is_list_of_tables(value) else [value]
    if not (isinstance(value, str) or values.is_list(value)):
        return [values.as_written(value)]
    try:
        if name in VARIABLE_NUMBERS:
            numbers = values.from_clock(value) if name == "anneal" else value
            choices: list[Any] = values.parse_numbers(numbers, limits.COMBINATIONS)
        else:
            choices = values.parse_names(value)
    except ValueError as error:
        raise bad_value(name, value, str(error)) from None
    if repeated := [choice for choice in choices if choices.count(choice) > 1]:
        raise bad_value(name, repeated[0], "is given twice. Give each value once")
    return choices


def load_grid(
    given: Mapping[str, Any], conventions: Conventions = TODAY, held: Sequence[OwnModel] = ()
) -> ParameterGrid:
    """Check every combination, and read each file once. None means a setting's default.

    `held` are the own models that the store has, for which a name is enough.
    """
    refuse_unknown(given, list(FIELDS))
    fixed = {name: value for name, value in given.items() if value is not None}
    choices = {name: choices_of(name, fixed.pop(name)) for name in VARIABLE if name in fixed}
    if choices.get("particles") == [0]:  # as a control beside others, it keeps their seeds
        del choices["particles"]
    varied = tuple(name for name in choices if len(choices[name]) > 1)
    sources = choices.pop("data", [None])
    first = parse_settings(fixed | {name: options[0] for name, options in choices.items()})
    _check_size(first, len(sources) * math.prod(map(len, choices.values())))

    tables = [
        table_of(first.model_copy(update={"data": s} if s is not None else {})) for s in sources
    ]
    _refuse_repeats(tables)
    offered = [*offered_models(fixed.get("model"), sources), *held]
    parsed = [
        parse_settings(fixed | dict(zip(choices, combination, strict=True))).completed(choices)
        for combination in product(*choices.values())
    ]
    warn_of_unused(parsed, offered)
    scan = scan_of(first, conventions)
    starts_by_mesh: dict[Grid, State] = {}
    studies = [
        load_study(settings, table, scan, starts_by_mesh, offered, conventions)
        for table, settings in product(tables, parsed)
    ]
    if first.times and len({study.settings.t_end for study in studies}) > 1:
        raise InputError("times: these anneals end at different times in the model. Leave it out.")
    warn_of_fits(*studies)
    return ParameterGrid(varied, tuple(studies), scan)


def _check_size(settings: Settings, combinations: int) -> None:
    if combinations > limits.COMBINATIONS:
        raise InputError(
            f"the settings make {combinations:,} combinations, over the limit of "
            f"{limits.COMBINATIONS:,} a "
            "grid. Vary fewer."
        )
    runs = combinations * len(settings.alpha) * len(settings.seeds) * len(settings.model)
    if runs > limits.RUNS:
        raise InputError(
            f"{runs:,} runs are over the limit of {limits.RUNS:,} a store. Split the study."
        )


def _refuse_repeats(tables: list[EnergyTable]) -> None:
    for one, other in combinations(tables, 2):
        if one.name == other.name and one.same_values(other):
            raise bad_value("data", one.name, "is given twice. Give each table once")
