"""Figures of the comparison at equal time. Each has all meshes of one α in it."""

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis import members
from gbensemble.report.answer import Answer
from gbensemble.report.figures import style
from gbensemble.report.figures.style import COLOURS, Axes
from gbensemble.report.outcomes import resolved_until

_MOST_TIMES = 80
_LINES = ("-", "--", ":", "-.")  # from the finest mesh to the coarsest


def _by_mesh(result: xr.Dataset, runs: xr.Dataset) -> list[tuple[str, str, xr.Dataset]]:
    """Each mesh's name, line style and part of a result, from the finest to the coarsest."""
    parts = [
        (labels.get("dx", runs.attrs.get("dx")), own)
        for labels, own in members.split_result(result)
    ]
    return [(f"dx = {dx:g}", _LINES[n % len(_LINES)], own) for n, (dx, own) in enumerate(parts)]


def _trusted_until(answer: Answer) -> float:
    if answer.convergence is None:
        return np.nan
    finest = {str(name): labels.values[0] for name, labels in answer.convergence.coords.items()}
    return resolved_until(answer.convergence, finest)


def draw_coarsening(runs: xr.Dataset, min_size: float, axes: Axes) -> None:
    """Mean grains against time, and under them the paired difference."""
    means, gap = axes
    times = np.atleast_1d(runs.time)
    times = times[np.unique(np.linspace(0, times.size - 1, _MOST_TIMES).round().astype(int))]
    answer = Answer(runs, times, min_size=min_size)
    table = answer.table.sel(metric="grain_count").isel(alpha=0)
    for place, (mesh, line, own) in enumerate(_by_mesh(table, runs)):
        for model, colour in COLOURS.items():
            means.plot(
                times, own[model], line, color=colour, lw=1.3, label=f"{model.upper()}, {mesh}"
            )
        grey = "0.1" if place == 0 else "0.45"
        gap.plot(times, own.difference, line, color=grey, label=mesh)
        gap.fill_between(times, own.low, own.high, color=grey, alpha=0.2, lw=0)
    gap.axhline(0, color="0.6", lw=0.8, zorder=0)

    until = _trusted_until(answer)
    for panel in axes:
        style.time_axis(panel, times)
        if until < times[-1]:
            name = "the mesh decides" if panel is gap else None
            panel.axvspan(until, times[-1], color="#E69F00", alpha=0.18, lw=0, label=name)
    if table.sed.min() > 0 and table.sed.max() > 10 * table.sed.min():
        style.plain_log(means.yaxis)
    else:
        means.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    means.set_ylabel("mean number of grains")
    gap.set(xlabel=style.TIME, ylabel="CED − SED, with 95 % band")
    style.legend(means)
    style.legend(gap, "one mesh: unchecked" if np.isnan(until) else None)
    style.title(means, style.heading(runs, min_size))


def draw_ratio(runs: xr.Dataset, min_size: float, axes: Axes) -> None:
    """The time ratio against grain size, faint where the mesh decides it."""
    (ax,) = axes
    sizes = np.geomspace(2.5, 40, 9)
    answer = Answer(runs, size=sizes, min_size=min_size)
    style.title(ax, style.heading(runs, min_size))
    ax.axhline(1, color="0.6", lw=0.8, zorder=0)
    ax.set(xlabel="mean grain size / l", ylabel="CED's time over SED's", xlim=(2.2, 45))
    if answer.ratios is None or answer.ratios.ratio.isnull().all():
        ax.text(0.5, 0.6, "No size from 2.5 to 40 is reached.", ha="center", transform=ax.transAxes)
        return
    ratios = answer.ratios.isel(alpha=0)
    for place, (mesh, line, own) in enumerate(_by_mesh(ratios, runs)):
        grey = "0.1" if place == 0 else "0.45"
        ax.plot(own["size"], own.ratio, line, marker=".", color=grey, label=mesh)
        ax.fill_between(own["size"], own.low, own.high, color=grey, alpha=0.2, lw=0)
        ax.vlines(own["size"], own.low, own.high, color=grey, lw=0.6)  # a lone point has no band
        unresolved = own["size"][np.fmax(own.sed, own.ced) > _trusted_until(answer)]
        if place == 0 and unresolved.size:
            first = float(unresolved[0]) / np.sqrt(sizes[1] / sizes[0])
            ax.axvspan(first, 45, color="#E69F00", alpha=0.18, lw=0, label="the mesh decides")
    style.plain_log(ax.xaxis)
    style.legend(ax, "95 % bands" + ("; one mesh: unchecked" if answer.convergence is None else ""))
