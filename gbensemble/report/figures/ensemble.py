"""Figures over many seeds."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis import growth, measures, metrics, selection, statistics, tables
from gbensemble.analysis.comparison import compare_sides
from gbensemble.analysis.contrast import Pairs, pairs_of
from gbensemble.analysis.growth import size_distribution
from gbensemble.analysis.metrics import METRICS
from gbensemble.arguments import Array
from gbensemble.energy.names import in_order, label
from gbensemble.errors import InputError
from gbensemble.report.figures import style
from gbensemble.report.figures.style import Axes, Look
from gbensemble.store.attributes import study_of

Sides = list[tuple[str, str, str]]  # from `Look.sides`


def _margin(values: Array, runs: xr.Dataset, rows: Any) -> Array:
    """Half the 95 % interval of the mean of `values`, which belong to these rows of `runs`."""
    samples = statistics.independent(values, runs.seed.values[rows], selection.block_of(runs))
    return style.drawn_margin(samples)


def rows_by_model(runs: xr.Dataset) -> list[tuple[str, Any]]:
    """Each model of one α and combination, with its rows."""
    rows = {labels["model"]: its_rows for labels, its_rows in selection.groups(runs)}
    return [(model, rows[model]) for model in in_order(rows)]


def draw_history(runs: xr.Dataset, look: Look, axes: Axes) -> None:
    """Grains and energy against time, for finished runs at one α."""
    if measures.is_part(runs):
        raise InputError(measures.WHOLE_ENERGY)
    shown = metrics.series(tables.recounted(runs, look.rule))
    shown["energy"] = shown.energy * look.energy(runs).factor
    shown["time"] = shown.time * look.time.factor
    for model, rows in rows_by_model(shown):
        colour = style.colour(model, runs.attrs)
        for panel, name in zip(axes, ("grain_count", "energy"), strict=True):
            values = shown[name].values[rows]
            mean, margin = values.mean(axis=0), _margin(values, shown, rows)
            panel.plot(shown.time, mean, color=colour, lw=1.2, label=label(model))
            floor = 0 if values.min() >= 0 else -np.inf
            bands = (
                (np.quantile(values, [0.1, 0.9], axis=0), 0.12),
                (np.array([mean - margin, mean + margin]).clip(min=floor), 0.35),
            )
            for (low, high), opacity in bands:
                panel.fill_between(shown.time, low, high, color=colour, alpha=opacity, lw=0)
            style.time_axis(panel, shown.time.values)
    axes[0].set(ylabel="number of grains")
    axes[1].set(xlabel=look.time_label, ylabel=f"F{look.energy(runs).unit}, each by its own φ")
    lowest = max(float(shown.energy.mean("run").min()), 1e-7 * float(shown.energy.max()))
    if shown.energy.max() > 10 * lowest > 0:
        axes[1].set(yscale="log", ylim=(lowest / 3, 2 * float(shown.energy.max())))
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    interval = " 95 % interval," if np.isfinite(margin).any() else ""
    style.legend(axes[0], f"mean,{interval}\nmiddle 80 % of runs" if rows.size > 1 else None)
    style.title(axes[0], style.heading(runs, look.rule))


def draw_comparison(runs: xr.Dataset, metric: str, look: Look, axes: Axes) -> None:
    """The two sides, and under them their difference: against α or, at one α, seed by seed."""
    means, gap = axes
    last = tables.recounted(metrics.at_last_time(runs), look.rule)
    last = metrics.with_metrics(last, [metric], look.rule)
    table = compare_sides(last, look.contrast, metrics=[metric])
    values = metrics.series(last, [metric]).isel(time=0)
    factor, unit = look.of_metric(metric, runs)
    ((labels, by_alpha),) = pairs_of(values, look.contrast)
    row = style.with_drawn_intervals(table).sel(metric=metric).sel(labels) * factor
    values[metric] = values[metric] * factor
    if len(by_alpha) == 1:
        _seed_by_seed(row.squeeze(), values[metric].values, by_alpha[0], look.sides(runs), axes)
    else:
        _against_alpha(row, values[metric].values, by_alpha, look.sides(runs), axes)

    capped = ", capped at t_end" if metric == "t_final" and table.attrs["censored"] else ""
    name = (METRICS[metric].name.lower() if metric in METRICS else metric) + unit + capped
    when = "" if metric == "t_final" else "\n" + _when(runs, look)
    means.set_ylabel(textwrap.fill(name, 24) + when)
    pinned = selection.is_pinned(runs) and "time" not in table.attrs
    own_energy = "each by its own φ" if metric == "energy" else None
    style.legend(means, "pinned by this mesh" if pinned else own_energy)
    style.title(means, style.heading(runs, look.rule))
    gap.axhline(0, color="0.6", lw=0.8)
    gap.set_ylabel(look.contrast.gap + ("" if by_alpha[0].paired else ", unpaired"))
    style.legend_above(gap)


def _against_alpha(
    row: xr.Dataset, measured: Array, by_alpha: list[Pairs], sides: Sides, axes: Axes
) -> None:
    means, gap = axes
    samples = [pairs.known(measured).samples(measured) for pairs in by_alpha]
    for side, (column, name, colour) in enumerate(sides):
        of_side = [both[side] for both in samples]
        margins = np.array([style.drawn_margin(one) for one in of_side])
        signed = np.nanmin(measured, initial=0) < 0  # else no bar may cross 0
        bars = margins if signed else np.minimum(margins, row[column].values), margins
        means.errorbar(row.alpha, row[column], yerr=bars, ls="none", color=colour, alpha=0.6)
        means.plot(row.alpha, row[column], "o-", color=colour, ms=3, lw=1.2, label=name)
    gap.vlines(row.alpha, row.low, row.high, color="0.15", lw=1)
    gap.plot(row.alpha, row.difference, "o", color="0.15", ms=3, label="mean, 95 % interval")
    gap.set_xlabel("α")
    if row.alpha.min() > 0 and row.alpha.max() > 30 * row.alpha.min():
        means.set_xscale("log")
        gap.set_xscale("log")


def _seed_by_seed(row: xr.Dataset, measured: Array, pairs: Pairs, sides: Sides, axes: Axes) -> None:
    means, gap = axes
    for rows, (column, name, colour) in zip(pairs.rows, sides, strict=True):
        means.plot(pairs.seeds[rows], measured[rows], ".", color=colour, ms=3, alpha=0.6)
        means.axhline(float(row[column]), color=colour, lw=1.2, label=name)
    if pairs.paired:
        differences = measured[pairs.second] - measured[pairs.first]
        gap.plot(pairs.seeds[pairs.first], differences, ".", color="0.4", ms=3)
    gap.axhline(float(row.difference), color="0.15", lw=1.2, label="mean")
    if np.isfinite(row.low):
        gap.axhspan(float(row.low), float(row.high), color="0.15", alpha=0.2, lw=0, label="95 %")
    gap.set_xlabel("seed")
    gap.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def _when(runs: xr.Dataset, look: Look) -> str:
    cut_off = selection.cut_off_at(runs)
    return "at the end" if cut_off is None else f"at {look.moment(cut_off)}"


def draw_sizes(runs: xr.Dataset, look: Look, axes: Axes) -> None:
    """Each model's share of grains by size."""
    (ax,) = axes
    sizes = size_distribution(runs, 20, look.rule).isel(alpha=0)
    edges = np.array(sizes.attrs["edges"]) * look.length.factor
    for model in sizes.model.values:
        share, margin = (sizes[name].sel(model=model).values for name in ("share", "margin"))
        colour = style.colour(model, runs.attrs)
        ax.stairs(share, edges, color=colour, lw=1.2, label=label(model))
        if np.isfinite(margin).all():
            floor = (share - margin).clip(min=0)
            ax.stairs(share + margin, edges, baseline=floor, fill=True, color=colour, alpha=0.2)
    ax.set_xlabel(f"grain size{look.length.unit}, {_when(runs, look)}")
    ax.set_ylabel("share of a run's grains")
    test = f"95 % bands\npaired test: p = {float(sizes.p_value):.2g}"
    style.legend(ax, test if sizes.pairs > 1 else None)
    style.title(ax, style.heading(runs, look.rule))


