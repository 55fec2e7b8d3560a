"""Laying a store out: its chunks, and the files that exist before any run is computed."""

import json
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from gbensemble.equations.problem import Runs
from gbensemble.equations.variables import Variable
from gbensemble.store import variables
from gbensemble.store.attributes import study_of
from gbensemble.store.grid.combinations import added_nodes, combinations_of
from gbensemble.store.location import Location
from gbensemble.store.root import (
    ROOT,
    UNDER_CONSTRUCTION,
    Node,
    make_root,
    nodes_of,
    read_root,
    write_backup,
    write_root,
)
from gbensemble.study.settings import VARIABLE
from gbensemble.study.study import Study

TASK_BYTES = 64_000_000
_CHUNK_BYTES = 2_000_000
# The runs in a chunk of model, alpha or seed. All of it is decoded, however few runs there are.
_LABEL_CHUNK = 1024
LABEL_CHUNKS = (_LABEL_CHUNK, 65_536)  # older stores have the longer one
# A block holds at least one run for each SIMD lane, and grows once there are enough of them.
_SMALLEST_BLOCK, _LARGEST_BLOCK, _ENOUGH_BLOCKS = 8, 128, 200

# A volume's snapshots are large and seldom, so they are worth a slower codec.
_USUAL_CODEC = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
_IN_VOLUMES = BloscCodec(cname="zstd", clevel=5, shuffle="noshuffle")

Chunks = dict[str, tuple[int, ...]]


