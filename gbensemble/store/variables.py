"""The variables of a result, in memory and in a store alike."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gbensemble import formats
from gbensemble.equations.base import equation_of
from gbensemble.equations.orientation_field import control
from gbensemble.store.attributes import attributes_of
from gbensemble.study.study import Runs, Study

STATUSES = ("pending", "equilibrium", "reached_t_end", "failed")
FAILURES = ("none", "stalled", "ill_posed", "out_of_steps")
METHODS = ("none", "rosenbrock", "implicit", "explicit")
_CAUSES = {
    control.STALLED: "the step shrank to nothing or θ overflowed (check α, dx and θ at t = 0)",
    control.ILL_POSED: "α = 0 met a slope where J2 < 0, which is ill-posed (use α > 0)",
    control.OUT_OF_STEPS: "it ran out of steps (raise max_steps, or lower t_end)",
}


class Variable(NamedTuple):
    dims: tuple[str, ...]
    dtype: str
    fill: Any
    long_name: str
    units: str = "1"
    flags: tuple[str, ...] = ()
    notes: tuple[tuple[str, Any], ...] = ()  # more attributes

    @property
    def attributes(self) -> dict[str, Any]:
        flags = {"flag_values": list(range(len(self.flags))), "flag_meanings": " ".join(self.flags)}
        described = {"long_name": self.long_name, "units": self.units, **dict(self.notes)}
        return described | (flags if self.flags else {})


COORDINATES = {
    "model": Variable(("run",), "str", "", "energy density"),
    "alpha": Variable(("run",), "float64", np.nan, "α"),
    "seed": Variable(("run",), "int64", -1, "seed"),
    "time": Variable(("time",), "float64", np.nan, "time"),
    "x": Variable(("x",), "float64", np.nan, "position"),
}
_START = Variable(("x",), "float64", np.nan, "orientation at the start, without noise", "rad")
_START_IDS = Variable(("x",), "float64", np.nan, "grain id at the start")
_OF_GRAINS = {
    "grain_id": Variable(("grain_id",), "int32", 0, "grain id"),
    "euler": Variable(
        ("grain_id", "euler_angle"), "float64", np.nan, "Bunge's Euler angles", "rad"
    ),
}
_IDS = ("grain", "grain_final")  # of the phase field alone
PROFILES = ("theta", "grain")  # the results with a value for each node and time
# In the order of writing. Status goes last: a run is finished only once all its data is on disk.
# Here and in the start, x stands for all dimensions of the space.
_RESULTS = {
    "theta": Variable(("run", "time", "x"), "float32", np.nan, "orientation", "rad"),
    "theta_final": Variable(("run", "x"), "float64", np.nan, "final orientation", "rad"),
    "grain": Variable(("run", "time", "x"), "int32", 0, "grain id"),
    "grain_final": Variable(("run", "x"), "int32", 0, "final grain id"),
    "energy": Variable(("run", "time"), "float64", np.nan, "total energy"),
    "grain_count": Variable(("run", "time"), "float64", np.nan, "number of grains"),
    "grain_share": Variable(("run", "time"), "float64", np.nan, "share that is grain"),
    "t_final": Variable(("run",), "float64", np.nan, "time at which the run stopped"),
    "steps": Variable(("run",), "float64", np.nan, "accepted time steps"),
    "dx_used": Variable(("run",), "float64", np.nan, "the solver's mesh"),
    "failure": Variable(("run",), "int8", 0, "cause of failure", flags=FAILURES),
    "method_used": Variable(("run",), "int8", 0, "time stepping method", flags=METHODS),
    "status": Variable(("run",), "int8", 0, "status", flags=STATUSES),
}


def names(attributes: Mapping[str, Any]) -> tuple[str, ...]:
    """All that a store with these attributes may hold of its own. On a bar, y is a user's."""
    has_ids = equation_of(attributes).has_grain_ids
    has = {"y": "height" in attributes or has_ids} | dict.fromkeys(_IDS, has_ids)
    has |= dict.fromkeys(_OF_GRAINS, "crystal" in attributes)
    every = (*COORDINATES, "y", "start", *_OF_GRAINS, *_RESULTS)
    return tuple(name for name in every if has.get(name, True))


def fixed_names(attributes: Mapping[str, Any]) -> list[str]:
    """Those of `names` that are not along `run`."""
    return [name for name in names(attributes) if name not in (*_RESULTS, *Runs._fields)]


def is_missing(values: Any) -> Any:
    """Where one of those holds what a missing chunk reads as. Whole numbers count from 1."""
    return values == 0 if values.dtype.kind == "i" else ~np.isfinite(values)


