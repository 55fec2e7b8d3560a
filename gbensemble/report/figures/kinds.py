"""The figures that there are, and which of them suit a study."""

from typing import NamedTuple

import xarray as xr

from gbensemble.analysis import combinations, selection
from gbensemble.errors import InputError
from gbensemble.report.figures import style


class Kind(NamedTuple):
    caption: str
    options: tuple[str, ...] = ()  # the keywords that its method takes, beside `ax`


_SIDES = ("by", "between")
_SHARED = ("min_size", "grain_angle", "units", *_SIDES)
KINDS = {
    "maps": Kind(
        "One start through time: colour is the orientation, and boundaries are dark.",
        ("alpha", "seed", "time", "units", *_SIDES),
    ),
    "atlas": Kind("The difference in grains for each case.", ("alpha", "time", *_SHARED)),
    "coarsening": Kind("Grains against time, and their difference.", ("alpha", *_SHARED)),
    "comparison": Kind(
        "Grains at one time, and their difference.",
        ("metric", "time", *_SHARED),
    ),
    "ratio": Kind("The ratio of the times to reach a mean grain size.", ("alpha", *_SHARED)),
    "sizes": Kind("Grain sizes.", ("alpha", "time", *_SHARED)),
    "misorientations": Kind(
        "The angle between neighbouring grains, beside the wells of the table.",
        ("alpha", "time", *_SHARED),
    ),
    "slopes": Kind(
        "The steepest slope within each boundary. It is not the boundary's misorientation.",
        ("alpha", "time", *_SHARED),
    ),
    "history": Kind("Grain count and energy against time.", ("alpha", *_SHARED)),
    "spacetime": Kind(
        "One start through time: colour is the orientation, and grains merge where a white "
        "boundary ends.",
        ("alpha", "seed", "units", *_SIDES),
    ),
    "profiles": Kind(
        "The same start, as orientation along the bar.", ("alpha", "seed", "units", *_SIDES)
    ),
    "fits": Kind(
        "Solid lines are each model's energy density φ, and dots are the table. Dashed lines are "
        "what a relaxed boundary of that misorientation costs in the equation."
    ),
    "scan": Kind("The measured start, as it was read.", ("units",)),
}
ANIMATION = Kind("One start in motion.", ("alpha", "seed", "units", *_SIDES))
NEED_TWO_SIDES = ("atlas", "comparison", "coarsening", "ratio")
NEED_PROFILES = ("maps", "spacetime", "profiles")
_FOR_A_BAR, _FOR_A_PLANE = ("slopes", "spacetime", "profiles"), ("maps",)


def fitting_kinds(dataset: xr.Dataset) -> list[str]:
    """The figures that suit a study. An atlas is for a grid, and alone holds a large one."""
    count = len(
        list(combinations.split_frame(selection.label_frame(dataset), selection.varied(dataset)))
    )
    if count > style.MOST_MEMBERS:
        return ["atlas"]
    suits = {"atlas": count > 2, "scan": "scan" in dataset.attrs}
    return [kind for kind in KINDS if suits.get(kind, _suits_its_space(kind, dataset))]


def _suits_its_space(kind: str, dataset: xr.Dataset) -> bool:
    return kind not in (_FOR_A_BAR if selection.is_plane(dataset) else _FOR_A_PLANE)


def require_suited(kind: str, dataset: xr.Dataset) -> None:
    """Refuse a bar's figure of a plane, and a plane's of a bar."""
    if not _suits_its_space(kind, dataset):
        own, other = ("a plane", "maps") if selection.is_plane(dataset) else ("a bar", "spacetime")
        raise InputError(f"these runs are of {own}, which has no figure {kind}. Try {other}.")
