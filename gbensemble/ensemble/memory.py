"""Runs that are computed in this process and kept in memory."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import psutil
import xarray as xr
from numpy.typing import ArrayLike

from gbensemble import limits
from gbensemble.ensemble.solving import solve_runs
from gbensemble.errors import InputError
from gbensemble.model import Array, starts
from gbensemble.model.density import EnergyDensity
from gbensemble.store import variables
from gbensemble.study.cost import warn_if_slow
from gbensemble.study.loading import table_of
from gbensemble.study.settings import SOLVER, TABLE, names_in, parse_settings
from gbensemble.study.study import Runs, Study


def energy_density(model: str, data: Any = "al-110", **settings: Any) -> EnergyDensity:
    """The "sed" or "ced" fit of a table: a bundled name, a file, or (radians, energies).

    The settings are angle_column, energy_column, angle_unit, energy_scale and min_depth.
    `phi(u)`, `phi(u, 1)` and `phi(u, 2)` are φ, J and J2, and `phi.wells` the troughs' angles.
    """
    parsed = parse_settings({"data": data, **settings}, names_in(TABLE))
    return Study(parsed, table_of(parsed)).density(str(model).lower())


def random_profiles(
    seeds: int | Iterable[int], length: float = 100, dx: float = 0.1, amplitude: float = np.pi
) -> Array:
    """The random start of each seed, in the order given, as (run, x). A count n is range(n)."""
    listed = isinstance(seeds, Iterable) and not isinstance(seeds, str | range)
    given: Any = list(seeds) if listed else seeds  # type: ignore[arg-type]
    parsed = parse_settings(
        {"seeds": given, "model": "sed", "length": length, "dx": dx, "amplitude": amplitude}
    )
    order = given if listed or isinstance(given, range) else parsed.seeds
    cells = starts.count_cells(parsed.length, parsed.dx)
    _require_memory(8 * len(order) * (cells + 1))
    return starts.random_start(map(int, order), cells, parsed.dx, parsed.amplitude)


def simulate(
    theta0: ArrayLike,
    alpha: ArrayLike = 0.37,
    model: str | Iterable[str] = "sed",
    data: Any = "al-110",
    *,
    seeds: Iterable[int] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Evolve one profile (x) or many (run, x), in memory, to equilibrium or `t_end`.

    `alpha` and `model` are each one value or one per run. `seeds` labels the runs, 0, 1, … by
    default; `compare` pairs runs by that label. The settings are those of `energy_density`, and
    dx, boundary, t_end, tolerance, snapshots, times, profiles, method, backend, step_tolerance,
    max_steps, form and allow_ill_posed. The result has the same shape as a store.
    """
    parsed = parse_settings({"data": data, **settings}, names_in(TABLE, SOLVER))
    profiles = np.atleast_2d(_floats("theta0", theta0))
    if profiles.ndim > 2 or profiles.shape[0] < 1 or profiles.shape[1] < 3:
        raise InputError(f"theta0: its shape is {profiles.shape}. Give (run, x), with 3+ nodes.")
    for run, node in np.argwhere(~np.isfinite(profiles))[:1]:
        raise InputError(f"theta0: run {run} is NaN or infinite at node {node}. Fill that gap.")
    alphas = _floats("alpha", alpha)
    if not np.all((alphas >= 0) & (alphas < np.inf)):
        raise InputError("alpha: a value is negative, NaN or infinite. Use 0 or more.")
    models = np.char.lower(np.array(model if isinstance(model, str) else list(model), dtype=str))

    count = profiles.shape[0] if profiles.shape[0] > 1 else max(alphas.size, models.size, 1)
    labels = np.arange(profiles.shape[0]) if seeds is None else np.array(list(seeds), np.int64)
    columns = {"model": models.astype(object), "alpha": alphas, "seeds": labels}
    for name, column in columns.items():
        if column.ndim > 1 or column.size not in (1, count):
            raise InputError(f"{name}: {column.size} values for {count} runs. Give 1 or {count}.")
    runs = Runs(*(np.broadcast_to(column, count).copy() for column in columns.values()))
    length = float(f"{(profiles.shape[1] - 1) * parsed.dx:.12g}")
    study = Study(parsed.model_copy(update={"length": length}), table_of(parsed))
    for name in set(runs.model):
        study.density(name)

    result = solve_in_memory(study, runs, np.broadcast_to(profiles, (count, profiles.shape[1])))
    for sentence in variables.explain_failures(result):
        warnings.warn(sentence, stacklevel=2)
    return result


def solve_in_memory(
    study: Study,
    runs: Runs,
    profiles: Array | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> xr.Dataset:
    count = runs.seed.size
    _require_memory(count * variables.bytes_per_run(study))
    warn_if_slow(study, runs)
    results = variables.empty_results(study, count)
    profiles = study.starts(runs.seed.tolist()) if profiles is None else profiles
    solve_runs(study, profiles, runs, np.ones(count, bool), results, checkpoint)
    return variables.assemble(study, runs, results)


def _floats(name: str, value: ArrayLike) -> Array:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: not an array of numbers. Give one, with equal rows.") from None


def _require_memory(size: int) -> None:
    if size > (free := psutil.virtual_memory().available):
        raise InputError(
            f"the runs need {limits.format_bytes(size)} of memory, and {limits.format_bytes(free)} "
            "is free. Use fewer runs or snapshots, or a sweep, which writes to a store."
        )
