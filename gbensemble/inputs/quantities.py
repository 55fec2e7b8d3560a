"""Numbers and units, as people type them in a cell or a header."""

import re
import unicodedata
from decimal import Decimal
from functools import lru_cache

ANGLE_UNITS = ("deg", "rad")
# In SI, as decimals, so that a conversion rounds once.
_ELECTRONVOLT = Decimal("1.602176634e-19")
ENERGY_UNITS = {
    "J/m²": Decimal(1),
    "mJ/m²": Decimal("1e-3"),
    "eV/Å²": _ELECTRONVOLT.scaleb(20),
    "meV/Å²": _ELECTRONVOLT.scaleb(17),
    "eV/nm²": _ELECTRONVOLT.scaleb(18),
}
LENGTH_UNITS = {
    "m": Decimal(1),
    "mm": Decimal("1e-3"),
    "um": Decimal("1e-6"),
    "nm": Decimal("1e-9"),
}

_PER, _SQUARED = r"[ _/*·.]*(per[ _])?", r"[\^*]*-?2"
_ANGSTROM = r"(å|a|aa|\\aa|[aå]ng(str[oö]ms?)?)"
_SPELLINGS = {
    "deg": r"°|deg(ree)?s?\.?",
    "rad": r"rad(ian)?s?\.?",
    "mJ/m²": rf"((m|milli) ?j{_PER}m|ergs?{_PER}cm){_SQUARED}",
    "J/m²": rf"j{_PER}m{_SQUARED}",
    "eV/Å²": rf"ev{_PER}{_ANGSTROM}{_SQUARED}",
    "meV/Å²": rf"mev{_PER}{_ANGSTROM}{_SQUARED}",
    "eV/nm²": rf"ev{_PER}nm{_SQUARED}",
    "um": r"[uμ]m|microns?|micromet(er|re)s?",
    "nm": r"nm|nanomet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "m": r"m|met(er|re)s?",
}
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "⁻": "-", "º": "°", "˚": "°", "\u200b": None}
    | dict.fromkeys("${}")
)
_NUMBER = re.compile(r"'?([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]?\d{1,3})?)\s*(\D.*)?")


def plain(text: str) -> str:
    """One spelling for comparison: lower case, single spaces, no superscripts."""
    return " ".join(unicodedata.normalize("NFKC", text.translate(_LOOKALIKES)).lower().split())


@lru_cache(maxsize=256)
def unit_named(text: str) -> str | None:
    """The unit that the whole text spells."""
    word = plain(text).strip("()[] ")
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, word)), None)


def unit_within(header: str, among: tuple[str, ...]) -> str | None:
    """The unit in a header such as "angle (deg)", "angle_deg" or "energy / mJ m-2"."""
    for unit, form in _SPELLINGS.items():
        if unit in among and re.search(rf"(?:(?<![a-zμ])|(?=°))(?:{form})(?![a-z])", plain(header)):
            return unit
    return None


def split_quantity(cell: str) -> tuple[str, str | None] | None:
    """The digits of a cell and the unit typed after them, or None if it holds no number."""
    match = _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_LOOKALIKES))
    if not match:
        return None
    if not match[2]:
        return match[1], None
    unit = unit_named(match[2])
    return (match[1], unit) if unit else None


def is_gap(cell: str) -> bool:
    """Whether a cell says that it has no value."""
    return bool(re.fullmatch(r"[-—_?]*|nan|#?n/?a|none|null", plain(cell)))


def to_float(digits: str, factor: Decimal = Decimal(1)) -> float:
    """digits × factor with a single rounding, so 375.1 mJ is exactly 0.3751 J."""
    digits = digits.replace(",", ".").lower().replace("d", "e")
    return float(digits) if factor == 1 else float(Decimal(digits) * factor)
