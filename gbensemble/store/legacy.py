"""What stores of older formats need: their rules, their missing attributes, and a warning."""

from collections.abc import Mapping
from typing import Any

from gbensemble.conventions import FORMAT_VERSION, Conventions
from gbensemble.equations.initial import NOISE, kind_of

GRIDS = 2  # the first format that can hold a grid
# The first format that has each of the conventions.
_FIRST_FORMAT = {
    "mesh_variables": 3,
    "confidence": 3,
    "maps_in_2d": 5,
    "powers_of_ten": 5,
    "periodic_layers": 5,
    "graded_mesh": 6,
    "revised_solvers": 7,
    "revised_maps": 7,
    "tilt_axes": 8,
    "inert_nodes": 8,
}
# Formats 1 and 2 knew nothing else, and so do not say.
_UNRECORDED = {"scheme": "paper", "refine": 1}
# Stores of the paper's equation have these attributes of the phase field, which programs may read.
KEPT_ATTRIBUTES = {"least_energy": 0.05, "segment_angle": 5.0, "min_points": 4}


def conventions_of(attributes: Mapping[Any, Any]) -> Conventions:
    """The rules of the store that has these attributes."""
    version = int(attributes.get("format_version", FORMAT_VERSION))
    return Conventions(version, **{name: version >= first for name, first in _FIRST_FORMAT.items()})


def completed(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes, with the settings that their format took for granted."""
    return (_UNRECORDED if attributes.get("format_version", 1) < 3 else {}) | dict(attributes)


def mended_fault(attributes: Mapping[Any, Any]) -> str | None:
    """A fault of an older store's rules that may have changed its runs, in words."""
    conventions = conventions_of(attributes)
    if conventions.revised_solvers:
        return None
    if attributes.get("equation") == "phase-field":
        return "the result depends on the zero of θ and on traces of vanished grains"
    is_bar = "height" not in attributes
    is_graded = conventions.graded_mesh and is_bar and attributes.get("refine") == "auto"
    if is_graded and kind_of(attributes) is not NOISE:
        return "a graded mesh may lose a boundary that is still forming"
    return None
