"""The root of a store: the zarr.json that holds its attributes and all its metadata.

Readers trust nothing else. It is replaced last and in one step, so making or extending a store
happens either whole or not at all.
"""

import json
from typing import Any

from gbensemble.errors import InputError
from gbensemble.store.attributes import FORMAT_VERSION
from gbensemble.store.location import Location, without_secrets

ROOT = "zarr.json"
# Present while a store is made or deleted. It marks a folder without a root as ours.
UNDER_CONSTRUCTION = ".gbens-under-construction"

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
    return dict((root.get("consolidated_metadata") or {}).get("metadata", {}))


def write_root(location: Location, root: Node) -> None:
    """Replace the root, which completes a change to the store."""
    location.write(ROOT, json.dumps(root).encode())
    location.delete(UNDER_CONSTRUCTION)


def read_root(location: Location) -> Node | None:
    """The root of a store of ours, or None where a new one may be made."""
    try:
        content, entries = location.read(ROOT), location.entries()
    except InputError:
        raise
    except Exception as error:  # each remote file system has errors of its own
        raise InputError(
            f"{location.name} cannot be reached: {without_secrets(str(error)).rstrip('.')}. "
            "Check the address and your access."
        ) from None
    only_ours = all(entry.startswith(".gbens-") for entry in entries)
    if content is None and (only_ours or UNDER_CONSTRUCTION in entries):
        return None
    try:
        root: Node = json.loads(content or b"{}")
        version = int(root["attributes"]["format_version"])
    except (ValueError, KeyError, TypeError):
        raise _foreign(location) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{location.name} has store format {version}, and this gbensemble reads up to "
            f"{FORMAT_VERSION}. Upgrade gbensemble."
        )
    if "gbensemble_version" not in root["attributes"]:
        raise _foreign(location)
    return root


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
