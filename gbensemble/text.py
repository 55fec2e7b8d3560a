"""Text from users' files, and text for consoles that lack a sign."""

import codecs
import re
import unicodedata

# A terminal's escape sequences, and then any other control character but a tab or a new line.
_CONTROLS = re.compile(
    r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b\n]*(?:\x07|\x1b\\)"
    r"|[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]"
)
_SPELLED = {
    **dict.fromkeys("−–—‐‑─", "-"),
    **{"±": "+/-", "°": " deg", "²": "^2", "³": "^3", "√": "sqrt ", "×": "x", "→": "->", "·": "*"},
    **{"≤": "<=", "≥": ">=", "≈": "~", "⟨": "<", "⟩": ">", "μ": "u", "µ": "u", "′": "'", "∝": "~"},
    "†": "+",
}


def printable(text: str) -> str:
    """Without control codes. A byte of a file name that is not UTF-8 becomes, say, \\xe9."""
    text = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:02x}", text)
    return _CONTROLS.sub("", text).encode(errors="replace").decode()


def spelled(text: str, encoding: str) -> str:
    """With each sign that the encoding lacks spelled out, as alpha for α."""
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if sign in _SPELLED:
        return _SPELLED[sign]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    plain = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore")
    return (plain or sign.encode("ascii", "backslashreplace")).decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, printable(error.object[error.start : error.end]))), error.end


# The name under which encoders find it, as their `errors`.
SPELL_OUT = "gbensemble.spell_out"
codecs.register_error(SPELL_OUT, _spell_out)
