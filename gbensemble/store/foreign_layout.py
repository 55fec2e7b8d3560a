"""Whether a store is laid out as ours are. A copy that xarray wrote seldom is."""

import json
from collections.abc import Callable
from typing import Any

from gbensemble.store import variables
from gbensemble.store.attributes import study_of
from gbensemble.store.layout import LABEL_CHUNKS, shared_files
from gbensemble.store.root import ROOT, Node, nodes_of
from gbensemble.study.settings import VARIABLE
from gbensemble.study.study import Runs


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
        elif name in variables.PROFILES:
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
