"""Figures of whole crystals: their boundaries, their texture, and a later map beside them."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import patches
from scipy.spatial.transform import Rotation

from gbensemble.analysis import metal, metrics, snapshots, tables
from gbensemble.analysis.against import Match
from gbensemble.arguments import Array
from gbensemble.crystal import rotations
from gbensemble.crystal.symmetry import SYMMETRIES
from gbensemble.energy.names import in_order, label
from gbensemble.microstructure.grains import extent_of
from gbensemble.report.figures import style
from gbensemble.report.figures.growth import by_model, curve, finish
from gbensemble.report.figures.style import Axes, Look

_BIN_DEGREES = 2.5
_MOST_TIMES, _MOST_SEEDS = 10, 16  # that a figure measures
_POLE_SPREAD = np.radians(7.5)  # of the kernel that smooths a pole figure
_BEFORE = "0.45"


def _symmetry(runs: xr.Dataset) -> str:
    return str(runs.attrs.get("symmetry", "cubic"))


def _edges(largest: float) -> Array:
    """Bins in degrees, of which one has a cubic twin's 60° in its middle."""
    inner = np.arange(_BIN_DEGREES / 2, largest - _BIN_DEGREES / 4, _BIN_DEGREES)
    return np.concatenate([[0], inner, [largest]])


def _density(angles: Any, extents: Any, edges: Array) -> Array:
    """The share of the boundaries for each degree."""
    totals = np.histogram(np.minimum(np.degrees(angles), edges[-1]), edges, weights=extents)[0]
    return np.asarray(totals / max(totals.sum(), 1e-300) / np.diff(edges))


@cache
def _at_random(symmetry: str) -> Array:
    """The disorientations of many random pairs. For cubic crystals, Mackenzie's distribution."""
    turns = np.random.default_rng(0).normal(size=(400_000, 4))
    turns /= np.linalg.norm(turns, axis=1, keepdims=True)
    return np.asarray(2 * np.arccos(abs(turns @ rotations.operations_of(symmetry).T).max(axis=1)))


def draw_disorientations(runs: xr.Dataset, time: float, look: Look, axes: Axes) -> None:
    """The boundaries by their angle, at the start and later, over those of random crystals."""
    (ax,), symmetry = axes, _symmetry(runs)
    edges = _edges(SYMMETRIES[symmetry].largest_disorientation)
    middles = (edges[1:] + edges[:-1]) / 2

    def densities(its_runs: xr.Dataset, moment: float) -> Array:
        found = tables.whole(tables.boundaries(its_runs, moment, look.rule, tracked=False))
        by_seed = found.groupby("seed")
        return np.array(
            [_density(rows.misorientation, extent_of(rows), edges) for _, rows in by_seed]
        )

    at_random = _density(_at_random(symmetry), None, edges)
    name = "random (Mackenzie)" if symmetry == "cubic" else "random"
    ax.fill_between(middles, at_random, color="0.88", lw=0, label=name)
    for index, (its_runs, name, colour) in enumerate(by_model(runs)):
        if index == 0:  # all models start alike
            curve(ax, middles, densities(its_runs, its_runs.time.values[0]), "start", _BEFORE)
        curve(ax, middles, densities(its_runs, time), name, colour)
    ax.set(
        xlabel=f"disorientation (°), at {look.moment(time)}", ylabel="share of boundary per degree"
    )
    ax.set(xlim=edges[[0, -1]], ylim=(0, None))
    finish(ax, runs, look)


def draw_twins(runs: xr.Dataset, look: Look, axes: Axes) -> None:
    """The shares of twins and of low angles against time. Hexagonal crystals may have no twins."""
    names = metal.kind_names(runs)
    for its_runs, name, colour in by_model(runs):
        shown = np.linspace(0, its_runs.time.size - 1, _MOST_TIMES).round().astype(int)
        some = its_runs.isel(time=np.unique(shown), run=slice(_MOST_SEEDS))
        measured = metrics.with_metrics(some, names, look.rule)
        for panel, metric in zip(axes[::-1], names[::-1], strict=False):
            curve(panel, some.time * look.time.factor, 100 * measured[metric].values, name, colour)
            panel.set_ylabel(f"{metrics.METRICS[metric].name.lower()} (%)")
            style.time_axis(panel, some.time.values * look.time.factor)
    axes[-1].set_xlabel(look.time_label)
    axes[0].set_visible(len(names) == 2)
    seeds = np.unique(runs.seed)[:_MOST_SEEDS]
    finish(axes[-len(names)], runs.isel(run=np.isin(runs.seed, seeds)), look)


