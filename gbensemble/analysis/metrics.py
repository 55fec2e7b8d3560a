"""What can be compared between runs. A metric is one entry of `METRICS`."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import measures, selection, tables
from gbensemble.crystal.special import LOW_ANGLE
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import Columns, GrainRule, Microstructure, extent_of
from gbensemble.store import variables


class Metric(NamedTuple):
    """It is a stored variable, or `measure` gives it from the grains of each snapshot."""

    name: str
    lower: str  # as in "CED has …"
    higher: str
    unit: str = ""  # length, energy or time
    measure: Callable[[Microstructure], float] | None = None
    final_name: str = ""  # where the final state has a name of its own


def _share(grains: Microstructure, is_chosen: Callable[[Columns], Any]) -> float:
    """The share of the boundaries' length or area that is chosen. NaN if there is no boundary."""
    boundaries = grains.boundaries()
    extents, chosen = extent_of(boundaries), is_chosen(boundaries)
    return float(extents[chosen].sum() / extents.sum()) if extents.size else math.nan


def _is_twin(boundaries: Columns) -> Any:
    if "twin" not in boundaries:
        raise InputError(
            "twin_share: no boundary of these runs is known to be a twin. That needs the phase "
            "field, with cubic crystals, the table's --axis, or a twin that is named in --special."
        )
    return boundaries["twin"]


def _is_low_angle(boundaries: Columns) -> Any:
    return abs(boundaries["misorientation"]) < LOW_ANGLE


METRICS = {
    "grain_count": Metric(
        "Number of grains", "fewer grains", "more grains", final_name="Final number of grains"
    ),
    "grain_size": Metric("Mean grain size", "smaller grains", "larger grains", "length"),
    "energy": Metric("Energy", "less energy", "more energy", "energy", final_name="Final energy"),
    "t_final": Metric("Time of equilibrium", "sooner", "later", "time"),
    "twin_share": Metric(
        "Share of twins", "fewer twins", "more twins", measure=partial(_share, is_chosen=_is_twin)
    ),
    "low_angle_share": Metric(
        "Share of low angles",
        "fewer low angles",
        "more low angles",
        measure=partial(_share, is_chosen=_is_low_angle),
    ),
}
USUAL_METRICS = ("grain_count", "grain_size", "energy", "t_final")


def with_metrics(dataset: xr.Dataset, names: Iterable[str], rule: GrainRule) -> xr.Dataset:
    """The dataset, with a variable for each of these metrics that is measured on the grains."""
    asked = {name: METRICS[name].measure for name in names if name in METRICS}
    functions = {
        name: measure for name, measure in asked.items() if measure and name not in dataset
    }
    if not functions:
        return dataset
    runs = selection.with_times(selection.as_runs(dataset))
    return runs.assign(tables.measured(runs, rule, functions))


def measure(dataset: xr.Dataset, name: str, rule: GrainRule) -> xr.DataArray:
    """`ds.gb.measure`."""
    checked_metrics(dataset, name)
    runs = selection.with_times(selection.as_runs(dataset))
    if name in ("grain_count", "grain_size", "grain_share"):
        runs = tables.recounted(runs, rule)
    values = series(with_metrics(runs, [name], rule), [name])[name]
    return values.assign_attrs(long_name=METRICS[name].name.lower()) if name in METRICS else values


def _comparable(dataset: xr.Dataset) -> list[str]:
    """The variables that hold a number for each run, or for each run and time."""
    selection.require(dataset, "status")
    of_runs = set(dataset.status.dims)
    return [
        str(name)
        for name, values in dataset.items()
        if of_runs <= set(values.dims) <= {*of_runs, "time"} and values.dtype.kind in "fiub"
    ]


def added_variables(dataset: xr.Dataset) -> list[str]:
    """The variables of a user's own that could be compared."""
    ours = (*variables.described(dataset.attrs), *METRICS)
    return [name for name in _comparable(dataset) if name not in ours]


def checked_metrics(dataset: xr.Dataset, metrics: Any) -> list[str]:
    """The names that a user gives as `metrics`."""
    if metrics is None:
        return []
    asked = list(dict.fromkeys([metrics] if isinstance(metrics, str) else metrics))
    known = [name for name in (*_comparable(dataset), *METRICS) if name != "status"]
    unknown = [name for name in asked if name not in known]
    if asked and not unknown:
        return asked
    if not asked:
        cause = "there are none"
    elif (name := unknown[0]) in dataset.data_vars:
        dims = ", ".join(map(str, dataset[name].dims))
        cause = f"{name} is {dataset[name].dtype} over ({dims}), not numbers over (run, time)"
    else:
        cause = f"{name!r} is unknown"
    raise InputError(f"metrics: {cause}. Use {', '.join(dict.fromkeys(known))}.")


def series(dataset: xr.Dataset, more: Sequence[str] = ()) -> xr.Dataset:
    """Grain count, share and size, and energy, as (run, time), `t_final` and `more`, in memory.

    They are NaN for a run that has not finished. No profile is read.
    """
    names = ["grain_count", "energy", "t_final", *({"grain_share", *more} & set(dataset))]
    runs = selection.with_times(selection.as_runs(dataset, *dict.fromkeys(names)))
    if "x" in dataset.coords:
        runs = runs.assign_coords(x=dataset.x.variable)
    values: xr.Dataset = selection.read(runs)
    values["grain_size"] = measures.grain_size(values)
    if "grain_share" not in values:
        values["grain_share"] = xr.full_like(values.energy, np.nan, float)
    done = values.status.isin(selection.FINISHED).variable
    return values.assign(
        {name: values.variables[name].where(done) for name in (*USUAL_METRICS, *more)}
    )


def at_last_time(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its latest snapshot alone."""
    return (
        dataset.isel(time=[int(dataset.time.values.argmax())])
        if "time" in dataset.dims
        else dataset
    )


def final_values(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each run, with its status and its values at the last time. No profile is read."""
    last = series(at_last_time(dataset)).isel(time=0)
    columns = {name: last[name].values for name in ("status", *USUAL_METRICS)}
    return selection.label_frame(last).assign(**columns)
