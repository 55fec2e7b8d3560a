"""The settings of a plane: where its defaults differ, and what has no meaning in it."""

import math
from collections.abc import Mapping
from typing import Any

from gbensemble.equations import initial


def defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that these settings take in place of a bar's."""
    if given.get("height") is None:
        return {}
    if initial.kind_of(given) in (initial.Noise, initial.Voronoi):
        return {"t_end": 10, "initial_size": 6}
    return {"t_end": 10}


def refusals(settings: Any) -> list[tuple[Any, str]]:
    """Each way in which `Settings` may not suit their space, and what to say then."""
    if settings.height is None:
        periodic = settings.boundary == "periodic"
        return [(periodic, "boundary periodic is for a plane. Give height, or another boundary")]
    return [
        *refusals_of_edges(settings),
        (
            settings.method not in ("auto", "implicit"),
            f"method {settings.method} is for a bar, and a plane has only implicit. Leave it out",
        ),
        (
            settings.scheme == "paper",
            "scheme paper is for a bar: the paper has no stencil for a plane. Leave it out",
        ),
        (
            settings.form == "j2" or settings.allow_ill_posed,
            "form j2 and allow_ill_posed are for a bar, and not for a plane. Leave them out",
        ),
        (
            settings.amplitude != math.pi,
            "amplitude is for a bar's random slopes. A plane starts from grains: set initial_size",
        ),
    ]


def refusals_of_edges(settings: Any) -> list[tuple[Any, str]]:
    """Those that concern a plane's boundary condition."""
    periodic = settings.boundary == "periodic"
    return [
        (
            settings.boundary != "guided" and not periodic,
            f"boundary {settings.boundary} is for a bar. In a plane use guided or periodic",
        ),
        (
            periodic and settings.scan,
            "a measured map does not repeat, so a plane from one is not periodic. Use guided",
        ),
    ]
