"""A study as a dataset's attributes, and back. They are enough to repeat any run."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gbensemble import __version__
from gbensemble.energy.own_models import OwnModel, as_text
from gbensemble.equations.registry import settings_class
from gbensemble.equations.settings import SCAN
from gbensemble.errors import InputError
from gbensemble.inputs.energies import recorded_models, recorded_table
from gbensemble.store import legacy
from gbensemble.store.location import Location
from gbensemble.store.root import read_backup, require_root, write_backup, write_root
from gbensemble.study.loading import changed_model
from gbensemble.study.settings import names_in, parse_settings
from gbensemble.study.study import Study
from gbensemble.text import printable

# These say how a file is read. What was read is compared instead, so a file may move or be resaved.
_READING = {"data", "angle_column", "energy_column", "angle_unit", "duplicates", *names_in(SCAN)}


def fixed_settings(study: Study) -> dict[str, Any]:
    """The settings that all runs of a study share, as JSON values."""
    return study.settings.recorded() | {"data": study.table.name, "energy_scale": study.scale}


def portable(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """With 0 and 1 for truth values, and with text that is valid, as netCDF needs."""
    plain = {name: int(v) if isinstance(v, bool) else v for name, v in attributes.items()}
    return {name: printable(v) if isinstance(v, str) else v for name, v in plain.items()}


def attributes_of(study: Study) -> dict[str, Any]:
    """The attributes of a dataset that holds runs of this study."""
    return {
        "format_version": study.conventions.store_format,
        "gbensemble_version": __version__,
        **legacy.KEPT_ATTRIBUTES,
        **portable(
            {name: value for name, value in fixed_settings(study).items() if value is not None}
        ),
        "table_angles": study.table.angles.tolist(),
        "table_energies": study.table.energies.tolist(),
        "table_unit": study.table.unit,
        "table_credit": study.table.credit,
        **({"scan_reading": study.scan_reading} if study.scan_reading else {}),
        **({"scan_warnings": "\n".join(study.scan_warnings)} if study.scan_warnings else {}),
        **({"scan_origin": list(study.scan_origin)} if any(study.scan_origin) else {}),
        **({"rows_in_block": study.rows_in_block} if study.is_map else {}),
        **({"sample_origins": list(study.sample_origins)} if study.sample_origins else {}),
        **study.equation.stored_start(study)[1],
        **models_attribute(study.own_models),
    }


def models_attribute(models: Sequence[OwnModel]) -> dict[str, str]:
    """The attribute that holds a user's own models, if there are any."""
    return {"own_models": as_text(models)} if models else {}


def study_of(attributes: Mapping[str, Any], shared: Mapping[str, Any] = {}) -> Study:
    """The study of a dataset, but for which runs it holds. No file is read.

    It has its `start` if the arrays that the runs share are given.
    """
    if "table_angles" not in attributes:
        raise InputError("the dataset has lost its attributes. Select with keep_attrs=True.")
    takes = settings_class(attributes).takes
    given = {name: value for name, value in legacy.completed(attributes).items() if takes(name)}
    # netCDF gives numbers back as NumPy's.
    settings = parse_settings(
        {n: v.tolist() if hasattr(v, "tolist") else v for n, v in given.items()}
    )
    # The dataset of a grid has a model once for each width of its cusps.
    models = [m for m in recorded_models(attributes) if m.cusp_width in (None, settings.cusp_width)]
    study = Study(
        settings,
        recorded_table(attributes),
        conventions=legacy.conventions_of(attributes),
        own_models=tuple(models),
        scan_reading=attributes.get("scan_reading", ""),
        scan_warnings=tuple(attributes.get("scan_warnings", "").splitlines()),
        scan_origin=tuple(map(float, attributes.get("scan_origin", ()))),
        scan_phase=attributes.get("crystal", "").partition("\t")[0],
        sample_origins=tuple(map(float, attributes.get("sample_origins", ()))),
        rows_in_block=int(attributes.get("rows_in_block", 1)),
    )
    if "start" not in shared:
        return study
    return replace(study, start=study.equation.start_of(study.space, shared, attributes))


def difference(asked: Study, stored: Study, ignoring: Collection[str] = ()) -> str | None:
    """The first way in which a store's study differs from the one that is asked for, in words.

    `ignoring` names settings that may differ, and "start" if the starting profile may.
    """
    if "data" not in ignoring and not asked.table.same_values(stored.table):
        return f"data: the table {stored.table.name} there differs from {asked.table.name} here"
    theirs, needs = fixed_settings(stored), asked.settings.needs()
    # Without a scan, some of its settings serve Voronoi grains.
    of_reading = {n for n in _READING if asked.settings.scan or not needs.get(n, ("", False))[1]}
    ignoring = {*ignoring, *of_reading - {"data"}, *["t_end"] * bool(theirs.get("anneal"))}
    for name, ours in fixed_settings(asked).items():
        if name not in (*ignoring, "data") and ours != theirs[name]:
            there, here = ("not set" if value is None else value for value in (theirs[name], ours))
            return f"{name} is {there} there and {here} here"
    if "start" not in ignoring and not same_start(asked, stored, 1e-12):
        return "scan: the starting profile differs"
    return model_difference(asked.own_models, stored.own_models)


def model_difference(asked: Sequence[OwnModel], stored: Sequence[OwnModel]) -> str | None:
    """As `difference`, for a user's own models alone."""
    name = changed_model(asked, stored)
    return name and f"model: {name} has another φ there, so this one needs another name"


def same_start(one: Study, other: Study, tolerance: float = 0.0) -> bool:
    """Whether the seeds of two studies share one initial condition, or neither's do."""
    ours, theirs = one.shared_arrays(), other.shared_arrays()
    return ours.keys() == theirs.keys() and all(
        ours[name].shape == theirs[name].shape
        and np.allclose(ours[name], theirs[name], 0, tolerance, equal_nan=True)
        for name in ours
    )


# The runs that a sweep did again at dx / 2 are one attribute. It is JSON text, so it goes wherever
# the attributes go, and adds no run and no variable:
#   {"time": [...], "runs": [{"labels": {"model": ...}, "grain_count": [...], "energy": [...]}]}
FINER = "finer_mesh"
SERIES = ("grain_count", "energy")  # with null for a run that failed

Record = dict[str, Any]


def finer_runs(attributes: Mapping[str, Any]) -> tuple[list[float], list[Record]]:
    """The snapshot times, and a record for each run. Both are empty if there was no check."""
    kept = json.loads(attributes.get(FINER, '{"time": [], "runs": []}'))
    return kept["time"], kept["runs"]


def finer_attribute(times: Sequence[float], records: list[Record]) -> dict[str, str]:
    """The attribute that holds these records, if there are any."""
    text = json.dumps({"time": list(times), "runs": records}, separators=(",", ":"))
    return {FINER: text} if records else {}


def add_finer_runs(location: Location, times: Sequence[float], records: list[Record]) -> None:
    """Put these beside the ones that a store has."""
    root = require_root(location)
    records = [*finer_runs(root["attributes"])[1], *records]
    records.sort(key=lambda record: tuple(record["labels"].values()))
    attributes = root["attributes"] | finer_attribute(times, records)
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
    return finer_attribute(times, records)
