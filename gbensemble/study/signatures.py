"""Shows the settings that a public function takes as keywords, to `help()` and to editors.

`help()` and notebooks ask the function itself. Editors read only source, so `keywords.py` is
written from `Settings` too: `python -m gbensemble.study.signatures` does that.
"""

import inspect
import textwrap
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from gbensemble.equations.registry import FIELDS
from gbensemble.equations.settings import EQUATION, SOLVER, TABLE
from gbensemble.study.settings import VARIABLE, VARIABLE_NUMBERS, names_in

Function = TypeVar("Function", bound=Callable[..., Any])

SIMULATE = [*names_in(EQUATION, TABLE, SOLVER), "boundary_width"]
# The settings that each function takes beyond its own arguments.
KEYWORDS = {
    "DensityKeywords": [name for name in names_in(TABLE) if name != "data"],
    "SimulateKeywords": [name for name in SIMULATE if name != "data"],
    "SweepKeywords": [name for name in FIELDS if name not in ("alpha", "seeds")],
    "SelectionKeywords": ["alpha", "seeds", "model", *VARIABLE],
}
_TYPES = "Column, Layers, Models, Numbers, Path, Scan, Seeds, Table"
_FOR_GRIDS = ("SweepKeywords", "SelectionKeywords")
# The settings that take more forms than their field holds. The names are those of `arguments`.
_WRITTEN_AS = {
    "alpha": "Numbers",
    "seeds": "Seeds",
    "model": "Models",
    "data": "Table",
    "layer": "Layers",
    "ripple": "str | Sequence[float]",
    "scan": "Scan",
    "crop": "str | Sequence[Sequence[float]]",
    "tiles": "str | Sequence[int]",
    "axis": "str | Sequence[float]",
    "special": "Path",
    "texture": "str",
    "symmetry": "str",
    "times": "Numbers",
    "refine": 'int | Literal["auto"]',
}


def type_of(name: str, keywords: str) -> str:
    """What a setting takes, as source code. None stands for its default."""
    kind = _WRITTEN_AS.get(name) or _as_source(FIELDS[name].annotation)
    if keywords in _FOR_GRIDS and name in VARIABLE:
        kind = "Numbers" if name in VARIABLE_NUMBERS else f"{kind} | Sequence[{kind}]"
    return f"{kind} | None"


def _as_source(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _as_source(arguments[0])
    if origin in (Union, UnionType):
        return " | ".join(_as_source(option) for option in arguments if option is not NoneType)
    if origin is Literal:
        return "Literal[" + ", ".join(f'"{word}"' for word in arguments) + "]"
    return "Column" if annotation is str else str(annotation.__name__)


def shows(keywords: str) -> Callable[[Function], Function]:
    """Put these keywords in place of `**settings`, and of "{settings}" in the docstring."""
    added, entries = [], []
    for name in KEYWORDS[keywords]:
        field, kind = FIELDS[name], type_of(name, keywords)
        only = inspect.Parameter.KEYWORD_ONLY
        added.append(inspect.Parameter(name, only, default=field.default, annotation=kind))
        description = textwrap.indent(textwrap.fill(field.description or "", 84), "    ")
        entries.append(f"{name} : default {field.default!r}\n{description}")

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        declared = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        function.__signature__ = signature.replace(parameters=declared + added)  # type: ignore[attr-defined]
        text = inspect.getdoc(function) or ""
        function.__doc__ = text.replace("{settings}", "\n".join(entries))
        return function

    return decorate


def keywords_source() -> str:
    """The text of `keywords.py`."""
    lines = [
        '"""Written by `python -m gbensemble.study.signatures`, for editors. Do not edit."""',
        "",
        "# fmt: off",
        "# ruff: noqa: E501",
        "",
        "from collections.abc import Sequence",
        "from typing import Literal, TypedDict",
        "",
        f"from gbensemble.arguments import {_TYPES}",
    ]
    for keywords, names in KEYWORDS.items():
        lines += ["", "", f"class {keywords}(TypedDict, total=False):"]
        lines += [f"    {name}: {type_of(name, keywords)}" for name in names]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("keywords.py").write_text(keywords_source(), encoding="utf-8")
