"""gbens sweep"""

import logging
import shlex
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from gbensemble.cli.compare import print_answer
from gbensemble.cli.console import note, print_json, print_table, print_text
from gbensemble.cli.options import DEFAULT_STORE, PLACES, Json, StudyFile, from_file, with_settings
from gbensemble.cli.run import lifetimes_as_json, print_lifetimes
from gbensemble.energy.names import label
from gbensemble.ensemble import cluster
from gbensemble.equations.registry import FIELDS
from gbensemble.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from gbensemble.report.answer import Answer
    from gbensemble.study.grid import ParameterGrid


@with_settings(FIELDS)
def sweep(
    settings: dict[str, Any],
    study_file: StudyFile = None,
    store: Annotated[
        str | None,
        typer.Option(
            help="Where the runs are kept: a folder or a URL.", show_default=DEFAULT_STORE
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(help="How many processes compute at once.", show_default="one a core"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this running Dask scheduler.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the store.")] = False,
    repair: Annotated[
        bool,
        typer.Option(
            "--repair",
            help="Recompute damaged runs too. With no settings, finish the store's own study.",
        ),
    ] = False,
    mesh_check: Annotated[
        bool | None,
        typer.Option(help="End by running some seeds again at dx / 2.", show_default="yes"),
    ] = None,
    json: Json = False,
) -> int:
    """Run, resume or extend an ensemble.

    Several values of a setting make a grid: write numbers like α (--dx 0.1,0.05), and
    repeat the option for names (--data al-110 --data al-100).
    For the options of one equation alone, add it: gbens sweep --equation phase-field --help
    """
    # Dask logs a traceback for each lost connection. Faults reach the user through the sweep.
    logging.disable()
    cluster.note_inherited()
    try:
        cluster.warm_up("gbensemble.cli.preload" if scheduler is None else None)
        from gbensemble.ensemble.scheduler.progress import Progress
        from gbensemble.ensemble.scheduler.workers import connect, count_workers
        from gbensemble.ensemble.sweep import requested_grid, run_sweep
        from gbensemble.store.location import Location
        from gbensemble.store.read import open_results

        written = from_file(study_file)
        places = _places(written, store, workers, scheduler, mesh_check)
        location = Location(places.store)
        grid = requested_grid(written | settings, location, repair=repair, overwrite=overwrite)
        if grid:
            _say_what_was_read(grid)
        with ExitStack() as stack:
            client = stack.enter_context(connect(places.scheduler)) if places.scheduler else None
            run_sweep(
                grid,
                location,
                Progress(True),
                client,
                count_workers(places.workers),
                processes=True,
                overwrite=overwrite,
                repair=repair,
                mesh_check=places.mesh_check,
            )
    except KeyboardInterrupt:
        again = "again without --overwrite" if overwrite else "again"
        note(f"Interrupted. The finished runs are kept: run the same command {again} to go on.")
        return 130
    finally:
        cluster.end_helpers()
    return _summarise(open_results(location), location.name, json)


class _Places(NamedTuple):
    """Where and how a sweep runs. None of this changes what a run is."""

    store: str
    workers: int | None
    scheduler: str | None
    mesh_check: bool


def _places(
    written: dict[str, Any],
    store: str | None,
    workers: int | None,
    scheduler: str | None,
    mesh_check: bool | None,
) -> _Places:
    """From the options, or else from the study file. They are taken out of `written`."""
    in_file = {name: written.pop(name, None) for name in PLACES}
    if workers is None and scheduler is None:
        workers, scheduler = in_file["workers"], in_file["scheduler"]
    if workers is not None and scheduler:
        raise InputError("workers sizes a local cluster, and scheduler uses another. Give one.")
    if not isinstance(in_file["mesh_check"], bool | None):
        raise InputError(f"mesh_check: {in_file['mesh_check']!r} is not true or false.")
    if store is None:
        store = str(in_file["store"] or DEFAULT_STORE)
    if mesh_check is None:
        mesh_check = in_file["mesh_check"] is not False
    return _Places(store, workers, str(scheduler) if scheduler else None, mesh_check)


def _say_what_was_read(grid: "ParameterGrid") -> None:
    from gbensemble.inputs.energies import BUNDLED
    from gbensemble.study.fit_warnings import scaling

    first = grid.studies[0]
    if first.scan_reading:
        note(f"{first.settings.scan}: {first.scan_reading}.")
    if not ("data" in grid.varied or first.table.name in BUNDLED or first.settings.energy_scale):
        note(scaling(first))


def _summarise(dataset: "xr.Dataset", name: str, json: bool) -> int:
    from gbensemble.analysis import cautions, convergence, selection
    from gbensemble.report.answer import Answer
    from gbensemble.report.summary import status_counts
    from gbensemble.store.variables import explain_failures

    counts, answer = status_counts(dataset), Answer(dataset)
    compared = bool(counts["equilibrium"] + counts["reached_t_end"]) and answer.has_sides
    with_final_values = json or selection.is_pinned(dataset) or not compared
    if json:
        _print_as_json(answer, name, counts, compared)
    else:
        _print_as_text(answer, compared, with_final_values)

    notes: list[str] = []
    if compared and json:
        notes += map(answer.named, answer.notes())
    if not compared:
        notes += answer.on_earlier_rules()
        notes += cautions.on_failed_checks(convergence.failed_checks(dataset))
    may_stop = selection.has_setting(dataset, "tolerance") and dataset.attrs.get("tolerance") != 0
    if with_final_values and counts["reached_t_end"] and may_stop:
        notes.append(f"{counts['reached_t_end']:,} runs reached t_end before equilibrium.")
    notes += explain_failures(dataset)
    if "scan" in dataset.attrs and not json:
        notes.append(f"To see the scan as it was read: gbens plot {shlex.quote(name)} scan")
    if compared and not json:
        notes.append(f"For figures and details: gbens report {shlex.quote(name)}")
    for sentence in notes:
        note(sentence)
    return 1 if counts["failed"] else 0


def _print_as_json(answer: "Answer", name: str, counts: dict[str, int], compared: bool) -> None:
    from gbensemble.analysis import metrics, selection

    labels = ["model", "alpha", *selection.varied(answer.dataset)]
    means = metrics.final_values(answer.loaded).groupby(labels).grain_count.mean()
    shown = selection.worth_showing([*labels, "grain_count"], answer.dataset)
    rows = means.reset_index()[shown].to_dict("records")
    more = (answer.as_json() if compared else {}) | lifetimes_as_json(answer.dataset)
    if not answer.has_sides:
        more |= answer.remarks_as_json()
    print_json({"store": name, "runs": counts, "mean_final_grains": rows, **more})


def _print_as_text(answer: "Answer", compared: bool, with_final_values: bool) -> None:
    from gbensemble.analysis import selection
    from gbensemble.report.summary import mean_grains

    dataset = answer.dataset
    if compared:
        print_answer(answer, [])
    if with_final_values:
        print("\n" if compared else "", end="")
        pinned = ", pinned by this mesh" if selection.is_pinned(dataset) else ""
        print_table(f"Mean final grains ± standard error{pinned}", *mean_grains(answer.loaded))
    for title, rows in () if answer.has_sides else answer.remark_tables():
        print_table(title, *rows)
    for sentence in () if answer.has_sides else answer.remarks():
        print_text(sentence)
    given = not selection.initial_kind(dataset).random and "rows_in_block" not in dataset.attrs
    has_noise = selection.has_setting(dataset, "noise")
    if given and has_noise and dataset.status.isin(selection.FINISHED).any():
        _print_survival(dataset.gb.survival())
    print_lifetimes(dataset)


def _print_survival(survival: "xr.Dataset") -> None:
    from gbensemble.report.summary import shown

    frame = survival.to_dataframe().dropna()
    rows = [
        [
            label(model),
            *map(shown, labels),
            f"{share:.0%}",
            f"{low:.0%} to {high:.0%}",
            f"{runs:.0f}",
        ]
        for (model, *labels), share, low, high, runs in frame.itertuples()
    ]
    print_table(
        f"Runs that keep the {shown(survival.attrs['grains'])} grains of the initial condition",
        ["model", "α", *frame.index.names[2:], "share", "95 % interval", "runs"],
        rows,
    )
