"""Runs that are computed in this process and kept in memory."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gbensemble import grid
from gbensemble.arguments import Array, Models, Table
from gbensemble.energy.density import EnergyDensity
from gbensemble.energy.names import SMOOTH, as_name
from gbensemble.ensemble.resources import require_memory, usable_cores
from gbensemble.equations.base import Equation
from gbensemble.equations.orientation_field.initial import random_slopes
from gbensemble.equations.problem import Runs, State
from gbensemble.equations.registry import FIELDS, equation_of, settings_class
from gbensemble.equations.settings import TABLE, Settings
from gbensemble.equations.values import as_written, is_list, model_name
from gbensemble.errors import InputError
from gbensemble.grid import SIDES
from gbensemble.inputs.arrays import floats, marks_gaps, read_array
from gbensemble.store import variables
from gbensemble.study.keywords import DensityKeywords, SimulateKeywords
from gbensemble.study.loading import (
    check_refinement,
    chosen_models,
    offered_models,
    table_of,
    warn_of_fits,
)
from gbensemble.study.settings import names_in, parse_settings, refuse_unknown
from gbensemble.study.signatures import SIMULATE, shows
from gbensemble.study.study import (
    Study,
    expected_seconds,
    on_a_long_job,
    solve_runs,
    solver_bytes,
    warn_before_solving,
)


@shows("DensityKeywords")
def energy_density(
    model: str, data: Table = "al-110", **settings: Unpack[DensityKeywords]
) -> EnergyDensity:
    """Fit a table of boundary energies, smoothly (SED) or with cusps (CED).

    Parameters
    ----------
    model : "sed" or "ced"
        Or "none" for φ = 0, or the name of an own model in the store that `data` names.
    data : str, path, (radians, energies) or (function, last angle)
        A bundled table such as "al-110" or "cu-100", your own file, two arrays, or a function of
        the angle in radians, which is sampled at each degree.
    {settings}

    Returns
    -------
    callable
        ``phi(u)``, ``phi(u, 1)`` and ``phi(u, 2)`` are φ, J = φ′ and J2 = φ″ at the slopes `u`.
        ``phi.wells`` holds the angles of the troughs, in radians.

    Examples
    --------
    >>> phi = gb.energy_density("ced", "al-100")
    >>> phi([0.1, 0.5])
    """
    parsed = parse_settings({"data": data, **settings}, names_in(TABLE))
    name = as_name(model)
    study = _study_with(parsed.model_copy(update={"model": (name,)}), [])
    warn_of_fits(study)
    return study.density(name)


def _study_with(settings: Settings, models: list[Any]) -> Study:
    """A study with no start. It refuses an unknown model, or a table that has no fit."""
    table = table_of(settings)
    chosen = chosen_models(settings, offered_models(models, [settings.data]))
    study = Study(settings, table, own_models=chosen)
    for name in settings.model:
        study.density(name)
    return study


def random_profiles(
    seeds: int | Iterable[int], length: float = 100, dx: float = 0.1, amplitude: float = np.pi
) -> Array:
    """The profiles that a sweep's random runs start from.

    Parameters
    ----------
    seeds : int or list of int
        A count n stands for ``range(n)``.
    length, dx : float
        The bar and its mesh, in boundary widths. A seed has the same profile on any mesh.
    amplitude : float
        The slopes are uniform within ± this.

    Returns
    -------
    numpy.ndarray
        θ in radians, as (run, x), in the order of `seeds`.

    Examples
    --------
    >>> gb.random_profiles(8, length=20).shape
    (8, 201)
    """
    listed = isinstance(seeds, Iterable) and not isinstance(seeds, str | range)
    given: Any = list(seeds) if listed else seeds  # type: ignore[arg-type]
    parsed: Any = parse_settings(
        {"seeds": given, "model": SMOOTH, "length": length, "dx": dx, "amplitude": amplitude}
    )
    order = given if listed or isinstance(given, range) else parsed.seeds
    cells = grid.count_cells(parsed.length, parsed.dx)
    _require_memory(8 * len(order) * (cells + 1))
    theta = random_slopes(map(int, order), cells, parsed.dx, parsed.amplitude)
    if parsed.dx == FIELDS["dx"].default:
        return theta
    marked = theta.view(_OnAnotherMesh)
    marked.mesh = parsed.dx, cells + 1
    return marked


class _OnAnotherMesh(np.ndarray[Any, Any]):
    """Profiles that remember their dx and number of nodes, so that `simulate` can warn."""

    mesh: tuple[float, int] | None

    def __array_finalize__(self, source: Any) -> None:
        self.mesh = getattr(source, "mesh", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else super().__array_wrap__(array, context, False)


def _warn_of_another_mesh(theta0: Any, study: Study) -> None:
    first = theta0[0] if isinstance(theta0, list | tuple) else theta0
    dx, nodes = getattr(first, "mesh", None) or (0, 0)
    if (nodes,) == study.space.shape and "dx" not in study.settings.model_fields_set:
        warnings.warn(
            f"theta0 was made with dx = {dx:g}, and is run with dx = {study.settings.dx:g}, as a "
            f"bar of length {study.settings.length:g}. Give dx={dx:g} here too.",
            stacklevel=3,
        )


class _NotGiven(float):
    """α's default. The phase field refuses an α, so a given 0.37 must be told from this one."""


