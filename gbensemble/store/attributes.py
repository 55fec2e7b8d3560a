"""A study as a dataset's attributes, and back. They are enough to repeat any run."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gbensemble import __version__
from gbensemble.arguments import Array
from gbensemble.energy.own_models import OwnModel, as_text
from gbensemble.equations.base import equation_of
from gbensemble.equations.values import join
from gbensemble.errors import InputError
from gbensemble.formats import FORMAT_VERSION
from gbensemble.inputs.energies import recorded_models, recorded_table
from gbensemble.study.loading import changed_model
from gbensemble.study.settings import ENSEMBLE, SCAN, Settings, names_in, parse_settings
from gbensemble.study.study import Study
from gbensemble.text import printable

# What a store has if it does not say: formats 1 and 2 knew nothing else.
UNRECORDED = {"scheme": "paper", "refine": 1}

# These say how a file is read. What was read is compared instead, so a file may move or be resaved.
_READING = {"data", "angle_column", "energy_column", "angle_unit", "duplicates", *names_in(SCAN)}


def fixed_settings(study: Study) -> dict[str, Any]:
    """The settings that all runs of a study share, as JSON values."""
    settings, of_runs = study.settings, names_in(ENSEMBLE)
    fixed = {name: value for name, value in settings if name not in of_runs}
    return fixed | {
        "data": study.table.name,
        "energy_scale": study.scale,
        "layer": [join(layer, ":") for layer in settings.layer] or None,
        "ripple": settings.ripple and join(settings.ripple, ":"),
        "scan": settings.scan and printable(settings.scan.name),
        "times": settings.times and list(settings.times),
    }


def portable(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """With 0 and 1 for truth values, and with text that is valid, as netCDF needs."""
    plain = {name: int(v) if isinstance(v, bool) else v for name, v in attributes.items()}
    return {name: printable(v) if isinstance(v, str) else v for name, v in plain.items()}


def attributes_of(study: Study) -> dict[str, Any]:
    """The attributes of a dataset that holds runs of this study."""
    return {
        "format_version": study.store_format,
        "gbensemble_version": __version__,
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
        **({"crystal": study.crystal} if study.crystal else {}),
        **models_attribute(study.own_models),
    }


def models_attribute(models: Sequence[OwnModel]) -> dict[str, str]:
    """The attribute that holds a user's own models, if there are any."""
    return {"own_models": as_text(models)} if models else {}


def study_of(
    attributes: Mapping[str, Any], start: Array | None = None, euler: Array | None = None
) -> Study:
    """The study of a dataset, but for which runs it holds. No file is read."""
    if "table_angles" not in attributes:
        raise InputError("the dataset has lost its attributes. Select with keep_attrs=True.")
    given = {name: attributes[name] for name in Settings.model_fields if name in attributes}
    # netCDF gives numbers back as NumPy's.
    given = {name: v.tolist() if hasattr(v, "tolist") else v for name, v in given.items()}
    table, crystal = recorded_table(attributes), attributes.get("crystal", "")
    scan = attributes.get("scan_reading", ""), int(attributes.get("rows_in_block", 1))
    store_format = int(attributes.get("format_version", FORMAT_VERSION))
    unused = equation_of(attributes).unused
    settings = parse_settings({n: v for n, v in (UNRECORDED | given).items() if n not in unused})
    # The dataset of a grid has a model once for each width of its cusps.
    models = [m for m in recorded_models(attributes) if m.cusp_width in (None, settings.cusp_width)]
    study = Study(settings, table, start, *scan, store_format, tuple(models), euler, crystal)
    return replace(
        study,
        scan_warnings=tuple(attributes.get("scan_warnings", "").splitlines()),
        scan_origin=tuple(map(float, attributes.get("scan_origin", ()))),
    )


def difference(asked: Study, stored: Study, ignoring: Collection[str] = ()) -> str | None:
    """The first way in which a store's study differs from the one that is asked for, in words.

    `ignoring` names settings that may differ, and "start" if the starting profile may.
    """
    if "data" not in ignoring and not asked.table.same_values(stored.table):
        return f"data: the table {stored.table.name} there differs from {asked.table.name} here"
    theirs = fixed_settings(stored)
    for name, ours in fixed_settings(asked).items():
        if name not in _READING and name not in ignoring and ours != theirs[name]:
            there, here = ("not set" if value is None else value for value in (theirs[name], ours))
            return f"{name} is {there} there and {here} here"
    if "start" not in ignoring and not (
        _same(asked.start, stored.start) and _same(asked.euler, stored.euler)
    ):
        return "scan: the starting profile differs"
    return model_difference(asked.own_models, stored.own_models)


def model_difference(asked: Sequence[OwnModel], stored: Sequence[OwnModel]) -> str | None:
    """As `difference`, for a user's own models alone."""
    name = changed_model(asked, stored)
    return name and f"model: {name} has another φ there, so this one needs another name"


def _same(one: Array | None, other: Array | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=1e-12)