def coordinates(study: Study) -> dict[str, Variable]:
    """The labels of the runs, the times and the nodes."""
    along = zip(study.space.dims, study.space.shape, strict=True)
    boundary = study.settings.boundary
    return COORDINATES | {
        dim: COORDINATES["x"]._replace(dims=(dim,), notes=side_notes(boundary, nodes))
        for dim, nodes in along
    }


def side_notes(boundary: str, nodes: int) -> tuple[tuple[str, Any], ...]:
    """Attributes of x and y. They go along with any θ, so `simulate` can go on from it."""
    return ("boundary", boundary), ("nodes", nodes)


def _in_space(variable: Variable, study: Study) -> Variable:
    if "x" not in variable.dims:
        return variable
    return variable._replace(dims=(*variable.dims[:-1], *study.space.dims))


def result_variables(study: Study) -> dict[str, Variable]:
    """The variables that the solver fills, in the order of writing."""
    settings, kept = study.settings, {"method_used": study.settings.method == "auto"}
    has = {"theta": not study.has_euler_angles, "grain": settings.solves.has_grain_ids}
    for name in PROFILES:
        kept |= {name: has[name] and settings.profiles, f"{name}_final": has[name]}
    kept |= dict.fromkeys(["grain_share", "dx_used"], study.store_format >= formats.MESH_VARIABLES)
    return {
        name: _in_space(variable, study)
        for name, variable in _RESULTS.items()
        if kept.get(name, True)
    }


def shape_of(variable: Variable, study: Study, runs: int) -> tuple[int, ...]:
    """The shape of a variable that holds so many runs."""
    sizes = {"run": runs, "time": study.times.size}
    sizes |= zip(study.space.dims, study.space.shape, strict=True)
    return tuple(sizes[dim] for dim in variable.dims)


def bytes_per_run(study: Study) -> int:
    """The size of one run's results, before compression."""
    variables = result_variables(study).values()
    return sum(int(np.prod(shape_of(v, study, 1))) * np.dtype(v.dtype).itemsize for v in variables)


def empty_results(study: Study, runs: int, without: Collection[str] = ()) -> dict[str, Any]:
    """Arrays for so many pending runs, of each result but those `without`."""
    return {
        name: np.full(shape_of(variable, study, runs), variable.fill, variable.dtype)
        for name, variable in result_variables(study).items()
        if name not in without
    }


def is_lost(name: str, values: Any, status: Any) -> Any:
    """Where a result holds what a missing chunk reads as, and a run of this status cannot have."""
    if name in ("method_used", *_IDS):
        return (values == 0) & (status != control.PENDING)
    if name == "failure":
        return (values == control.NO_FAILURE) & (status == control.FAILED)
    return np.isnan(values) & ((status == control.EQUILIBRIUM) | (status == control.REACHED_END))


def lost_runs(dataset: xr.Dataset) -> xr.DataArray:
    """Along `run`, and lazily: whether any result in this dataset has lost data."""
    lost: xr.DataArray = xr.zeros_like(dataset.status, bool)
    for name in _RESULTS.keys() & dataset.keys() & set(names(dataset.attrs)):
        gaps = is_lost(name, dataset[name], dataset.status)
        lost = lost | gaps.any([dim for dim in gaps.dims if dim != "run"])
    return lost


def fixed_values(study: Study, runs: Runs) -> dict[str, tuple[Variable, Any]]:
    """What is known before any run is computed."""
    values = runs._asdict() | {"time": study.times} | study.space.coordinates
    known = {name: (variable, values[name]) for name, variable in coordinates(study).items()}
    if study.start is None:
        return known
    if study.euler is not None:
        values = {
            "grain_id": np.arange(1, len(study.euler) + 1, dtype=np.int32),
            "euler": study.euler,
        }
        known |= {name: (variable, values[name]) for name, variable in _OF_GRAINS.items()}
        return known | {"start": (_in_space(_START_IDS, study), study.start)}
    start = _START._replace(dims=("row", "x")) if study.is_map else _in_space(_START, study)
    return known | {"start": (start, study.start)}


def assemble(study: Study, runs: Runs, results: dict[str, Any]) -> xr.Dataset:
    """The dataset that a store of these results would hold."""
    arrays = {name: (_in_space(_RESULTS[name], study), result) for name, result in results.items()}
    arrays |= fixed_values(study, runs)
    variables = {name: (v.dims, values, v.attributes) for name, (v, values) in arrays.items()}
    return xr.Dataset(variables, attrs=attributes_of(study)).set_coords(Runs._fields)


def explain_failures(dataset: xr.Dataset) -> list[str]:
    """One sentence for each cause of failure among the runs."""
    if not (dataset.status == control.FAILED).any():
        return []
    causes = Counter(dataset.failure.values[dataset.status.values == control.FAILED].tolist())
    return [
        f"{count} of {dataset.sizes['run']} runs failed: {_CAUSES.get(cause, 'cause lost')}."
        for cause, count in causes.items()
    ]
