"""The sweep: plan, claim the store, lay it out, and hand out its tasks."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any, NamedTuple, Unpack

import xarray as xr
from distributed import Client

from gbensemble.arguments import Numbers, Seeds
from gbensemble.conventions import TODAY
from gbensemble.energy.own_models import OwnModel
from gbensemble.ensemble.cluster import local_cluster, preloads
from gbensemble.ensemble.mesh_check import at_half_dx
from gbensemble.ensemble.plan.part import Part
from gbensemble.ensemble.plan.whole import Plan, make_plan
from gbensemble.ensemble.scheduler.progress import Progress
from gbensemble.ensemble.scheduler.tasks import Tasks
from gbensemble.ensemble.scheduler.workers import (
    Dispatcher,
    Pool,
    check_memory_limits,
    check_workers,
    count_workers,
    fitting_in_memory,
    usable_client,
)
from gbensemble.equations.problem import Runs
from gbensemble.errors import InputError
from gbensemble.store import layout
from gbensemble.store.attributes import Record, add_finer_runs
from gbensemble.store.grid.combinations import combinations_of, grid_around, models_in, publish_grid
from gbensemble.store.location import Location
from gbensemble.store.lock import Claim, read_claim, require, sole_writer
from gbensemble.store.read import open_store
from gbensemble.store.root import conventions_at, read_root
from gbensemble.study.grid import ParameterGrid, load_grid
from gbensemble.study.keywords import SweepKeywords
from gbensemble.study.signatures import shows
from gbensemble.study.study import Study, on_a_long_job, solver_bytes, warn_before_solving


@shows("SweepKeywords")
def sweep(
    store: str | os.PathLike[str],
    alpha: Numbers | None = None,
    seeds: Seeds | None = None,
    *,
    client: Client | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    repair: bool = False,
    progress: bool = False,
    mesh_check: bool = True,
    **settings: Unpack[SweepKeywords],
) -> xr.Dataset:
    """Run, resume or extend an ensemble in a Zarr store, and open it.

    There is one run for each model, α and seed, and only the missing ones are computed. Give a
    list for a setting such as `dx` or `data`, and the store is a grid over their combinations.

    Parameters
    ----------
    store : str or path
        A folder, or a URL such as ``s3://bucket/a.zarr``.
    alpha : float, list or str, default 0.37
        The weight of the penalty on kinks. "0.1:1" is ten even values.
    seeds : int, range or list, default 20
        The random starts. A count n stands for ``range(n)``.
    client : distributed.Client, optional
        Where to compute. By default on the current Dask client, and without one on threads.
    workers : int, optional
        The number of those threads: one a core by default.
    overwrite : bool
        Replace the store.
    repair : bool
        Recompute damaged runs too. With no settings, finish the store's own study.
    progress : bool
        Report on stderr.
    mesh_check : bool
        Where `refine` is auto, end by running some seeds again at dx / 2.
    {settings}

    Returns
    -------
    xarray.Dataset
        The whole store, as `open_store` gives it.

    Examples
    --------
    >>> ds = gb.sweep("stores/grid.zarr", alpha=[0.37, 1], dx=[0.1, 0.05], seeds=20)
    >>> gb.compare(ds)
    """
    given = {"alpha": alpha, "seeds": seeds, **settings}
    grid = requested_grid(given, Location(store), repair=repair, overwrite=overwrite)
    run_sweep(
        grid,
        Location(store),
        Progress(progress),
        usable_client(client),
        count_workers(workers),
        overwrite=overwrite,
        repair=repair,
        mesh_check=mesh_check,
    )
    return open_store(store)


def requested_grid(
    settings: Mapping[str, Any], location: Location, *, repair: bool, overwrite: bool
) -> ParameterGrid | None:
    """What the settings ask for. None stands for the store's own study."""
    if repair and all(value is None for value in settings.values()):
        return None
    held = [] if settings.get("model") is None else held_models(location, overwrite)
    return load_grid(settings, TODAY if overwrite else conventions_at(location), held)


def held_models(location: Location, overwrite: bool) -> list[OwnModel]:
    """The own models that a sweep into this store can take by name."""
    return [] if overwrite else models_in(location, read_root(location))


def run_sweep(
    grid: ParameterGrid | None,
    location: Location,
    progress: Progress,
    client: Client | None = None,
    workers: int = 2,
    *,
    processes: bool = False,
    overwrite: bool = False,
    repair: bool = False,
    mesh_check: bool = False,
) -> None:
    """Without a client, the work goes to so many threads or, with `processes`, local workers."""
    if overwrite and repair:
        raise InputError("overwrite replaces the store and repair keeps it. Give one of them.")
    if client is not None:
        check_workers(client)
    # A combination is written under its grid's lock, and the grid's root follows it.
    around = grid_around(location)
    if around and overwrite:
        raise InputError(f"{location.name} is part of a grid. Overwrite the whole, or neither.")
    claimed = around or location
    location.require_literal()
    seen = read_root(location)
    plan = make_plan(grid, location, seen, repair=repair, overwrite=overwrite)
    if plan.is_idle(seen) and not _has_checks_to_do(plan, claimed, mesh_check):
        progress.say(plan.describe(location.name))
        return
    team = _team(plan, mesh_check, client, workers, processes)

    with sole_writer(claimed) as claim:
        root = read_root(location)
        if root != seen or claim.inherited:  # another writer has been here
            repair |= claim.inherited
            plan = make_plan(grid, location, root, repair=repair, overwrite=overwrite)
        progress.say(plan.describe(location.name))
        for part in plan.parts:
            warn_before_solving(part.study, part.runs.take(part.wanted))
        if client is not None:
            check_workers(client, claimed.url, claim.token)

        if overwrite or root is None:
            layout.clear(location)
        _lay_out(plan, location, again=claim.inherited)
        if around:
            publish_grid(around, combinations_of(read_root(around)))
        _compute(plan, mesh_check, team, claim, progress)