def draw_poles(runs: xr.Dataset, time: float, look: Look, ax: Axes) -> Axes:
    """Pole figures of all seeds' grains together, at the start and then for each model."""
    is_cubic, models = _symmetry(runs) == "cubic", list(by_model(runs))
    pole, family = ([1, 1, 1], "{111}") if is_cubic else ([0, 0, 1], "basal")
    operations = Rotation.from_quat(rotations.operations_of(_symmetry(runs)))
    poles = np.unique(operations.apply(np.divide(pole, np.linalg.norm(pole))).round(9), axis=0)
    shown = [(models[0][0].isel(time=[0]), "start")]
    shown += [(its.sel(time=[time]), f"{name} at {look.moment(time)}") for its, name, _ in models]

    # Equal-area projection of the upper half of the sphere.
    u, v = np.meshgrid(*[np.linspace(-1, 1, 61)] * 2)
    squares = (u**2 + v**2).clip(max=2)
    directions = np.stack([u * np.sqrt(2 - squares), v * np.sqrt(2 - squares), 1 - squares], -1)
    densities = [_pole_density(its_runs, poles, directions, look) for its_runs, _ in shown]
    levels = np.linspace(0, np.ceil(max(np.max(densities), 2)), 9)
    with style.pictures(ax, 1, len(shown), 1) as axes:
        for panel, density, (_, name) in zip(axes.flat, densities, shown, strict=True):
            filled = panel.contourf(u, v, density, levels, cmap="Blues")
            rim = panel.add_patch(patches.Circle((0, 0), 1, fill=False, lw=0.6, clip_on=False))
            filled.set_clip_path(rim)
            panel.text(1.03, 0, "x", va="center")
            panel.text(0, 1.03, "y", ha="center", va="bottom")
            panel.set(aspect=1, xlim=(-1.02, 1.15), ylim=(-1.02, 1.18))
            panel.set_axis_off()
            style.title(panel, name)
        key = f"{family} poles, times random"
        style.figure_of(axes).colorbar(filled, ax=axes, label=key, shrink=0.8)
        if ax is None:
            style.figure_of(axes).suptitle(
                style.heading(runs), fontsize=style.SMALL, parse_math=False
            )
    return style.handed_back(axes)


def _pole_density(runs: xr.Dataset, poles: Array, directions: Array, look: Look) -> Array:
    """In multiples of a random distribution. Each grain counts by its area or volume."""
    sharpness = np.log(2) / (1 - np.cos(_POLE_SPREAD))
    density, total = np.zeros(directions.shape[:-1]), 0.0
    for batch in snapshots.batches(runs.isel(run=slice(_MOST_SEEDS))):
        for _, _, grains in snapshots.in_turn(batch, look.rule):
            weights = grains.areas(grains.labels)
            turns = rotations.rotations_of(grains.orientations.values)
            for pole in poles if grains.count else ():
                cosines = abs(directions @ turns.apply(pole).T)
                density += sharpness * np.exp(sharpness * (cosines - 1)) @ weights
                total += weights.sum()
    return density / max(total, 1e-300)


def draw_against(found: list[Match], look: Look, attributes: Mapping[str, Any], ax: Axes) -> Axes:
    """The sizes and the misorientations of a later map, beside those of the runs that match it."""
    largest = max(float(one.later["size"].max(initial=1)) for one in found)
    sizes = np.linspace(0, largest * look.length.factor, 13)
    angles = _edges(max(np.degrees(one.later["angle"].max(initial=0.2)) for one in found) + 1)
    models = in_order(one.labels["model"] for one in found)
    by_seed = {one.labels["seed"]: one.later for one in found}
    series = [("later map", "0.1", list(by_seed.values()))]
    for model in models:
        spreads = [one.nearest for one in found if one.labels["model"] == model]
        series.append((label(model), style.colour(model, attributes), spreads))

    with style.row_of_panels(ax, 2, 2.6, share=False) as (of_sizes, of_angles):
        for name, colour, spreads in series:
            in_units = ((one["size"] * look.length.factor).clip(max=sizes[-1]) for one in spreads)
            shares = [np.histogram(each, sizes)[0] / max(each.size, 1) for each in in_units]
            curve(of_sizes, (sizes[1:] + sizes[:-1]) / 2, np.array(shares), name, colour, "o")
            densities = [_density(one["angle"], one["extent"], angles) for one in spreads]
            curve(of_angles, (angles[1:] + angles[:-1]) / 2, np.array(densities), name, colour)
        of_sizes.set(xlabel=f"grain size{look.length.unit}", ylabel="share of the grains")
        of_angles.set(xlabel="misorientation (°)", ylabel="share of boundary per degree")
        style.legend(of_sizes)
    return np.array([of_sizes, of_angles])
