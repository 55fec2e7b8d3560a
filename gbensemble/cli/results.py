"""The commands that write results for others: gbens report and export."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from gbensemble.cli.console import print_line
from gbensemble.cli.options import (
    DEFAULT_STORE,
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
    select,
    units_for_axes,
    with_selection,
)
from gbensemble.errors import InputError
from gbensemble.model.grains import PAPERS_RULE, grain_rule


def beside(store: str, ending: str) -> Path:
    """A name for an output: next to a local store, or in this folder for a remote one."""
    path = Path(store.removeprefix("file://")).expanduser()
    path = path if path.name.strip(".") else path.resolve()
    name = path.name.removesuffix(".zarr") + ending
    return Path(name) if "://" in store.removeprefix("file://") else path.with_name(name)


@with_selection()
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
    final: Final = False,
    min_size: MinSize = 0.0,
    grain_angle: GrainAngle = 10.0,
    boundary_width: BoundaryWidth = None,
    mobility: Mobility = None,
    density_scale: DensityScale = None,
) -> None:
    """Write one self-contained HTML page about a store."""
    from gbensemble.report.answer import Answer
    from gbensemble.report.output import check_target
    from gbensemble.report.page import write_report

    units = units_for_axes(boundary_width, mobility, density_scale)
    answer = Answer(
        select(store, settings), at, size, grain_rule(min_size, grain_angle), by, between
    )
    out = out or beside(store, ".html")
    check_target(out, (".html", ".htm"))
    # The page is for sending on, so it names the store without the folders above it.
    write_report(answer, f"stores/{beside(store, '.zarr').name}", out, title, final, units)
    print_line(out)


@with_selection()
def export(
    settings: dict[str, Any],
    store: Store,
    what: Annotated[
        str | None,
        typer.Argument(help="runs (the default), grains or boundaries as CSV, or netcdf."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="By default, beside the store.")
    ] = None,
    time: Annotated[
        float | None, typer.Option(help="The snapshot nearest this time, not the final state.")
    ] = None,
    min_size: MinSize = 0.0,
    grain_angle: GrainAngle = 10.0,
    profiles: Annotated[bool, typer.Option(help="For netcdf: include θ at each snapshot.")] = True,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an export.")] = False,
) -> None:
    """Write runs, grains or boundaries as CSV, or runs as netCDF."""
    from gbensemble.report.export import write_csv, write_netcdf
    from gbensemble.report.output import check_target
    from gbensemble.report.summary import status_counts

    what = what or ("netcdf" if out and out.suffix == ".nc" else "runs")
    if what not in ("runs", "grains", "boundaries", "netcdf"):
        raise InputError(f"cannot export {what!r}. Use runs, grains, boundaries or netcdf.")
    rule = grain_rule(min_size, grain_angle)
    if (time is not None or rule != PAPERS_RULE) and what not in ("grains", "boundaries"):
        raise InputError(
            f"--time, --min-size and --grain-angle are for grains and boundaries, not {what}."
        )
    if not profiles and what != "netcdf":
        warnings.warn(f"--no-profiles does not apply to {what}.", stacklevel=1)
    dataset = select(store, settings)
    out = out or beside(store, ".nc" if what == "netcdf" else f"-{what}.csv")
    check_target(out, (".nc",) if what == "netcdf" else (".csv",), replace=overwrite)
    if what == "netcdf":
        if "x" not in dataset.coords:
            varied = (
                name for name in ("dx", "length", "height", "boundary") if name in dataset.coords
            )
            mesh = " and ".join(f"--{name}" for name in varied)
            warnings.warn(
                f"θ is left out, as these runs are on several meshes. Export each with {mesh}.",
                stacklevel=1,
            )
        write_netcdf(dataset if profiles else dataset.drop_vars("theta", errors="ignore"), out)
    else:
        write_csv(dataset, what, out, time, rule)
    counts = status_counts(dataset)
    for status in ("pending", "failed"):
        if counts[status]:
            runs = f"{counts[status]:,} of {dataset.sizes['run']:,} runs"
            warnings.warn(f"{runs} are {status}, and have no values in the export.", stacklevel=1)
    print_line(out)
