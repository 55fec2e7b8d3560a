"""The equations that there are. Only their settings are imported before they are used."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gbensemble.equations.orientation_field.settings import OrientationSettings
from gbensemble.equations.phase_field.settings import PhaseFieldSettings
from gbensemble.equations.settings import Settings, as_equation_name

if TYPE_CHECKING:
    from gbensemble.equations.base import Equation

USUAL = "orientation"
SETTINGS: dict[str, type[Settings]] = {
    USUAL: OrientationSettings,
    "phase-field": PhaseFieldSettings,
}
FIELDS = {name: field for kind in SETTINGS.values() for name, field in kind.model_fields.items()}


def settings_class(given: Mapping[Any, Any]) -> type[Settings]:
    """The class for the equation that these settings, or a dataset's attributes, name."""
    return SETTINGS.get(str(as_equation_name(given.get("equation"))), SETTINGS[USUAL])


def equation_of(given: Mapping[Any, Any]) -> "Equation[Any]":
    """The equation that they name. It lies beside its settings."""
    package = settings_class(given).__module__.rpartition(".")[0]
    equation: Equation[Any] = import_module(f"{package}.equation").EQUATION
    return equation


def applies(name: Any, given: Mapping[Any, Any]) -> bool:
    """False for the name of a setting that has no meaning in their equation."""
    return name not in FIELDS or settings_class(given).takes(name)
