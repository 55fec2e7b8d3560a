"""From settings to a study: reads the files, and refuses whatever would go wrong later."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gbensemble import grid, limits
from gbensemble.conventions import TODAY, Conventions
from gbensemble.energy.names import CUSPED, FITS, ISOTROPIC, READ_SHOCKLEY
from gbensemble.energy.own_models import OwnModel
from gbensemble.energy.table import EnergyTable
from gbensemble.equations import values
from gbensemble.equations.problem import State
from gbensemble.equations.registry import FIELDS, equation_of
from gbensemble.equations.settings import SCAN, Settings
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.inputs.energies import load_table, models_of_store
from gbensemble.inputs.points import Choices
from gbensemble.inputs.scans import Scan
from gbensemble.microstructure.grains import voronoi_count
from gbensemble.study.fit_warnings import on_fits, on_scales, on_spans
from gbensemble.study.settings import names_in
from gbensemble.study.study import Study


def table_of(settings: Settings) -> EnergyTable:
    """Read the energy table that the settings name."""
    columns = settings.angle_column, settings.energy_column
    return load_table(settings.data, *columns, settings.angle_unit, settings.duplicates)


def warn_of_fits(*studies: Study) -> None:
    """Warn once of each way in which a fit may misrepresent its table."""
    for sentence in (*on_fits(studies), *on_scales(studies), *on_spans(studies)):
        warnings.warn(sentence, stacklevel=3)


def scan_of(settings: Settings, conventions: Conventions = TODAY) -> Scan | None:
    """Read the scan that the settings name, if they do, for a store of this format."""
    if (path := settings.scan) is None:
        return None
    if not conventions.maps_in_2d:
        warnings.warn(
            f"{settings.scan}: the store keeps the initial conditions that an earlier release "
            "read. A new store may read gaps, doubtful points and the signs of boundaries better.",
            stacklevel=2,
        )
    if not conventions.confidence:
        settings = settings.with_defaults(min_confidence=0.0)
    named: Any = {
        one.name: getattr(settings, one.name, None) for one in dataclasses.fields(Choices)
    }
    named |= {
        "crop": values.crop_ranges(settings.crop),
        "is_map": settings.is_plane,
        "conventions": conventions,
    }
    with warnings.catch_warnings(record=True, action="always") as caught:
        scan = equation_of(dict(settings)).read_scan(path, settings, Choices(**named))
    said = tuple(dict.fromkeys(str(one.message) for one in caught if one.category is UserWarning))
    for sentence in said:
        warnings.warn(sentence, stacklevel=2)
    return replace(scan, warnings=said)


def load_study(
    settings: Settings,
    table: EnergyTable | None = None,
    scan: Scan | None = None,
    starts_by_mesh: dict[Grid, State] | None = None,
    offered: Sequence[OwnModel] = (),
    conventions: Conventions = TODAY,
) -> Study:
    """The study of these settings. Pass `table` or `scan` if it has been read already.

    The studies of a grid share their `start` through `starts_by_mesh`, as a map's is large.
    """
    known = {} if starts_by_mesh is None else starts_by_mesh
    study = Study(settings, table or table_of(settings), conventions=conventions)
    if scan := scan or scan_of(settings):
        study = _with_scan(study, scan)
    study = replace(study, settings=study.settings.timed(study.scale, study.table.unit))
    space, is_random = study.space, settings.initial_condition.random
    if space not in known and not is_random:
        _check_room(study, scan, sum(max(np.size(known[other]), other.nodes) for other in known))
        known[space] = study.equation.shared_start(study.settings, space, scan)
    study = replace(study, start=known.get(space), own_models=chosen_models(settings, offered))
    if not (is_random or study.is_map or study.has_samples or settings.seeds_add_to_start):
        study = _with_one_seed(study)
    _check(study)
    return study


def in_whole_cells(side: float, dx: float) -> float:
    """A side of a scan, rounded to the mesh."""
    return float(f"{np.rint(side / dx) * dx:.12g}")


def _with_scan(study: Study, scan: Scan) -> Study:
    settings, length = study.settings, in_whole_cells(scan.sides[0], study.settings.dx)
    if "length" in settings.model_fields_set and settings.length != length:
        raise InputError(f"length: the scan sets it, to {length:g}. Leave it out.")
    try:
        grid.count_cells(length, settings.dx)
    except InputError as error:
        raise InputError(
            f"{settings.scan}: it is {scan.sides[0]:g} boundary widths long, and {error} "
            "Check --boundary-width too."
        ) from None
    update: dict[str, Any] = {"length": length, **scan.settings}
    if scan.y is not None and settings.height is None:
        settings = settings.with_defaults(height=in_whole_cells(scan.sides[1], settings.dx))
    elif scan.y is not None:
        _check_height(settings, scan.sides[1])
    depth = in_whole_cells(scan.sides[2], settings.dx) if scan.sides[2:] else None
    if dict(settings).get("depth") not in (None, depth):
        raise InputError("depth: the map sets it. Leave it out, and use --crop for a part.")
    if scan.seed_count:
        update["seeds"] = _rows_to_run(settings, scan)
    settings = settings.model_copy(update=update)
    if depth:
        settings = settings.model_copy(update={"depth": depth}).completed()
    return replace(
        study,
        settings=settings,
        scan_reading=scan.reading,
        scan_warnings=scan.warnings,
        scan_origin=scan.origin,
        scan_phase=scan.phase,
        sample_origins=tuple(np.ravel(scan.sample_origins).tolist()),
        rows_in_block=scan.rows_in_block,
    )


def _with_one_seed(study: Study) -> Study:
    settings = study.settings.with_defaults(seeds=(0,))
    if len(settings.seeds) > 1 and not settings.takes("noise"):
        raise InputError(
            "seeds: a map is one sample, so all seeds give one run. Leave them out, or cut it with "
            "--tiles 2x2, which makes each part a seed."
        )
    if len(settings.seeds) > 1:
        raise InputError(
            "seeds: without noise all seeds give one run. Leave the seeds out, or add noise, "
            "as with --noise 1."
        )
    return replace(study, settings=settings)


def _check_height(settings: Settings, of_map: float) -> None:
    height, whole = settings.height or 0, in_whole_cells(of_map, settings.dx)
    if height > of_map + settings.dx:
        raise InputError(
            f"height: {settings.scan} is {whole:.12g} widths high. Give that, or less."
        )
    if height < of_map - settings.dx:
        warnings.warn(
            f"{settings.scan} is cropped to its first {height:g} widths in y. For all of it, give "
            f"the height {whole:.12g}.",
            stacklevel=2,
        )


def _check_room(study: Study, scan: Scan | None, taken: int) -> None:
    """`taken` counts the values in the starts on a grid's other meshes."""
    rows, nodes = (scan and scan.seed_count) or 1, study.space.nodes
    if taken + rows * nodes > max(limits.START_VALUES, nodes):
        others = f", with {taken:,} values on the other meshes," if taken else ""
        raise InputError(
            f"{study.settings.scan or 'layer'}: {rows:,} rows of {nodes:,} nodes{others} are over "
            f"the limit of {limits.START_VALUES:,} values. Crop it, or use fewer meshes, a larger "
            "dx or a larger --boundary-width."
        )


