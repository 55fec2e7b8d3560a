"""--help, as plain text that reads the same in every version of Typer."""

import inspect
from typing import Any

from typer.core import TyperCommand

# Where a command has very many options, these come first, and those of `_LAST` after all others.
_EVERYDAY = (
    "alpha seeds seed model equation data arch length height t_end scan store workers overwrite"
)
_LAST = {
    "Fine control of the solver": "scheme method backend step_tolerance max_steps",
    "Ill-posed forms, to show what goes wrong": "form allow_ill_posed",
}
_MANY_OPTIONS = 40


class PlainCommand(TyperCommand):
    """A command whose help names values by what they are, and not by their Python types."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        arguments = [one for one in parameters if one.param_type_name == "argument"]
        options = [one for one in parameters if one.param_type_name != "argument"]
        sections = {"Arguments": [(_argument(one), _described(one)) for one in arguments]}
        for title, section in _sections(options).items():
            sections[title] = [(_option(one), _described(one)) for one in section]

        usage = [_argument(one) if one.required else f"[{_argument(one)}]" for one in arguments]
        formatter.write_usage(ctx.command_path, " ".join([*usage, "[OPTIONS]"]))
        formatter.write_paragraph()
        formatter.write_text(inspect.cleandoc(self.help or ""))
        for title, entries in sections.items():
            if entries:
                with formatter.section(title):
                    formatter.write_dl(entries)


def _sections(options: list[Any]) -> dict[str, list[Any]]:
    """The options under their headings, in the order in which they are shown."""
    left = {option.name: option for option in options}

    def taken(names: str) -> list[Any]:
        if len(options) < _MANY_OPTIONS:
            return []
        return [left.pop(name) for name in names.split() if name in left]

    sections = {"Everyday options": taken(_EVERYDAY), "Options": []}
    last = {title: taken(names) for title, names in _LAST.items()}
    for option in left.values():
        sections.setdefault(getattr(option, "rich_help_panel", None) or "Options", []).append(
            option
        )
    return sections | last


def _argument(parameter: Any) -> str:
    name = (parameter.metavar or parameter.name.upper()).removesuffix("...")
    return f"{name}..." if parameter.nargs == -1 else str(name)


def _option(parameter: Any) -> str:
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return flags
    by_name = {"out": "PATH", "store": "STORE", "title": "TEXT"}
    return f"{flags} {parameter.metavar or by_name.get(parameter.name, 'VALUE')}"


def _described(parameter: Any) -> str:
    default = getattr(parameter, "show_default", None)
    if default is True and not getattr(parameter, "is_flag", False):
        default = parameter.default
    shown = f" Default: {default}." if default not in (None, False, True) else ""
    return f"{getattr(parameter, 'help', None) or ''}{shown}".strip()
