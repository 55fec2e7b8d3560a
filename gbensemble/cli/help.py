"""--help, as plain text that reads the same in every version of Typer."""

import inspect
from typing import Any

from typer.core import TyperCommand


class PlainCommand(TyperCommand):
    """A command whose help names values by what they are, and not by their Python types."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments = []
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if parameter.param_type_name == "argument":
                name, section = _argument(parameter), "Arguments"
                arguments.append(name if parameter.required else f"[{name}]")
            else:
                name = _option(parameter)
                section = getattr(parameter, "rich_help_panel", None) or "Options"
            sections.setdefault(section, []).append((name, _described(parameter)))

        formatter.write_usage(ctx.command_path, " ".join([*arguments, "[OPTIONS]"]))
        formatter.write_paragraph()
        formatter.write_text(inspect.cleandoc(self.help or ""))
        for title, entries in sections.items():
            if entries:
                with formatter.section(title):
                    formatter.write_dl(entries)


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
