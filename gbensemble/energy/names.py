"""What models are called, and in which order they stand."""

from collections.abc import Iterable

SMOOTH, CUSPED, NONE = "sed", "ced", "none"
# Built in, but not taken: a user's own model of such a name stands in its place.
READ_SHOCKLEY, ISOTROPIC = "read-shockley", "isotropic"
FITS = (SMOOTH, CUSPED)
BOTH = "both"  # stands for the two fits
TAKEN = (*FITS, NONE, BOTH)
_IN_WORDS = {SMOOTH: "smooth", CUSPED: "cusped"}


def as_name(text: object) -> str:
    """The package's own names are known in either case. A user's are kept as they are written."""
    name = str(text).strip()
    return name.lower() if name.lower() in TAKEN else name


def in_order(names: Iterable[str]) -> list[str]:
    """Each name once: the fits, then users' own models, and then φ = 0."""
    places = {SMOOTH: 0, CUSPED: 1, NONE: 3}
    return sorted(set(map(str, names)), key=lambda name: (places.get(name, 2), name))


def label(name: str) -> str:
    """As in a table's heading, or a figure's key."""
    return name.upper() if name in FITS else name


def described(name: str, noun: str = "model") -> str:
    """As in a sentence, such as "the cusped model (CED)"."""
    if name in FITS:
        return f"the {_IN_WORDS[name]} {noun} ({label(name)})"
    return "plain smoothing (φ = 0)" if name == NONE else f"the model {name}"
