"""gbens run"""

import hashlib
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gbensemble.cli.console import note, print_json, print_line, print_table
from gbensemble.cli.options import DensityScale, Epsilon, Json, Mobility, with_settings
from gbensemble.cli.report import beside
from gbensemble.energy.names import label
from gbensemble.equations.registry import FIELDS, applies
from gbensemble.errors import InputError
from gbensemble.grid import SIDES
from gbensemble.study.settings import parse_settings
from gbensemble.units import Units

if TYPE_CHECKING:
    import xarray as xr

    from gbensemble.study.grid import ParameterGrid
    from gbensemble.study.study import Study


@with_settings(FIELDS, without=["seeds", "profiles"])
def run(
    settings: dict[str, Any],
    seed: Annotated[
        int | None,
        typer.Option(
            help="Of the random initial condition or the noise, or the row of a map.",
            show_default="the first",
        ),
    ] = None,
    store: Annotated[
        str | None, typer.Option(help="By default, a name in stores/ made from the settings.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The figure. By default, beside the store.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the store.")] = False,
    mobility: Mobility = None,
    density_scale: DensityScale = None,
    epsilon: Epsilon = None,
    json: Json = False,
) -> int:
    """Evolve one initial condition: random, of layers, or from a scan."""
    from gbensemble.ensemble.scheduler.progress import Progress
    from gbensemble.ensemble.sweep import run_sweep
    from gbensemble.report.figures import style
    from gbensemble.report.output import check_target
    from gbensemble.report.scales import units_of
    from gbensemble.store.location import Location
    from gbensemble.store.variables import explain_failures

    units = _units(settings, mobility, density_scale, epsilon)
    if units and epsilon is not None:
        if not applies("alpha", settings):
            raise InputError("epsilon sets α, which this equation has not. Leave it out.")
        settings["alpha"] = units.alpha
    grid = _one_study(settings, seed, None if overwrite else store, units)
    (study,) = grid.studies
    store = store or _default_store(study)
    out = out or beside(store, ".png")
    check_target(out, style.FORMATS)
    run_sweep(grid, Location(store), Progress(False), overwrite=overwrite)

    dataset = _runs_of(study, store)
    units = units_of(dataset, units)
    rows = [_outcome(dataset.isel(run=row), study, units) for row in range(dataset.sizes["run"])]
    drawn = any(row["status"] != "failed" for row in rows)
    if drawn:
        style.save(_figure(dataset, units), out)
    if json:
        figure = str(out) if drawn else None
        print_json({"store": store, "figure": figure, "runs": rows, **lifetimes_as_json(dataset)})
    else:
        _print(rows, study, units)
        print_lifetimes(dataset, units)
        print_line(f"Store: {store}" + (f"\nFigure: {out}" if drawn else ""))
    failures = explain_failures(dataset)
    for sentence in failures:
        note(sentence)
    return 1 if failures else 0


def _one_study(
    settings: dict[str, Any], seed: int | None, store: str | None, units: Units | None
) -> "ParameterGrid":
    """`store` is one whose format and own models the study may take."""
    from gbensemble.conventions import TODAY
    from gbensemble.ensemble.sweep import held_models
    from gbensemble.store.location import Location
    from gbensemble.store.root import conventions_at
    from gbensemble.study import loading
    from gbensemble.study.grid import ParameterGrid
    from gbensemble.study.loading import offered_models

    parsed = parse_settings(settings | {"seeds": [seed or 0]})
    if len(parsed.alpha) > 1:
        raise InputError("alpha: run takes one value. For several, use gbens sweep.")
    conventions = conventions_at(Location(store)) if store else TODAY
    scan = loading.scan_of(parsed, conventions)
    if seed is None and scan:
        first = next(row for row in count() if row not in scan.blank_rows)
        parsed = parsed.model_copy(update={"seeds": (first,)})
    table, offered = loading.table_of(parsed), offered_models(None, [parsed.data])
    offered += held_models(Location(store), overwrite=False) if store else []
    study = loading.load_study(parsed, table, scan, offered=offered, conventions=conventions)

    used = {"boundary_width": None} if units else {}
    loading.warn_of_unused([study.settings.model_copy(update=used)], study.own_models)
    loading.warn_of_fits(study)
    if study.scan_reading:
        note(f"{study.settings.scan}: {study.scan_reading}.")
    return ParameterGrid((), (study,), scan)


def _runs_of(study: "Study", store: str) -> "xr.Dataset":
    """The store may hold more, and may be a grid."""
    from gbensemble.store.attributes import fixed_settings
    from gbensemble.store.grid.combinations import varied_in
    from gbensemble.store.location import Location
    from gbensemble.store.read import open_store
    from gbensemble.store.root import read_root

    settings = study.settings
    values = fixed_settings(study) | {"data": settings.data}
    varied = {name: values[name] for name in varied_in(read_root(Location(store)))}
    return open_store(
        store, alpha=settings.alpha, seeds=settings.seeds, model=settings.model, **varied
    )


