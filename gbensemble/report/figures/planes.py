"""Figures of a plane: its orientation, with the boundaries in black."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis import measures, selection
from gbensemble.analysis.times import usual_times
from gbensemble.model import Array
from gbensemble.model.names import label
from gbensemble.report.figures import single, style
from gbensemble.report.figures.style import Axes, Look

# Viridis without its dark end, against which no boundary would show.
_COLOURS = LinearSegmentedColormap.from_list("θ", colormaps["viridis"](np.linspace(0.2, 1, 64)))
_MOST_PIXELS, _LATER_TIMES = 1000, 3
_BLACK_SLOPE = 1.0  # a boundary darkens from the grain rule's slope up to this one


class Map:
    """One run's θ at some snapshots, with no more cells than a panel can show."""

    def __init__(self, run: xr.Dataset, look: Look) -> None:
        self.run, self.look, self.space = run, look, measures.space_in(run)
        self.apart = -(-max(self.space.cells) // _MOST_PIXELS)
        self.name = label(str(run.model.values))

    def theta(self, index: int) -> Array:
        theta = self.run.theta.isel(time=index).transpose(*self.space.dims)
        return np.asarray(selection.read(theta), float)

    def picture(self, index: int, norm: Normalize) -> Array:
        theta, shown = self.theta(index), np.s_[:: self.apart, :: self.apart]
        slope, (rows, columns) = self.space.slope(theta)[shown], self.space.cells
        light = np.interp(slope, [self.look.rule.slope, _BLACK_SLOPE], [1.0, 0.1])
        return np.asarray(_COLOURS(norm(theta[:rows, :columns][shown]))[..., :3] * light[..., None])

    def caption(self, index: int) -> str:
        count = float(self.run.grain_count[index])
        return f"{self.name}: {count:.0f} grain{'s' * (count != 1)}"

    def draw(self, panel: Axes, index: int, norm: Normalize) -> Any:
        """Returns the image."""
        (height, length), x, y = self.space.extents, float(self.run.x[0]), float(self.run.y[0])
        extent = np.array([x, x + length, y, y + height]) * self.look.length.factor
        image = panel.imshow(self.picture(index, norm), origin="lower", extent=extent)
        panel.set(xlabel=f"x{self.look.length.unit}", ylabel=f"y{self.look.length.unit}")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(4))
        return image


def _maps(pairs: list[xr.Dataset], look: Look) -> tuple[list[Map], Normalize, float]:
    """One for each run, the range of their first θ, and the tallest one's height over length."""
    maps = []
    for pair in pairs:
        for run in single.by_model(pair):
            maps.append(Map(run, look))
            maps[-1].name += f", {style.source(run)}" if len(pairs) > 1 else ""
    ranges = np.array([np.quantile(plane.theta(0), [0, 1]) for plane in maps])
    aspect = max(np.divide(*plane.space.extents) for plane in maps)
    return maps, Normalize(ranges.min(), ranges.max()), aspect


def _finish(axes: Axes, norm: Normalize) -> None:
    for panel in axes.flat:
        panel.label_outer()
    key = ScalarMappable(norm, _COLOURS)
    axes.flat[0].figure.colorbar(key, ax=axes, label=style.ORIENTATION, aspect=30, shrink=0.8)


def _usual_indices(runs: xr.Dataset) -> list[int]:
    """The first snapshot, and the last few of the usual comparison."""
    times = runs.time.values
    return sorted({0, *np.searchsorted(times, usual_times(runs)[-_LATER_TIMES:]).tolist()})


def draw_maps(pairs: list[xr.Dataset], time: Any, look: Look, ax: Axes) -> Axes:
    """A row for each model and combination, and a column for each time."""
    pairs = [selection.with_times(pair) for pair in pairs]
    times, (maps, norm, aspect) = pairs[0].time.values, _maps(pairs, look)
    indices = _usual_indices(pairs[0])
    if time not in (None, "auto"):
        indices = np.searchsorted(times, selection.nearest_times(pairs[0], time)).tolist()
    with style.pictures(ax, len(maps), len(indices), aspect) as axes:
        for plane, row in zip(maps, axes, strict=True):
            for index, panel in zip(indices, row, strict=True):
                plane.draw(panel, index, norm)
                style.title(panel, f"{plane.caption(index)} at {look.moment(times[index])}")
        _finish(axes, norm)
        if ax is None:
            style.figure_of(axes).suptitle(_heading(pairs), fontsize=style.SMALL, parse_math=False)
    return style.handed_back(axes)


def _heading(pairs: list[xr.Dataset]) -> str:
    return style.heading(pairs[0].assign_attrs(varied=[]) if len(pairs) > 1 else pairs[0])


def scene(pairs: list[xr.Dataset], frames: Any, look: Look) -> tuple[Axes, Callable[[int], None]]:
    """For a movie: the models side by side, and a function that shows a frame."""
    maps, norm, aspect = _maps(pairs, look)
    columns = max(pair.sizes["run"] for pair in pairs)
    with style.pictures(None, -(-len(maps) // columns), columns, aspect) as axes:
        shown = list(zip(maps, axes.flat, strict=False))
        images = [plane.draw(panel, frames[0], norm) for plane, panel in shown]
        _finish(axes, norm)

    def show(frame: int) -> None:
        for (plane, panel), image in zip(shown, images, strict=True):
            image.set_data(plane.picture(frames[frame], norm))
            panel.set_title(plane.caption(frames[frame]), loc="left", fontsize=style.SMALL)

    return axes, show


def draw_start(runs: xr.Dataset, look: Look, ax: Axes) -> None:
    """The measured map, as it was read."""
    start = selection.start_of(runs).expand_dims("time")
    start_map = Map(runs.isel(run=0).drop_dims("time", errors="ignore").assign(theta=start), look)
    norm = Normalize(float(start.min()), float(start.max()))
    start_map.draw(ax, 0, norm)
    _finish(np.array([ax]), norm)
