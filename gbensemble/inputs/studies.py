"""TOML studies."""

import os
import tomllib
from pathlib import Path
from typing import Any

from gbensemble.errors import InputError
from gbensemble.inputs.energies import BUNDLED
from gbensemble.inputs.text import decode, read_bytes


def read_study(path: Path) -> dict[str, Any]:
    """The file's settings by keyword, with its paths taken from its own folder."""
    try:
        written = tomllib.loads(decode(read_bytes(path), str(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}. Write each setting as name = value, in TOML.") from None
    if not written:
        raise InputError(f"{path}: it holds no setting. Write some, such as seeds = 100.")
    values = {key.replace("-", "_"): value for key, value in written.items()}
    if len(values) < len(written):
        raise InputError(f"{path}: a setting is given twice, with - and with _. Keep one.")
    for key in ("scan", "store"):
        if key in values:
            values[key] = _beside(path, values[key])
    if isinstance(values.get("data"), list):
        values["data"] = [_table_beside(path, table) for table in values["data"]]
    elif "data" in values:
        values["data"] = _table_beside(path, values["data"])
    return values


def _table_beside(study: Path, table: Any) -> Any:
    return table if table in BUNDLED else _beside(study, table)


def _beside(study: Path, value: Any) -> Any:
    """A path in a study file, as seen from the working folder. Other values stay as they are."""
    if not isinstance(value, str) or "://" in value:
        return value
    joined = str(study.parent / os.path.expanduser(value))
    tidy = os.path.normpath(joined)  # without "studies/../", unless a link makes that matter
    return tidy if os.path.realpath(tidy) == os.path.realpath(joined) else joined
