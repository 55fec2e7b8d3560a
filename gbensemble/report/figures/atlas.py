"""One figure with the answer for each combination of a grid."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis import combinations, selection
from gbensemble.analysis.outcomes import Outcome, case_names
from gbensemble.errors import InputError
from gbensemble.report.figures import style
from gbensemble.report.figures.coarsening import answer_for
from gbensemble.report.figures.style import Axes, Look
from gbensemble.report.summary import named, shown, symbol

_MARKERS = "osD^v"
_MOST_TIMES, _MOST_ROWS = 3, 100
_DOUBTFUL = (Outcome.NOT_CONVERGED, Outcome.TOO_EARLY, Outcome.STARTS_APART)


def draw_atlas(runs: xr.Dataset, time: Any, look: Look, ax: Axes) -> Axes:
    """A panel for each time, a row for each case, and within it a marker for each of a few."""
    answer = answer_for(runs, look, None if time == "auto" else time)
    times = answer.table.time.values
    if time in (None, "auto"):
        times = times[-_MOST_TIMES:]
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
