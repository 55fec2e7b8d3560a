"""Sets the runs beside a later map of the sample: when do they match it, and how well?"""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gbensemble.analysis import combinations, selection, snapshots
from gbensemble.arguments import Array
from gbensemble.equations.values import as_scan
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.microstructure import regions
from gbensemble.microstructure.grains import GrainRule, Microstructure, extent_of
from gbensemble.store.attributes import study_of
from gbensemble.study.loading import in_whole_cells, scan_of
from gbensemble.study.study import Study

_OF_FORMAT = (
    "position_column",
    "y_column",
    "orientation_column",
    "position_unit",
    "orientation_unit",
)
_BY_CHANCE = 0.1  # an agreement that two unrelated maps of one texture may have
_MEANINGS = {
    "time": "time at which the run has the later map's mean grain size",
    "boundary_mobility": "mobility that makes that time the anneal, in m⁴/(J s)",
    "agreement": "share of points that then have the later map's orientation",
    "agreement_of_start": "share of points that have it in the first map",
    "reason": "why a value is NaN",
}


class Match(NamedTuple):
    """One run beside the later map."""

    labels: dict[str, Any]
    values: dict[str, Any]  # those of `_MEANINGS`
    later: dict[str, Array]  # its grains' sizes, and its boundaries' angles and extents
    nearest: dict[str, Array]  # the same of the run, in the snapshot nearest that time


def as_dataset(found: list[Match]) -> xr.Dataset:
    """The result of `ds.gb.against`."""
    variables = {
        name: ("run", [match.values[name] for match in found], {"long_name": meaning})
        for name, meaning in _MEANINGS.items()
    }
    labels = {name: ("run", [match.labels[name] for match in found]) for name in found[0].labels}
    return xr.Dataset(variables, labels)


def matches(dataset: xr.Dataset, path: Any, anneal: float | None) -> list[Match]:
    """One for each finished run. Each reason for a NaN gets a warning."""
    if not selection.has_setting(dataset, "anneal") or "section" in dataset.attrs:
        raise InputError("against: only whole runs of the phase field can be set beside a map.")
    if "time_in_anneals" in dataset.attrs:
        raise InputError("against: these anneals differ in the model's time. Select one of them.")
    if anneal is not None and not 0 < anneal < math.inf:
        raise InputError(f"anneal: {anneal} is no time. Give the seconds between the two maps.")
    found: list[Match] = []
    for labels, combination in combinations.split(dataset, profiles=True):
        runs = selection.finished(selection.as_runs(combination, "grain"))
        study = study_of(runs.attrs)
        later = _later_map(study, path)
        for row, of_run in enumerate(selection.label_frame(runs).to_dict("records")):
            match = _match(runs.isel(run=[row]), study, later, anneal or runs.attrs.get("anneal"))
            found.append(match._replace(labels={str(k): v for k, v in of_run.items()} | labels))
    if not found:
        raise InputError("no run has finished yet. Let the sweep go on, or resume it.")
    for reason in dict.fromkeys(match.values["reason"] for match in found):
        if reason:
            count = sum(match.values["reason"] == reason for match in found)
            warnings.warn(f"in {count} of {len(found)} runs, {reason}", stacklevel=3)
    if np.mean([match.values["agreement_of_start"] for match in found]) < _BY_CHANCE:
        warnings.warn(
            "hardly a point has the same orientation in both maps. They may show other places, or "
            "have other sample frames, and then only their grain sizes can be compared.",
            stacklevel=3,
        )
    return found


def _later_map(study: Study, path: Any) -> Any:
    """Read and cut as the first was, and in the same unit of length."""
    settings: Any = study.settings
    if not settings.boundary_width:
        raise InputError(
            "against: the runs' lengths have no unit. Sweep a new store with --position-unit for a "
            "map, or else with --boundary-width."
        )
    try:
        scan = as_scan(path)
    except ValueError as error:
        raise InputError(f"against: the later map {error}.") from None
    changes = {"scan": scan, "tiles": None, "phase": settings.phase and study.scan_phase}
    if not settings.scan or Path(scan.name).suffixes != Path(settings.scan.name).suffixes:
        changes |= dict.fromkeys(_OF_FORMAT)
    changes["symmetry"] = settings.crystal_symmetry
    try:
        later: Any = scan_of(settings.model_copy(update=changes))
    except InputError as error:
        if str(error).startswith("crop:"):  # it is of another place
            changes["crop"] = None
        elif "several phases" in str(error) and study.scan_phase:  # one has formed in the anneal
            changes["phase"] = study.scan_phase
        else:
            raise
        later = scan_of(settings.model_copy(update=changes))

    ours = f"a {study.space.name} of {settings.crystal_symmetry or 'one-angle'} grains"
    kind = "volume" if later.sides[2:] else "plane"
    theirs = f"a {kind} of {later.settings['symmetry'] or 'one-angle'} grains"
    if ours != theirs or later.sample_origins:
        raise InputError(
            f"against: the runs are {ours}, and {scan.name} is not one such map ({theirs})."
        )
    return later