_USUAL_ALPHA = _NotGiven(FIELDS["alpha"].default)


@shows("SimulateKeywords")
def simulate(
    theta0: ArrayLike,
    alpha: ArrayLike = _USUAL_ALPHA,
    model: Models = SMOOTH,
    data: Table = "al-110",
    *,
    seeds: Iterable[int] | None = None,
    **settings: Unpack[SimulateKeywords],
) -> xr.Dataset:
    """Evolve one profile (x), many (run, x) or planes (run, y, x), in memory, up to `t_end`.

    The phase field also takes volumes, as (run, z, y, x).

    Parameters
    ----------
    theta0 : array
        The orientation at the nodes, in radians. With `dx`, it sets the length and the height.
        A DataArray is read by its `x` and `y`, whose spacing is `dx`. One from an earlier result
        keeps that result's `boundary`. For the phase field, each connected region of one θ is a
        grain, and the masked nodes of a masked array are inert, as are the NaN of a DataArray.
    alpha : float or array
        The weight of the penalty on kinks: one value, or one for each run.
    model : str, a result of `own_model`, or a list of them
        "sed", "ced", "none" or your own: one, or one for each run.
    data : str, path or tuple
        The energy table, as for `energy_density`.
    seeds : list of int, optional
        Labels for the runs, 0, 1, … by default. `compare` pairs runs by them.
    {settings}

    Returns
    -------
    xarray.Dataset
        With the same variables as a store.

    Examples
    --------
    >>> runs = gb.simulate(gb.random_profiles(8), alpha=0.37, model="ced")
    >>> runs.grain_count.mean("run").plot(xscale="log")
    """
    refuse_unknown(settings, SIMULATE)
    theta, labels = read_array(theta0)
    profiles = _checked_profiles(theta0, theta, equation_of(settings))
    height = 1 if profiles.ndim > 2 else None  # for now, it only makes the settings a plane's
    if not height and 1 not in equation_of(settings).dimensions:
        raise InputError("theta0: the phase field needs planes, as (run, y, x). Give [theta0].")
    sides = {"height": height, "depth": 1 if profiles.ndim == 4 else None}
    fixed = {"data": data, **sides} | _with_labels(dict(settings), labels, bool(height))
    parsed = parse_settings(fixed)
    given: Any = model
    models = list(given) if is_list(given) else [given]
    runs = _checked_runs(
        len(profiles), models, parsed.alpha if alpha is _USUAL_ALPHA else alpha, seeds
    )
    implied = _sides(profiles.shape[1:], parsed) | {"model": tuple(set(runs.model))}
    if height and alpha is not _USUAL_ALPHA:
        parse_settings(fixed | {"alpha": runs.alpha.min()})  # refuses one that a plane cannot take
    study = _study_with(parsed.model_copy(update=implied), models)
    study = replace(study, settings=study.settings.timed(study.scale, study.table.unit))
    check_refinement(study)
    warn_of_fits(study)
    _warn_of_another_mesh(theta0, study)

    profiles = np.broadcast_to(profiles, (runs.seed.size, *study.space.shape))
    starts = study.equation.starts_from(study, profiles, runs.seed.tolist())
    result = solve_in_memory(study, runs, starts)
    for sentence in variables.explain_failures(result):
        warnings.warn(sentence, stacklevel=2)
    return result


def _sides(shape: tuple[int, ...], settings: Settings) -> dict[str, Any]:
    """The settings for a start that has so many nodes along each side."""
    cells = np.subtract(shape[::-1], settings.boundary != "periodic")
    sides = (float(f"{count * settings.dx:.12g}") for count in cells)
    return dict(zip(SIDES.values(), sides, strict=False)) | {"initial_size": None}


