"""The figures of a paper on grain growth in a plane, with bands over seeds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis import growth, metrics, selection, snapshots, tables
from gbensemble.analysis.growth import fit_exponent, initial_sizes
from gbensemble.arguments import Array
from gbensemble.crystal.orientations import least_turn
from gbensemble.energy.names import label
from gbensemble.errors import InputError
from gbensemble.report.figures import style
from gbensemble.report.figures.ensemble import rows_by_model
from gbensemble.report.figures.style import Axes, Look
from gbensemble.store.attributes import study_of

_SIZE_EDGES, _SIDE_EDGES = np.linspace(0, 3, 13), np.arange(-0.5, 14)
_FACE_EDGES = np.arange(-0.5, 36)


class TooFewGrains(InputError):
    """The runs hold nothing that a figure could show."""


def by_model(runs: xr.Dataset) -> Iterator[tuple[xr.Dataset, str, str]]:
    """Each model's runs, its label and its colour."""
    for model, rows in rows_by_model(runs):
        yield (
            selection.with_times(runs.isel(run=rows)),
            label(model),
            style.colour(model, runs.attrs),
        )


def finish(ax: Axes, runs: xr.Dataset, look: Look, key: str = "") -> None:
    bands = "95 % bands" if np.unique(runs.seed).size >= style.FEWEST_FOR_A_BAND else ""
    style.legend(ax, "\n".join(filter(None, [key, bands])) or None)
    style.title(ax, style.heading(runs, look.rule))


def curve(ax: Axes, x: Any, samples: Array, name: str, colour: str, marker: str = "") -> None:
    """The mean of samples as (run, x), which are never negative, and its band."""
    if not len(samples):
        return
    mean, margin = samples.mean(axis=0), style.drawn_margin(samples)
    ax.plot(x, mean, marker=marker, ms=3, lw=1.2, color=colour, label=name)
    ax.fill_between(x, (mean - margin).clip(min=0), mean + margin, color=colour, alpha=0.2, lw=0)


def draw_mean_area(runs: xr.Dataset, time: float, look: Look, axes: Axes) -> None:
    """The exponent is fitted over the power of ten that ends at `time`."""
    (ax,) = axes
    for its_runs, name, colour in by_model(runs):
        series = metrics.series(tables.recounted(its_runs, look.rule))
        areas = series.grain_size**2 * look.area.factor
        areas = areas.isel(time=series.time.values > 0).dropna("time")
        fitted = areas.sel(time=slice(time / 10 * (1 - 1e-9), time))
        if fitted.time.size >= 3:
            values = np.column_stack([initial_sizes(series) ** 2 * look.area.factor, fitted])
            fit = fit_exponent(fitted.time.values, values, series.seed.values, 1)
            interval = f" ({fit['low']:.2f} to {fit['high']:.2f})" if fit["seeds"] > 2 else ""
            name += f": m = {fit['exponent']:.2f}{interval}" * bool(np.isfinite(fit["exponent"]))
        curve(ax, areas.time * look.time.factor, areas.values, name, colour)
    ax.axvspan(time / 10 * look.time.factor, time * look.time.factor, color="0.93", zorder=0)
    area = "squared mean size" if selection.is_volume(runs) else "mean grain area"
    ax.set(xscale="log", xlabel=look.time_label, ylabel=f"{area} A{look.area.unit}")
    style.plain_log(ax.yaxis)
    finish(ax, runs, look, "$A − A_0$ ∝ $t^m$ where shaded")


def draw_relative_sizes(runs: xr.Dataset, time: float, look: Look, axes: Axes) -> None:
    """As a probability density. The last bin holds all larger grains too."""
    (ax,) = axes
    middles, width = (_SIZE_EDGES[1:] + _SIZE_EDGES[:-1]) / 2, _SIZE_EDGES[1]
    for its_runs, name, colour in by_model(runs):
        grains = growth.shapes(its_runs.sel(time=[time]), look.rule)
        shares = growth.shares(grains, growth.relative_sizes(grains), _SIZE_EDGES)
        curve(ax, middles, shares / width, name, colour, "o")
    ax.set(xlabel=f"grain size over its mean, at {look.moment(time)}", ylabel="probability density")
    finish(ax, runs, look)


