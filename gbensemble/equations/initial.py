"""The kinds of initial condition, and the settings that belong to each.

An equation makes its own state from a kind.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Kind(NamedTuple):
    name: str  # as in "it needs …"
    chosen_by: str  # the setting that asks for this kind
    uses: tuple[str, ...] = ()  # its other settings
    random: bool = True  # whether each seed draws a state of its own from nothing


NOISE = Kind("random slopes as the initial condition", "amplitude")
VORONOI = Kind("Voronoi grains", "initial_size")  # with θ up to the table's last angle
LAYERS = Kind("layers", "layer", ("smooth", "ripple", "noise"), random=False)
MEASURED = Kind("a scan", "scan", ("ripple", "noise"), random=False)
# Noise is what a study has that asks for no other.
KINDS = (MEASURED, LAYERS, VORONOI, NOISE)


def kinds_asked(given: Mapping[Any, Any]) -> list[Kind]:
    """The kinds that these settings, or the attributes and coordinates of a dataset, ask for."""
    values = {kind: given.get(kind.chosen_by) for kind in KINDS if kind is not NOISE}
    return [kind for kind, value in values.items() if value is not None and not _is_empty(value)]


def _is_empty(value: Any) -> bool:
    return isinstance(value, list | tuple) and not value


def kind_of(given: Mapping[Any, Any]) -> Kind:
    """The kind that a study with these settings has."""
    return next(iter(kinds_asked(given)), NOISE)


def settings_of(*kinds: Kind) -> list[str]:
    """The names of all settings of these kinds."""
    return list(dict.fromkeys(name for kind in kinds for name in (kind.chosen_by, *kind.uses)))


def unused_settings(kind: Kind) -> dict[str, str]:
    """The settings of the other kinds, each with what it would need."""
    return {
        name: " or ".join(other.name for other in KINDS if name in settings_of(other))
        for name in settings_of(*KINDS)
        if name not in settings_of(kind)
    }
