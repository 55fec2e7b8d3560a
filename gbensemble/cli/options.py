"""Options that commands share, and their help. Those for settings are made from `Settings`."""

import functools
import inspect
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from gbensemble.equations.registry import FIELDS, SETTINGS, applies
from gbensemble.equations.values import from_clock
from gbensemble.errors import InputError, naming
from gbensemble.study.settings import VARIABLE_NAMES, VARIABLE_NUMBERS
from gbensemble.study.signatures import KEYWORDS
from gbensemble.units import Units

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_STORE = "stores/sweep.zarr"
Store = Annotated[str, typer.Argument(help="A store: a path, or a URL such as s3://bucket/a.zarr.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
MinSize = Annotated[
    float, typer.Option(metavar="SIZE", help="Grains smaller than this count as boundary.")
]
At = Annotated[
    str | None,
    typer.Option(
        metavar="TIMES",
        help="Compare at the snapshots nearest these times, such as 0.1,1,10, 0.01:100:5:log or "
        "300s.",
    ),
]
Size = Annotated[
    str | None,
    typer.Option(
        metavar="SIZES", help="Mean grain sizes for the ratio of times.", show_default="5,10"
    ),
]
GrainAngle = Annotated[
    float | None,
    typer.Option(
        metavar="DEGREES",
        help="θ turns by at most this over one width within a grain. In the phase field, closer "
        "neighbours count as one grain.",
        show_default="10, or 0 in the phase field",
    ),
]
By = Annotated[
    str,
    typer.Option(metavar="NAME", help="What the two sides differ in: model, alpha or a setting."),
]
Between = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Two values of that, for B − A.", show_default="SED and CED"),
]
Final = Annotated[
    bool, typer.Option("--final", help="Add the final states, as the paper's scheme always does.")
]
Against = Annotated[
    Path | None,
    typer.Option(metavar="MAP", help="Set the runs of the phase field beside this later map."),
]
Anneal = Annotated[
    str | None,
    typer.Option(
        metavar="SECONDS", help="With --against, the time between the maps. Else it selects runs."
    ),
]
StudyFile = Annotated[
    Path | None,
    typer.Argument(metavar="STUDY.toml", help="Settings in TOML. Options override them."),
]
Command = Callable[..., Any]
# The keys of a study file that say where and how a sweep runs, and are no settings.
PLACES = ("store", "workers", "scheduler", "mesh_check")
_TAKE_COMMAS = ("alpha", "seeds", "model", "times", *VARIABLE_NUMBERS)


def _heading(name: str) -> str | None:
    """A setting of one equation stands under that, and a shared one under its group."""
    takers = [kind for kind in SETTINGS.values() if kind.takes(name)]
    return takers[0].heading if len(takers) == 1 else FIELDS[name].title


def _parameter(name: str, default: Any, selects: bool) -> inspect.Parameter:
    """The option for a setting. With `selects`, it picks runs from a store."""
    field, flag = FIELDS[name], name.replace("_", "-")
    text = f"{default:g}" if isinstance(default, float) else str(default)
    shown = False if default in (None, ()) else text
    common: dict[str, Any] = {"help": field.description, "rich_help_panel": _heading(name)}
    if selects:
        shown, common = False, {"rich_help_panel": "Select runs, with values as for sweep"}
    # Values stay text here, so that one validator speaks for options, keywords and TOML.
    kind: Any = list[str] | None
    option = typer.Option(None, f"--{flag}", metavar="VALUE", show_default=shown, **common)
    if field.annotation is bool:
        kind, shown = bool | None, "yes" if default else "no"
        option = typer.Option(None, f"--{flag}/--no-{flag}", show_default=shown, **common)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kind)


def _value(name: str, given: Any) -> Any:
    """A setting's value, from all the uses of its option."""
    if not isinstance(given, list) or name == "layer":
        return given
    if len(given) > 1 and name in VARIABLE_NAMES:
        return given
    if len(set(given)) > 1:
        advice = " For several values, join them with commas." if name in _TAKE_COMMAS else ""
        flag = "--" + name.replace("_", "-")
        warnings.warn(f"{flag} is repeated, and only {given[-1]} is used.{advice}", stacklevel=2)
    return given[-1]


