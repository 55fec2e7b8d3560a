"""Figures of the comparison at equal time: over time and size for one α, or for a whole grid."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis import combinations, selection
from gbensemble.analysis.outcomes import Outcome, case_names, reaches_outside, with_windows
from gbensemble.errors import InputError
from gbensemble.report.answer import Answer
from gbensemble.report.figures import style
from gbensemble.report.figures.style import Axes, Look
from gbensemble.report.summary import named, shown, symbol

_MOST_TIMES = 80
_LINES = ("-", "--", ":", "-.")  # from the finest mesh to the coarsest
_SHADES = {
    Outcome.TOO_EARLY: ("no grains yet", "0.5"),
    Outcome.NOT_CONVERGED: ("not converged", "#E69F00"),
}


_MARKERS = "osD^v"
_MOST_PANELS, _MOST_ROWS = 3, 100
_DOUBTFUL = (Outcome.NOT_CONVERGED, Outcome.TOO_EARLY, Outcome.STARTS_APART)


def draw_atlas(runs: xr.Dataset, time: Any, look: Look, ax: Axes) -> Axes:
    """A panel for each time, a row for each case, and within it a marker for each of a few."""
    answer = answer_for(runs, look, None if time == "auto" else time)
    times = answer.table.time.values
    if time in (None, "auto"):
        times = times[-_MOST_PANELS:]
    rows = answer.decisive[answer.decisive.time.isin(times)]
    down, within = _arrangement(rows, case_names(answer.table))
    if not selection.worth_showing(down, runs):  # one case of the phase field
        rows, down = rows.assign(data=runs.attrs.get("data", "")), ["data"]
    places = rows.groupby(down).ngroup()
    if places.max() >= _MOST_ROWS:
        raise InputError(f"an atlas holds {_MOST_ROWS} rows. Select some, as with --data.")
    series = list(combinations.split_frame(rows.assign(place=places), within))

    height = 1.2 + (places.max() + 1) * (0.08 + 0.08 * len(series))
    with style.row_of_panels(ax, len(times), height) as axes:
        for panel, moment in zip(axes, times, strict=True):
            for index, (_, points) in enumerate(series):
                shift = (index - (len(series) - 1) / 2) * 0.7 / len(series)
                _draw_series(panel, points[points.time == moment], shift, index)
            _frame(panel, int(places.max()) + 1)
            panel.set_xlabel(f"{look.contrast.gap}, in grains")
            style.title(panel, look.moment(moment))
        names = [
            ", ".join(map(shown, labels.values()))
            for labels, _ in combinations.split_frame(rows, down)
        ]
        axes[0].set_yticklabels(names, parse_math=False)
        axes[0].set_ylabel(", ".join(symbol(name) for name in down if name != "data"))
        heading = style.heading(selection.as_runs(runs), look.rule)
        heading += "" if answer.table.attrs.get("paired", True) else ", unpaired"
        keys = _keys([named(labels) for labels, _ in series], rows)
        _add_legend(axes, keys, heading, own_figure=ax is None)
    return style.handed_back(axes)


def _add_legend(axes: Any, keys: list[Any], heading: str, own_figure: bool) -> None:
    axes[0].figure.legend(
        handles=keys,
        title=heading,
        loc="outside upper center" if own_figure else "upper center",
        ncols=min(len(keys), 2 * len(axes)),
        fontsize=style.SMALL,
        title_fontsize=style.SMALL,
        frameon=False,
    )


def _arrangement(rows: Any, names: list[str]) -> tuple[list[str], list[str]]:
    """The labels that tell the rows of a panel apart, and the one that its markers do, if any."""
    varying = [name for name in names if rows[name].nunique() > 1]
    if len(varying) > 1 and rows[varying[-1]].nunique() <= len(_MARKERS):
        return varying[:-1], varying[-1:]
    return varying or names, []


def _draw_series(panel: Axes, rows: Any, shift: float, index: int) -> None:
    colour, places = style.OTHER_COLOURS[index], rows.place + shift
    band = rows.difference - rows.mesh_error, rows.difference + rows.mesh_error
    panel.hlines(places, *band, color=colour, lw=5, alpha=0.3)
    panel.hlines(places, rows.low, rows.high, color=colour, lw=1)
    filling = np.where(rows.outcome.isin(_DOUBTFUL), "white", colour)
    marker = _MARKERS[index]
    panel.scatter(
        rows.difference, places, s=9, c=filling, marker=marker, edgecolors=colour, zorder=3
    )


def _frame(panel: Axes, rows: int) -> None:
    for row in range(0, rows, 2):
        panel.axhspan(row - 0.5, row + 0.5, color="0.95", lw=0, zorder=0)
    panel.axvline(0, color="0.5", lw=0.8, zorder=1)
    panel.set(yticks=range(rows), ylim=(rows - 0.5, -0.5))
    panel.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _keys(series: list[str], rows: Any) -> list[Line2D]:
    keys = [
        Line2D([], [], color=colour, marker=marker, ms=3, lw=1, label=f"{name or 'mean'}, 95 %")
        for name, colour, marker in zip(series, style.OTHER_COLOURS, _MARKERS, strict=False)
    ]
    mesh = "± mesh error" if rows.mesh_error.notnull().any() else "mesh unchecked"
    keys.append(Line2D([], [], color="0.3", lw=5, alpha=0.3, label=mesh))
    if rows.outcome.isin(_DOUBTFUL).any():
        label = "no verdict"
        keys.append(Line2D([], [], color="0.3", marker="o", mfc="w", ms=3, lw=0, label=label))
    return keys


def _by_mesh(result: xr.Dataset) -> list[tuple[str, str, xr.Dataset]]:
    """Each mesh's name, line style and part of a result, from the finest to the coarsest."""
    return [
        (f"dx = {labels['dx']:g}" if "dx" in labels else "", _LINES[n % len(_LINES)], part)
        for n, (labels, part) in enumerate(combinations.split_result(result))
    ]


