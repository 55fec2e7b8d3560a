"""The variables of a result, in memory and in a store alike."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.equations.problem import Runs
from gbensemble.equations.registry import equation_of
from gbensemble.equations.variables import (
    EQUILIBRIUM,
    FAILED,
    ILL_POSED,
    NO_FAILURE,
    OUT_OF_STEPS,
    PENDING,
    REACHED_END,
    RESULTS,
    STALLED,
    Variable,
)
from gbensemble.grid import SIDES
from gbensemble.store import legacy
from gbensemble.store.attributes import attributes_of
from gbensemble.study.study import Study

_CAUSES = {
    STALLED: "the step shrank to nothing or θ overflowed (check α, dx and θ at t = 0)",
    ILL_POSED: "α = 0 met a slope where J2 < 0, which is ill-posed (use α > 0)",
    OUT_OF_STEPS: "it ran out of steps (raise max_steps, or lower t_end)",
}
COORDINATES = {
    "model": Variable(("run",), "str", "", "energy density"),
    "alpha": Variable(("run",), "float64", np.nan, "α"),
    "seed": Variable(("run",), "int64", -1, "seed"),
    "time": Variable(("time",), "float64", np.nan, "time"),
    "x": Variable(("x",), "float64", np.nan, "position"),
}


def described(attributes: Mapping[str, Any]) -> dict[str, Variable]:
    """All that a store with these attributes may hold of its own. On a bar, y is a user's."""
    equation = equation_of(attributes)
    has_y = "height" in attributes or 1 not in equation.dimensions
    dims = ["y"] * has_y + ["z"] * ("depth" in attributes)
    sides = {dim: COORDINATES["x"]._replace(dims=(dim,)) for dim in dims}
    of_equation = equation.variables(attributes, legacy.conventions_of(attributes))
    return COORDINATES | sides | of_equation | RESULTS


def is_missing(variable: Variable, values: Any) -> bool:
    """Whether ids or floats hold what a missing chunk reads as, where they cannot have it."""
    missing = values == variable.fill if values.dtype.kind == "i" else ~np.isfinite(values)
    return bool(missing.all() if variable.gaps else missing.any())


def is_profile(variable: Variable) -> bool:
    """Whether it has a value for each run, time and node."""
    return {"time", "x"} <= set(variable.dims)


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
    results = study.equation.results(study)
    return {
        name: _in_space(variable, study)
        for name, variable in results.items()
        if study.settings.profiles or not is_profile(variable)
    }


def profile_names(study: Study) -> list[str]:
    """The results that have a value for each time and node."""
    return [name for name, variable in result_variables(study).items() if is_profile(variable)]


def shape_of(variable: Variable, study: Study, runs: int) -> tuple[int, ...]:
    """The shape of a variable that holds so many runs."""
    sizes = {"run": runs, "time": study.times.size, **study.equation.dimension_sizes(study)}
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


def is_lost(name: str, variable: Variable, values: Any, status: Any) -> Any:
    """Where a result holds what a missing chunk reads as, and a run of this status cannot have."""
    if name == "failure":
        return (values == NO_FAILURE) & (status == FAILED)
    if variable.dtype.startswith("int"):
        return (values == variable.fill) & (status != PENDING)
    return np.isnan(values) & ((status == EQUILIBRIUM) | (status == REACHED_END))


def lost_runs(dataset: xr.Dataset) -> xr.DataArray:
    """Along `run`, and lazily: whether any result in this dataset has lost data."""
    lost: xr.DataArray = xr.zeros_like(dataset.status, bool)
    for name, variable in described(dataset.attrs).items():
        if name in dataset.data_vars and "run" in variable.dims:
            gaps = is_lost(name, variable, dataset[name], dataset.status)
            if variable.gaps:
                gaps = gaps.all([dim for dim in gaps.dims if dim in SIDES])
            lost = lost | gaps.any([dim for dim in gaps.dims if dim != "run"])
    return lost


def fixed_values(study: Study, runs: Runs) -> dict[str, tuple[Variable, Any]]:
    """What is known before any run is computed."""
    values = runs._asdict() | {"time": study.times} | study.space.coordinates
    known = {name: (variable, values[name]) for name, variable in coordinates(study).items()}
    of_equation = study.equation.variables(attributes_of(study), study.conventions)
    for name, array in study.shared_arrays().items():
        variable = _in_space(of_equation[name], study)
        if array.ndim > len(variable.dims):  # each seed has a row or a tile of a map
            variable = variable._replace(dims=("row", *variable.dims))
        known[name] = variable, np.asarray(array, variable.dtype)
    return known


def assemble(study: Study, runs: Runs, results: dict[str, Any]) -> xr.Dataset:
    """The dataset that a store of these results would hold."""
    of_results = result_variables(study)
    arrays = {name: (of_results[name], result) for name, result in results.items()}
    arrays |= fixed_values(study, runs)
    variables = {name: (v.dims, values, v.attributes) for name, (v, values) in arrays.items()}
    return xr.Dataset(variables, attrs=attributes_of(study)).set_coords(Runs._fields)


def explain_failures(dataset: xr.Dataset) -> list[str]:
    """One sentence for each cause of failure among the runs."""
    if not (dataset.status == FAILED).any():
        return []
    causes = Counter(dataset.failure.values[dataset.status.values == FAILED].tolist())
    return [
        f"{count} of {dataset.sizes['run']} runs failed: {_CAUSES.get(cause, 'cause lost')}."
        for cause, count in causes.items()
    ]
