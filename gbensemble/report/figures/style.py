"""What all figures share."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from gbensemble.analysis import selection
from gbensemble.analysis.contrast import Contrast
from gbensemble.analysis.selection import block_of
from gbensemble.analysis.statistics import mean_with_margin
from gbensemble.arguments import Array
from gbensemble.energy.names import CUSPED, FITS, ISOTROPIC, NONE, SMOOTH
from gbensemble.errors import InputError
from gbensemble.inputs.energies import recorded_models
from gbensemble.microstructure.grains import USUAL_RULE, GrainRule
from gbensemble.report.output import MARK, check_target, writing
from gbensemble.report.scales import Scales
from gbensemble.report.summary import named

# From the colour-blind-safe palette of Okabe and Ito. Blue and vermilion are the fits' alone.
_OF_MODELS = {SMOOTH: "#0072B2", CUSPED: "#D55E00", NONE: "#777777"}
OTHER_COLOURS = ("#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
FORMATS = (".png", ".svg", ".pdf")
ORIENTATION = "orientation θ (rad)"
# A figure is as wide as a journal's column, in inches, and its text is set for that size.
COLUMN, _POINTS, SMALL = 3.4, 8, 7

MOST_COMBINATIONS = 12
STRIP = 0.2  # a map whose height over its length is less needs a whole row
# The interval of two seeds is 13 standard errors wide on each side, and would dwarf the curves.
FEWEST_FOR_A_BAND = 3

_USUAL_CONTRAST = Contrast()

Axes = Any  # one Matplotlib axes, or an array of them


@dataclass(frozen=True)
class Look(Scales):
    """How a figure counts grains, in which units it is, and what it compares."""

    rule: GrainRule = USUAL_RULE
    contrast: Contrast = _USUAL_CONTRAST

    def sides(self, runs: xr.Dataset) -> list[tuple[str, str, str]]:
        """For each side: the name of its mean in a result, its label and its colour."""
        contrast, colours = self.contrast, list(OTHER_COLOURS)
        if contrast.by == "model":
            colours = [colour(model, runs.attrs) for model in contrast.sides]
        return list(zip(contrast.columns, contrast.labels, colours, strict=False))

    @property
    def position_label(self) -> str:
        return f"position x{self.length.unit}"

    @property
    def time_label(self) -> str:
        return f"time t{self.time.unit}"


PLAIN = Look()


def colour(model: str, attributes: Mapping[str, Any]) -> str:
    """A model's colour in all figures of the dataset that has these attributes."""
    user_models = sorted(other.name for other in recorded_models(attributes))
    others = list(dict.fromkeys([*user_models, model]))  # the built-in Read–Shockley comes last
    if model == ISOTROPIC and model not in user_models:
        return OTHER_COLOURS[-1]
    return _OF_MODELS.get(model) or OTHER_COLOURS[others.index(model) % len(OTHER_COLOURS)]


@contextmanager
def facets(ax: Axes | None, panels: int, combinations: int = 1) -> Iterator[Any]:
    """The caller's axes or new ones, as (panel, combination). An error closes a new figure."""
    if combinations > MOST_COMBINATIONS:
        raise InputError(
            f"a figure holds {MOST_COMBINATIONS} combinations, and these are {combinations}. "
            "Select some, as with --dx or gb.open_store(store, dx=…)."
        )
    with _drawing(ax, panels * combinations, lambda: _new_axes(panels, combinations)) as axes:
        yield axes.reshape(panels, combinations)


@contextmanager
def row_of_panels(ax: Axes | None, panels: int, height: float, share: bool = True) -> Iterator[Any]:
    """As `facets`, for panels side by side that may share both axes."""
    size = (COLUMN * min(max(0.7 * panels if share else panels, 1), 3), height)
    with _drawing(
        ax, panels, lambda: _subplots(1, panels, size, sharex=share, sharey=share)
    ) as axes:
        yield axes.ravel()


@contextmanager
def pictures(ax: Axes | None, rows: int, columns: int, aspect: float) -> Iterator[Any]:
    """As `facets`, for (row, column) of images that have this height over their width."""
    if rows * columns > 4 * MOST_COMBINATIONS:
        raise InputError(
            f"a figure holds {4 * MOST_COMBINATIONS} maps. Select fewer runs or times."
        )
    width = 7.0 if aspect < STRIP and columns == 1 else 2.6 if columns < 3 else 1.6
    size = (width * columns + 1.2, (width * min(max(aspect, 0.15), 2) + 0.25) * rows + 0.6)
    with _drawing(ax, rows * columns, lambda: _subplots(rows, columns, size)) as axes:
        yield axes.reshape(rows, columns)


@contextmanager
def _drawing(ax: Axes | None, count: int, new_axes: Callable[[], Any]) -> Iterator[Any]:
    axes = new_axes() if ax is None else np.array(ax, object)
    if axes.size != count:
        raise InputError(f"ax: this figure needs {count} axes, not {axes.size}.")
    unframe(axes)
    try:
        with plt.rc_context({"font.size": _POINTS} if ax is None else {}):
            yield axes
    except BaseException:
        if ax is None:
            plt.close(figure_of(axes))
        raise


