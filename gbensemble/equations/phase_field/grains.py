"""The plane of the phase field. A snapshot is a `Polycrystal`, and labels belong to nodes."""

from dataclasses import replace
from typing import Any

import numpy as np

from gbensemble.arguments import Array
from gbensemble.equations.orientation_field.grain_rule import GrainRule
from gbensemble.equations.orientation_field.plane.discretisation import Plane
from gbensemble.equations.orientation_field.space import Columns, Count
from gbensemble.microstructure import regions, tracking
from gbensemble.microstructure.grains import Polycrystal
from gbensemble.microstructure.regions import Labels
from gbensemble.microstructure.tracking import Grains

# A smaller piece is what the mesh makes of a grain's thin tip, and goes to the grains around it.
_LEAST_PIECE = 9


class PolycrystalPlane(Plane):
    """Each connected piece of one id is a grain, unless the rule joins or leaves out some."""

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

    def pieces(self, grains: Polycrystal) -> Labels:
        """The grains by the usual rule: each id's largest piece, and its others but for specks."""
        labels = regions.pieces(grains.grain, self.periodic)
        is_grain = np.bincount(labels.ravel()) >= _LEAST_PIECE
        if not is_grain[1:].all():
            is_grain[regions.largest_overlaps(grains.grain, labels)] = True
            is_grain[0] = False
            labels = self.filled(grains, (np.cumsum(is_grain) * is_grain).astype(np.int32)[labels])
        return labels

    def labels(self, grains: Polycrystal, rule: GrainRule) -> Labels:
        labels = self.pieces(grains)
        if rule.angle:
            pairs = np.array(regions.touching(labels, self.periodic))
            one, other = pairs[
                :, self._misorientations(grains, labels, pairs) < np.radians(rule.angle)
            ]
            labels = regions.components(one, other, labels.max() + 1)[labels]
        if rule.min_size:
            kept = np.r_[False, self.areas(labels, labels.max()) >= rule.min_size**2 * (1 - 1e-9)]
            labels = (np.cumsum(kept) * kept).astype(np.int32)[labels]
        return labels

    def count(self, grains: Polycrystal, rule: GrainRule) -> Count:
        labels = self.labels(grains, rule)
        return Count(int(labels.max()), self.mean(labels > 0))

    def one_grain(self, symmetry: str | None = None) -> Polycrystal:
        orientations = np.zeros((1, 3) if symmetry else 1)
        return Polycrystal(np.ones(self.shape, np.int32), orientations, symmetry)

    def follow(
        self, before: Grains | None, time: float, grains: Polycrystal, rule: GrainRule
    ) -> Grains:
        return tracking.follow_fields(before, time, self.labels(grains, rule), grains.grain)

    def areas(self, labels: Labels, count: int) -> Array:
        weights = np.outer(*self.side_weights()).ravel()
        return np.asarray(np.bincount(labels.ravel(), weights, count + 1)[1:] * self.dx**2)

    def orientations(self, grains: Polycrystal, labels: Labels) -> Array:
        return np.asarray(grains.orientations[regions.largest_overlaps(labels, grains.grain) - 1])

    def _orientation_columns(self, grains: Polycrystal, labels: Labels) -> Columns:
        if grains.symmetry is None:
            return super()._orientation_columns(grains, labels)
        return dict(zip(("phi1", "Phi", "phi2"), self.orientations(grains, labels).T, strict=True))

    def _misorientations(self, grains: Polycrystal, labels: Labels, pairs: Any) -> Array:
        return grains.misorientations(*regions.largest_overlaps(labels, grains.grain)[pairs - 1])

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


class PlaneOfIds(PolycrystalPlane):
    """For an older store, whose counts take all pieces of one id for one grain."""

    def pieces(self, grains: Polycrystal) -> Labels:
        is_there = np.bincount(grains.grain.ravel()) > 0
        return np.asarray(np.cumsum(is_there, dtype=np.int32)[grains.grain])
