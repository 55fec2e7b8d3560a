"""gbens plot"""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gbensemble.cli.console import print_line
from gbensemble.cli.options import (
    DEFAULT_STORE,
    Between,
    BoundaryWidth,
    By,
    DensityScale,
    GrainAngle,
    MinSize,
    Mobility,
    Store,
    select,
    units_for_axes,
    with_selection,
)
from gbensemble.cli.report import beside
from gbensemble.errors import InputError

if TYPE_CHECKING:
    from gbensemble.report.answer import Answer


@with_selection(without=["alpha"])
def plot(
    settings: dict[str, Any],
    store: Store = DEFAULT_STORE,
    kinds: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="KIND",
            help="Any of coarsening, ratio, comparison, atlas, history, sizes, misorientations, "
            "slopes, spacetime, profiles, fits, scan and animation. For a plane also maps, "
            "mean_area, relative_sizes, sides, area_rates and boundary_shares. For crystals also "
            "twins, disorientations and poles. By default, all that suit the study but the "
            "animation.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="A folder, or one figure's .png, .svg, .pdf or .gif."),
    ] = None,
    file_format: Annotated[
        str | None, typer.Option("--format", help="png, svg or pdf.", show_default="png")
    ] = None,
    alpha: Annotated[float | None, typer.Option(help="By default, the one nearest 0.37.")] = None,
    seed: Annotated[int | None, typer.Option(help="For the figures of one run.")] = None,
    metric: Annotated[
        str | None,
        typer.Option(help="For comparison: grain_count, grain_size, energy, or another variable."),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(
            help="For the figures of one time, such as 10 or 300s.",
            show_default="the last with several grains",
        ),
    ] = None,
    by: By = "model",
    between: Between = None,
    min_size: MinSize = 0.0,
    grain_angle: GrainAngle = None,
    boundary_width: BoundaryWidth = None,
    mobility: Mobility = None,
    density_scale: DensityScale = None,
) -> None:
    """Draw figures of a store."""
    from gbensemble.analysis.comparison import rule_attributes
    from gbensemble.analysis.selection import rule_for
    from gbensemble.report.answer import Answer
    from gbensemble.report.figures import Plots, animation, style
    from gbensemble.report.figures.growth import TooFewGrains
    from gbensemble.report.figures.kinds import ANIMATION, KINDS
    from gbensemble.report.output import check_target

    known = KINDS | {"animation": ANIMATION}
    if unknown := [kind for kind in kinds or () if kind not in known]:
        raise InputError(f"unknown figure {unknown[0]!r}. Use {', '.join(known)}.")
    out = out or beside(store, "-figures")
    dataset = select(store, settings)
    rule = rule_attributes(rule_for(dataset, min_size, grain_angle))
    answer = Answer(dataset, by=by, between=between)
    paths = _paths(kinds or _possible(answer, out, bool(rule)), out, file_format)
    for kind, path in paths.items():
        check_target(path, (".gif",) if kind == "animation" else style.FORMATS)

    given: dict[str, Any] = {"alpha": alpha, "seed": seed, "metric": metric, "time": time, **rule}
    given["units"] = units_for_axes(boundary_width, mobility, density_scale)
    given |= {"by": None if by == "model" else by, "between": between}
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        if not any(name in known[kind].options for kind in paths):
            flag = "boundary-width" if name == "units" else name.replace("_", "-")
            warnings.warn(f"--{flag} does not apply to {', '.join(paths)}.", stacklevel=1)
    given.setdefault("time", "auto")
    for kind, path in paths.items():
        choices = {name: value for name, value in given.items() if name in known[kind].options}
        save = animation.save if kind == "animation" else style.save
        try:
            drawn = getattr(Plots(dataset), kind)(**choices)
        except TooFewGrains as error:
            if kinds:
                raise
            warnings.warn(f"no {kind} figure: {error}", stacklevel=1)
            continue
        save(drawn, path)
        print_line(path)


def _is_one_file(out: Path) -> bool:
    return out.suffix[1:].isalpha() and not out.is_dir()


def _possible(answer: "Answer", out: Path, recounted: bool) -> list[str]:
    """The figures to draw if none is named."""
    from gbensemble.report.figures.kinds import NEED_PROFILES, NEED_TWO_SIDES, fitting_kinds

    if out.suffix.lower() == ".gif":
        return ["animation"]
    impossible = [] if answer.has_sides else list(NEED_TWO_SIDES)
    if not answer.dataset.attrs["profiles"]:
        # Counting grains by another rule over time needs the profiles too.
        over_time = ("atlas", "coarsening", "ratio", "history", "mean_area") if recounted else ()
        impossible += [*NEED_PROFILES, *over_time]
    kinds = [kind for kind in fitting_kinds(answer.compared) if kind not in impossible]
    return (kinds or ["history"])[: 1 if _is_one_file(out) else None]


def _paths(kinds: list[str], out: Path, file_format: str | None) -> dict[str, Path]:
    """Where each figure goes."""
    from gbensemble.report.figures.style import FORMATS

    ending = f".{(file_format or 'png').lower().lstrip('.')}"
    if ending not in FORMATS and (ending, kinds) != (".gif", ["animation"]):
        raise InputError(f"format: {file_format} is unknown. Use png, svg or pdf.")
    if not _is_one_file(out):
        paths = {kind: out / f"{kind}{'.gif' if kind == 'animation' else ending}" for kind in kinds}
    elif len(kinds) == 1:
        paths = {kinds[0]: out}
    else:
        raise InputError(f"{out} can hold one figure. Name one, or give a folder.")
    if file_format and all(path.suffix.lower() != ending for path in paths.values()):
        warnings.warn(f"--format does not apply to {paths[kinds[0]]}.", stacklevel=1)
    return paths
