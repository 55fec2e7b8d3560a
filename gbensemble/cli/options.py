"""Options that commands share. Those for settings are made from the fields of `Settings`."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from gbensemble.study.settings import Settings

Store = Annotated[str, typer.Argument(help="A store: a path, or a URL such as s3://bucket/a.zarr.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
StudyFile = Annotated[
    Path | None,
    typer.Argument(metavar="STUDY.toml", help="Settings in TOML. Options override them."),
]
Command = Callable[..., Any]
# The keys of a study file that say where a sweep runs, and are no settings.
PLACES = ("store", "workers", "scheduler")


def _parameter(name: str, default: Any) -> inspect.Parameter:
    field, flag = Settings.model_fields[name], name.replace("_", "-")
    shown = False if default in (None, ()) else str(default)
    common: dict[str, Any] = {"help": field.description, "rich_help_panel": field.title}
    # Values stay text here, so that one validator speaks for options, keywords and TOML.
    kind: Any = list[str] | None if name == "layer" else str | None
    option = typer.Option(None, f"--{flag}", metavar="VALUE", show_default=shown, **common)
    if field.annotation is bool:
        kind = bool | None
        option = typer.Option(None, f"--{flag}/--no-{flag}", show_default=shown, **common)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kind)


def with_settings(
    names: Iterable[str], without: Iterable[str] = (), **defaults: Any
) -> Callable[[Command], Command]:
    """Give a command an option for each setting. It gets those that were used as `settings`.

    `defaults` are for the help text, where the command has its own.
    """
    chosen = [name for name in names if name not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def collect(**values: Any) -> Any:
            given = {name: values.pop(name) for name in chosen}
            used = {name: value for name, value in given.items() if value not in (None, [])}
            return command(used, **values)

        own = list(inspect.signature(command).parameters.values())[1:]
        added = [_parameter(n, defaults.get(n, Settings.model_fields[n].default)) for n in chosen]
        collect.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        collect.__annotations__ = {p.name: p.annotation for p in own + added}
        return collect

    return decorate


def from_file(path: Path | None) -> dict[str, Any]:
    from gbensemble.inputs.studies import read_study

    return {} if path is None else read_study(path)
