"""Figures over many seeds."""

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis import measures, selection, tables
from gbensemble.analysis.comparison import METRICS
from gbensemble.analysis.sizes import mean_with_margin, size_distribution
from gbensemble.analysis.statistics import LEVEL
from gbensemble.report.figures import style
from gbensemble.report.figures.style import COLOURS, Axes
from gbensemble.solver.control import EQUILIBRIUM
from gbensemble.store.attributes import study_of


def draw_history(runs: xr.Dataset, axes: Axes) -> None:
    """Grains and energy against time, for finished runs at one α."""
    shown = selection.read(runs[["grain_count", "energy"]].isel(time=runs.time.values > 0))
    for labels, rows in reversed(list(selection.groups(runs))):
        model = labels["model"]
        for panel, name in zip(axes, ("grain_count", "energy"), strict=True):
            values = shown[name].values[rows]
            mean, margin = mean_with_margin(values)
            label = model.upper() + (f", {rows.size} seeds" if rows.size > 1 else "")
            panel.plot(shown.time, mean, color=COLOURS[model], label=label)
            bands = (
                (np.quantile(values, [0.1, 0.9], axis=0), 0.12),
                (np.array([mean - margin, mean + margin]), 0.35),
            )
            for (low, high), opacity in bands:
                panel.fill_between(shown.time, low, high, color=COLOURS[model], alpha=opacity, lw=0)
    axes[0].set(xscale="log", ylabel="number of grains")
    axes[1].set(xscale="log", xlabel=style.TIME, ylabel="energy F")
    if shown.energy.min() > 0 and shown.energy.max() > 10 * shown.energy.min():
        axes[1].set_yscale("log")
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    key = "mean, 95 % interval, middle 80 % of runs" if rows.size > 1 else None
    axes[0].legend(frameon=False, title=key)
    style.title(axes[0], style.heading(runs))


def draw_comparison(runs: xr.Dataset, table: xr.Dataset, metric: str, axes: Axes) -> None:
    means, gap = axes
    final = measures.final_values(runs)
    if metric == "t_final":
        final = final[final.status == EQUILIBRIUM]
    for model, colour in COLOURS.items():
        values = final[final.model == model].dropna(subset=metric).groupby("alpha")[metric]
        if len(values):
            mean, margin = np.array([mean_with_margin(v.to_numpy()) for _, v in values]).T
            alphas = list(values.groups)
            means.plot(alphas, mean, "o-", color=colour, ms=4, label=model.upper())
            means.fill_between(alphas, mean - margin, mean + margin, color=colour, alpha=0.3, lw=0)
    means.set_ylabel(METRICS[metric].lower())
    means.legend(frameon=False)
    style.title(means, style.heading(runs))

    row = table.sel(metric=metric)
    clear = (row.p_adjusted < LEVEL).values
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
    gap.legend(frameon=False)
    if row.alpha.min() > 0 and row.alpha.max() > 30 * row.alpha.min():
        means.set_xscale("log")
        gap.set_xscale("log")


def draw_sizes(runs: xr.Dataset, min_size: float, axes: Axes) -> None:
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
    ax.set(xlabel="final grain size / l", ylabel="share of a run's grains")
    test = f"95 % bands; paired test: p = {float(sizes.p_value):.2g}"
    ax.legend(frameon=False, title=test if sizes.pairs > 1 else None)
    style.title(ax, style.heading(runs))


def draw_slopes(runs: xr.Dataset, min_size: float, axes: Axes) -> None:
    (ax,) = axes
    density = study_of(runs.attrs).density("sed")
    found = tables.whole(tables.boundaries(runs, None, min_size))
    edges = np.linspace(0, density.period / 2, 91)
    for labels, rows in reversed(list(selection.groups(runs))):
        model = labels["model"]
        slopes = abs(density.fold(found.slope[found.model == model]))
        counts = np.histogram(slopes, edges)[0] / rows.size
        ax.stairs(counts, edges, color=COLOURS[model], lw=1.5, label=model.upper())
    for index, well in enumerate(density.wells):
        ax.axvline(well, color="0.6", lw=0.8, ls=":", zorder=0, label=None if index else "wells")
    ax.set(xlabel="steepest slope |u| of a final boundary", ylabel="boundaries per run")
    ax.legend(frameon=False)
    style.title(ax, style.heading(runs))
