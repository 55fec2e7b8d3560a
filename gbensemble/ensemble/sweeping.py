"""The sweep: plan, claim the store, and hand out its blocks."""

import os
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from importlib.util import find_spec
from itertools import islice
from typing import Any

import xarray as xr

from gbensemble.ensemble.cluster import local_cluster, preloads
from gbensemble.ensemble.plan import Plan, make_plan
from gbensemble.ensemble.progress import Progress
from gbensemble.ensemble.solving import make_solver
from gbensemble.ensemble.workers import Client, Pool, check_workers, count_workers, current_client
from gbensemble.errors import InputError
from gbensemble.store import layout
from gbensemble.store.attributes import attributes_of
from gbensemble.store.location import Location
from gbensemble.store.lock import sole_writer
from gbensemble.study.cost import warn_if_slow
from gbensemble.study.loading import load_study
from gbensemble.study.settings import parse_settings
from gbensemble.study.study import Study


def sweep(
    store: str | os.PathLike[str],
    alpha: Any = None,
    seeds: Any = None,
    *,
    client: Client | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    repair: bool = False,
    progress: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Run, resume or extend an ensemble in a Zarr store, and open it.

    There is one run for each model, α and seed, and only the missing ones are computed: on
    `client`, else the current Dask client, else `workers` threads (one a core). The settings are
    those of `simulate`, and length, amplitude, layer, smooth, ripple, noise and the scan options.

    `repair` also recomputes damaged runs; with no settings it finishes the store's own study.
    `overwrite` replaces the store. `progress` reports on stderr.
    """
    study = requested_study({"alpha": alpha, "seeds": seeds, **settings}, repair)
    client = client or current_client()
    run_sweep(
        study,
        Location(store),
        Progress(progress),
        client,
        count_workers(workers),
        overwrite=overwrite,
        repair=repair,
    )
    return layout.open_store(store)


def requested_study(settings: dict[str, Any], repair: bool) -> Study | None:
    if repair and all(value is None for value in settings.values()):
        return None
    return load_study(parse_settings(settings))


def run_sweep(
    study: Study | None,
    location: Location,
    progress: Progress,
    client: Client | None = None,
    workers: int = 2,
    *,
    processes: bool = False,
    overwrite: bool = False,
    repair: bool = False,
) -> None:
    """Without a client, the work goes to so many threads or, with `processes`, local workers."""
    if overwrite and repair:
        raise InputError("overwrite replaces the store and repair keeps it. Give one of them.")
    if client is not None:
        check_workers(client)
    seen = layout.read_root(location)
    plan = make_plan(study, location, fresh=overwrite or seen is None, repair=repair)

    with ExitStack() as stack:
        claim = stack.enter_context(sole_writer(location))
        root = layout.read_root(location)
        if root != seen or claim.inherited:  # another writer has been here
            fresh = overwrite or root is None
            plan = make_plan(study, location, fresh=fresh, repair=repair or claim.inherited)
        progress.say(plan.describe(location.name))
        warn_if_slow(plan.study, plan.runs.take(plan.wanted))
        if client is not None:
            check_workers(client, location.url, claim.token)

        if overwrite:
            layout.clear(location)
        if plan.check:
            location.sweep_up()
        if plan.wanted.size > plan.stored or claim.inherited:
            attributes = root["attributes"] if root and plan.stored else attributes_of(plan.study)
            layout.publish(location, plan.study, plan.runs, plan.chunks, attributes)
        if not (tasks := plan.tasks()):
            return

        if client is None and not (processes and preloads(plan.study.settings.method)):
            # Once, here, and not by all workers at the same time.
            make_solver(plan.study, plan.runs.model[0]).compile()
        if client is None and processes:
            client = stack.enter_context(local_cluster(min(workers, len(tasks))))
            if find_spec("bokeh"):
                progress.say(f"Dashboard: {client.dashboard_link}")
        pool = Pool(client, workers, location, claim.token)
        running: set[Future[Any]] = set()
        try:
            _hand_out(plan, tasks, pool, running, progress)
        finally:
            claim.withdraw()  # tasks that still run see this, and stop
            pool.close(running)


def _hand_out(
    plan: Plan, tasks: list[slice], pool: Pool, running: set[Future[Any]], progress: Progress
) -> None:
    """Keep a few tasks ready for each thread, so the scheduler's graph is small at any size."""
    waiting = iter(tasks)
    done = repaired = 0
    threads, was_idle = pool.threads(), False
    with progress.counting(int(plan.wanted.sum())) as count:
        while True:
            if threads == 0 and not was_idle:
                progress.say("The scheduler has no workers. Waiting for one to join.")
            was_idle = threads == 0
            for rows in islice(waiting, max(0, 3 * threads + 2 - len(running))):
                labels = [column.tolist() for column in plan.runs.take(rows)]
                running.add(pool.submit(rows.start, labels, plan.wanted[rows].tolist()))
            if not running:
                break
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                running.remove(future)
                computed, mended = pool.result(future)
                done, repaired = done + computed, repaired + mended
                if computed:
                    count(done)
            threads = pool.threads()
    if repaired:
        progress.say(f"Recomputed {repaired:,} runs whose chunks were damaged.")