def _shade(ax: Axes, places: Any, chosen: Any, outcome: Outcome, *, named: bool = True) -> None:
    """Around the chosen places, to halfway to their neighbours on a logarithmic axis."""
    if not np.any(chosen):
        return
    name, colour = _SHADES[outcome]
    halfway = np.where(places[:-1] > 0, np.sqrt(places[1:] * places[:-1]), places[1:] / 2)
    edges = np.r_[places[0], halfway, places[-1]]
    ax.fill_between(
        edges.repeat(2)[1:-1],
        0,
        1,
        where=np.repeat(chosen, 2),
        transform=ax.get_xaxis_transform(),
        color=colour,
        alpha=0.18,
        lw=0,
        label=name if named else None,
    )


def answer_for(runs: xr.Dataset, look: Look, at: Any = None, size: Any = None) -> Answer:
    """The comparison that a figure shows."""
    between = look.contrast.sides if look.contrast.chosen else None
    return Answer(runs, at, size, look.rule, look.contrast.by, between)


def _at_one_alpha(result: xr.Dataset) -> xr.Dataset:
    """Without the labels that all runs of a panel share."""
    return result.isel(alpha=0, model=0, missing_dims="ignore")


def _cautions(answer: Answer) -> str | None:
    notes = ["one mesh: unchecked"] if answer.judged.mesh_error.isnull().all() else []
    notes += [] if answer.table.attrs.get("paired", True) else ["unpaired"]
    notes += ["the sides start apart"] if "initial_gap" in answer.table.attrs else []
    return "; ".join(notes) or None


def draw_coarsening(runs: xr.Dataset, look: Look, axes: Axes) -> None:
    """Mean grains against time, and under them the difference."""
    means, gap = axes
    times = np.atleast_1d(runs.time)
    times = times[np.unique(np.linspace(0, times.size - 1, _MOST_TIMES).round().astype(int))]
    answer, shown = answer_for(runs, look, times), times * look.time.factor
    table = _at_one_alpha(style.with_drawn_intervals(answer.table).sel(metric="grain_count"))
    for place, (mesh, line, part) in enumerate(_by_mesh(table)):
        for column, name, colour in look.sides(runs):
            means.plot(
                shown, part[column], line, color=colour, lw=1.2, label=None if place else name
            )
        grey = "0.1" if place == 0 else "0.45"
        band = ", 95 % band" if part.low.notnull().any() else ", too few seeds for a band"
        gap.plot(shown, part.difference, line, color=grey, lw=1.2, label=mesh or f"mean{band}")
        gap.fill_between(shown, part.low, part.high, color=grey, alpha=0.25, lw=0)
    gap.axhline(0, color="0.6", lw=0.8, zorder=0)

    outcomes = answer.decisive.sort_values("time").outcome
    for panel in axes:
        style.time_axis(panel, shown)
        for outcome in _SHADES:
            _shade(panel, shown, outcomes == outcome, outcome, named=panel is means)
    first = table[look.contrast.columns[0]]
    if first.max() > 10 * first.min() > 0:
        style.plain_log(means.yaxis)
    else:
        means.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    means.set_ylabel("mean number of grains")
    gap.set(xlabel=look.time_label, ylabel=look.contrast.gap)
    style.legend(means)
    style.legend(gap, _cautions(answer) or ("95 % bands" if "dx" in table.dims else None))
    style.title(means, style.heading(runs, look.rule))


def draw_ratio(runs: xr.Dataset, look: Look, axes: Axes) -> None:
    """The time ratio against grain size, where its interval has both ends."""
    (ax,) = axes
    # A plane's grains pass through a narrower range of sizes.
    sizes, factor = np.geomspace(2.5, 40, 33 if selection.is_plane(runs) else 9), look.length.factor
    answer = answer_for(runs, look, size=sizes)
    style.title(ax, style.heading(runs, look.rule))
    ax.axhline(1, color="0.6", lw=0.8, zorder=0)
    first, second = look.contrast.labels
    ax.set(xlabel=f"mean grain size{look.length.unit}", ylabel=f"{second}'s time over {first}'s")
    ax.set_xlim(2.2 * factor, 45 * factor)
    style.plain_log(ax.xaxis)
    ratios = answer.ratios
    if ratios is not None:
        ratios = ratios.where((ratios.high != np.inf) & (ratios.low != 0))
    if ratios is None or ratios.ratio.isnull().all():
        ax.text(0.5, 0.6, "Too few runs reach these sizes.", ha="center", transform=ax.transAxes)
        return

    for place, (mesh, line, part) in enumerate(_by_mesh(_at_one_alpha(ratios))):
        grey, shown = "0.1" if place == 0 else "0.45", part["size"] * factor
        ax.plot(shown, part.ratio, line, marker=".", color=grey, label=mesh or "ratio")
        ax.fill_between(shown, part.low, part.high, color=grey, alpha=0.2, lw=0)
        ax.vlines(shown, part.low, part.high, color=grey, lw=0.6)  # a lone point has no band
    rows = with_windows(ratios.to_dataframe().reset_index(), answer.convergence)
    finest: Any = rows[rows.dx == rows.dx.min()] if "dx" in rows else rows
    outside = [reaches_outside(row, ratios) for row in finest.itertuples()]
    _shade(ax, sizes * factor, outside, Outcome.NOT_CONVERGED)
    style.legend(ax, "; ".join(filter(None, ["95 % bands", _cautions(answer)])))