def _has_checks_to_do(plan: Plan, claimed: Location, mesh_check: bool) -> bool:
    """Whether the mesh is unchecked, or the chunks of a writer that died and left its claim."""
    may_write = claimed.remote or os.access(claimed.url, os.W_OK)
    unchecked = mesh_check and any(part.unchecked for part in plan.parts)
    return may_write and (unchecked or read_claim(claimed) is not None)


class _Team(NamedTuple):
    """Who computes: a client's workers, or else local threads or processes."""

    client: Client | None
    processes: bool
    cores: int
    workers: int  # as many of the cores as have room for a task
    task_bytes: int


def _team(
    plan: Plan, mesh_check: bool, client: Client | None, cores: int, processes: bool
) -> _Team:
    """Refuses runs that are too large for a worker."""
    work, workers = _work(plan, mesh_check), cores
    task_bytes = max(solver_bytes(study, runs) for study, runs in work)
    if client is not None:
        check_memory_limits(client, task_bytes, sum(runs.seed.size for _, runs in work))
    elif not plan.parts[0].study.workload.in_batches:  # a batch is small beside its worker
        workers = fitting_in_memory(cores, task_bytes)
    return _Team(client, processes, cores, workers, task_bytes)


def _compute(plan: Plan, mesh_check: bool, team: _Team, claim: Claim, progress: Progress) -> None:
    """Do the plan's tasks, in a store that is laid out."""
    tasks, client = Tasks(plan, mesh_check), team.client
    if not (jobs := tasks.blocks + len(tasks.checks)):
        return
    if not plan.parts[0].study.workload.in_batches:
        threads = team.cores if client is None else sum(client.nthreads().values())
        for sentence in on_a_long_job(tasks.total_seconds, min(threads, jobs)):
            progress.alert(sentence)
    workers, helpers = min(team.workers, jobs), 1
    if client is None:
        helpers = team.cores // workers  # the cores that have no task share a run
        _compile(_work(plan, mesh_check), team.processes)

    with ExitStack() as stack:
        if client is None and team.processes:
            client = stack.enter_context(local_cluster(workers))
            if find_spec("bokeh"):
                progress.say(f"Dashboard: {client.dashboard_link}")
        pool = Pool(client, workers, helpers, claim, team.task_bytes)
        dispatcher = Dispatcher(tasks, pool, progress)
        try:
            dispatcher.finish(plan.wanted)
            if dispatcher.checked:
                require(claim.location, claim.token)
                _keep_checks(dispatcher.checked, claim.location)
        finally:
            claim.withdraw()  # tasks that still run see this, and stop
            pool.close(set(dispatcher.running))


def _work(plan: Plan, mesh_check: bool) -> list[tuple[Study, Runs]]:
    """The runs that are to be solved, with their studies."""
    work = [(part.study, part.runs.take(part.wanted)) for part in plan.parts]
    for part in plan.parts if mesh_check else ():
        for runs in map(part.runs.take, part.unchecked):
            work.append((at_half_dx(part.study), runs))
    return work


def _lay_out(plan: Plan, location: Location, *, again: bool) -> None:
    """Make or extend each store, and then the grid. `again` mends a layout that was cut off."""

    around = grid_around(location)
    labels_as_combination = combinations_of(read_root(around))[location.last_part] if around else {}
    joining = plan.combinations.keys() - combinations_of(read_root(location)).keys()

    def lay_out(part: Part) -> None:
        if plan.combinations and not part.stored:  # the plan has seen that it holds no result
            layout.clear(part.location)
        if part.wanted.size > part.stored or again or part.location.last_part in joining:
            labels = plan.combinations.get(part.location.last_part) or labels_as_combination
            layout.publish(
                part.location, part.study, part.runs, part.chunks, part.attributes, labels
            )

    if any(part.check for part in plan.parts):
        location.sweep_up()
    # Writers mostly wait for the disk, but each holds a copy of its start.
    largest = max(part.size(0, with_start=True) for part in plan.parts)
    with ThreadPoolExecutor(1 if largest > layout.TASK_BYTES / 8 else 8) as writers:
        list(writers.map(lay_out, plan.parts))
    if plan.combinations:
        publish_grid(location, plan.combinations)


def _keep_checks(checked: dict[Part, list[Record]], claimed: Location) -> None:
    try:
        for part, records in checked.items():
            add_finer_runs(part.location, part.study.times.tolist(), records)
    finally:
        if combinations := combinations_of(read_root(claimed)):
            publish_grid(claimed, combinations)


def _compile(work: list[tuple[Study, Runs]], processes: bool) -> None:
    """Compile the kernels once, here, and not in all workers at the same time."""
    by_kernel = {
        (recipe.kernel, study.settings.backend, study.space.ndim): (study, recipe)
        for study, runs in work
        for recipe in study.batches(runs)
    }
    for study, recipe in by_kernel.values():
        if not (processes and preloads(study.space.ndim, recipe.kernel)):
            study.equation.compile(study, recipe)
