"""Figures over many seeds."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis import measures, selection, statistics, tables
from gbensemble.analysis.comparison import compare
from gbensemble.analysis.pairs import pairs_of
from gbensemble.analysis.sizes import size_distribution
from gbensemble.model import Array
from gbensemble.report.figures import style
from gbensemble.report.figures.style import COLOURS, Axes
from gbensemble.report.findings import metric_name
from gbensemble.store.attributes import study_of


def _margin(values: Array, runs: xr.Dataset, rows: Any) -> Array:
    """Half the 95 % interval of the mean of `values`, which belong to these rows of `runs`."""
    samples = statistics.independent(values, runs.seed.values[rows], selection.block_of(runs))
    return statistics.mean_with_margin(samples)[1]


def draw_history(runs: xr.Dataset, min_size: float, axes: Axes) -> None:
    """Grains and energy against time, for finished runs at one α."""
    shown = measures.series(tables.recounted(runs, min_size))
    for labels, rows in reversed(list(selection.groups(shown))):
        model = labels["model"]
        for panel, name in zip(axes, ("grain_count", "energy"), strict=True):
            values = shown[name].values[rows]
            mean, margin = values.mean(axis=0), _margin(values, shown, rows)
            panel.plot(shown.time, mean, color=COLOURS[model], label=model.upper())
            bands = (
                (np.quantile(values, [0.1, 0.9], axis=0), 0.12),
                (np.array([mean - margin, mean + margin]), 0.35),
            )
            for (low, high), opacity in bands:
                panel.fill_between(shown.time, low, high, color=COLOURS[model], alpha=opacity, lw=0)
            style.time_axis(panel, shown.time.values)
    axes[0].set(ylabel="number of grains")
    axes[1].set(xlabel=style.TIME, ylabel="energy F")
    lowest = max(float(shown.energy.mean("run").min()), 1e-7 * float(shown.energy.max()))
    if shown.energy.max() > 10 * lowest > 0:
        axes[1].set(yscale="log", ylim=(lowest / 3, 2 * float(shown.energy.max())))
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.legend(axes[0], "mean, 95 % interval,\nmiddle 80 % of runs" if rows.size > 1 else None)
    style.title(axes[0], style.heading(runs, min_size))


def draw_comparison(runs: xr.Dataset, metric: str, min_size: float, axes: Axes) -> None:
    """The means of `compare` against α, and under them its differences."""
    means, gap = axes
    last = tables.recounted(measures.at_last_time(runs), min_size)
    table, values = compare(last), measures.series(last).isel(time=0)
    row, ((_, by_alpha),) = table.sel(metric=metric), pairs_of(values)
    for model, colour in COLOURS.items():
        margins = []
        for pairs in by_alpha:
            known = np.isfinite(values[metric].values[[pairs.sed, pairs.ced]]).all(axis=0)
            own = getattr(pairs, model)[known]
            margins.append(_margin(values[metric].values[own], values, own) if own.size else np.nan)
        means.errorbar(row.alpha, row[model], margins, ls="none", color=colour, alpha=0.6)
        means.plot(row.alpha, row[model], "o-", color=colour, ms=4, label=model.upper())
    capped = ", capped at t_end" if metric == "t_final" and table.attrs["censored"] else ""
    means.set_ylabel(textwrap.fill(metric_name(table, metric).lower() + capped, 28))
    pinned = selection.is_pinned(runs) and "time" not in table.attrs
    style.legend(means, "pinned by this mesh" if pinned else None)
    style.title(means, style.heading(runs, min_size))

    clear = (row.p_adjusted < statistics.LEVEL).values
    gap.axhline(0, color="0.6", lw=0.8)
    gap.vlines(row.alpha, row.low, row.high, color="0.15")
    for chosen, face, label in (
        (clear, "0.15", "differ (Holm p < 0.05)"),
        (~clear, "w", "cannot tell"),
    ):
        if chosen.any():
            points = row.alpha[chosen], row.difference[chosen]
            gap.plot(*points, "o", color="0.15", mfc=face, label=label)
    gap.set(xlabel="α", ylabel="CED − SED, paired by seed")
    style.legend_above(gap)
    if row.alpha.min() > 0 and row.alpha.max() > 30 * row.alpha.min():
        means.set_xscale("log")
        gap.set_xscale("log")


def _when(runs: xr.Dataset) -> str:
    cut_off = selection.cut_off_at(runs)
    return "at the end" if cut_off is None else f"at t = {cut_off:.4g}"


def draw_sizes(runs: xr.Dataset, min_size: float, axes: Axes) -> None:
    """Each model's share of grains by size."""
    (ax,) = axes
    sizes = size_distribution(runs, 20, min_size).isel(alpha=0)
    edges = sizes.attrs["edges"]
    for model in sizes.model.values:
        share, margin = (sizes[name].sel(model=model).values for name in ("share", "margin"))
        ax.stairs(share, edges, color=COLOURS[model], lw=1.5, label=model.upper())
        if np.isfinite(margin).all():
            floor = (share - margin).clip(min=0)
            ax.stairs(
                share + margin, edges, baseline=floor, fill=True, color=COLOURS[model], alpha=0.2
            )
    ax.set(xlabel=f"grain size / l, {_when(runs)}", ylabel="share of a run's grains")
    test = f"95 % bands; paired test: p = {float(sizes.p_value):.2g}"
    style.legend(ax, test if sizes.pairs > 1 else None)
    style.title(ax, style.heading(runs, min_size))


def draw_slopes(runs: xr.Dataset, min_size: float, axes: Axes) -> None:
    """The slopes of the boundaries: SED's filled and CED's in outline, so that both show."""
    (ax,) = axes
    density = study_of(runs.attrs).density("sed")
    found = tables.whole(tables.boundaries(runs, None, min_size))
    edges = np.linspace(0, density.period / 2, 91)
    for labels, rows in reversed(list(selection.groups(runs))):
        model = labels["model"]
        slopes = abs(density.fold(found.slope[found.model == model]))
        counts = np.histogram(slopes, edges)[0] / rows.size
        look = {"fill": True, "alpha": 0.55} if model == "sed" else {"lw": 1.2}
        ax.stairs(counts, edges, color=COLOURS[model], label=model.upper(), **look)
    for index, well in enumerate(density.wells):
        ax.axvline(well, color="0.6", lw=0.8, ls=":", zorder=0, label=None if index else "wells")
    ax.set(xlabel=f"steepest slope |u| of a boundary, {_when(runs)}", ylabel="boundaries per run")
    style.legend(ax)
    style.title(ax, style.heading(runs, min_size))