def _rows_to_run(settings: Settings, scan: Scan) -> tuple[int, ...]:
    rows, part = scan.seed_count, "row" if scan.y is None else "part"
    asked = settings.seeds if "seeds" in settings.model_fields_set else range(rows)
    if asked[-1] >= rows:
        raise InputError(
            f"seeds: a seed is a {part} of {settings.scan}, which has {part}s 0 to {rows - 1}. "
            "Leave the seeds out to run them all."
        )
    if kept := tuple(row for row in asked if row not in scan.blank_rows):
        return kept
    first = min(set(range(rows)) - scan.blank_rows)
    raise InputError(
        f"seeds: those {part}s of {settings.scan} have no indexed point. {part.title()} {first} "
        "has."
    )


def warn_of_unused(grid: Sequence[Settings], own_models: Sequence[OwnModel] = ()) -> None:
    """Name each setting that was given, and has no effect in any of these combinations."""
    needs = [_needs(settings, own_models) for settings in grid]
    for name, (need, _) in needs[0].items():
        is_given = any(
            one.takes(name) and getattr(one, name) != FIELDS[name].default for one in grid
        )
        if is_given and not any(each[name][1] for each in needs):
            warnings.warn(f"{name} has no effect here: it needs {need}.", stacklevel=2)


def _needs(settings: Settings, own_models: Sequence[OwnModel]) -> dict[str, tuple[str, bool]]:
    fitted, cusped = bool(set(FITS) & set(settings.model)), CUSPED in settings.model
    built_in = READ_SHOCKLEY in set(settings.model) - {model.name for model in own_models}
    fitted |= ISOTROPIC in settings.model
    return {
        **dict.fromkeys(names_in(SCAN), ("a scan", settings.scan is not None)),
        **settings.needs(),
        "snapshots": ("no `times`", settings.times is None),
        "energy_scale": ("a model that fits the table", fitted or built_in),
        "min_depth": ("a model that fits the table", fitted),
        "cutoff_angle": (f"the built-in model {READ_SHOCKLEY}", built_in),
        "arch": (f"the model {CUSPED}", cusped),
        "cusp_width": (
            f"the model {CUSPED}, or one of your own with a corner",
            cusped or built_in or any(model.cusp_width for model in own_models),
        ),
    }


