"""Figures of a plane: its orientation, with the boundaries in black."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from gbensemble.analysis import measures, selection, snapshots
from gbensemble.analysis.times import usual_times
from gbensemble.model import Array
from gbensemble.model.names import label
from gbensemble.model.polycrystal import Polycrystal
from gbensemble.model.regions import Labels
from gbensemble.model.space import Profile
from gbensemble.report.figures import single, style
from gbensemble.report.figures.orientation_colours import ByAngle, Colours, InversePoleFigure
from gbensemble.report.figures.style import Axes, Look
from gbensemble.store.attributes import study_of
from gbensemble.study.equations import PHASE_FIELD

_MOST_PIXELS, _LATER_TIMES = 1000, 3
_BLACK_SLOPE = 1.0  # a boundary darkens from the grain rule's slope up to this one
_DARKEST = 0.1


class Map:
    """One run at some snapshots, with no more cells than a panel can show."""

    def __init__(self, run: xr.Dataset, look: Look) -> None:
        self.run, self.look, self.space = run, look, measures.space_in(run)
        apart = -(-max(self.space.cells) // _MOST_PIXELS)
        self.shown = np.s_[: self.space.cells[0] : apart, : self.space.cells[1] : apart]
        self.name = label(str(run.model.values))

    def profile(self, index: int) -> Profile:
        name = selection.profile_names(self.run)[0]
        return snapshots.read_profiles(self.run.isel(time=index), name, self.space)[0]

    def picture(self, profile: Profile, colours: Colours) -> Array:
        if isinstance(profile, Polycrystal):
            ids = profile.grain[self.shown]
            coloured = colours(profile.orientations)[ids - 1]
            light = np.where(_on_boundary(ids), _DARKEST, 1.0)
        else:
            coloured, slope = colours(profile[self.shown]), self.space.slope(profile)[self.shown]
            light = np.interp(slope, [self.look.rule.slope, _BLACK_SLOPE], [1.0, _DARKEST])
        return np.asarray(coloured * light[..., None])

    def caption(self, index: int) -> str:
        count = float(self.run.grain_count[index])
        return f"{self.name}: {count:.0f} grain{'s' * (count != 1)}"

    def draw(self, panel: Axes, profile: Profile, colours: Colours) -> Any:
        """Returns the image."""
        (height, length), origin = self.space.extents, selection.scan_origin(self.run)
        x, y = (float(self.run[dim][0]) + origin[dim] for dim in "xy")
        extent = np.array([x, x + length, y, y + height]) * self.look.length.factor
        image = panel.imshow(self.picture(profile, colours), origin="lower", extent=extent)
        if "scan" in self.run.attrs:  # EBSD programs draw a map with y downwards
            panel.invert_yaxis()
        panel.set(xlabel=f"x{self.look.length.unit}", ylabel=f"y{self.look.length.unit}")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(4))
        return image


def _on_boundary(ids: Labels) -> Any:
    """A line that is thick enough to show, however many nodes there are."""
    from scipy import ndimage

    width = 2 + max(ids.shape) // 600
    return ndimage.minimum_filter(ids, width) != ndimage.maximum_filter(ids, width)


def _colours_for(profiles: list[Profile]) -> Colours:
    if not isinstance(first := profiles[0], Polycrystal):
        return ByAngle(np.array([np.quantile(theta, [0, 1]) for theta in profiles]))
    if first.symmetry:
        return InversePoleFigure(first.symmetry)
    return ByAngle(np.concatenate([grains.orientations[grains.ids - 1] for grains in profiles]))


def _maps(pairs: list[xr.Dataset], look: Look) -> tuple[list[Map], Colours, float]:
    """One for each run, colours for their first snapshots, and the largest height over length."""
    maps = []
    for pair in pairs:
        for run in single.by_model(pair):
            maps.append(Map(run, look))
            maps[-1].name += f", {style.source(run)}" if len(pairs) > 1 else ""
    aspect = max(np.divide(*plane.space.extents) for plane in maps)
    return maps, _colours_for([plane.profile(0) for plane in maps]), aspect


def _finish(axes: Axes, colours: Colours) -> None:
    for panel in axes.flat:
        panel.label_outer()
    colours.add_key(axes)


def _usual_indices(runs: xr.Dataset) -> list[int]:
    """The first snapshot, and the last few of the usual comparison."""
    times = runs.time.values
    return sorted({0, *np.searchsorted(times, usual_times(runs)[-_LATER_TIMES:]).tolist()})


def draw_maps(pairs: list[xr.Dataset], time: Any, look: Look, ax: Axes) -> Axes:
    """A row for each model and combination, and a column for each time."""
    pairs = [selection.with_times(pair) for pair in pairs]
    times, (maps, colours, aspect) = pairs[0].time.values, _maps(pairs, look)
    indices = _usual_indices(pairs[0])
    if time not in (None, "auto"):
        indices = np.searchsorted(times, selection.nearest_times(pairs[0], time)).tolist()
    with style.pictures(ax, len(maps), len(indices), aspect) as axes:
        for plane, row in zip(maps, axes, strict=True):
            for index, panel in zip(indices, row, strict=True):
                plane.draw(panel, plane.profile(index), colours)
                style.title(panel, f"{plane.caption(index)} at {look.moment(times[index])}")
        _finish(axes, colours)
        if ax is None:
            style.figure_of(axes).suptitle(_heading(pairs), fontsize=style.SMALL, parse_math=False)
    return style.handed_back(axes)


def _heading(pairs: list[xr.Dataset]) -> str:
    return style.heading(pairs[0].assign_attrs(varied=[]) if len(pairs) > 1 else pairs[0])


def scene(pairs: list[xr.Dataset], frames: Any, look: Look) -> tuple[Axes, Callable[[int], None]]:
    """For a movie: the models side by side, and a function that shows a frame."""
    maps, colours, aspect = _maps(pairs, look)
    columns = max(pair.sizes["run"] for pair in pairs)
    with style.pictures(None, -(-len(maps) // columns), columns, aspect) as axes:
        shown = list(zip(maps, axes.flat, strict=False))
        images = [plane.draw(panel, plane.profile(frames[0]), colours) for plane, panel in shown]
        _finish(axes, colours)

    def show(frame: int) -> None:
        for (plane, panel), image in zip(shown, images, strict=True):
            image.set_data(plane.picture(plane.profile(frames[frame]), colours))
            panel.set_title(plane.caption(frames[frame]), loc="left", fontsize=style.SMALL)

    return axes, show


def draw_start(runs: xr.Dataset, look: Look, ax: Axes) -> None:
    """The measured map, as it was read."""
    start, run = selection.start_of(runs).values, runs.isel(run=0)
    if selection.equation_in(runs) is PHASE_FIELD:
        euler = selection.start_of(runs, "euler").values if "crystal" in runs.attrs else None
        start = study_of(runs.attrs, start, euler).starts([0])[0]
    colours = _colours_for([start])
    Map(run, look).draw(ax, start, colours)
    _finish(np.array([ax]), colours)
