"""The commands that read results: gbens compare, plot, report and export."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gbensemble.cli.options import Json, Store, with_selection
from gbensemble.cli.printing import note, print_json, print_table, print_text
from gbensemble.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MinSize = Annotated[float, typer.Option(help="Grains smaller than this count as boundary.")]


def beside(store: str, ending: str) -> Path:
    """A name for an output: next to a local store, or in this folder for a remote one."""
    path = Path(store.removeprefix("file://")).expanduser()
    path = path if path.name.strip(".") else path.resolve()
    name = path.name.removesuffix(".zarr") + ending
    return Path(name) if "://" in store.removeprefix("file://") else path.with_name(name)


def _select(store: str, selection: dict[str, Any], dask: bool = True) -> "xr.Dataset":
    from gbensemble.store.location import Location
    from gbensemble.store.opening import open_results

    return open_results(Location(store), selection, {} if dask else None)


@with_selection(without=["model"])
def compare(settings: dict[str, Any], store: Store, json: Json = False) -> None:
    """Compare SED with CED, paired by seed."""
    from gbensemble.analysis import comparison
    from gbensemble.report import findings

    table = comparison.compare(_select(store, settings, dask=False))
    words = {metric: findings.finding(table, metric) for metric in comparison.METRICS}
    if json:
        rows = table.to_dataframe().reset_index().to_dict("records")
        print_json({"table": rows, "findings": words, **table.attrs})
        for caution in findings.cautions(table):
            note(caution)
        return
    for metric, name in comparison.METRICS.items():
        print_table(name, *findings.table_of(table, metric))
    print("* p < 0.05 after Holm's correction across α.\n")
    for metric, name in comparison.METRICS.items():
        print_text(f"{name}: {words[metric]}")
    print()
    for caution in (*findings.cautions(table), findings.MESH_CAVEAT):
        print_text(caution)


@with_selection(without=["alpha"])
def plot(
    settings: dict[str, Any],
    store: Store,
    kinds: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="KIND...",
            help="comparison, history, sizes, slopes, spacetime, profiles or fits. Default: all.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="A folder, or for one figure a .png, .svg or .pdf file."),
    ] = None,
    file_format: Annotated[str, typer.Option("--format", help="png, svg or pdf.")] = "png",
    alpha: Annotated[float | None, typer.Option(help="By default, the one nearest 0.37.")] = None,
    seed: Annotated[int | None, typer.Option(help="For profiles and spacetime.")] = None,
    metric: Annotated[
        str, typer.Option(help="For comparison: grain_count, grain_size, energy or t_final.")
    ] = "grain_count",
    min_size: MinSize = 0.0,
) -> None:
    """Draw figures of a store."""
    from gbensemble.report.figures import KINDS, Plots, style

    if unknown := [kind for kind in kinds or () if kind not in KINDS]:
        raise InputError(f"unknown figure {unknown[0]!r}. Use {', '.join(KINDS)}.")
    ending = f".{file_format.lower().lstrip('.')}"
    if ending not in style.FORMATS:
        raise InputError(f"format: {file_format} is unknown. Use png, svg or pdf.")
    out = out or beside(store, "-figures")
    one_file = out.suffix[1:].isalpha() and not out.is_dir()
    if one_file and len(kinds or ()) > 1:
        raise InputError(f"{out} can hold one figure. Name one, or give a folder.")
    dataset = _select(store, settings)
    if not kinds:
        impossible = [] if dataset.attrs["profiles"] else ["spacetime", "profiles"]
        impossible += [] if len(set(dataset.model.values)) > 1 else ["comparison"]
        kinds = [kind for kind in KINDS if kind not in impossible][: 1 if one_file else None]

    choices = {"alpha": alpha, "seed": seed, "metric": metric, "min_size": min_size}
    for kind in kinds:
        draw = getattr(Plots(dataset), kind)
        path = out if one_file else out / f"{kind}{ending}"
        style.save(draw(**{name: choices[name] for name in KINDS[kind].options}), path)
        print(path)


@with_selection()
def report(
    settings: dict[str, Any],
    store: Store,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="By default, beside the store.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
) -> None:
    """Write one self-contained HTML page about a store."""
    from gbensemble.report.output import check_target
    from gbensemble.report.page import write_report

    dataset = _select(store, settings)
    out = out or beside(store, ".html")
    check_target(out, (".html", ".htm"))
    # The page is for sending on, so it names the store without the folders above it.
    write_report(dataset, f"stores/{beside(store, '.zarr').name}", out, title)
    print(out)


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
    profiles: Annotated[bool, typer.Option(help="For netcdf: include θ at each snapshot.")] = True,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an export.")] = False,
) -> None:
    """Write runs, grains or boundaries as CSV, or a selection as netCDF."""
    from gbensemble.report.export import write_csv, write_netcdf
    from gbensemble.report.output import check_target

    what = what or ("netcdf" if out and out.suffix == ".nc" else "runs")
    if what not in ("runs", "grains", "boundaries", "netcdf"):
        raise InputError(f"cannot export {what!r}. Use runs, grains, boundaries or netcdf.")
    if (time is not None or min_size) and what not in ("grains", "boundaries"):
        raise InputError(f"--time and --min-size are for grains and boundaries, not {what}.")
    dataset = _select(store, settings)
    out = out or beside(store, ".nc" if what == "netcdf" else f"-{what}.csv")
    check_target(out, (".nc",) if what == "netcdf" else (".csv",), replace=overwrite)
    if what == "netcdf":
        write_netcdf(dataset if profiles else dataset.drop_vars("theta", errors="ignore"), out)
    else:
        write_csv(dataset, what, out, time, min_size)
    print(out)
