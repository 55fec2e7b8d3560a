"""The names and codes by which files and users give a crystal's symmetry."""

# The 32 point groups in their customary order, by Laue class. EDAX numbers them from 100.
_GROUPS = {
    "triclinic": "1 -1",
    "monoclinic": "2 m 2/m",
    "orthorhombic": "222 mm2 mmm",
    "4/m": "4 -4 4/m",
    "tetragonal": "422 4mm -42m 4/mmm",
    "-3": "3 -3",
    "trigonal": "32 3m -3m",
    "6/m": "6 -6 6/m",
    "hexagonal": "622 6mm -6m2 6/mmm",
    "m-3": "23 m-3",
    "cubic": "432 -43m m-3m",
}
_OTHER_NAMES = {
    "monoclinic": "20 132 133 134",  # the last three are EDAX's 2, m and 2/m about b
    "orthorhombic": "22 d2h",
    "tetragonal": "42 -4m2 d4h",
    "hexagonal": "62 -62m d6h hcp",
    "m-3": "m3 th",
    "cubic": "43 m3m oh fcc bcc",
}
_IN_ORDER = [laue for laue, groups in _GROUPS.items() for _ in groups.split()]
_CLASSES = {str(code): laue for code, laue in enumerate(_IN_ORDER, 100)} | {
    name: laue
    for table in (_GROUPS, _OTHER_NAMES)
    for laue, names in table.items()
    for name in names.split()
}
# A .ctf file numbers the Laue classes themselves.
CTF_CLASSES = dict(enumerate(_GROUPS, 1))
# What an .ang file calls each class that is supported.
ANG_CODES = {"cubic": 43, "hexagonal": 62, "tetragonal": 42, "orthorhombic": 22, "monoclinic": 20}
ANG_CODES |= {"triclinic": 1, "m-3": 23, "6/m": 6, "4/m": 4, "-3": 3}


def laue_class(name: str) -> str:
    """Such as "cubic" for m-3m, 43 or 131. A name that is not known comes back in lower case."""
    bare = name.lower().replace(" ", "").replace("−", "-")
    return _CLASSES.get(bare, bare)
