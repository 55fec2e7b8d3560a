"""The runs that a sweep did again at dx / 2, as one attribute of its store.

It is JSON text, so it goes wherever the attributes go, and adds no run and no variable:

    {"time": [...], "runs": [{"labels": {"model": ...}, "grain_count": [...], "energy": [...]}]}
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gbensemble.store.location import Location
from gbensemble.store.root import read_backup, require_root, write_backup, write_root

FINER = "finer_mesh"
SERIES = ("grain_count", "energy")  # with null for a run that failed

Record = dict[str, Any]


def finer_runs(attributes: Mapping[str, Any]) -> tuple[list[float], list[Record]]:
    """The snapshot times, and a record for each run. Both are empty if there was no check."""
    kept = json.loads(attributes.get(FINER, '{"time": [], "runs": []}'))
    return kept["time"], kept["runs"]


def _as_attribute(times: Sequence[float], records: list[Record]) -> dict[str, str]:
    text = json.dumps({"time": list(times), "runs": records}, separators=(",", ":"))
    return {FINER: text} if records else {}


def add_finer_runs(location: Location, times: Sequence[float], records: list[Record]) -> None:
    """Put these beside the ones that a store has."""
    root = require_root(location)
    records = [*finer_runs(root["attributes"])[1], *records]
    records.sort(key=lambda record: tuple(record["labels"].values()))
    attributes = root["attributes"] | _as_attribute(times, records)
    write_backup(location, attributes, (read_backup(location) or {}).get("labels", {}))
    write_root(location, root | {"attributes": attributes})


def joined_finer_runs(
    combinations: Iterable[tuple[Mapping[str, Any], Mapping[str, Any]]],
) -> dict[str, str]:
    """The attribute for a grid's dataset, from each combination's labels and attributes."""
    times: list[float] = []
    records = []
    for labels, attributes in combinations:
        own_times, more = finer_runs(attributes)
        times = own_times or times
        records += [record | {"labels": {**record["labels"], **labels}} for record in more]
    return _as_attribute(times, records)
