"""The `Microstructure`, which each reader and snapshot gives and each measurement takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gbensemble.arguments import Array, Labels
from gbensemble.crystal.orientations import Angles, Orientations
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.microstructure import regions, tracking
from gbensemble.microstructure.contacts import Contacts, contacts
from gbensemble.microstructure.tracking import Tracked

Columns = dict[str, Any]  # of a table, as arrays of one length
DARKEST = 0.1  # of a boundary in a picture
_INERT_GREY = 0.6
GRAIN_ANGLE, GRAIN_SLOPE = 10.0, 0.1745  # the paper's rule: 10° over one boundary width


# Until grains fill this share of the bar, the rule counts zero crossings of the slope. It finds as
# many with φ = 0.
FORMED = 0.5


class _Measures(NamedTuple):
    """The columns for a grain's size, for the size of all its boundaries, and for one's."""

    content: str
    outline: str
    contact: str


_MEASURES = {2: _Measures("area", "perimeter", "length"), 3: _Measures("volume", "surface", "area")}


def extent_of(boundaries: Any) -> Array:
    """From a table of boundaries, the length or the area of each. On a bar each counts as 1."""
    ones = np.ones(len(boundaries["misorientation"]))
    return np.asarray(boundaries.get("area", boundaries.get("length", ones)))


class GrainRule(NamedTuple):
    """What counts as a grain. The default is the rule by which the solver counts."""

    min_size: float = 0.0
    angle: float | None = None  # in degrees, or None for the equation's own

    @property
    def slope(self) -> float:
        return GRAIN_SLOPE * ((self.angle or GRAIN_ANGLE) / GRAIN_ANGLE)


USUAL_RULE = GrainRule()


def grain_rule(min_size: float, grain_angle: float | None, usual: float = GRAIN_ANGLE) -> GrainRule:
    """From a user's values. `usual` is the equation's own angle."""
    if not min_size >= 0:
        raise InputError(f"min_size: {min_size} is not a size. Use 0 or more.")
    if grain_angle is None or grain_angle == usual:
        return GrainRule(min_size)
    if not 0 < grain_angle < np.inf:
        raise InputError(f"grain_angle: {grain_angle} is not an angle. Give degrees, above 0.")
    return GrainRule(min_size, grain_angle)


@dataclass(frozen=True, eq=False)
class Microstructure:
    """Grains on a grid. Labels count from 1, and belong to nodes unless a subclass says so."""

    grid: Grid
    labels: Labels  # 0 is in no grain
    orientations: Orientations  # that of label 1 comes first

    @classmethod
    def of_regions(cls, grid: Grid, theta: Array) -> Self:
        """Each connected region of one θ is a grain. A node with NaN is in none."""
        one, other = regions.neighbour_pairs(theta.shape, grid.periodic)
        same = theta.ravel()[one] == theta.ravel()[other]
        labels = regions.components(one[same], other[same], theta.size).reshape(theta.shape) + 1
        is_grain = np.bincount(labels.ravel(), ~np.isnan(theta.ravel())) > 0
        return cls.of_nodes(grid, regions.renumbered(labels, is_grain), theta)

    @classmethod
    def of_nodes(cls, grid: Grid, labels: Labels, theta: Array) -> Self:
        """From the label and the θ of each node."""
        angles = np.zeros(labels.max() + 1)
        angles[labels] = theta
        return cls(grid, labels, Angles(angles[1:]))

    @classmethod
    def voronoi(cls, grid: Grid, seed: int, size: float, span: float) -> Self:
        """Grains of this mean size around random centres, with θ from 0 to `span`."""
        nearest, angles = voronoi_cells(grid, seed, size, span, list(grid.coordinates.values()))
        return cls(grid, (nearest + 1).astype(np.int32), Angles(angles))

    @property
    def count(self) -> int:
        return len(self.orientations.values)

    @property
    def share(self) -> float:
        """The share of the space that is in a grain."""
        return self.grid.mean(self.labels > 0)

    @property
    def inert_share(self) -> float:
        """The share of the space that no grain can enter."""
        return 0.0

    def areas(self, labels: Labels) -> Array:
        """Each grain's area or volume under these labels, which are `labels` or `filled()`."""
        weights = None if self.grid.periodic else self.grid.weights().ravel()
        cells = np.bincount(labels.ravel(), weights, self.count + 1)
        return np.asarray(cells[1:] * self.grid.dx**self.grid.ndim)

    @cached_property
    def contacts(self) -> Contacts:
        """Where the grains touch, once they fill the space."""
        return contacts(self.filled(), self.grid.periodic)

    def filled(self) -> Labels:
        """The labels with no 0: that goes to the nearest grain, or to the larger of two."""
        return regions.filled(self.labels, self.grid.periodic)

    def at_nodes(self) -> Labels:
        """For each node, the label of its grain or of the nearest one."""
        return self.filled()

    def angles_at_nodes(self) -> dict[str, Array]:
        """θ or the Euler angles, by name. They are NaN at an inert node."""
        solved = self.as_solved()
        columns = solved.orientations.columns("theta")
        return {name: np.r_[np.nan, angles][solved.labels] for name, angles in columns.items()}

    def as_solved(self) -> Microstructure:
        """The solver's own labels, before any grain rule, where it has them."""
        return self

    def follow(self, before: Tracked | None, time: float) -> Tracked:
        """These grains, with the ids that they had in the snapshot before."""
        return tracking.follow_fields(before, time, self.labels, self.labels)

    def centres(self) -> Array:
        """The centroids, as (axis, grain) and from the first node."""
        places: Any = zip(
            np.indices(self.labels.shape, sparse=True), self.labels.shape, strict=True
        )
        if self.grid.periodic:
            cells = [regions.means_around(self.labels, along, side) for along, side in places]
        else:
            cells = [regions.means(self.labels, along) for along, _ in places]
        return np.array(cells) * self.grid.dx

    def grains(self) -> Columns:
        """A row for each grain, with its label as `grain`."""
        (pairs, _, sizes), ndim = self.contacts, self.grid.ndim

        def of_each_grain(labelled: Any, weights: Array | None = None) -> Any:
            return np.bincount(labelled.ravel(), weights, self.count + 1)[1:]

        content, names = self.areas(self.labels), _MEASURES[ndim]
        return {
            **dict(zip("xyz", self.centres()[::-1], strict=False)),
            names.content: content,
            "size": content ** (1 / ndim),
            **self.orientations.columns(),
            "neighbours": of_each_grain(np.unique(pairs, axis=1)),
            "grain": np.arange(1, self.count + 1),
            f"full_{names.content}": self.areas(self.filled()),
            names.outline: of_each_grain(pairs, np.tile(sizes, 2)) * self.grid.dx ** (ndim - 1),
        }

    def boundaries(self) -> Columns:
        """A row for each contact of two grains, with their labels as `grain_a` and `grain_b`."""
        (pairs, middles, sizes), ndim = self.contacts, self.grid.ndim
        places = self._from_first_node(middles * self.grid.dx)
        return {
            **dict(zip("xyz", places[::-1], strict=False)),
            "misorientation": self.orientations.misorientations(*pairs - 1),
            "grain_a": pairs[0],
            "grain_b": pairs[1],
            _MEASURES[ndim].contact: sizes * self.grid.dx ** (ndim - 1),
            **self.orientations.boundary_columns(*pairs - 1),
        }

    def _from_first_node(self, places: Array) -> Array:
        """`contacts` takes each node for a cell, whose middle is half a cell further on."""
        sides = np.multiply(self.grid.shape, self.grid.dx)[:, None]
        return np.asarray((places - self.grid.dx / 2) % sides)

    def picture(self, colours: Callable[[Array], Array], shown: Any) -> Array:
        """A plane of `shown` nodes, in the colours of their orientations.

        Twin boundaries are white, other boundaries dark, and nodes in no grain grey.
        """
        from scipy import ndimage

        labels = self.labels[shown]
        width = 2 + max(labels.shape) // 600  # thick enough to show, however many nodes there are
        lower, higher = ndimage.minimum_filter(labels, width), ndimage.maximum_filter(labels, width)
        palette = np.vstack([np.full(3, _INERT_GREY), colours(self.orientations.values)])
        image, in_line = palette[labels], (lower != higher) & (lower > 0)
        image[in_line] *= DARKEST
        codes = (lower[in_line] - 1).astype(np.int64) * self.count + higher[in_line] - 1
        pairs, which = np.unique(codes, return_inverse=True)
        if (are_twins := self.orientations.are_twins(*np.divmod(pairs, self.count))) is not None:
            in_line[in_line] = are_twins[which]
            image[in_line] = 1
        return np.asarray(image)


def voronoi_count(grid: Grid, size: float) -> int:
    """How many grains of this mean size fill the grid."""
    return max(round(float(np.prod(grid.extents / size))), 1)


def voronoi_cells(
    grid: Grid, seed: int, size: float, span: float, nodes: list[Array]
) -> tuple[Any, Array]:
    """The nearest centre to each of these nodes, counted from 0, and each one's orientation."""
    from scipy.spatial import KDTree

    rng, count = np.random.default_rng(seed), voronoi_count(grid, size)
    centres = rng.uniform(0, grid.extents, (count, grid.ndim))
    tree = KDTree(centres, boxsize=grid.extents if grid.periodic else None)
    # In pieces, which saves memory and lets Ctrl-C through.
    pieces = np.array_split(nodes[0], 1 + math.prod(map(len, nodes)) // 500_000)
    places = (np.stack(np.meshgrid(piece, *nodes[1:], indexing="ij"), -1) for piece in pieces)
    return np.concatenate([tree.query(at)[1] for at in places]), rng.uniform(0, span, count)
