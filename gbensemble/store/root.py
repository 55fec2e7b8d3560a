"""The root of a store: the zarr.json that holds its attributes and all its metadata.

Readers trust nothing else. It is replaced last and in one step, so making or extending a store
happens either whole or not at all.
"""

import json
import warnings
from typing import Any

import zarr

from gbensemble import __version__
from gbensemble.conventions import FORMAT_VERSION, TODAY, Conventions
from gbensemble.errors import InputError, SweepError
from gbensemble.store import legacy
from gbensemble.store.location import Location, is_passing, without_secrets

ROOT = "zarr.json"
# Present while a store is made or deleted. It marks a folder without a root as ours.
UNDER_CONSTRUCTION = ".gbens-under-construction"
# Within an array, where neither xarray nor zarr looks.
_BACKUP = "status/gbens-attributes.json"

Node = dict[str, Any]  # the metadata of a Zarr group or array


def make_root(attributes: dict[str, Any], nodes: dict[str, Node]) -> Node:
    """A group, with the metadata of all that is under it consolidated, by path."""
    return {
        "attributes": attributes,
        "zarr_format": 3,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
        "node_type": "group",
    }


def nodes_of(root: Node) -> dict[str, Node]:
    """The metadata under a root, by path."""
    nodes: dict[str, Node] = (root.get("consolidated_metadata") or {}).get("metadata", {})
    return nodes


def write_root(location: Location, root: Node) -> None:
    """Replace the root, which completes a change to the store."""
    location.write(ROOT, json.dumps(root).encode())
    location.delete(UNDER_CONSTRUCTION)


def write_backup(location: Location, attributes: dict[str, Any], labels: dict[str, Any]) -> None:
    """Keep a store's attributes a second time, and its labels if it is a combination of a grid."""
    location.write(_BACKUP, json.dumps({"attributes": attributes, "labels": labels}).encode())


def read_backup(location: Location) -> dict[str, Any] | None:
    """What `write_backup` kept, if anything."""
    try:
        return dict(json.loads(location.read(_BACKUP) or b""))
    except (ValueError, TypeError):
        return None


def read_root(location: Location) -> Node | None:
    """The root of a store of ours, or None where a new one may be made.

    It has consolidated metadata and our attributes, even if xarray has left the store without.
    """
    try:
        return _read_root(location)
    except (InputError, SweepError):
        raise
    except Exception as error:  # each remote file system has errors of its own
        cause = f"{location.name} cannot be reached: {without_secrets(str(error)).rstrip('.')}."
        if is_passing(error):
            raise SweepError(f"{cause} The service is busy: try again later.") from None
        raise InputError(f"{cause} Check the address and your access.") from None


def _read_root(location: Location) -> Node | None:
    content, entries = location.read(ROOT), location.entries()
    only_ours = all(entry.startswith(".gbens-") for entry in entries)
    if content is None and (only_ours or UNDER_CONSTRUCTION in entries):
        return None
    try:
        if content is None:  # perhaps a copy in Zarr's format 2
            root = make_root(json.loads(location.read(".zattrs") or b""), {})
        else:
            root = {"attributes": {}} | json.loads(content)
        if "gbensemble_version" not in root["attributes"]:
            root["attributes"] |= _lost_attributes(location, entries)
        version = int(root["attributes"]["format_version"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise _foreign(location) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{location.name} has store format {version}, and this gbensemble reads up to "
            f"{FORMAT_VERSION}. Upgrade gbensemble."
        )
    if "gbensemble_version" not in root["attributes"]:
        raise _foreign(location)
    return root if nodes_of(root) else make_root(root["attributes"], _gathered_nodes(location))


def _lost_attributes(location: Location, entries: set[str]) -> dict[str, Any]:
    """Writing a variable into a store with xarray replaces the root's attributes."""
    if backup := read_backup(location):
        return dict(backup["attributes"])
    backups = {name: read_backup(location.child(name)) for name in entries if "=" in name}
    if combinations := {name: backup["labels"] for name, backup in backups.items() if backup}:
        versions = (backup["attributes"]["format_version"] for backup in backups.values() if backup)
        return {
            "format_version": max(legacy.GRIDS, *versions),
            "gbensemble_version": __version__,
            "members": combinations,
        }
    if {"status", "grain_count", "t_final"} <= entries:
        raise InputError(
            f"{location.name} has lost its attributes, and with them its settings. Its runs still "
            "open with xarray.open_zarr. To mend it, copy the attributes from a store of the "
            "same settings, such as one with --seeds 1."
        )
    return {}


def _gathered_nodes(location: Location) -> dict[str, Node]:
    """The metadata that a root would have if it were consolidated."""
    group = zarr.open_group(location.zarr_store(), mode="r", use_consolidated=False)
    with warnings.catch_warnings(action="ignore"):  # of files that are no part of the hierarchy
        found = group.members(max_depth=1)
    return {path: json.loads(json.dumps(node.metadata.to_dict())) for path, node in found}


def conventions_at(location: Location) -> Conventions:
    """The rules of the store that is there, or else those of a new one."""
    root = read_root(location)
    return legacy.conventions_of(root["attributes"]) if root else TODAY


def require_root(location: Location) -> Node:
    """The root of a store that must be there."""
    root = read_root(location)
    if root is None:
        raise InputError(f"{location.name}: there is no store here. `gbens sweep` makes one.")
    return root


def _foreign(location: Location) -> InputError:
    return InputError(
        f"{location.name} is not a gbensemble store, or its {ROOT} is damaged. "
        "It is left as it is: give another path."
    )