def _units(
    settings: dict[str, Any], mobility: float | None, scale: float | None, epsilon: float | None
) -> Units | None:
    given = parse_settings({name: settings.get(name) for name in ("boundary_width", "alpha")})
    width = given.boundary_width
    if (mobility, scale, epsilon) == (None,) * 3:
        return None if width is None else Units(width)
    if (
        width is None
        or mobility is None
        or scale is None
        or (epsilon is not None and "alpha" in settings)
    ):
        raise InputError(
            "physical units need --boundary-width, --mobility and --density-scale together, and "
            "--epsilon or --alpha but not both."
        )
    if epsilon is None:
        return Units.from_alpha(width, mobility, scale, given.alpha[0])
    return Units(width, mobility, scale, epsilon)


def _default_store(study: "Study") -> str:
    """Runs that differ get stores that differ, so trying another layer replaces nothing."""
    from gbensemble.store.attributes import attributes_of

    settings = study.settings
    digest = hashlib.sha256(repr((attributes_of(study), settings.alpha, settings.seeds)).encode())
    for shared in study.shared_arrays().values():
        digest.update(shared.tobytes())
    return f"stores/run-{digest.hexdigest()[:8]}.zarr"


def _outcome(run: "xr.Dataset", study: "Study", units: Units | None) -> dict[str, Any]:
    from gbensemble.analysis.measures import grain_size
    from gbensemble.analysis.selection import worth_showing
    from gbensemble.equations.variables import STATUSES
    from gbensemble.report.scales import Scales

    grains, energy = run.grain_count.values, run.energy.values
    row = {
        "model": str(run.model.values),
        "alpha": float(run.alpha),
        "status": STATUSES[int(run.status)],
        "grains_before": grains[0],
        "grains_after": grains[-1],
        "energy_before": energy[0],
        "energy_after": energy[-1],
        "t_final": float(run.t_final),
    }
    if units:
        row["grain_size_m"] = units.metres(float(grain_size(run)[-1]))
    if units and not units.lengths_only:
        row["t_final_s"] = units.seconds(row["t_final"])
        name = {1: "energy_J_m2", 2: "energy_J_m", 3: "energy_J"}[study.space.ndim]
        row[name] = energy[-1] * Scales(units).energy(run).factor
    return {name: row[name] for name in worth_showing(row, run)}


def _print(rows: list[dict[str, Any]], study: "Study", units: Units | None) -> None:
    from gbensemble.report.tables import number

    physical = {
        "t_final_s": "stopped (s)",
        "grain_size_m": "grain size (m)",
        "energy_J_m2": "F (J/m²)",
        "energy_J_m": "F (J/m)",
        "energy_J": "F (J)",
    }
    columns = {"t_final": "stopped at t"} | {
        key: name for key, name in physical.items() if key in rows[0]
    }
    given = dict(zip(SIDES.values(), study.settings.sides, strict=False))
    sides = [
        f"{name} {units.metres(side):g} m" if units else f"{name} {side:g}"
        for name, side in given.items()
    ]
    case = f"α = {rows[0]['alpha']:.4g}" if "alpha" in rows[0] else study.settings.equation
    print_table(
        f"{study.table.name}, {case}, {', '.join(sides)}",
        ["model", "grains", "energy", *columns.values(), "status"],
        [
            [
                label(row["model"]),
                f"{number(row['grains_before'], '.0f')} → {number(row['grains_after'], '.0f')}",
                f"{number(row['energy_before'], '.5g')} → {number(row['energy_after'], '.5g')}",
                *(number(row[key]) for key in columns),
                row["status"],
            ]
            for row in rows
        ],
    )
    if study.settings.has_kinks:
        note("The initial condition has kinks, so its energy depends on the mesh.")


def _figure(dataset: "xr.Dataset", units: Units | None) -> Any:
    import matplotlib.pyplot as plt

    from gbensemble.analysis.selection import finished, is_plane

    if is_plane(dataset):
        return dataset.gb.plot.maps(units=units)
    runs = finished(dataset).sizes["run"]
    figure = plt.figure(figsize=(13, 6.5), layout="constrained")
    halves = figure.add_gridspec(1, 2)
    dataset.gb.plot.profiles(ax=halves[0].subgridspec(runs, 1).subplots(), units=units)
    return dataset.gb.plot.history(ax=halves[1].subgridspec(2, 1).subplots(), units=units)


if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def _found(dataset: "xr.Dataset") -> "pd.DataFrame | None":
    from gbensemble.analysis import lifetimes, selection
    from gbensemble.report.tables import NO_PROFILES

    if not lifetimes.applies_to(dataset) or not dataset.status.isin(selection.FINISHED).any():
        return None
    if not dataset.attrs["profiles"]:
        note(NO_PROFILES)
        return None
    return lifetimes.lifetimes(dataset)


def lifetimes_as_json(dataset: "xr.Dataset") -> dict[str, Any]:
    """The key `lifetimes`, if there are any. `gone_by` is null for a boundary that stays."""
    found = _found(dataset)
    return {} if found is None else {"lifetimes": found.to_dict("records")}


def print_lifetimes(dataset: "xr.Dataset", units: Units | None = None) -> None:
    """Print their table, if there are any."""
    from gbensemble.report import tables
    from gbensemble.report.scales import Scales

    if (found := _found(dataset)) is None:
        return
    title, table = tables.lifetimes_table(found, Scales(units))
    print_table(title, *table)
    for sentence in (tables.ON_LIFETIMES, *tables.on_noise(found, dataset)):
        note(sentence)
