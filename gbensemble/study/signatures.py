"""Shows the settings that a public function takes as keywords, to `help()` and to editors.

`help()` and notebooks ask the function itself. Editors read only source, so `keywords.py` is
written from `Settings` too: `python -m gbensemble.study.signatures` does that.
"""

import inspect
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from gbensemble.study.settings import SOLVER, TABLE, VARIABLE, Settings, names_in

Function = TypeVar("Function", bound=Callable[..., Any])

# The settings that each function takes beyond its own arguments.
KEYWORDS = {
    "DensityKeywords": [name for name in names_in(TABLE) if name != "data"],
    "SimulateKeywords": [name for name in names_in(TABLE, SOLVER) if name != "data"],
    "SweepKeywords": [name for name in Settings.model_fields if name not in ("alpha", "seeds")],
    "SelectionKeywords": ["alpha", "seeds", "model", *VARIABLE],
}


def shows(keywords: str) -> Callable[[Function], Function]:
    """Put these keywords in place of `**settings`, and of "{settings}" in the docstring."""
    fields = {name: Settings.model_fields[name] for name in KEYWORDS[keywords]}

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
            for name, field in fields.items()
        ]
        function.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        entries = [
            f"{name} : default {field.default!r}\n"
            + textwrap.fill(
                field.description or "", 88, initial_indent="    ", subsequent_indent="    "
            )
            for name, field in fields.items()
        ]
        function.__doc__ = (inspect.getdoc(function) or "").replace(
            "{settings}", "\n".join(entries)
        )
        return function

    return decorate


def keywords_source() -> str:
    """The text of `keywords.py`."""
    lines = [
        '"""Written by `python -m gbensemble.study.signatures`, for editors. Do not edit."""',
        "",
        "from typing import Any, TypedDict",
    ]
    for kind, names in KEYWORDS.items():
        lines += ["", "", f"class {kind}(TypedDict, total=False):"]
        lines += [f"    {name}: Any" for name in names]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("keywords.py").write_text(keywords_source(), encoding="utf-8")
