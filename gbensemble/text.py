"""Makes text from users' files safe to print and to store."""

import re

# A terminal's escape sequences, and then any other control character but a tab or a new line.
_CONTROLS = re.compile(
    r"(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b\n]*(?:\x07|\x1b\\)"
    r"|[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]"
)


def printable(text: str) -> str:
    """Without control codes. A byte of a file name that is not UTF-8 becomes, say, \\xe9."""
    text = re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:02x}", text)
    return _CONTROLS.sub("", text).encode(errors="replace").decode()
