"""Figures of single runs."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis.selection import read, start_of
from gbensemble.arguments import Array
from gbensemble.energy.names import in_order, label
from gbensemble.equations.orientation_field.grains import in_grain
from gbensemble.report.figures import style
from gbensemble.report.figures.style import Axes, Look

_MOST_NODES, _MOST_TIMES = 2000, 80


def _name(run: xr.Dataset) -> str:
    return f"{label(str(run.model.values))}: {style.heading(run)}"


def by_model(pair: xr.Dataset) -> list[xr.Dataset]:
    """The runs of one start, one by one."""
    models = pair.model.values.tolist()
    return [pair.isel(run=models.index(model)) for model in in_order(models)]


def snapshots(runs: xr.Dataset, most: int) -> np.ndarray:
    """Up to `most` snapshots, from the start to the first at which all these runs have stopped."""
    last = min(int(np.searchsorted(runs.time, float(runs.t_final.max()))), runs.time.size - 1)
    return np.unique(np.linspace(0, last, most).round().astype(int))


def thinned(runs: xr.Dataset) -> xr.Dataset:
    """With no more nodes than a line can show."""
    return runs.isel(x=slice(None, None, -(-runs.x.size // (10 * _MOST_NODES))))


def draw_profile(
    run: xr.Dataset, ax: Axes, look: Look, name: str = "", indices: Any = None
) -> None:
    """θ(x) at five snapshots: from the start, in grey, to the end, in the model's colour."""
    indices = snapshots(run, 5) if indices is None else indices
    shades = [
        *("0.75", "0.6", "0.45", "0.3")[: len(indices) - 1],
        style.colour(str(run.model.values), run.attrs),
    ]
    for index, shade in zip(indices, shades, strict=True):
        theta = read(thinned(run).theta.isel(time=index))
        width = 1.5 if index == indices[-1] else 0.8
        x, moment = theta.x * look.length.factor, look.moment(float(theta.time))
        ax.plot(x, theta, color=shade, lw=width, label=moment)
    ax.set(ylabel=style.ORIENTATION)
    beside: Any = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "borderaxespad": 0}
    ax.legend(frameon=False, fontsize=style.SMALL, handlelength=1, handletextpad=0.4, **beside)
    style.title(ax, name or _name(run))


def draw_profiles(pair: xr.Dataset, look: Look, axes: Axes) -> None:
    """A panel for each model, at the same times."""
    for run, panel in zip(by_model(pair), axes, strict=False):
        draw_profile(run, panel, look, indices=snapshots(pair, 5))
    axes[-1].set_xlabel(look.position_label)


def draw_spacetime(pair: xr.Dataset, look: Look, axes: Axes) -> None:
    """Colour is the orientation. Boundaries are white, and two grains merge where one ends."""
    runs = by_model(pair)
    maps = [_sampled(run) for run in runs]
    norm = Normalize(
        min(history.theta.min() for history in maps),
        max(history.theta.max() for history in maps),
    )
    for run, panel, history in zip(runs, axes, maps, strict=False):
        colours = colormaps["viridis"](norm(history.theta))[..., :3]
        colours[~history.inside] = 1.0
        edges = history.x_edges * look.length.factor, history.time_edges * look.time.factor
        panel.pcolormesh(*edges, colours, rasterized=True)
        panel.set(yscale="log", ylabel=look.time_label)
        style.title(panel, _name(run))
    axes[-1].set_xlabel(look.position_label)
    axes[0].figure.colorbar(
        ScalarMappable(norm, "viridis"), ax=axes, label=style.ORIENTATION, aspect=35
    )


class _Map(NamedTuple):
    x_edges: Array
    time_edges: Array
    theta: Array
    inside: np.ndarray  # the cells that lie in grains


def _sampled(run: xr.Dataset) -> _Map:
    """A bounded number of cells and times."""
    positive = np.flatnonzero(run.time.values > 0)
    indices = positive[
        np.unique(np.linspace(0, positive.size - 1, _MOST_TIMES).round().astype(int))
    ]
    cells = np.arange(0, run.x.size - 1, -(-run.x.size // _MOST_NODES))
    batches = np.array_split(indices, min(indices.size, 1 + indices.size * run.x.size // 2_000_000))
    theta, inside = [], []
    for batch in batches:
        values = read(run.theta.isel(time=batch)).values
        theta.append(values[:, cells])
        inside.append(in_grain(values, float(run.x[1] - run.x[0]))[:, cells])
    times = run.time.values[indices]
    edges = np.r_[times[0] / 1.25, np.sqrt(times[1:] * times[:-1]), times[-1] * 1.25]
    return _Map(run.x.values[np.r_[cells, -1]], edges, np.vstack(theta), np.vstack(inside))


def draw_scan(runs: xr.Dataset, look: Look, ax: Axes) -> None:
    """θ at the start: a line, or for a map an image with a row for each seed."""
    start = start_of(runs)
    if "row" not in start.dims:
        ax.plot(start.x * look.length.factor, start, color="0.2")
        ax.set(xlabel=look.position_label, ylabel=style.ORIENTATION)
        return
    # θ has its own zero in each row, so it is the steps that make a picture of the map.
    slopes = abs(np.diff(start.values)) / float(start.x[1] - start.x[0])
    firsts = np.arange(0, slopes.shape[1], -(-slopes.shape[1] // _MOST_NODES))
    steepest = np.degrees(np.maximum.reduceat(slopes, firsts, axis=1))
    extent = 0, float(start.x[-1]) * look.length.factor, -0.5, len(slopes) - 0.5
    image = ax.imshow(
        steepest, "magma_r", PowerNorm(0.5, 0), origin="lower", extent=extent, aspect="auto"
    )
    ax.figure.colorbar(image, ax=ax, label="|step in θ| over one width (°)")
    ax.set(xlabel=look.position_label, ylabel="row, or seed")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