def draw_boundaries(runs: xr.Dataset, column: str, look: Look, axes: Axes) -> None:
    """Their "slope" or "misorientation". The first model's are filled, so that all show."""
    (ax,) = axes
    study, models = study_of(runs.attrs), rows_by_model(runs)
    densities = {model: study.density(model) for model, _ in models}
    found = tables.whole(tables.boundaries(runs, None, look.rule, tracked=False))
    convert = np.degrees if column == "misorientation" else np.asarray
    last, wells = growth.angle_range(study, list(densities))
    edges = np.linspace(0, last, 61 if column == "misorientation" else 91)
    for model, rows in models:
        angles = abs(densities[model].fold(found[column][found.model == model]))
        counts = np.histogram(angles, edges)[0] / rows.size
        drawn = {"fill": True, "alpha": 0.55} if model == models[0][0] else {"lw": 1.0}
        colour = style.colour(model, runs.attrs)
        ax.stairs(counts, convert(edges), color=colour, label=label(model), **drawn)
    for index, well in enumerate(convert(wells)):
        ax.axvline(well, color="0.6", lw=0.8, ls=":", zorder=0, label=None if index else "wells")
    name = "misorientation (°)" if column == "misorientation" else "steepest slope |u|"
    ax.set(xlabel=f"{name}, {_when(runs, look)}", ylabel="boundaries per run")
    style.legend(ax)
    style.title(ax, style.heading(runs, look.rule))
