"""Figures of a plane: its orientations in colour, with the boundaries in black."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import make_axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from gbensemble.analysis import measures, selection, snapshots
from gbensemble.analysis.outcomes import usual_times
from gbensemble.arguments import Array
from gbensemble.crystal.colours import InversePoleFigure
from gbensemble.crystal.orientations import Crystals
from gbensemble.energy.names import label
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import Microstructure
from gbensemble.report.figures import single, style
from gbensemble.report.figures.style import Axes, Look

# Viridis without its dark end, against which no boundary would show.
_OF_THETA = LinearSegmentedColormap.from_list("θ", colormaps["viridis"](np.linspace(0.2, 1, 64)))


class ByAngle:
    """For the range of θ that these values have."""

    def __init__(self, theta: Array) -> None:
        self.norm = Normalize(theta.min(), theta.max())

    def __call__(self, theta: Array) -> Array:
        return np.asarray(_OF_THETA(self.norm(theta))[..., :3])

    def add_key(self, axes: Axes) -> None:
        key = ScalarMappable(self.norm, _OF_THETA)
        axes.flat[0].figure.colorbar(key, ax=axes, label=style.ORIENTATION, aspect=30, shrink=0.8)


class ByDirection(InversePoleFigure):
    def add_key(self, axes: Axes) -> None:
        """In the stereographic projection, in the place of a colour bar."""
        key = make_axes(list(axes.flat), fraction=0.25 / np.atleast_2d(axes).shape[1], aspect=1)[0]
        places = self.corners[:, :2] / (1 + self.corners[:, 2:])
        right, top = places.max(axis=0)
        u, v = np.meshgrid(np.linspace(0, right, 200), np.linspace(0, top, 200))
        weights = self.weights(2 * u, 2 * v, 1 - u**2 - v**2)
        image = np.dstack([self.mixed(weights), (weights > -1e-9).all(axis=-1)])
        key.imshow(image, origin="lower", extent=(0, right, 0, top))
        for name, place, side in zip(self.names, places, ("top", "top", "bottom"), strict=True):
            key.text(place[0], place[1], name, fontsize=style.SMALL, ha="center", va=side)
        key.set_xlim(-0.2 * right, 1.2 * right)  # with room for those names
        key.set_title("along z", fontsize=style.SMALL, pad=12)
        key.set_axis_off()


Colours = ByAngle | ByDirection


_MOST_PIXELS, _LATER_TIMES = 1000, 3


class Map:
    """One run at some snapshots, with no more cells than a panel can show."""

    def __init__(self, run: xr.Dataset, look: Look) -> None:
        self.run, self.look, self.space = run, look, measures.space_in(run)
        apart = -(-max(self.space.cells) // _MOST_PIXELS)
        self.cells = tuple(slice(None, count, apart) for count in self.space.cells)
        middle = (self.space.cells[0] // 2,) if self.space.ndim == 3 else ()
        self.shown = (*middle, *self.cells[-2:])  # a plane, or a volume's middle section
        self.name, self.read = label(str(run.model.values)), snapshots.reader(run)
        self.as_crystals = False  # so that grains of one angle can stand beside whole crystals

    def grains(self, index: int) -> Microstructure:
        (found,) = snapshots.microstructures(self.run.isel(time=index), self.read)
        solved = found.as_solved()
        if not self.as_crystals:
            return solved
        if not (crystals := solved.orientations.crystals):
            raise InputError(
                "without an --axis, a fibre has no colours in common with crystals. Select one "
                "--texture."
            )
        return replace(solved, orientations=crystals)

    def caption(self, index: int) -> str:
        count = float(self.run.grain_count[index])
        return f"{self.name}: {count:.0f} grain{'s' * (count != 1)}"

    def draw(self, panel: Axes, grains: Microstructure, colours: Colours) -> Any:
        """Returns the image."""
        (height, length), origin = self.space.extents[-2:], selection.scan_origin(self.run)
        x, y = (float(self.run[dim][0]) + origin[dim] for dim in "xy")
        extent = np.array([x, x + length, y, y + height]) * self.look.length.factor
        image = panel.imshow(grains.picture(colours, self.shown), origin="lower", extent=extent)
        if (
            "scan" in self.run.attrs and not panel.yaxis_inverted()
        ):  # EBSD programs draw a map with y downwards
            panel.invert_yaxis()
        names, unit = selection.own_axes(self.run), self.look.length.unit
        panel.set(xlabel=names["x"] + unit, ylabel=names["y"] + unit)
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.yaxis.set_major_locator(MaxNLocator(1 if height < style.STRIP * length else 4))
        return image

    def draw_box(self, panel: Axes, grains: Microstructure, colours: Colours) -> None:
        """Three faces of a volume, with z up."""
        depth, height, length = self.space.extents * self.look.length.factor
        along_x, along_y, up = np.array([[0.87, -0.3], [0.6, 0.42], [0, 1]]) * [
            [length],
            [height],
            [depth],
        ]
        z, y, x = self.cells
        # The nodes of each face, where its two sides and its corner lie in the picture, and its
        # light.
        faces = [
            ((z, 0, x), along_x, up, 0 * up, 0.9),
            ((z, y, x.stop - 1), along_y, up, along_x, 0.75),
            ((z.stop - 1, y, x), along_x, along_y, up, 1.0),
        ]
        for shown, across, upwards, corner, light in faces:
            onto_face = Affine2D.from_values(*across, *upwards, *corner) + panel.transData
            picture = light * grains.picture(colours, shown)
            panel.imshow(picture, origin="lower", extent=(0, 1, 0, 1), transform=onto_face)
        panel.set(xlim=(0, along_x[0] + along_y[0]), ylim=(along_x[1], depth + along_y[1]))
        panel.set_axis_off()
        sides = (
            " × ".join(f"{side:.3g}" for side in (length, height, depth)) + self.look.length.symbol
        )
        panel.text(1, 0, sides, ha="right", va="top", size=style.SMALL, transform=panel.transAxes)


def _colours_for(shown: list[Microstructure]) -> Colours:
    if isinstance(orientations := shown[0].orientations, Crystals):
        return ByDirection(orientations.symmetry)
    return ByAngle(
        np.array([np.nanquantile(one.angles_at_nodes()["theta"], [0, 1]) for one in shown])
    )


def _maps(pairs: list[xr.Dataset], look: Look) -> tuple[list[Map], Colours, float]:
    """One for each run, colours for their first snapshots, and the largest height over length."""
    maps = []
    for pair in pairs:
        for run in single.by_model(pair):
            maps.append(Map(run, look))
            maps[-1].as_crystals = any(map(selection.has_crystals, pairs))
            maps[-1].name += f", {style.source(run)}" if len(pairs) > 1 else ""
    aspect = max(np.divide(*plane.space.extents[-2:]) for plane in maps)
    return maps, _colours_for([plane.grains(0) for plane in maps]), aspect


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
                draw = plane.draw_box if plane.space.ndim == 3 else plane.draw
                draw(panel, plane.grains(index), colours)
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
    columns = 1 if aspect < style.STRIP else max(pair.sizes["run"] for pair in pairs)
    with style.pictures(None, -(-len(maps) // columns), columns, aspect) as axes:
        shown = list(zip(maps, axes.flat, strict=False))
        images = [plane.draw(panel, plane.grains(frames[0]), colours) for plane, panel in shown]
        _finish(axes, colours)

    def show(frame: int) -> None:
        for (plane, panel), image in zip(shown, images, strict=True):
            image.set_data(plane.grains(frames[frame]).picture(colours, plane.shown))
            panel.set_title(plane.caption(frames[frame]), loc="left", fontsize=style.SMALL)

    return axes, show


def draw_start(runs: xr.Dataset, look: Look, ax: Axes) -> None:
    """The measured map as it was read, with each tile that was run in its place."""
    starts, seeds = snapshots.first_grains(runs), np.unique(runs.seed, return_index=True)
    colours, extents = _colours_for(starts), []
    for seed, row in zip(*seeds, strict=True):
        plane = Map(runs.isel(run=row), look)
        extents.append(plane.draw(ax, starts[seed if starts[1:] else 0], colours).get_extent())
        if "tiles" not in runs.attrs:
            break
        ax.text(*extents[-1][::2], f" {seed}", va="top", size=style.SMALL, weight="bold")
    (left, _, bottom, _), (_, right, _, top) = np.min(extents, 0), np.max(extents, 0)
    ax.set(xlim=(left, right), ylim=(top, bottom))
    _finish(np.array([ax]), colours)
