"""gbens export"""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gbensemble.cli.console import print_line
from gbensemble.cli.options import (
    BoundaryWidth,
    GrainAngle,
    MinSize,
    Store,
    select,
    units_for_axes,
    with_selection,
)
from gbensemble.cli.report import beside
from gbensemble.errors import InputError
from gbensemble.grid import SIDES

if TYPE_CHECKING:
    import xarray as xr

# Each export, with the ending of its default name.
_ENDINGS = {name: f"-{name}.csv" for name in ("runs", "grains", "boundaries", "fates")}
_ENDINGS |= {"netcdf": ".nc", "vtk": "-vtk", "ang": "-ang"}


@with_selection()
def export(
    settings: dict[str, Any],
    store: Store,
    what: Annotated[
        str | None,
        typer.Argument(
            help="runs (the default), grains, boundaries or fates as CSV, netcdf, vtk, or ang."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", help="A file, or a folder for vtk and ang. By default, beside the store."
        ),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(help="The snapshots nearest these times, or all, and not the final state."),
    ] = None,
    min_size: MinSize = 0.0,
    grain_angle: GrainAngle = None,
    profiles: Annotated[bool, typer.Option(help="For netcdf: include θ at each snapshot.")] = True,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an export.")] = False,
    boundary_width: BoundaryWidth = None,
) -> None:
    """Write results as CSV, netCDF, VTK or an EBSD map."""
    from gbensemble.analysis.selection import profile_names, rule_for
    from gbensemble.microstructure.grains import USUAL_RULE
    from gbensemble.report.ang import write_maps
    from gbensemble.report.export import write_csv, write_netcdf
    from gbensemble.report.output import check_target
    from gbensemble.report.vtk import write_series

    what = what or {".nc": "netcdf", ".ang": "ang"}.get(out.suffix if out else "", "runs")
    dataset, units = select(store, settings), units_for_axes(boundary_width, None, None)
    rule = rule_for(dataset, min_size, grain_angle)
    _check_options(what, time is not None, rule != USUAL_RULE, profiles, units is not None)
    out = out or beside(store, _ENDINGS[what])
    if what == "ang":
        moment: Any = _as_times(time)
        if isinstance(moment, str) and (moment == "all" or {",", ":"} & set(moment)):
            raise InputError(f"time: an .ang file holds one snapshot, so give one and not {time}.")
        write_maps(dataset, out, moment, boundary_width, overwrite)
    elif what == "vtk":
        write_series(dataset, out, rule, boundary_width, overwrite)
    elif what == "netcdf":
        check_target(out, (".nc",), replace=overwrite)
        _warn_of_several_meshes(dataset)
        left_out = [] if profiles else ["theta", profile_names(dataset)[0]]
        write_netcdf(dataset.drop_vars(left_out, errors="ignore"), out, units)
    else:
        check_target(out, (".csv",), replace=overwrite)
        write_csv(dataset, what, out, _as_times(time), rule, None if what == "fates" else units)
    _warn_of_unfinished(dataset)
    print_line(out)


def _check_options(what: str, time: bool, rule: bool, profiles: bool, metres: bool) -> None:
    """The last four say which options were given, but `profiles` is true by default."""
    if what not in _ENDINGS:
        raise InputError(f"cannot export {what!r}. Use {', '.join(_ENDINGS)}.")
    if time and what not in ("grains", "boundaries", "ang"):
        raise InputError(f"--time is for grains, boundaries and ang, not {what}.")
    if rule and what in ("runs", "netcdf", "ang"):
        raise InputError(
            f"--min-size and --grain-angle are for grains, boundaries, fates and vtk, not {what}."
        )
    if not profiles and what != "netcdf":
        warnings.warn(f"--no-profiles does not apply to {what}.", stacklevel=1)
    if metres and what == "fates":
        warnings.warn("--boundary-width does not apply to fates.", stacklevel=1)


def _as_times(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _warn_of_several_meshes(dataset: "xr.Dataset") -> None:
    if "x" not in dataset.coords:
        varied = (name for name in ("dx", *SIDES.values(), "boundary") if name in dataset.coords)
        mesh = " and ".join(f"--{name}" for name in varied)
        warnings.warn(
            f"θ is left out, as these runs are on several meshes. Export each with {mesh}.",
            stacklevel=1,
        )


def _warn_of_unfinished(dataset: "xr.Dataset") -> None:
    from gbensemble.report.summary import status_counts

    counts = status_counts(dataset)
    for status in ("pending", "failed"):
        if counts[status]:
            runs = f"{counts[status]:,} of {dataset.sizes['run']:,} runs"
            warnings.warn(f"{runs} are {status}, and have no values in the export.", stacklevel=1)
