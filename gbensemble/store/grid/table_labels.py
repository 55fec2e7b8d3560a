"""Which of a store's tables a user means by a name or a file."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gbensemble.errors import InputError
from gbensemble.inputs.energies import BUNDLED
from gbensemble.model.table import EnergyTable
from gbensemble.store.attributes import study_of
from gbensemble.study.loading import table_of
from gbensemble.text import printable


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