def block_size(study: Study, runs: Runs) -> int:
    """How many runs share a chunk: a power of two. A task computes one block or several."""
    recipes = study.batches(runs)
    if any(r.method == "explicit" or study.solver_nodes(r) > 200_000 for r in recipes):
        return 1
    wanted = min(max(runs.seed.size // _ENOUGH_BLOCKS, _SMALLEST_BLOCK), _LARGEST_BLOCK)
    return _power_of_two(min(wanted, runs_in_memory(study)))


def runs_in_memory(study: Study) -> int:
    """How many runs' results a task may hold. With 0, it holds one snapshot at a time."""
    return 0 if study.space.ndim > 1 else TASK_BYTES // variables.bytes_per_run(study)


def _power_of_two(at_most: int) -> int:
    return 1 << (max(at_most, 1).bit_length() - 1)


def chunk_shapes(study: Study, block: int) -> Chunks:
    """The chunks of each array along `run`. The profiles' divide a block that is too large."""
    results = variables.result_variables(study)
    shapes = {name: variables.shape_of(result, study, block) for name, result in results.items()}
    for name in variables.profile_names(study):
        times, space = study.times.size, study.space
        snapshots = 1 if space.ndim > 1 else max(1, _CHUNK_BYTES // (4 * space.nodes))
        runs = min(block, _power_of_two(snapshots // times))
        shapes[name] = (runs, min(snapshots, times), *space.shape)
    return shapes | dict.fromkeys(Runs._fields, (_LABEL_CHUNK,))


def publish(
    location: Location,
    study: Study,
    runs: Runs,
    chunks: Chunks,
    attributes: dict[str, Any],
    labels: dict[str, Any],
) -> None:
    """Make a store with these runs, or extend one whose runs are the first of them.

    `labels` are its own, if it is a combination of a grid.
    """
    added = added_nodes(read_root(location))
    arrays = {}
    for name, (variable, values) in variables.fixed_values(study, runs).items():
        chunk = chunks.get(name, values.shape)
        if values.ndim > 1:  # with gaps, a chunk that is missing shows only if it is the whole
            rows = len(values) if variable.gaps else max(1, _CHUNK_BYTES // values[0].nbytes)
            chunk = (min(len(values), rows), *values.shape[1:])
            arrays[name] = _array_files(variable, values.shape, chunk, values)
        else:
            arrays[name] = shared_files(variable, values.shape, chunk, tuple(values.tolist()))
    for name, variable in variables.result_variables(study).items():
        shape = variables.shape_of(variable, study, runs.seed.size)
        arrays[name] = shared_files(variable, shape, chunks[name], None)

    nodes: dict[str, Node] = {}
    for name, files in arrays.items():
        for key in sorted(files, key=lambda key: key == ROOT):  # chunks before their metadata
            location.write(f"{name}/{key}", files[key])
        nodes[name] = json.loads(files[ROOT])
    for name, node in added.items():
        nodes[name] = _lengthened(location, name, node, runs.seed.size)
    write_backup(location, attributes, labels)
    write_root(location, make_root(attributes, nodes))


def _lengthened(location: Location, name: str, node: Node, runs: int) -> Node:
    """A user's own variable grows with the store, or xarray could no longer open it."""
    dims = node.get("dimension_names") or []
    if "/" in name or "run" not in dims or node["shape"][dims.index("run")] == runs:
        return node
    shape = [runs if dim == "run" else size for dim, size in zip(dims, node["shape"], strict=True)]
    longer = node | {"shape": shape}
    location.write(f"{name}/{ROOT}", json.dumps(longer).encode())
    array = zarr.open_array(location.child(name).zarr_store(writing=True), mode="r+")
    new = tuple(
        slice(old if dim == "run" else 0, None)
        for dim, old in zip(dims, node["shape"], strict=True)
    )
    filler = np.nan if array.dtype.kind == "f" else array.fill_value  # xarray's may be 0
    array[new] = filler
    warnings.warn(
        f"{location.name}: your variable {name} is kept. For the new runs it holds {filler}, "
        "so compute it again.",
        stacklevel=2,
    )
    return longer


def _array_files(
    variable: Variable, shape: tuple[int, ...], chunks: tuple[int, ...], values: Any
) -> dict[str, bytes]:
    """The files of one Zarr array. Without values it is a result, and all of it is pending."""
    files: dict[str, Any] = {}
    labels = {"coordinates": " ".join(Runs._fields)} if values is None else {}
    array = zarr.create_array(
        MemoryStore(files),
        shape=shape,
        chunks=chunks,
        dtype=variable.dtype,
        fill_value=variable.fill,
        compressors=[_IN_VOLUMES if "z" in variable.dims else _USUAL_CODEC, Crc32cCodec()],
        dimension_names=variable.dims,
        attributes=variable.attributes | labels,
        zarr_format=3,
    )
    if values is not None:
        array[:] = np.array(values, object if variable.dtype == "str" else variable.dtype).reshape(
            shape
        )
    return {key: buffer.to_bytes() for key, buffer in files.items()}


shared_files = lru_cache(maxsize=32)(_array_files)  # the combinations of a grid share most arrays


def doomed_combinations(location: Location) -> set[str]:
    """The combinations that an overwrite was cut off from deleting, as `clear` listed them."""
    return set((location.read(UNDER_CONSTRUCTION) or b"").decode(errors="replace").split())


def clear(location: Location) -> None:
    """Delete a store's own files and nothing else, and mark its folder as under construction."""
    root = read_root(location)
    combinations = {*combinations_of(root), *doomed_combinations(location)}
    if added := added_nodes(root):
        warnings.warn(
            f"{location.name}: your {', '.join(added)} is no part of the new store. Its folder is "
            "left as it was: move or delete it.",
            stacklevel=2,
        )
    location.write(UNDER_CONSTRUCTION, "\n".join(combinations).encode())
    present = location.entries()
    for name in (
        ROOT,
        ".zgroup",
        ".zattrs",
        ".zmetadata",
        *variables.described(root["attributes"] if root else {}),
    ):
        if name in present:
            location.delete(name)
    for name in combinations & present:
        combination = location.child(name)
        clear(combination)
        if combination.entries() == {UNDER_CONSTRUCTION}:
            location.delete(name)


def foreign_layout(root: Node) -> str | None:
    """How a store's layout differs from ours, if it does. Writing into it would then lose data."""
    if set(VARIABLE) & set(nodes_of(root)):
        return "it holds the combinations of a grid, joined"
    nodes, study = nodes_of(root), study_of(root["attributes"])
    results = variables.result_variables(study)
    for name, variable in (variables.coordinates(study) | results).items():
        if nodes.get(name, {}).get("zarr_format") != 3:
            return f"{name} is missing, or no array of Zarr's format 3"
        single = (1,) * len(variable.dims)
        ours = json.loads(shared_files(variable, single, single, None)[ROOT])
        for what, read in _ESSENTIALS.items():
            if read(nodes[name]) != read(ours):
                return f"{name} has other {what}"
    runs, block = nodes["status"]["shape"][0], _chunk_shape(nodes["status"])[0]
    for name, variable in (variables.coordinates(study) | results).items():
        shape, chunk = variables.shape_of(variable, study, runs), _chunk_shape(nodes[name])
        if name in Runs._fields:
            sound = len(chunk) == 1 and chunk[0] in LABEL_CHUNKS
        elif variables.is_profile(variable):
            sound = block % chunk[0] == 0 and chunk[2:] == shape[2:]
        else:
            sound = chunk == variables.shape_of(variable, study, block)
        if tuple(nodes[name]["shape"]) != shape or not sound:
            return f"{name} has another shape or other chunks"
    return None


def _chunk_shape(node: Node) -> tuple[int, ...]:
    return tuple(node["chunk_grid"]["configuration"].get("chunk_shape", ()))


_ESSENTIALS: dict[str, Callable[[Node], Any]] = {
    "dimensions": lambda node: node.get("dimension_names"),
    "values": lambda node: (node["data_type"], str(node["fill_value"]).lower()),
    "compression or shards": lambda node: [codec["name"] for codec in node["codecs"]],
    "chunk names": lambda node: node["chunk_key_encoding"],
}