def with_settings(
    names: Iterable[str], without: Iterable[str] = (), *, selects: bool = False, **defaults: Any
) -> Callable[[Command], Command]:
    """Give a command an option for each setting. It gets those that were used as `settings`.

    `defaults` are for the help text, where the command has its own.
    """
    chosen = [name for name in names if name not in without]
    defaults = {name: FIELDS[name].default for name in chosen} | defaults

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def collect(**values: Any) -> Any:
            given = {name: values.pop(name) for name in chosen}
            used = {name: _value(name, v) for name, v in given.items() if v not in (None, [])}
            try:
                return command(used, **values)
            except InputError as error:
                raise InputError(naming(str(error), values.get("store") or "STORE")) from None

        declared = list(inspect.signature(command).parameters.values())[1:]
        added = [_parameter(name, defaults[name], selects) for name in chosen]
        collect.__signature__ = inspect.Signature(declared + added)  # type: ignore[attr-defined]
        collect.__annotations__ = {p.name: p.annotation for p in declared + added}
        return collect

    return decorate


def with_selection(without: Iterable[str] = ()) -> Callable[[Command], Command]:
    """Give a command the options that pick runs from a store or a grid."""
    return with_settings(KEYWORDS["SelectionKeywords"], without, selects=True)


def select(store: str, selection: dict[str, Any], dask: bool = True) -> "xr.Dataset":
    """The runs that the options of `with_selection` pick."""
    from gbensemble.store.location import Location
    from gbensemble.store.read import open_results

    return open_results(Location(store), selection, {} if dask else None)


def seconds_between(
    anneal: str | None, against: Path | None, selection: dict[str, Any]
) -> float | None:
    """The value of --anneal for --against. Without that option, it goes into the selection."""
    if anneal is None or against is None:
        selection["anneal"] = anneal
        return None
    try:
        return float(from_clock(anneal))
    except ValueError:
        raise InputError(
            f"anneal: {anneal[:40]} is no number. Give the seconds between the maps."
        ) from None


def _physical(description: str) -> Any:
    return typer.Option(help=description, rich_help_panel="Physical units")


BoundaryWidth = Annotated[float | None, _physical("l, in m. Alone, it gives lengths in metres.")]
Mobility = Annotated[float | None, _physical("M, in m³/(J s).")]
DensityScale = Annotated[float | None, _physical("B, in J/m³.")]
Epsilon = Annotated[float | None, _physical("ε, in √(J m). It sets α.")]


def units_for_axes(
    boundary_width: float | None, mobility: float | None, density_scale: float | None
) -> Units | None:
    """From the options of those names. No axis depends on α."""
    if (mobility, density_scale) == (None, None):
        return None if boundary_width is None else Units(boundary_width)
    if boundary_width is None or mobility is None or density_scale is None:
        raise InputError(
            "give --boundary-width, --mobility and --density-scale together, or the first alone."
        )
    return Units(boundary_width, mobility, density_scale)


def from_file(path: Path | None) -> dict[str, Any]:
    """The settings of a study file, if one is given."""
    from gbensemble.inputs.studies import read_study

    return {} if path is None else read_study(path)


# Where a command has very many options, these come first.
_EVERYDAY = "alpha seeds seed model equation data length height t_end scan store workers overwrite"
_MANY_OPTIONS = 40


class PlainCommand(TyperCommand):
    """A command whose help names values by what they are, and not by their Python types."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        named = re.search(r"--equation[ =](\S+)", " ".join(args))
        ctx.meta["equation"] = named and named[1]  # --help is answered before options are read
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameters, meta = self.get_params(ctx), ctx.meta
        has_many = len(parameters) >= _MANY_OPTIONS
        parameters = [p for p in parameters if not meta.get("equation") or applies(p.name, meta)]
        arguments = [one for one in parameters if one.param_type_name == "argument"]
        options = [one for one in parameters if one.param_type_name != "argument"]
        sections = {"Arguments": [(_argument(one), _described(one)) for one in arguments]}
        for title, section in _sections(options, _EVERYDAY.split() if has_many else []).items():
            sections[title] = [(_option(one), _described(one)) for one in section]

        usage = [_argument(one) if one.required else f"[{_argument(one)}]" for one in arguments]
        formatter.write_usage(ctx.command_path, " ".join([*usage, "[OPTIONS]"]))
        formatter.write_paragraph()
        formatter.write_text(inspect.cleandoc(self.help or ""))
        for title, entries in sections.items():
            if entries:
                with formatter.section(title):
                    formatter.write_dl(entries)


def _sections(options: list[Any], everyday: list[str]) -> dict[str, list[Any]]:
    """The options under their headings: the everyday ones first, and each equation's own last."""
    left = {option.name: option for option in options}
    sections = {"Everyday options": [left.pop(name) for name in everyday if name in left]}
    for option in left.values():
        heading = getattr(option, "rich_help_panel", None) or "Options"
        sections.setdefault(heading, []).append(option)
    last = [kind.heading for kind in SETTINGS.values()]
    return dict(sorted(sections.items(), key=lambda section: section[0] in last))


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
