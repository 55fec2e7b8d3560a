"""gbens report, and the name of a file that stands beside a store."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gbensemble.cli.console import print_line
from gbensemble.cli.options import (
    DEFAULT_STORE,
    Against,
    Anneal,
    At,
    Between,
    BoundaryWidth,
    By,
    DensityScale,
    Final,
    GrainAngle,
    MinSize,
    Mobility,
    Size,
    Store,
    seconds_between,
    select,
    units_for_axes,
    with_selection,
)


def beside(store: str, ending: str) -> Path:
    """A name for an output: next to a local store, or in this folder for a remote one."""
    path = Path(store.removeprefix("file://")).expanduser()
    path = path if path.name.strip(".") else path.resolve()
    name = path.name.removesuffix(".zarr") + ending
    return Path(name) if "://" in store.removeprefix("file://") else path.with_name(name)


@with_selection(without=["anneal"])
def report(
    settings: dict[str, Any],
    store: Store = DEFAULT_STORE,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="By default, beside the store.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
    at: At = None,
    by: By = "model",
    between: Between = None,
    size: Size = None,
    against: Against = None,
    anneal: Anneal = None,
    final: Final = False,
    min_size: MinSize = 0.0,
    grain_angle: GrainAngle = None,
    boundary_width: BoundaryWidth = None,
    mobility: Mobility = None,
    density_scale: DensityScale = None,
) -> None:
    """Write one self-contained HTML page about a store."""
    from gbensemble.analysis.against import matches
    from gbensemble.analysis.selection import rule_for
    from gbensemble.report.answer import Answer
    from gbensemble.report.output import check_target
    from gbensemble.report.page import write_report

    units = units_for_axes(boundary_width, mobility, density_scale)
    seconds = seconds_between(anneal, against, settings)
    dataset = select(store, settings)
    rule = rule_for(dataset, min_size, grain_angle)
    answer = Answer(dataset, at, size, rule, by, between, units)
    out = out or beside(store, ".html")
    check_target(out, (".html", ".htm"))
    matched = matches(dataset, against, seconds) if against else None
    # The page is for sending on, so it names the store without the folders above it.
    write_report(answer, f"stores/{beside(store, '.zarr').name}", out, title, final, matched)
    print_line(out)