def draw_sides(runs: xr.Dataset, time: float, look: Look, axes: Axes) -> None:
    """The sides of the grains that no edge cuts. The last bin holds those with more too."""
    (ax,) = axes
    edges, sides = (_FACE_EDGES, "faces") if selection.is_volume(runs) else (_SIDE_EDGES, "sides")
    for its_runs, name, colour in by_model(runs):
        grains = growth.shapes(its_runs.sel(time=[time]), look.rule).query("inner")
        shares = growth.shares(grains, grains.sides.to_numpy(), edges)
        curve(ax, edges[1:] - 0.5, shares, name, colour, "o")
    _require_drawn(ax, time, look)
    ax.set(xlabel=f"{sides} of a grain, at {look.moment(time)}", ylabel="share of a run's grains")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(ax, runs, look)


def _require_drawn(ax: Axes, time: float, look: Look) -> None:
    if not ax.lines:
        raise TooFewGrains(
            f"at {look.moment(time)} too few grains are clear of the edges. Use an earlier time, a "
            "larger plane, or the boundary condition periodic."
        )


def draw_area_rates(runs: xr.Dataset, time: float, look: Look, axes: Axes) -> None:
    """Between the snapshot at `time` and the one before it."""
    (ax,) = axes
    times = selection.with_times(runs).time.values
    two_times = times[times <= time][-2:] if time > times[0] else times[:2]
    if two_times.size < 2 or snapshots.on_spacing(runs.sel(time=two_times)):
        raise TooFewGrains(
            f"dA/dt needs a snapshot shortly before {look.moment(time)}. Use more --snapshots."
        )
    for its_runs, name, colour in by_model(runs):
        rates = growth.area_rates(its_runs.sel(time=two_times), look.rule)
        if not rates.empty:
            _draw_rates(ax, rates * look.area.factor / look.time.factor, name, colour)
    _require_drawn(ax, time, look)
    ax.axhline(0, color="0.6", lw=0.8, zorder=0)
    unit = look.area.unit.replace(")", "/s)" if look.time.unit else " per unit of t)")
    ax.set(xlabel=f"sides n, at {look.moment(time)}", ylabel=f"dA/dt{unit if look.units else ''}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(ax, runs, look, "dashed: k (n − 6), with k fitted")


def _draw_rates(ax: Axes, rates: Any, name: str, colour: str) -> None:
    """`rates` is a table of seeds by sides. A number of sides that few seeds have gets no band."""
    sides, mean, seeds = rates.columns.to_numpy(), rates.mean().to_numpy(), rates.count().to_numpy()
    margin = np.array([style.drawn_margin(rates[n].dropna().to_numpy()) for n in sides])
    ax.plot(sides, mean, "o", ms=3, color=colour, label=name)
    ax.fill_between(sides, mean - margin, mean + margin, color=colour, alpha=0.2, lw=0)
    if (sides != 6).any():
        slope = (seeds * (sides - 6) * mean).sum() / (seeds * (sides - 6) ** 2).sum()
        ax.plot(sides, slope * (sides - 6), "--", lw=1, color=colour)


def draw_boundary_shares(runs: xr.Dataset, time: float, look: Look, axes: Axes) -> None:
    """Each misorientation's share of the boundary length, over its share in the first snapshot."""
    ratios, energies = axes
    study = study_of(runs.attrs)
    densities = [study.density(model) for model, _ in rows_by_model(runs)]
    edges = growth.angle_bins(*growth.angle_range(study, [one.name for one in densities]))
    middles = np.degrees(edges[1:] + edges[:-1]) / 2
    for (its_runs, name, colour), density in zip(by_model(runs), densities, strict=True):
        ratio, low, high = growth.length_ratios(its_runs, time, look.rule, density, edges)
        ratios.plot(middles, ratio, "o-", ms=3, lw=1.2, color=colour, label=name)
        if its_runs.sizes["run"] >= style.FEWEST_FOR_A_BAND:
            ratios.fill_between(middles, low, high, color=colour, alpha=0.2, lw=0)
    ratios.axhline(1, color="0.6", lw=0.8, zorder=0)
    ratios.set_ylabel(f"share of boundary at {look.moment(time)},\nover that at the start")
    table = study.table
    angles = least_turn(table.angles, study.equation.periods(study, densities[0]))
    energies.set_xlim(np.degrees(edges[[0, -1]]))
    energies.plot(np.degrees(angles), table.energies, ".-", color="0.3", ms=2, lw=0.6)
    unit = f" ({table.unit})" if table.unit else ""
    energies.set(xlabel="misorientation (°)", ylabel=f"the table's energy{unit}")
    finish(ratios, runs, look)
