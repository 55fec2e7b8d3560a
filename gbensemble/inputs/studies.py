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
    text = decode(read_bytes(path), str(path))
    try:
        written = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}. Write each setting as name = value, in TOML.") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: a value is nested too deeply or too long. Simplify it."
        ) from None
    if not written:
        raise InputError(f"{path}: it holds no setting. Write some, such as seeds = 100.")
    if odd := [key for key, value in written.items() if not _is_flat(value)]:
        raise InputError(
            f"{path}: {odd[0][:40]!r} is no number, text or plain list. "
            "Write each setting as name = value, with no [section] above it."
        )
    values = {key.replace("-", "_"): value for key, value in written.items()}
    if len(values) < len(written):
        raise InputError(f"{path}: a setting is given twice, with - and with _. Keep one.")
    for key in ("scan", "store", "special"):
        if key in values:
            values[key] = _beside(path, values[key])
    if isinstance(values.get("data"), list):
        values["data"] = [_table_beside(path, table) for table in values["data"]]
    elif "data" in values:
        values["data"] = _table_beside(path, values["data"])
    return values


def _is_flat(value: Any, depth: int = 3) -> bool:
    """Whether a value is a number, a text, or a list of lists of them at most."""
    if isinstance(value, list):
        return depth > 0 and all(_is_flat(item, depth - 1) for item in value)
    return isinstance(value, bool | int | float) or (isinstance(value, str) and "\0" not in value)


def _table_beside(study: Path, table: Any) -> Any:
    return table if table in BUNDLED else _beside(study, table)


def _beside(study: Path, value: Any) -> Any:
    """A path in a study file, as seen from the working folder. Other values stay as they are."""
    if not isinstance(value, str) or "://" in value:
        return value
    joined = str(study.parent / os.path.expanduser(value))
    tidy = os.path.normpath(joined)  # without "studies/../", unless a link makes that matter
    return tidy if os.path.realpath(tidy) == os.path.realpath(joined) else joined
