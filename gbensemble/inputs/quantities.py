"""Numbers and units, as people type them in a cell or a header."""

import re
import unicodedata
from decimal import Decimal
from functools import lru_cache

ANGLE_UNITS = ("deg", "rad")
# Powers of ten, so that a conversion is exact.
ENERGY_UNITS = {"J/m²": 0, "mJ/m²": -3}
LENGTH_UNITS = {"m": 0, "mm": -3, "um": -6, "nm": -9}

_SPELLINGS = {
    "deg": r"°|deg(ree)?s?\.?",
    "rad": r"rad(ian)?s?\.?",
    "mJ/m²": r"(mj[ _/*·.]*(per[ _])?m|ergs?[ _/*·.]*cm)[\^*]*-?2",
    "J/m²": r"j[ _/*·.]*(per[ _])?m[\^*]*-?2",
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


def to_float(digits: str, power: int = 0) -> float:
    """digits × 10^power with a single rounding, so 375.1 mJ is exactly 0.3751 J."""
    digits = digits.replace(",", ".").lower().replace("d", "e")
    return float(Decimal(digits).scaleb(power)) if power else float(digits)
