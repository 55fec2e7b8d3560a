"""The plane of the phase field. A snapshot is a `Polycrystal`, and labels belong to nodes."""

from dataclasses import replace
from typing import Any

import numpy as np

from gbensemble.model import Array, regions, tracking
from gbensemble.model.grains import GrainRule
from gbensemble.model.plane import Plane
from gbensemble.model.polycrystal import Polycrystal
from gbensemble.model.regions import Labels
from gbensemble.model.space import Columns, Count
from gbensemble.model.tracking import Grains


class PolycrystalPlane(Plane):
    """Each id is a grain, unless the rule joins neighbours or leaves small ones out."""

    solver, methods = "phase_field", ("explicit",)
    shares_run_among_threads = False

    def refined(self, grains: Polycrystal, refine: int) -> Polycrystal:
        sides = zip(self.finer(refine).shape, self.shape, strict=True)
        nearest = [(np.arange(fine) + refine // 2) // refine % coarse for fine, coarse in sides]
        return replace(grains, grain=grains.grain[np.ix_(*nearest)])

    def voronoi_grains(self, seed: int, size: float, span: float) -> Polycrystal:
        nodes = list(self.coordinates.values())
        nearest, orientations = self._voronoi_cells(seed, size, span, nodes)
        return Polycrystal((nearest + 1).astype(np.int32), orientations)

    def _label_of_each_id(self, grains: Polycrystal, rule: GrainRule) -> Labels:
        """With an entry for the id 0 too. A grain that has gone, or is too small, has 0."""
        count = len(grains.orientations)
        groups = np.arange(count + 1, dtype=np.int32)
        if rule.angle:
            one, other = regions.touching(grains.grain, self.periodic)
            joined = grains.angles_apart(one, other) < np.radians(rule.angle)
            groups = regions.components(one[joined], other[joined], count + 1)
        areas = np.bincount(groups[1:], self.areas(grains.grain, count))
        kept = (areas > 0) & (areas >= rule.min_size**2 * (1 - 1e-9))
        return np.asarray((np.cumsum(kept) * kept).astype(np.int32)[groups])

    def labels(self, grains: Polycrystal, rule: GrainRule) -> Labels:
        return self._label_of_each_id(grains, rule)[grains.grain]

    def count(self, grains: Polycrystal, rule: GrainRule) -> Count:
        labels = self.labels(grains, rule)
        return Count(int(labels.max()), self.mean(labels > 0))

    def one_grain(self, symmetry: str | None = None) -> Polycrystal:
        orientations = np.zeros((1, 3) if symmetry else 1)
        return Polycrystal(np.ones(self.shape, np.int32), orientations, symmetry)

    def keeps_ids(self, rule: GrainRule) -> bool:
        return rule.angle is None

    def follow(
        self, before: Grains | None, time: float, grains: Polycrystal, rule: GrainRule
    ) -> Grains:
        of_ids, count = self._label_of_each_id(grains, rule), len(grains.orientations)
        areas = np.r_[0, self.areas(grains.grain, count)]
        return tracking.follow_ids(before, time, of_ids[grains.grain], of_ids, areas)

    def areas(self, labels: Labels, count: int) -> Array:
        weights = np.outer(*self.side_weights()).ravel()
        return np.asarray(np.bincount(labels.ravel(), weights, count + 1)[1:] * self.dx**2)

    def _largest_ids(self, grains: Polycrystal, labels: Labels) -> Any:
        """For each label, the id that has most of its nodes."""
        nodes = np.bincount(grains.grain.ravel())
        of_ids, largest = np.zeros(nodes.size, int), np.zeros(labels.max() + 1, int)
        of_ids[grains.grain] = labels
        by_size = np.argsort(nodes, kind="stable")
        largest[of_ids[by_size]] = by_size
        return largest[1:]

    def orientations(self, grains: Polycrystal, labels: Labels) -> Array:
        return np.asarray(grains.orientations[self._largest_ids(grains, labels) - 1])

    def _orientation_columns(self, grains: Polycrystal, labels: Labels) -> Columns:
        if grains.symmetry is None:
            return super()._orientation_columns(grains, labels)
        return dict(zip(("phi1", "Phi", "phi2"), self.orientations(grains, labels).T, strict=True))

    def _misorientations(self, grains: Polycrystal, labels: Labels, pairs: Any) -> Array:
        return grains.misorientations(*self._largest_ids(grains, labels)[pairs - 1])

    def filled(self, grains: Polycrystal, labels: Labels) -> Labels:
        by_size = np.argsort(np.bincount(labels.ravel())[1:], kind="stable")
        return regions.filled(labels, self.periodic, by_size)

    def at_nodes(self, grains: Polycrystal, labels: Labels) -> Labels:
        return self.filled(grains, labels)

    def _centres(self, labels: Labels) -> Array:
        places = zip(np.indices(labels.shape), labels.shape, strict=True)
        if not self.periodic:
            return np.array([regions.means(labels, along) for along, _ in places]) * self.dx
        return np.array([regions.means_around(labels, *along) for along in places]) * self.dx

    def boundaries(self, grains: Polycrystal, labels: Labels) -> Columns:
        """`contacts` takes each node for a cell, whose middle is half a cell further on."""
        columns = super().boundaries(grains, labels)
        sides = zip(self.dims, np.multiply(self.shape, self.dx), strict=True)
        return columns | {dim: (columns[dim] - self.dx / 2) % side for dim, side in sides}
