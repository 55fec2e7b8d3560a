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
    for key in ("data", "scan", "store"):
        value = values.get(key)
        if (
            isinstance(value, str)
            and "://" not in value
            and not (key == "data" and value in BUNDLED)
        ):
            joined = str(path.parent / Path(value).expanduser())
            tidy = os.path.normpath(
                joined
            )  # without "studies/../", unless a link makes that matter
            values[key] = tidy if os.path.realpath(tidy) == os.path.realpath(joined) else joined
    return values
