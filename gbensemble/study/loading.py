"""From settings to a study: reads the files, and refuses whatever would go wrong later."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from gbensemble import limits
from gbensemble.errors import InputError
from gbensemble.inputs.energies import load_table
from gbensemble.inputs.scans import Scan, read_scan
from gbensemble.model import starts
from gbensemble.model.table import EnergyTable
from gbensemble.study.fitting import distinct_doubts
from gbensemble.study.settings import SCAN, Settings, names_in
from gbensemble.study.study import Study


def table_of(settings: Settings) -> EnergyTable:
    """Read the energy table that the settings name."""
    columns = settings.angle_column, settings.energy_column
    return load_table(settings.data, *columns, settings.angle_unit, settings.duplicates)


def warn_of_doubts(*studies: Study) -> None:
    """Warn once of each way in which a fit may misrepresent its table."""
    for doubt in distinct_doubts(studies):
        warnings.warn(doubt, stacklevel=3)


def scan_of(settings: Settings) -> Scan | None:
    """Read the scan that the settings name, if they do."""
    if settings.scan is None:
        return None
    options = {name: getattr(settings, name) for name in names_in(SCAN) if name != "scan"}
    return read_scan(settings.scan, **options)


def load_study(
    settings: Settings, table: EnergyTable | None = None, scan: Scan | None = None
) -> Study:
    """The study of these settings. Pass `table` or `scan` if it has been read already."""
    study = Study(settings, table or table_of(settings))
    if scan := scan or scan_of(settings):
        study = _with_scan(study, scan)
    if settings.layer:
        layers = [starts.Layer(*layer) for layer in settings.layer]
        study = replace(study, start=starts.layered_start(study.x, layers, settings.smooth))
    if settings.ripple and study.start is not None:
        height, length = settings.ripple
        study = replace(study, start=study.start + height * np.sin(study.x / length))
    _check(study)
    return study


def _with_scan(study: Study, scan: Scan) -> Study:
    settings = study.settings
    span = float(scan.x[-1])
    length = float(f"{np.rint(span / settings.dx) * settings.dx:.12g}")
    if "length" in settings.model_fields_set and settings.length != length:
        raise InputError(f"length: the scan sets it, to {length:g}. Leave it out.")
    try:
        x = starts.mesh(starts.count_cells(length, settings.dx), settings.dx)
    except InputError as error:
        raise InputError(
            f"{settings.scan}: it is {span:g} boundary widths long, and {error} "
            "Check --boundary-width too."
        ) from None
    update: dict[str, Any] = {"length": length}
    if scan.theta.ndim == 2:
        update["seeds"] = _rows_to_run(settings, len(scan.theta), x.size)
    return Study(
        settings.model_copy(update=update),
        study.table,
        scan.on_mesh(x),
        scan.reading,
        scan.rows_in_block,
    )


def _rows_to_run(settings: Settings, rows: int, nodes: int) -> tuple[int, ...]:
    if rows * nodes > limits.START_VALUES:
        raise InputError(
            f"{settings.scan}: {rows:,} rows of {nodes:,} nodes are over the limit of "
            f"{limits.START_VALUES:,} values. Crop the map, or use a larger dx or --boundary-width."
        )
    if "seeds" not in settings.model_fields_set:
        return tuple(range(rows))
    if settings.seeds[-1] >= rows:
        raise InputError(
            f"seeds: a seed is a row of {settings.scan}, which has rows 0 to {rows - 1}. "
            "Leave the seeds out to run them all."
        )
    return settings.seeds


def warn_of_unused(settings: Settings) -> None:
    """Name each setting that was given and has no effect beside the others."""
    needs = {
        **dict.fromkeys(names_in(SCAN), ("a scan", settings.scan is not None)),
        "amplitude": ("a random start", settings.random),
        "snapshots": ("no `times`", settings.times is None),
        **dict.fromkeys(["cusp_width", "arch"], ("the model ced", "ced" in settings.model)),
        "step_tolerance": ("a method other than explicit", settings.method != "explicit"),
    }
    for name, (need, met) in needs.items():
        if not met and getattr(settings, name) != Settings.model_fields[name].default:
            warnings.warn(f"{name} has no effect here: it needs {need}.", stacklevel=2)


def check_refinement(study: Study) -> None:
    """Refuse a `refine` that takes the solver's mesh over the limit."""
    refine, cells = study.settings.refine, study.x.size - 1
    if isinstance(refine, int) and refine * cells > limits.CELLS:
        raise InputError(
            f"refine: {refine} makes {refine * cells:,} cells, over the limit of "
            f"{limits.CELLS:,}. Use auto, at most {limits.CELLS // cells}, or a shorter bar."
        )


def _check(study: Study) -> None:
    settings = study.settings
    study.starts(settings.seeds[:1])  # refuses a mesh that does not fit the bar
    check_refinement(study)
    if settings.random and 0 in settings.alpha and not settings.allow_ill_posed:
        raise InputError(
            "alpha: 0 with random starts is ill-posed, as they have slopes where J2 < 0. "
            "Use a value above 0."
        )
    if not (settings.random or settings.noise or study.is_map) and len(settings.seeds) > 1:
        raise InputError("seeds: without noise all seeds give one run. Set noise, or one seed.")
    for model in settings.model:
        study.density(model)  # refuses a table that has no fit
