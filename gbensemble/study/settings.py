"""From what a user gives to the validated settings of an equation, and which can vary in a grid."""

import difflib
import os
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gbensemble.equations import values
from gbensemble.equations.registry import FIELDS, SETTINGS, USUAL, settings_class
from gbensemble.equations.settings import NAMES, NUMBERS, Settings, as_equation_name
from gbensemble.errors import InputError

# The names of a grid's folders rest on this order. A setting that is not listed comes last.
_ORDER = (
    "least_energy data energy_scale min_depth cusp_width cutoff_angle arch length height "
    "initial_size amplitude noise dx scheme boundary tolerance method step_tolerance"
)


def _varying(kind: str) -> list[str]:
    return [name for name, field in FIELDS.items() if field.json_schema_extra == {"varies": kind}]


VARIABLE_NUMBERS, VARIABLE_NAMES = _varying(NUMBERS), _varying(NAMES)
# All settings that a grid may vary. Its combinations and its dimensions follow this order.
VARIABLE = list(dict.fromkeys([*_ORDER.split(), *VARIABLE_NUMBERS, *VARIABLE_NAMES]))
# The settings that take a list within one study.
_LISTS: tuple[str, ...] = ("alpha", "seeds", "model", "data", "layer", "ripple", "times")
_LISTS += ("scan", "crop", "tiles", "axis", "special", "texture")  # each one value, with parts


def names_in(*groups: str) -> list[str]:
    """The names of the settings in these groups."""
    return [name for name, field in FIELDS.items() if field.title in groups]


def parse_settings(given: Mapping[str, Any], allowed: list[str] | None = None) -> Settings:
    """Validate the settings of one study, of which None means the default. The error is one line.

    `allowed` limits which settings may be given.
    """
    refuse_unknown(given, allowed or list(FIELDS))
    if values.is_list_of_tables(given.get("data")):
        raise _too_many("data")
    for name, value in given.items():
        if name not in _LISTS and values.is_list(value):
            raise _too_many(name)
    used, kind = {name: v for name, v in given.items() if v is not None}, settings_class(given)
    if foreign := [name for name in used if not kind.takes(name)]:
        equation = as_equation_name(used.get("equation", USUAL))
        other = next(name for name, one in SETTINGS.items() if one.takes(foreign[0]))
        raise InputError(
            f"{foreign[0]} has no meaning in the equation {equation}. Leave it out, or "
            f"choose the other equation, with --equation {other}."
        )
    try:
        return kind(**kind.defaults(used) | used).completed()
    except ValidationError as failure:
        raise _explained(failure.errors()[0], given) from None


def refuse_unknown(names: Iterable[str], allowed: list[str]) -> None:
    """Name the first setting that is not allowed, and the one that was probably meant."""
    if unknown := [name for name in names if name not in allowed]:
        close = difflib.get_close_matches(unknown[0].lower(), allowed, 1)
        advice = f"Did you mean {close[0]}?" if close else f"The settings are {', '.join(allowed)}."
        raise InputError(f"unknown setting {unknown[0]!r}. {advice}")


def bad_value(name: str, value: Any, cause: str) -> InputError:
    """The error for a setting's value. `cause` goes on from the value: "is too large. …"."""
    shown = os.fspath(value) if isinstance(value, str | Path) else reprlib.repr(value)
    return InputError(f"{name}: {shown[:60] or 'an empty value'} {cause}.")


def _too_many(name: str) -> InputError:
    if name in VARIABLE:
        return InputError(f"{name}: only a sweep takes several values. Give one here.")
    return InputError(
        f"{name}: it cannot vary within a store, so give one value. "
        f"These can: alpha, seeds, model, {', '.join(VARIABLE)}."
    )


def _explained(error: Mapping[str, Any], given: Mapping[str, Any]) -> InputError:
    """One of pydantic's errors, in our words."""
    if isinstance(about_a_file := error.get("ctx", {}).get("error"), InputError):
        return about_a_file
    if error["type"] == "value_error":  # raised by one of our validators
        cause = str(error["ctx"]["error"])
    else:
        cause = error["msg"].replace("Input should", "should")
    if not error["loc"]:
        return InputError(f"{cause}.")
    name = str(error["loc"][0])
    value = given[name]
    if name not in _LISTS and isinstance(value, str) and ("," in value or ":" in value):
        return _too_many(name)
    return bad_value(name, value, cause)