def _match(run: xr.Dataset, study: Study, later: Any, anneal: float | None) -> Match:
    """Both are counted on the run's mesh, with neighbours under `segment_angle` as one grain."""
    settings: Any = study.settings
    rule, reasons = GrainRule(angle=settings.segment_angle), []
    target, is_same_place = _on_mesh(later, run, rule)
    if not is_same_place:
        reasons.append("the later map does not cover the run's place, so only sizes are compared.")

    times, sizes, agreements = [], [], []
    for time, _, grains in snapshots.in_turn(run, rule):
        times.append(time)
        sizes.append(_mean_size(grains))
        agreements.append(_agreement(grains, target, rule) if is_same_place else math.nan)
    size = _mean_size(target)
    time = _time_of_size(np.array(times), np.array(sizes), size)
    if math.isnan(time) and size > sizes[0]:
        reasons.append("the grains never grow as large as the later map's. Sweep for longer.")
    elif math.isnan(time):
        reasons.append("the later map's grains are no larger than the first's. Check their order.")

    mobility = time * settings.boundary_width**2 / ((anneal or math.nan) * study.scale)
    agreement = math.nan if math.isnan(time) else float(np.interp(time, times, agreements))
    values = time, mobility, agreement, agreements[0], " Also, ".join(reasons)
    nearest = run.isel(
        time=[-1 if math.isnan(time) else int(abs(np.subtract(times, time)).argmin())]
    )
    ((_, _, matching),) = snapshots.in_turn(nearest, rule)
    return Match({}, dict(zip(_MEANINGS, values, strict=True)), _spread(target), _spread(matching))


def _on_mesh(later: Any, run: xr.Dataset, rule: GrainRule) -> tuple[Microstructure, bool]:
    """The later map's grains at the run's nodes if it covers those, and else on its own grid."""
    source, origin = snapshots.source_of(run), selection.scan_origin(run)
    grid, dims = source.grid, source.grid.dims[::-1]
    corner = np.array([origin[dim] + float(run[dim][0]) for dim in dims]) - later.origin
    slack = max(float(later.x[1]), 1.0) + grid.dx  # a step of either map
    covers = bool(
        (corner >= -slack).all()
        and (corner + grid.extents[::-1] <= np.add(later.sides, slack)).all()
    )
    if not covers:
        sides = [in_whole_cells(side, grid.dx) for side in later.sides]
        grid, corner = Grid.of_sides(sides, grid.dx, periodic=False), 0 * corner
    (fields,) = later.microstructures(grid, corner)
    angles = fields.orientations.values if later.crystals else fields.angles_at_nodes()["theta"]
    read = selection.equation_in(run).reader(source._replace(grid=grid), rule)
    return read(str(run.model.values[0]), [fields.labels, angles]), covers


def _mean_size(grains: Microstructure) -> float:
    content = grains.grid.extents.prod() * (1 - grains.inert_share)
    return float((content / grains.count) ** (1 / grains.grid.ndim)) if grains.count else math.nan


def _time_of_size(times: Array, sizes: Array, size: float) -> float:
    """The square of the size rises about linearly in time, and in steps as grains vanish."""
    squares, step = np.unique(np.maximum.accumulate(sizes) ** 2, return_inverse=True)
    if not sizes[0] < size <= sizes.max() * (1 + 1e-12):
        return math.nan
    return float(np.interp(size**2, squares, np.bincount(step, times) / np.bincount(step)))


def _agreement(grains: Microstructure, later: Microstructure, rule: GrainRule) -> float:
    """The share of the nodes that are in a grain in both, and have nearly the same orientation."""
    ours, theirs = grains.as_solved(), later.as_solved()
    one, other, nodes = regions.overlaps(ours.labels, theirs.labels)
    if not nodes.size:
        return math.nan
    values = np.concatenate([ours.orientations.values, theirs.orientations.values])
    angles = replace(ours.orientations, values=values).misorientations(
        one - 1, ours.count + other - 1
    )
    return float(nodes[angles < math.radians(rule.angle or 0)].sum() / nodes.sum())


def _spread(grains: Microstructure) -> dict[str, Array]:
    boundaries = grains.boundaries()
    sizes = grains.areas(grains.labels) ** (1 / grains.grid.ndim)
    return {"size": sizes, "angle": boundaries["misorientation"], "extent": extent_of(boundaries)}