def _subplots(rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> Any:
    with plt.rc_context({"font.size": _POINTS}):
        axes = plt.subplots(
            rows, columns, figsize=size, dpi=150, layout="constrained", squeeze=False, **sharing
        )[1]
    for panel in axes.flat:  # ticks are made later, when the figure is drawn
        panel.tick_params(which="both", labelsize=SMALL)
    return axes


def _new_axes(panels: int, combinations: int) -> Any:
    """Combinations stand side by side, each with its panels one above the other."""
    columns = 2 if combinations == 4 else min(combinations, 3)
    rows = math.ceil(combinations / columns)
    size = (COLUMN * columns, rows * (0.9 + 1.6 * panels))
    all_axes = _subplots(rows * panels, columns, size)
    stacks = [
        all_axes[row * panels : (row + 1) * panels, column]
        for row in range(rows)
        for column in range(columns)
    ]
    for stack in stacks[combinations:]:
        for panel in stack:
            panel.remove()
    for stack in stacks[:combinations]:
        for panel in stack[:-1]:
            panel.sharex(stack[-1])
            panel.tick_params(labelbottom=False)
    return np.column_stack(stacks[:combinations])


def unframe(axes: Axes) -> None:
    """Drop the top and right of each panel's frame."""
    for panel in np.ravel(axes):
        panel.spines[["top", "right"]].set_visible(False)


def handed_back(axes: Any) -> Axes:
    """(panel, combination) without the dimensions of size 1, as `plt.subplots` gives axes."""
    return axes.item() if axes.size == 1 else axes.squeeze()


def source(runs: xr.Dataset, *, mesh: bool = True) -> str:
    """Where a panel's runs come from: the table, the mesh, and any other varied setting."""
    attributes = runs.attrs
    chosen = mesh and attributes.get("refine", 1) == 1  # else dx is not the solver's mesh
    names = dict.fromkeys([*(["dx"] if chosen else []), *attributes.get("varied", ())])
    others = {name: attributes[name] for name in names if name != "data" and name in attributes}
    if mesh and "dx" in runs.coords:
        others = {"dx": np.unique(runs.dx)[::-1].tolist()} | others
    table = str(attributes.get("data", ""))[:40] if np.isin(runs.model, FITS).any() else ""
    return ", ".join(filter(None, [table, named(others)]))


def heading(runs: xr.Dataset, rule: GrainRule = USUAL_RULE) -> str:
    """`source`, and the runs' α and seeds."""
    alphas, seeds = np.unique(runs.alpha), np.unique(runs.seed)
    words = [source(runs)]
    if alphas.size == 1 and selection.has_setting(runs, "alpha"):
        words.append(f"α = {alphas[0]:.4g}")
    seed = "row" if "rows_in_block" in runs.attrs else "tile" if "tiles" in runs.attrs else "seed"
    if seeds.size > 1:
        words.append(f"{seeds.size:,} {seed}s")
    elif "start" not in runs or selection.seeds_differ(runs):
        words.append(f"{seed} {seeds[0]}")
    if rule.min_size:
        words.append(f"grains of {rule.min_size:g} l or more")
    if rule.angle != USUAL_RULE.angle:
        words.append(f"grains within {rule.angle:g}°")
    return ", ".join(filter(None, words))


def drawn_margin(samples: Array) -> Array:
    """Half the 95 % interval of the mean along the first axis, or NaN if it is not drawn."""
    if len(samples) < FEWEST_FOR_A_BAND:
        return np.full(samples.shape[1:], np.nan)
    return mean_with_margin(samples)[1]


def with_drawn_intervals(table: xr.Dataset) -> xr.Dataset:
    """A result of `compare`, with NaN for the intervals that are not drawn."""
    enough = table.pairs // block_of(table) >= FEWEST_FOR_A_BAND
    return table.assign(low=table.low.where(enough), high=table.high.where(enough))


def legend(ax: Axes, heading: str | None = None) -> None:
    """A key in a box, so that its samples are not taken for data."""
    ax.legend(
        title=heading,
        fontsize=SMALL,
        title_fontsize=SMALL,
        edgecolor="0.75",
        framealpha=0.9,
    )


def legend_above(ax: Axes, *handles: Any, columns: int = 4) -> None:
    """A key of markers, which has to stand clear of the panel."""
    ax.legend(
        *handles,
        ncols=columns,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.2,
        fontsize=SMALL,
        columnspacing=0.8,
        handlelength=1.2,
        handletextpad=0.4,
    )


def time_axis(ax: Axes, times: Any) -> None:
    """Logarithmic, but linear up to the first snapshot, so that t = 0 is on it."""
    later = times[times > 0]
    if later.size:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(later[0]) + 1e-9), linscale=0.6)
        decades = np.arange(np.floor(np.log10(later[0]) + 1e-9), np.log10(later[-1]) + 1e-9)
        apart = math.ceil(decades.size / 5)  # so that their labels fit a column
        ax.set_xticks([*times[times == 0], *10 ** decades[apart - 1 :: apart]])
    if times.size > 1:
        ax.set_xlim(times[0], times[-1])


def plain_log(axis: Any) -> None:
    """A logarithmic axis with ticks at 1, 2, 5, 10, …"""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def title(ax: Axes, text: str) -> None:
    """Name a panel."""
    inches = ax.get_position().width * ax.figure.get_figwidth()
    points = plt.rcParams["font.size"] - 1
    wrapped = textwrap.fill(text, max(round(inches * 125 / points), 30))
    ax.set_title(wrapped, loc="left", fontsize=points, parse_math=False)  # a file name may hold $


def figure_of(ax: Axes) -> Figure:
    """The figure that these axes are in."""
    figure: Figure = np.ravel(ax)[0].figure
    return figure


def save(ax: Axes, path: Path) -> None:
    """Write the figure of these axes, and close it."""
    figure = figure_of(ax)
    dpi = 300 if figure.get_figwidth() < 2.5 * COLUMN else 150
    try:
        check_target(path, FORMATS)
        with writing(path) as partial:
            figure.savefig(partial, dpi=dpi, metadata={"Creator": MARK})
    finally:
        plt.close(figure)
