"""gbens energy"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gbensemble.cli.console import print_json, print_line, print_table, print_text
from gbensemble.cli.options import Json, with_settings
from gbensemble.energy.names import CUSPED, SMOOTH, label
from gbensemble.equations.settings import TABLE
from gbensemble.errors import InputError
from gbensemble.study.settings import names_in, parse_settings

if TYPE_CHECKING:
    from gbensemble.energy.density import Fit
    from gbensemble.study.study import Study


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
    from gbensemble.study.loading import table_of, warn_of_fits
    from gbensemble.study.study import Study

    parsed = parse_settings(settings | ({"data": table_name} if table_name else {}))
    if len(parsed.alpha) > 1 or not parsed.alpha[0]:
        raise InputError("alpha: give one value above 0, for the energy of relaxed boundaries.")
    study = Study(parsed, table_of(parsed))
    fits, fault = [study.fit(SMOOTH)], None
    try:
        fits.append(study.fit(CUSPED))
    except InputError as error:
        fault = error  # raised last: the wells and the figure are what helps to mend the table
    warn_of_fits(study)

    out = out or Path("figures", f"energy-{Path(study.table.name).stem}.png")
    if figure:
        from gbensemble.report.figures import style
        from gbensemble.report.figures.fits import draw_fits

        style.save(draw_fits(study, fits, alpha=parsed.alpha[0]), out)
    if json:
        print_json(_facts(study, fits))
    else:
        _print_reading(study)
        _print_fits(study, fits)
        if figure:
            print_line(f"Figure: {out}")
    if fault:
        raise fault


def _facts(study: "Study", fits: list["Fit"]) -> dict[str, Any]:
    from gbensemble.energy.density import misfits

    table, (alpha,) = study.table, study.settings.alpha
    largest = {fit.name: misfits(fit, table)[0] for fit in fits}
    return {
        "data": table.name,
        "reading": table.reading,
        "points": table.angles.size,
        "misfits": {
            model: {"angle_deg": math.degrees(angle), "fit": fit, "data": data, "share": share}
            for model, (angle, fit, data, share) in largest.items()
        },
        "unit": table.unit,
        "energy_scale": study.scale,
        "wells": _wells(fits[0]),
        "alpha": alpha,
        "boundary_energy": {
            fit.name: fit.boundary_energy(fit.wells, alpha) * study.scale for fit in fits
        },
    }


def _wells(fit: "Fit") -> list[dict[str, float]]:
    from gbensemble.energy.table import barriers, depths, find_troughs

    troughs = zip(find_troughs(fit.table), depths(fit.table), barriers(fit.table), strict=True)
    return [
        {
            "angle_deg": math.degrees(trough.angle),
            "angle_rad": trough.angle,
            "energy": trough.energy,
            "phi": trough.energy / fit.scale,
            "depth": depth,
            "barrier_left": left,
            "barrier_right": right,
        }
        for trough, depth, (left, right) in troughs
    ]


def _print_reading(study: "Study") -> None:
    table = study.table
    last, scale = math.degrees(table.angles[-1]), f"{study.scale:.6g} {table.unit}".strip()
    added = " (0, 0) was added." if table.origins[0] == "added" else ""
    print_text(f"{table.name}: {table.angles.size} points from 0° to {last:.6g}°.{added}")
    print_text(f"Read with {table.reading}.")
    print_text(f"φ is the energy divided by energy_scale = {scale}.")
    if table.credit:
        print_text(table.credit)
    print()


def _print_fits(study: "Study", fits: list["Fit"]) -> None:
    from gbensemble.energy.density import misfits
    from gbensemble.report.tables import number
    from gbensemble.study.fit_warnings import describe

    facts, table = _facts(study, fits), study.table
    wells, relaxed = facts["wells"], facts["boundary_energy"]
    print_table(
        f"Wells: {len(wells)}, with energies in {table.unit or 'the unit of the table'}",
        ["angle (°)", "(rad)", "energy", "φ", "depth", "left barrier", "right barrier"],
        [["–" if math.isinf(v) else f"{v:.5g}" for v in well.values()] for well in wells],
    )
    print_table(
        f"A relaxed boundary at those angles costs, at α = {facts['alpha']:g} (– where none forms)",
        ["angle (°)", "the table", *map(label, relaxed)],
        [
            [f"{well['angle_deg']:.5g}", *(number(e, ".3g") for e in (well["energy"], *costs))]
            for well, *costs in zip(wells, *relaxed.values(), strict=True)
            if well["angle_deg"]
        ],
    )
    for fit in fits:
        misfit = misfits(fit, table)[0]
        words = describe(misfit, table) if misfit.share > 1e-9 else "none: it meets every point"
        print_text(f"Largest misfit of {label(fit.name)}: {words}.")