def check_refinement(study: Study) -> None:
    """Refuse a `refine` that takes the solver's mesh over the limit."""
    refine, space = study.settings.refine, study.space
    if isinstance(refine, int) and refine > space.most_refine:
        raise InputError(
            f"refine: {refine} makes {math.prod(space.finer(refine).cells):,} cells, over the "
            f"limit of {space.most_cells:,}. Use auto, at most {space.most_refine}, or a smaller "
            f"{space.name}."
        )


def _check(study: Study) -> None:
    check_refinement(study)
    size = study.settings.initial_size
    if size and (count := voronoi_count(study.space, size)) > limits.GRAINS:
        raise InputError(
            f"initial_size: {size:g} makes {count:,} grains, over the limit of "
            f"{limits.GRAINS:,}. Use larger grains, or a smaller {study.space.name}."
        )
    study.equation.check(study)
    for model in study.settings.model:
        study.density(model)  # refuses an unknown model, or a table that has no fit


def offered_models(model: Any, sources: Iterable[Any]) -> list[OwnModel]:
    """The own models among the values of `model`, and then those of the stores in `data`."""
    items = model if values.is_list(model) else [model]
    given = [item for item in items if isinstance(item, OwnModel)]
    if name := changed_model(given, given):
        raise InputError(f"model: {name} names two different φ. Give each its own name.")
    return given + [model for source in sources for model in models_of_store(source)]


def chosen_models(settings: Settings, offered: Sequence[OwnModel]) -> tuple[OwnModel, ...]:
    """The first that is offered for each name, with its corners as wide as the settings say."""
    chosen = []
    for name in (name for name in settings.model if any(model.name == name for model in offered)):
        rounded = (
            model.rounded_over(settings.cusp_width) for model in offered if model.name == name
        )
        if (model := next(filter(None, rounded), None)) is None:
            raise InputError(
                f"cusp_width: the store has {name} with its corners rounded over another width. "
                "Give that width, or the model itself, from gb.own_model."
            )
        chosen.append(model)
    return tuple(chosen)


def changed_model(asked: Iterable[OwnModel], held: Sequence[OwnModel]) -> str | None:
    """The first name that has another φ among the held models."""
    for ours in dict.fromkeys(asked):
        for theirs in (model for model in dict.fromkeys(held) if model.name == ours.name):
            alike = ours.rounded_over(theirs.cusp_width) if theirs.cusp_width else ours
            if alike and not alike.same_phi(theirs):
                return ours.name
    return None