def _with_labels(given: dict[str, Any], labels: dict[str, Any], plane: bool) -> dict[str, Any]:
    """The settings, with those that the labels of theta0 imply where they are not given."""
    settings = {name: value for name, value in given.items() if value is not None}
    if "boundary" in labels and (plane or labels["boundary"] != "periodic"):
        settings.setdefault("boundary", labels["boundary"])
    dx = labels.get("spacing of x")
    for dim in "yz" if plane else "":
        if (step := labels.get(f"spacing of {dim}")) and not np.isclose(
            step, dx := dx or step, 1e-3
        ):
            raise InputError(
                f"theta0: its x is {dx:g} apart and its {dim} {step:g}, and cells must be square. "
                "Interpolate it onto one spacing."
            )
    usual = settings_class(settings).usual_dx
    if dx and "dx" not in settings and dx != usual:
        settings["dx"] = dx
    elif dx and not np.isclose(
        dx, (asked := parse_settings({"dx": settings.get("dx", usual)}).dx), 1e-3
    ):
        warnings.warn(
            f"theta0 has nodes {dx:g} apart, and is run with dx = {asked:g}.", stacklevel=3
        )
    return settings


def _checked_profiles(theta0: Any, theta: Array, equation: Equation[Any]) -> Array:
    if set(getattr(theta0, "dims", ())) == {"y", "x"}:
        warnings.warn(
            "each row of theta0 is run as a bar. For a plane, give [theta0].", stacklevel=3
        )
    profiles = np.atleast_2d(theta)
    if 3 in equation.dimensions and set(getattr(theta0, "dims", ())) == set(SIDES):
        profiles = profiles[None]
    if profiles.ndim == 4 and 3 not in equation.dimensions:
        raise InputError(
            'theta0: the paper\'s equation takes no volume. Give equation="phase-field".'
        )
    if profiles.ndim > 4 or profiles.shape[0] < 1 or min(profiles.shape[1:]) < 3:
        raise InputError(
            f"theta0: its shape is {profiles.shape}. Give (run, x) or (run, y, x), with 3+ nodes."
        )
    may_be_inert = equation.has_inert_nodes and marks_gaps(theta0)
    if (is_gap := np.isinf(profiles) if may_be_inert else ~np.isfinite(profiles)).any():
        run, *place = np.argwhere(is_gap)[0]
        node = ", ".join(map(str, place))
        raise InputError(
            f"theta0: run {run} is NaN, masked or infinite at node {node}. Fill that gap."
            + " For an inert node, use numpy.ma.masked_invalid." * equation.has_inert_nodes
        )
    return profiles


def _checked_runs(
    profiles: int, models: list[Any], alpha: ArrayLike, seeds: Iterable[int] | None
) -> Runs:
    """The labels of each run. A single profile may stand for several runs."""
    alphas = floats("alpha", as_written(alpha))
    if not np.all((alphas >= 0) & (alphas < np.inf)):
        raise InputError("alpha: a value is negative, NaN or infinite. Use 0 or more.")
    try:
        names = np.array([model_name(model) for model in models], object)
    except ValueError as error:
        raise InputError(f"model: a value {error}.") from None
    labels = np.arange(profiles) if seeds is None else np.array(list(seeds), np.int64)
    count = profiles if profiles > 1 else max(alphas.size, names.size, 1)
    columns = {"model": names, "alpha": alphas, "seeds": labels}
    for name, column in columns.items():
        if column.ndim > 1 or column.size not in (1, count):
            raise InputError(f"{name}: {column.size} values for {count} runs. Give 1 or {count}.")
    return Runs(*(np.broadcast_to(column, count).copy() for column in columns.values()))


def solve_in_memory(
    study: Study, runs: Runs, profiles: Sequence[State] | Array | None = None
) -> xr.Dataset:
    """Compute runs of a study, from their seeds' starts unless `profiles` are given."""
    count = runs.seed.size
    _require_memory(count * variables.bytes_per_run(study) + solver_bytes(study, runs))
    warn_before_solving(study, runs)
    threads = usable_cores() if study.workload.among_threads else 1
    if not study.workload.in_batches:
        for sentence in on_a_long_job(expected_seconds(study, runs).sum(), 1):
            warnings.warn(sentence, stacklevel=3)
    results = variables.empty_results(study, count)
    profiles = study.starts(runs.seed.tolist()) if profiles is None else profiles
    solve_runs(study, profiles, runs, np.ones(count, bool), results, threads=threads)
    return variables.assemble(study, runs, results)


def _require_memory(size: int) -> None:
    way_out = "Use fewer runs or snapshots, or a sweep, which writes to a store."
    require_memory(size, "the runs need", way_out)
