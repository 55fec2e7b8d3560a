"""gbens energy"""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from gbensemble.cli.console import print_json, print_line, print_table, print_text
from gbensemble.cli.options import Json, with_settings
from gbensemble.errors import InputError
from gbensemble.model.names import CUSPED, SMOOTH, label
from gbensemble.study.settings import TABLE, names_in, parse_settings


@with_settings([*names_in(TABLE), "alpha"])
def energy(
    settings: dict[str, Any],
    table_name: Annotated[
        str | None, typer.Argument(metavar="DATA", help="The same as --data.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", show_default="figures/energy-DATA.png")
    ] = None,
    figure: Annotated[
        bool, typer.Option(help="Draw both fits, and their relaxed boundaries.")
    ] = True,
    json: Json = False,
) -> None:
    """Show how an energy table is read, its wells, and its fits."""
    from gbensemble.model.misfit import misfits
    from gbensemble.model.troughs import barriers, depths, find_troughs
    from gbensemble.report.tables import number
    from gbensemble.study.fit_warnings import describe
    from gbensemble.study.loading import table_of, warn_of_doubts
    from gbensemble.study.study import Study

    parsed = parse_settings(settings | ({"data": table_name} if table_name else {}))
    alpha, *more = parsed.alpha
    if more or not alpha:
        raise InputError("alpha: give one value above 0, for the energy of relaxed boundaries.")
    study = Study(parsed, table_of(parsed))
    table, densities = study.table, [study.fit(SMOOTH)]
    fault = None
    try:
        densities.append(study.fit(CUSPED))
    except InputError as error:
        fault = error  # raised last: the wells and the figure are what helps to mend the table

    largest = {density.name: misfits(density, table)[0] for density in densities}
    warn_of_doubts(study)
    fitted = densities[0].table
    wells = [
        {
            "angle_deg": math.degrees(trough.angle),
            "angle_rad": trough.angle,
            "energy": trough.energy,
            "phi": trough.energy / study.scale,
            "depth": depth,
            "barrier_left": left,
            "barrier_right": right,
        }
        for trough, depth, (left, right) in zip(
            find_troughs(fitted), depths(fitted), barriers(fitted), strict=True
        )
    ]
    angles = densities[0].wells
    relaxed = {fit.name: fit.boundary_energy(angles, alpha) * study.scale for fit in densities}
    if figure:
        from gbensemble.report.figures import fits, style

        out = out or Path("figures", f"energy-{Path(table.name).stem}.png")
        style.save(fits.draw_fits(table, densities, alpha=alpha), out)

    if json:
        facts: dict[str, Any] = {
            "data": table.name,
            "reading": table.reading,
            "points": table.angles.size,
        }
        facts["misfits"] = {
            model: {
                "angle_deg": math.degrees(own.angle),
                "fit": own.fit,
                "data": own.data,
                "share": own.share,
            }
            for model, own in largest.items()
        }
        print_json(
            {**facts, "unit": table.unit, "energy_scale": study.scale, "wells": wells}
            | {"alpha": alpha, "boundary_energy": relaxed}
        )
    else:
        last = math.degrees(table.angles[-1])
        added = " (0, 0) was added." if table.origins[0] == "added" else ""
        print_text(f"{table.name}: {table.angles.size} points from 0° to {last:.6g}°.{added}")
        print_text(f"Read with {table.reading}.")
        print_text(
            f"φ is the energy divided by energy_scale = {study.scale:.6g} {table.unit}".strip()
            + "."
        )
        if table.credit:
            print_text(table.credit)
        print()
        print_table(
            f"Wells: {len(wells)}, with energies in {table.unit or 'the unit of the table'}",
            ["angle (°)", "(rad)", "energy", "φ", "depth", "left barrier", "right barrier"],
            [["–" if math.isinf(v) else f"{v:.5g}" for v in well.values()] for well in wells],
        )
        print_table(
            f"A relaxed boundary at those angles costs, at α = {alpha:g} (– where none forms)",
            ["angle (°)", "the table", *map(label, relaxed)],
            [
                [f"{well['angle_deg']:.5g}", *(number(e, ".3g") for e in (well["energy"], *costs))]
                for well, *costs in zip(wells, *relaxed.values(), strict=True)
                if well["angle_deg"]
            ],
        )
        for model, misfit in largest.items():
            words = describe(misfit, table) if misfit.share > 1e-9 else "none: it meets every point"
            print_text(f"Largest misfit of {label(model)}: {words}.")
        if figure:
            print_line(f"Figure: {out}")
    if fault:
        raise fault
