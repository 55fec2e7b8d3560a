"""A grid's store: a Zarr group with an ordinary store, its combination, for each combination.

The root's attribute `members` gives each combination's name and its labels, which are its values of
the varied settings. A table's label is its name, with a number if another table has that name too.
"""

import hashlib
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from gbensemble import __version__
from gbensemble.energy.own_models import OwnModel
from gbensemble.energy.table import EnergyTable
from gbensemble.errors import InputError
from gbensemble.inputs.energies import BUNDLED, recorded_models
from gbensemble.store import legacy, variables
from gbensemble.store.attributes import study_of
from gbensemble.store.location import Location
from gbensemble.store.root import (
    ROOT,
    Node,
    make_root,
    nodes_of,
    read_root,
    require_root,
    write_root,
)
from gbensemble.study.loading import table_of
from gbensemble.study.settings import VARIABLE
from gbensemble.text import printable

Labels = dict[str, Any]


def combinations_of(root: Node | None) -> dict[str, Labels]:
    """The labels of each combination, by name and in order. A plain store has none."""
    listed = root["attributes"].get("members", {}) if root else {}
    # JSON need not keep an order, so it is made anew.
    found = {
        name: {s: labels[s] for s in VARIABLE if s in labels} for name, labels in listed.items()
    }
    return dict(sorted(found.items(), key=lambda combination: list(combination[1].values())))


def lost_combinations(location: Location, root: Node | None) -> list[str]:
    """The combinations whose folder is gone, or holds no store."""
    return [name for name in combinations_of(root) if location.child(name).read(ROOT) is None]


def added_nodes(root: Node | None) -> dict[str, Node]:
    """The metadata of what a user has added to a store or a grid, beside its combinations."""
    if root is None:
        return {}
    ours = set(combinations_of(root) or variables.described(root["attributes"]))
    nodes = nodes_of(root)
    return {path: node for path, node in nodes.items() if path.partition("/")[0] not in ours}


def attributes_in(location: Location, root: Node, combination: str) -> dict[str, Any]:
    """The attributes of a combination, or for "" those of the plain store."""
    attributes = (nodes_of(root)[combination] if combination else root).get("attributes", {})
    if "gbensemble_version" not in attributes:
        attributes = require_root(location.child(combination))["attributes"]
    return dict(attributes)


def models_in(location: Location, root: Node | None) -> list[OwnModel]:
    """The user's own models that a store holds, in any of its combinations."""
    if root is None:
        return []
    held = (
        recorded_models(attributes_in(location, root, name))
        for name in combinations_of(root) or [""]
    )
    return list(dict.fromkeys(model for models in held for model in models))


def varied_in(root: Node | None) -> tuple[str, ...]:
    """The settings that a store varies."""
    return tuple(next(iter(combinations_of(root).values()), ()))


def combination_name(labels: Labels) -> str:
    """Such as "data=al-110,dx=0.05". It is safe in a URL and where letter case is ignored."""
    parts = []
    for setting, value in labels.items():
        text = str(value)
        safe = re.sub(r"[^a-z0-9.-]", "_", text)[:24]
        if safe != text:
            safe += "-" + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
        parts.append(f"{setting}={safe}")
    name = ",".join(parts)
    if len(name) > 200:  # file systems allow 255 bytes
        return f"{name[:180]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return name


def label_tables(
    tables: Sequence[EnergyTable], stored: Mapping[str, EnergyTable]
) -> dict[EnergyTable, str]:
    """A label for each table. One that a store holds already keeps its label, even if renamed."""
    labels: dict[EnergyTable, str] = {}
    for same_name_only in (True, False):
        for table in tables:
            for label, known in stored.items():
                free = table not in labels and label not in labels.values()
                named_alike = known.name == table.name
                if free and known.same_values(table) and (named_alike or not same_name_only):
                    labels[table] = label
    for table in tables:
        if table not in labels:
            numbered = (table.name if n == 1 else f"{table.name} ({n})" for n in count(1))
            labels[table] = next(n for n in numbered if n not in {*stored, *labels.values()})
    return labels


def grid_around(location: Location) -> Location | None:
    """The grid of which this store is a combination, if it is one."""
    if "=" not in location.last_part:
        return None
    try:
        root = read_root(location.parent())
    except InputError:  # an ordinary folder
        return None
    return location.parent() if location.last_part in combinations_of(root) else None


def publish_grid(location: Location, combinations: dict[str, Labels]) -> None:
    """Gather the combinations' metadata in the grid's root, unless it is up to date."""
    nodes: dict[str, Node] = {}
    versions = [legacy.GRIDS]
    for name in sorted(combinations):
        combination_root = require_root(location.child(name))
        versions.append(combination_root["attributes"]["format_version"])
        nodes[name] = make_root(combination_root["attributes"], {})
        nodes |= {
            f"{name}/{variable}": node for variable, node in nodes_of(combination_root).items()
        }
    old = read_root(location)
    nodes |= added_nodes(old) if combinations_of(old) else {}
    attributes = old["attributes"] if old else {"gbensemble_version": __version__}
    new = make_root(attributes | {"format_version": max(versions), "members": combinations}, nodes)
    if new != old:
        write_root(location, new)


def labels_meant(wanted: Any, tables: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """`tables` has a combination's attributes for each label. A file is known by its values."""
    text = printable(str(wanted))
    name = Path(text).name
    if text in BUNDLED or not os.path.exists(os.path.expanduser(str(wanted))):
        namesakes = [label for label in tables if label == name or label.startswith(f"{name} (")]
        if text != name and len(namesakes) > 1:
            raise _unclear(f"there is no file {text}, and its name fits several tables", tables)
        return [label for label in tables if label == name]

    same = [label for label, attributes in tables.items() if holds(attributes, wanted)]
    if same:
        return [name] if name in same else same
    if text in tables:
        warnings.warn(f"data: the store's {text} is taken, and the file differs.", stacklevel=2)
        return [text]
    raise _unclear(f"the values in {text} are those of no table in the store", tables)


def holds(attributes: Mapping[str, Any], source: Any) -> bool:
    """Whether a file, read as this store's table was, has its values."""
    study = study_of(attributes)
    try:
        with warnings.catch_warnings(action="ignore"):
            table: EnergyTable = table_of(study.settings.model_copy(update={"data": source}))
    except InputError:
        return False
    return table.same_values(study.table)


def _unclear(cause: str, tables: Mapping[str, Any]) -> InputError:
    return InputError(f"data: {cause}. Give one of its labels: {', '.join(map(repr, tables))}.")
