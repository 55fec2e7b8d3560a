"""Figures of single runs."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from gbensemble.analysis.selection import read
from gbensemble.model.grains import in_grain
from gbensemble.report.figures import style
from gbensemble.report.figures.style import Axes

_MOST_NODES, _MOST_TIMES = 2000, 80


def _name(run: xr.Dataset) -> str:
    return f"{str(run.model.values).upper()}: {style.heading(run)}"


def _sed_first(pair: xr.Dataset) -> list[xr.Dataset]:
    return [pair.isel(run=row) for row in np.argsort(pair.model.values != "sed", stable=True)]


def _snapshots(run: xr.Dataset, most: int) -> np.ndarray:
    """Up to `most` snapshots, from the start to the first that holds the final state."""
    last = min(int(np.searchsorted(run.time, float(run.t_final))), run.time.size - 1)
    return np.unique(np.linspace(0, last, most).round().astype(int))


def draw_profile(run: xr.Dataset, ax: Axes, name: str = "") -> None:
    """θ(x) from the start, in grey, to the end, in the model's colour."""
    colour = style.COLOURS[str(run.model.values)]
    indices = _snapshots(run, 5)
    run = run.isel(x=slice(None, None, -(-run.x.size // (10 * _MOST_NODES))))
    for index, shade in zip(indices[:-1], ("0.75", "0.6", "0.45", "0.3"), strict=False):
        theta = read(run.theta.isel(time=index))
        ax.plot(run.x, theta, color=shade, lw=0.8, label=f"t = {float(theta.time):.3g}")
    end = min(float(run.t_final), float(run.time[-1]))
    ax.plot(run.x, read(run.theta.isel(time=indices[-1])), color=colour, label=f"t = {end:.3g}")
    ax.set(ylabel=style.ORIENTATION)
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    style.title(ax, name or _name(run))


def draw_profiles(pair: xr.Dataset, axes: Axes) -> None:
    runs = _sed_first(pair)
    for run, panel in zip(runs, axes, strict=False):
        draw_profile(run, panel)
    axes[-1].set_xlabel(style.POSITION)


def draw_spacetime(pair: xr.Dataset, axes: Axes) -> None:
    """Colour is the rotation from the final orientation, so it fades as a grain turns.

    Boundaries are dark, and two grains merge where one ends.
    """
    runs = _sed_first(pair)
    maps = [_sampled(run) for run in runs]
    reach = max(float(np.quantile(abs(m[2]), 0.995)) for m in maps) or 1.0
    norm = Normalize(-reach, reach)
    for run, panel, (x, times, turn, inside) in zip(runs, axes, maps, strict=False):
        colours = colormaps["PRGn"](norm(turn))[..., :3]
        colours[~inside] = 0.3 + 0.1 * colours[~inside]
        panel.pcolormesh(x, times, colours, rasterized=True)
        panel.set(yscale="log", ylabel=style.TIME)
        panel.set_ylim(min(m[1][0] for m in maps), max(m[1][-1] for m in maps))
        style.title(panel, _name(run))
    axes[-1].set_xlabel(style.POSITION)
    axes[0].figure.colorbar(
        ScalarMappable(norm, "PRGn"), ax=axes, label="θ − final θ (rad)", aspect=35
    )


def _sampled(run: xr.Dataset) -> tuple[np.ndarray, ...]:
    """Edges in x and t, θ − final θ and the grain mask, for a bounded number of cells and times."""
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
    return (
        run.x.values[np.r_[cells, -1]],
        edges,
        np.vstack(theta) - theta[-1][-1],
        np.vstack(inside),
    )
