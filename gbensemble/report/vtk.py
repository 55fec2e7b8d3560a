"""Runs as series of VTK images, which ParaView opens."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr
from pyevtk.vtk import VtkFile, VtkImageData

from gbensemble.analysis import selection, snapshots
from gbensemble.analysis.measures import space_in
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import GrainRule
from gbensemble.report.export import named_runs
from gbensemble.report.output import MARK, check_target, writing_into


def write_series(
    dataset: xr.Dataset, folder: Path, rule: GrainRule, width: float | None, overwrite: bool
) -> None:
    """A .pvd file for each finished run, beside a folder of snapshots. `width` is in metres."""
    if folder.exists() and not folder.is_dir():
        raise InputError(
            f"{folder} is a file, and a VTK series needs a folder. Choose another name."
        )
    if selection.seconds_per_time(dataset):  # a study in physical units
        width = width or dataset.attrs["boundary_width"]
    series = {folder / f"{name}.pvd": run for name, run in named_runs(dataset)}
    for path in series:  # all of them first, so that a refusal leaves nothing half done
        _check(path, overwrite)
    snapshots.warn_if_far_apart(dataset)
    with writing_into(folder) as unfinished:
        for path, run in series.items():
            _write_run(run, unfinished / path.name, rule, width)
    for path in series:
        _remove_later_frames(path.with_suffix(""), dataset.time.size)


def _check(path: Path, overwrite: bool) -> None:
    check_target(path, (".pvd",), replace=overwrite)
    if path.with_suffix("").exists() and not (path.exists() and path.stat().st_size):
        raise InputError(
            f"{path.with_suffix('')} exists, and gbens did not write it. Move it away."
        )


def _remove_later_frames(frames: Path, count: int) -> None:
    """Delete the extra frames of an earlier export that had more."""
    for file in frames.iterdir():
        if re.fullmatch(r"\d{5}\.vti", file.name) and int(file.stem) >= count:
            file.unlink()


def _write_run(run: xr.Dataset, path: Path, rule: GrainRule, width: float | None) -> None:
    space, frames, unit = space_in(run), path.with_suffix(""), width or 1.0
    times = (
        selection.with_times(run).time.values * (selection.seconds_per_time(run) or 1)
    ).tolist()
    files = [frames / f"{index:05}.vti" for index in range(len(times))]
    _write_index(path, dict(zip(times, files, strict=True)))
    frames.mkdir()

    shift = selection.scan_origin(run) if width else dict.fromkeys(space.dims, 0.0)
    origin = [float(run[d][0] + shift[d]) * unit if d in space.dims else 0.0 for d in "xyz"]
    for file, (_, grains, now) in zip(files, snapshots.followed(run, rule), strict=True):
        arrays: dict[str, Any] = {
            n: a.astype(np.float32) for n, a in grains.angles_at_nodes().items()
        }
        arrays["grain"] = now.ids_of(grains.at_nodes())
        _write_image(file, arrays, origin, space.dx * unit)


def _write_image(path: Path, arrays: dict[str, Any], origin: list[float], spacing: float) -> None:
    """The arrays end in (z, y, x). pyevtk's `imageToVTK` would take a nanometre for 0."""
    slices, rows, columns = (1, 1, *arrays["grain"].shape)[-3:]
    extent = {"start": (0, 0, 0), "end": (columns - 1, rows - 1, slices - 1)}
    file = VtkFile(str(path.with_suffix("")), VtkImageData)
    file.openGrid(**extent, origin=origin, spacing=[spacing] * 3)
    file.openPiece(**extent)
    file.openData("Point", scalars=next(iter(arrays)))
    for name, values in arrays.items():
        file.addData(name, values.ravel())
    file.closeData("Point")
    file.closePiece()
    file.closeGrid()
    for values in arrays.values():
        file.appendData(values.ravel())
    file.save()


def _write_index(path: Path, files: dict[float, Path]) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    root.append(ElementTree.Comment(MARK))
    collection = ElementTree.SubElement(root, "Collection")
    for time, file in files.items():
        relative = file.relative_to(path.parent).as_posix()
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=relative)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
