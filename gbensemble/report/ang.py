"""A grown map as an .ang file, which MTEX and orix read."""

from pathlib import Path
from typing import Any, TextIO

import xarray as xr

from gbensemble.analysis import selection, snapshots
from gbensemble.analysis.measures import space_in
from gbensemble.arguments import Array
from gbensemble.crystal.symmetry import SYMMETRIES
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import Microstructure
from gbensemble.report.export import named_runs
from gbensemble.report.output import MARK, check_target, writing_into


def write_maps(
    dataset: xr.Dataset, out: Path, time: float | None, width: float | None, overwrite: bool
) -> None:
    """A file in the folder `out` for each finished run, or `out` itself for a single one.

    Without a time it has the final state. `width` is in metres, and by default the map's own.
    """
    if not selection.has_crystals(dataset) or selection.is_volume(dataset):
        raise InputError(
            "an .ang file holds a plane of Euler angles, which only the phase field has, from a "
            "map of those or from a texture. Export vtk or netcdf."
        )
    if not (width := width or dataset.attrs.get("boundary_width")):
        raise InputError("the map's positions had no unit. Give --boundary-width, in metres.")
    if time is not None:
        dataset = dataset.sel(time=selection.nearest_times(dataset, time, "time"))
    runs = {out / f"{name}.ang": run for name, run in named_runs(dataset, final=time is None)}
    if not runs:
        raise InputError("no run has finished yet. Let the sweep go on, or resume it.")
    if out.suffix.lower() == ".ang":
        if len(runs) > 1:
            raise InputError(
                f"{out} can hold one of these {len(runs)} runs. Select one, as with --model, or "
                "give a folder."
            )
        runs = dict(zip([out], runs.values(), strict=True))
    for path in runs:  # all of them first, so that a refusal leaves nothing half done
        check_target(path, (".ang",), replace=overwrite)
    with writing_into(next(iter(runs)).parent) as unfinished:
        for path, run in runs.items():
            _write_map(run, unfinished / path.name, width * 1e6)


def _write_map(run: xr.Dataset, path: Path, micrometres: float) -> None:
    """A boundary is so many micrometres wide."""
    space, origin = space_in(run), selection.scan_origin(run)
    ((_, _, found),) = snapshots.in_turn(run)
    grains = found.as_solved()
    x, y = ((run[dim].values + origin[dim]) * micrometres for dim in "xy")
    with path.open("w", encoding="utf-8") as file:
        file.write(_header(run, grains.orientations, space.dx * micrometres))
        _write_points(file, grains, x, y)


def _header(run: xr.Dataset, crystals: Any, step: float) -> str:
    (name, *lattice), laue = (
        (crystals.phase or "unnamed").split("\t"),
        SYMMETRIES[crystals.symmetry],
    )
    third_angle, rows, columns = "120" if laue.folds == 6 else "90", run.y.size, run.x.size
    lines = [
        f"{MARK}: grown by the phase field, in the sample's frame of the measured map",
        "Phase 1",
        f"MaterialName\t{name}",
        "Formula",  # orix would rename the phase by this line's last word
        "Info",
        f"Symmetry\t{laue.ang_code}",
        "LatticeConstants\t" + " ".join(lattice or ["1 1 1 90 90", third_angle]),
        "NumberFamilies\t0",
        "",
        "GRID: SqrGrid",
        f"XSTEP: {step:.9g}",
        f"YSTEP: {step:.9g}",
        f"NCOLS_ODD: {columns}",
        f"NCOLS_EVEN: {columns}",
        f"NROWS: {rows}",
        "",
    ]
    return "".join(f"# {line}".rstrip() + "\n" for line in lines)


def _write_points(file: TextIO, grains: Microstructure, x: Array, y: Array) -> None:
    """The column for the image quality holds the grain's id, and the confidence is 1.

    An inert node is written as EDAX writes a point with no solution.
    """
    euler = [" ".join(f"{angle:.5f}" for angle in angles) for angles in grains.orientations.values]
    euler, ends = ["12.56637 12.56637 12.56637", *euler], ["-1 1 0 180", "1 1 0 0"]
    along_x = [f"{place:.9g}" for place in x]
    for height, ids in zip((f"{place:.9g}" for place in y), grains.labels, strict=True):
        points = zip(along_x, ids.tolist(), strict=True)
        file.writelines(
            f"{euler[id_]} {place} {height} {id_} {ends[id_ > 0]}\n" for place, id_ in points
        )
