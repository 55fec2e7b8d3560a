"""The Laue classes, with the names and codes by which files and users give them."""

from typing import NamedTuple


class LaueClass(NamedTuple):
    point_groups: str  # in their customary order
    ctf_code: int  # which is the class's place in that order
    # SciPy's name for its rotations. A class has none if they depend on how a program sets the a
    # axis. A monoclinic crystal's axis is b, along y.
    rotations: str = ""
    ang_code: int = 0
    folds: int = 2  # of the colour key about c. A lower class has the key of the one above it.
    largest_disorientation: float = 180  # in degrees
    other_names: str = ""


LAUE_CLASSES = {
    "cubic": LaueClass("432 -43m m-3m", 11, "O", 43, 4, 62.8, "43 m3m oh fcc bcc"),
    "hexagonal": LaueClass("622 6mm -6m2 6/mmm", 9, "D6", 62, 6, 93.9, "62 -62m d6h hcp"),
    "tetragonal": LaueClass("422 4mm -42m 4/mmm", 5, "D4", 42, 4, 98.5, "42 -4m2 d4h"),
    "orthorhombic": LaueClass("222 mm2 mmm", 3, "D2", 22, 2, 120, "22 d2h"),
    # 132 to 134 are EDAX's 2, m and 2/m about b.
    "monoclinic": LaueClass("2 m 2/m", 2, "C2", 20, other_names="20 132 133 134"),
    "triclinic": LaueClass("1 -1", 1, "C1", 1),
    "m-3": LaueClass("23 m-3", 10, "T", 23, 4, 90, "m3 th"),
    "6/m": LaueClass("6 -6 6/m", 8, "C6", 6, 6),
    "4/m": LaueClass("4 -4 4/m", 4, "C4", 4, 4),
    "-3": LaueClass("3 -3", 6, "C3", 3, 6),
    "trigonal": LaueClass("32 3m -3m", 7),
}
SYMMETRIES = {name: laue for name, laue in LAUE_CLASSES.items() if laue.rotations}  # supported
CTF_CLASSES = dict(sorted((laue.ctf_code, name) for name, laue in LAUE_CLASSES.items()))
# EDAX numbers the 32 point groups from 100.
_IN_ORDER = [name for name in CTF_CLASSES.values() for _ in LAUE_CLASSES[name].point_groups.split()]
_CLASSES = {str(code): name for code, name in enumerate(_IN_ORDER, 100)} | {
    spelling: name
    for name, laue in LAUE_CLASSES.items()
    for spelling in f"{laue.point_groups} {laue.other_names}".split()
}


def laue_class(name: str) -> str:
    """Such as "cubic" for m-3m, 43 or 131. A name that is not known comes back in lower case."""
    bare = name.lower().replace(" ", "").replace("−", "-")
    return _CLASSES.get(bare, bare)
