"""Where θ lives. All that differs between a bar and a plane is behind this one name."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gbensemble import grid, limits
from gbensemble.arguments import Array
from gbensemble.equations.orientation_field import profiles
from gbensemble.equations.orientation_field.grain_rule import GrainRule
from gbensemble.errors import InputError
from gbensemble.microstructure import tracking
from gbensemble.microstructure.regions import Labels
from gbensemble.microstructure.tracking import Grains

Columns = dict[str, Any]  # of a table, as arrays of one length
Profile = Any  # one snapshot of one run: θ at the nodes, or for the phase field a `Polycrystal`
# A Voronoi start is blurred by this standard deviation, which is that of a ramp one width wide.
_BLUR = 12**-0.5


class Count(NamedTuple):
    grain_count: int
    grain_share: float


@dataclass(frozen=True)
class Space(ABC):
    """A mesh of square cells. Arrays of θ end in the axes `dims`."""

    cells: tuple[int, ...]
    dx: float
    periodic: bool = False  # then the last node of a side is its first, and is not kept

    name: ClassVar[str]
    solver: ClassVar[str]  # its package in `solver`
    dims: ClassVar[tuple[str, ...]]
    most_cells: ClassVar[int]
    methods: ClassVar[tuple[str, ...]]  # of time stepping
    fine_enough: ClassVar[float]  # the fineness at which the mesh has let go of the boundaries
    solved_in_batches: ClassVar[bool]  # several runs at once, in the lanes of a vector
    shares_run_among_threads: ClassVar[bool]
    stored_by_snapshot: ClassVar[bool]  # a task then holds one snapshot, and not whole runs

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each side."""
        return tuple(count + (not self.periodic) for count in self.cells)

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    @property
    def extents(self) -> Array:
        return np.multiply(self.cells, self.dx)

    @property
    def coordinates(self) -> dict[str, Array]:
        """The nodes' positions along each side."""
        along = zip(self.dims, self.shape, strict=True)
        return {dim: grid.mesh(nodes - 1, self.dx) for dim, nodes in along}

    @property
    def most_refine(self) -> int:
        """How many times finer this mesh can be, within the limit of cells."""
        return int((self.most_cells / math.prod(self.cells)) ** (1 / len(self.cells)) + 1e-9)

    def finer(self, refine: int) -> Self:
        """The same space, with cells so many times as small."""
        cells = tuple(count * refine for count in self.cells)
        return replace(self, cells=cells, dx=self.dx / refine)

    def refined(self, theta: Profile, refine: int) -> Profile:
        """θ on that mesh, straight between its own nodes."""
        for axis in range(theta.ndim):
            closed = np.append(theta, theta.take([0], axis), axis) if self.periodic else theta
            theta = np.apply_along_axis(grid.refined, axis, closed, refine)
            theta = np.delete(theta, -1, axis) if self.periodic else theta
        return theta

    def count_of_size(self, size: float) -> int:
        """How many grains of this mean size fill the space."""
        return max(round(float(np.prod(self.extents / size))), 1)

    def voronoi_grains(self, seed: int, size: float, span: float) -> Profile:
        """Grains of this mean size around random centres, with orientations from 0 to `span`."""
        from scipy.ndimage import gaussian_filter

        raster = self._raster()
        nearest, orientations = self._voronoi_cells(seed, size, span, raster)
        sharp = orientations[nearest]
        blur = [_BLUR / (nodes[1] - nodes[0]) for nodes in raster]
        mode = "wrap" if self.periodic else "mirror"
        return self.sampled(gaussian_filter(sharp, blur, mode=mode), raster)

    def _voronoi_cells(
        self, seed: int, size: float, span: float, nodes: list[Array]
    ) -> tuple[Any, Array]:
        """The nearest centre to each of these nodes, counted from 0, and each one's orientation."""
        from scipy.spatial import KDTree

        rng, count = np.random.default_rng(seed), self.count_of_size(size)
        centres = rng.uniform(0, self.extents, (count, len(self.dims)))
        tree = KDTree(centres, boxsize=self.extents if self.periodic else None)
        # In pieces, which saves memory and lets Ctrl-C through.
        pieces = np.array_split(nodes[0], 1 + math.prod(map(len, nodes)) // 500_000)
        places = (np.stack(np.meshgrid(piece, *nodes[1:], indexing="ij"), -1) for piece in pieces)
        return np.concatenate([tree.query(at)[1] for at in places]), rng.uniform(0, span, count)

    def _raster(self) -> list[Array]:
        """The nodes on which starts are drawn. They are the same for all fine meshes."""
        counts = np.ceil(self.extents / max(profiles.RANDOM_SPACING, self.dx) - 1e-9).astype(int)
        return [
            np.linspace(0, side, count + 1)[: count + (not self.periodic)]
            for side, count in zip(self.extents, counts.clip(min=2), strict=True)
        ]

    def sampled(self, values: Array, given_at: list[Array]) -> Array:
        """Values on other nodes, interpolated linearly onto these."""
        for axis, nodes in enumerate(self.coordinates.values()):
            period = self.extents[axis] if self.periodic else None
            along = given_at[axis]
            values = np.apply_along_axis(_interpolated, axis, values, nodes, along, period)
        return values

    @abstractmethod
    def noise(self, seeds: list[int], amplitude: float) -> Array:
        """A θ for each seed, with random slopes within ± `amplitude`."""

    @abstractmethod
    def slope(self, theta: Array) -> Array:
        """The slope on each cell, for θ with any leading axes."""

    @abstractmethod
    def count(self, theta: Profile, rule: GrainRule) -> Count:
        """The grains of one θ."""

    @abstractmethod
    def labels(self, theta: Profile, rule: GrainRule) -> Labels:
        """For each cell its grain, counted from 1, or 0. What follows is measured on these."""

    @abstractmethod
    def orientations(self, theta: Profile, labels: Labels) -> Array:
        """The mean θ of each grain."""

    @abstractmethod
    def at_nodes(self, theta: Profile, labels: Labels) -> Labels:
        """For each node, the label of its grain or of the nearest one."""

    @abstractmethod
    def grains(self, theta: Profile, labels: Labels) -> Columns:
        """A row for each grain, with its label as `grain`. Positions are from the first node."""

    @abstractmethod
    def boundaries(self, theta: Profile, labels: Labels) -> Columns:
        """Likewise for each boundary, which lies between `grain_a` and `grain_b`."""

    def one_grain(self, symmetry: str | None = None) -> Profile:
        """A profile with no boundary."""
        return np.zeros(self.shape)

    def follow(self, before: Grains | None, time: float, theta: Profile, rule: GrainRule) -> Grains:
        """The grains of one snapshot by this rule, with the ids of those before."""
        labels = self.labels(theta, rule)
        return tracking.follow(before, time, labels, self.orientations(theta, labels))


def _interpolated(values: Array, nodes: Array, given_at: Array, period: float | None) -> Array:
    return np.asarray(np.interp(nodes, given_at, values, period=period))


def space_of(
    cells: tuple[int, ...], dx: float, periodic: bool = False, plane: type[Space] | None = None
) -> Space:
    """A bar for one number of cells, and a plane for two, along y and x."""
    from gbensemble.equations.orientation_field.bar.grains import Bar  # both build on this module
    from gbensemble.equations.orientation_field.plane.discretisation import Plane

    return (Bar if len(cells) == 1 else plane or Plane)(cells, dx, periodic)


def checked_space(
    length: float, height: float | None, dx: float, periodic: bool, plane: type[Space] | None = None
) -> Space:
    """Likewise from a user's values."""
    extents = {"length": length} if height is None else {"height": height, "length": length}
    if height and (cells := length / dx * height / dx) > limits.PLANE_CELLS + 1:
        raise InputError(
            f"a plane of {length:g} by {height:g} at dx {dx:g} has {cells:,.0f} cells, over the "
            f"limit of {limits.PLANE_CELLS:,}. Use a smaller plane, with more seeds."
        )
    counts = tuple(grid.count_cells(extent, dx, name) for name, extent in extents.items())
    return space_of(counts, dx, periodic, plane)
