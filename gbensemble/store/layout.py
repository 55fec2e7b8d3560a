"""Opening a store, and laying one out.

The root zarr.json holds the consolidated metadata, and readers trust nothing else. It is replaced
last and in one step, so making or extending a store happens either whole or not at all.
"""

import json
import os
import warnings
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from gbensemble.errors import InputError
from gbensemble.store import variables
from gbensemble.store.attributes import FORMAT_VERSION
from gbensemble.store.location import Location, without_secrets
from gbensemble.study.study import Runs, Study

ROOT = "zarr.json"
# Present while a store is made or deleted. It marks a folder without a root as ours.
_UNDER_CONSTRUCTION = ".gbens-under-construction"

TASK_BYTES = 64_000_000
_CHUNK_BYTES = 2_000_000
_COORDINATE_CHUNK = 65_536


def read_root(location: Location) -> dict[str, Any] | None:
    """The root metadata of a store of ours, or None where a new one may be made."""
    try:
        content, entries = location.read(ROOT), location.entries()
    except InputError:
        raise
    except Exception as error:  # each remote file system has errors of its own
        raise InputError(
            f"{location.name} cannot be reached: {without_secrets(str(error)).rstrip('.')}. "
            "Check the address and your access."
        ) from None
    if content is None:
        if _UNDER_CONSTRUCTION in entries or all(entry.startswith(".gbens-") for entry in entries):
            return None
        content = b"{}"
    try:
        root: dict[str, Any] = json.loads(content)
        version = int(root["attributes"]["format_version"])
        if version <= FORMAT_VERSION:
            root["attributes"]["gbensemble_version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{location.name} is not a gbensemble store, or its {ROOT} is damaged. "
            "It is left as it is: give another path."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{location.name} has store format {version}, and this gbensemble reads up to "
            f"{FORMAT_VERSION}. Upgrade gbensemble."
        )
    return root


def open_lazily(location: Location) -> xr.Dataset:
    """The store with its coordinates in memory, and nothing else read."""
    if read_root(location) is None:
        raise InputError(f"{location.name}: there is no store here. `gbens sweep` makes one.")
    try:
        opened: xr.Dataset = xr.open_zarr(location.url, chunks=None, consolidated=True)
        loaded = {name: opened[name].variable.load() for name in Runs._fields}
        sound = all(np.isfinite(opened[name]).all() for name in ("alpha", "time", "x"))
        if not sound or loaded["seed"].min() < 0 or (loaded["model"].values == "").any():
            raise ValueError("a coordinate chunk is missing")
        if "start" in opened and not np.isfinite(opened.start.load()).all():
            raise ValueError("the start is missing")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{location.name}: its coordinates or metadata are damaged ({error}). "
            "Restore a copy, or make it anew with --overwrite."
        ) from None
    loaded["model"] = loaded["model"].copy(data=loaded["model"].values.astype(object))
    loaded["model"].encoding = {}
    return opened.assign_coords(loaded)


def open_store(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store by path or URL. All is lazy but the coordinates and `status`.

    Reading `status` now makes the dataset safe to use while a sweep fills the store: the runs that
    it shows as finished are complete.
    """
    return open_results(Location(store), chunks={})


def open_results(location: Location, chunks: Any = None) -> xr.Dataset:
    """`open_store`, by default without Dask arrays: that is quicker where little is read."""
    opened = open_lazily(location)
    try:
        status = opened["status"].variable.load()
    except ValueError:
        raise InputError(
            f"{location.name} has a damaged chunk. "
            f"`gbens status {location.name} --verify` says what to do."
        ) from None
    if chunks is not None:
        # Cut to the runs seen above, in case a sweep has just added more.
        lazy = xr.open_zarr(location.url, chunks=chunks, consolidated=True)
        labels = {name: opened[name].variable for name in Runs._fields}
        opened = lazy.isel(run=slice(status.size)).assign_coords(labels)
    return opened.assign(status=status)


def stored_runs(opened: xr.Dataset) -> Runs:
    return Runs(*(opened[name].values for name in Runs._fields))


def block_size(study: Study, runs: int) -> int:
    """How many runs share a chunk, and so a task: a power of two.

    Enough to keep the SIMD lanes busy, few enough to spread over workers and to bound memory.
    """
    nodes = study.x.size
    if study.settings.method == "explicit" or nodes > 200_000:
        return 1
    wanted = 8 if nodes > 5_000 else 32 if runs <= 1_000 else 64 if runs <= 20_000 else 128
    return _power_of_two(min(wanted, TASK_BYTES // variables.bytes_per_run(study)))


def _power_of_two(at_most: int) -> int:
    return 1 << (max(at_most, 1).bit_length() - 1)


def chunk_shapes(study: Study, block: int) -> dict[str, tuple[int, ...]]:
    results = variables.result_variables(study)
    shapes = {
        name: variables.shape_of(variable, study, block) for name, variable in results.items()
    }
    if "theta" in shapes:
        _, times, nodes = shapes["theta"]
        snapshots = max(1, _CHUNK_BYTES // (4 * nodes))
        shapes["theta"] = (
            min(block, _power_of_two(snapshots // times)),
            min(snapshots, times),
            nodes,
        )
    return shapes


def publish(
    location: Location,
    study: Study,
    runs: Runs,
    chunks: dict[str, tuple[int, ...]],
    attributes: dict[str, Any],
) -> None:
    """Make a store with these runs, or extend one whose runs are the first of them."""
    files: dict[str, Any] = {}
    draft = zarr.create_group(MemoryStore(files), attributes=attributes, zarr_format=3)
    pending = {
        name: (variable, None) for name, variable in variables.result_variables(study).items()
    }
    for name, (variable, values) in (variables.fixed_values(study, runs) | pending).items():
        shape = variables.shape_of(variable, study, runs.seed.size)
        labels = {"coordinates": " ".join(Runs._fields)} if values is None else {}
        array = draft.create_array(
            name,
            shape=shape,
            chunks=chunks.get(name, (_COORDINATE_CHUNK,) if name in Runs._fields else shape),
            dtype=variable.dtype,
            fill_value=variable.fill,
            compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
            dimension_names=variable.dims,
            attributes=variable.attributes | labels,
        )
        if values is not None:
            array[:] = values
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")  # xarray warns without it
        zarr.consolidate_metadata(draft.store)

    if location.read(ROOT) is None:
        clear(location)
    for key in sorted(files, key=lambda key: (key == ROOT, key.endswith(ROOT))):
        location.write(key, files[key].to_bytes())
    location.delete(_UNDER_CONSTRUCTION)


def clear(location: Location) -> None:
    """Delete a store's own files, and nothing else in its folder."""
    location.write(_UNDER_CONSTRUCTION, b"")
    present = location.entries()
    for name in (ROOT, *variables.NAMES):
        if name in present:
            location.delete(name)
