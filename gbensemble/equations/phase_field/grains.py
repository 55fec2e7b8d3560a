"""The phase field's grains: the connected pieces in which one field is the largest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gbensemble.arguments import Labels
from gbensemble.conventions import Conventions
from gbensemble.microstructure import regions, tracking
from gbensemble.microstructure.grains import GrainRule, Microstructure
from gbensemble.microstructure.tracking import Tracked

# A smaller piece is what the mesh makes of a grain's thin tip, and goes to the grains around it.
_LEAST_PIECE = 9


@dataclass(frozen=True, eq=False)
class FieldGrains(Microstructure):
    fields: Microstructure  # in which a label is the id of the largest phase field

    def as_solved(self) -> Microstructure:
        return self.fields

    def follow(self, before: Tracked | None, time: float) -> Tracked:
        return tracking.follow_fields(before, time, self.labels, self.fields.labels)


def grains_of(fields: Microstructure, rule: GrainRule, conventions: Conventions) -> Microstructure:
    """The rule may join neighbours that are nearly alike, and leave out small grains."""
    periodic = fields.grid.periodic
    if conventions.revised_solvers:
        grains = _labelled(fields, _pieces(fields))
    else:  # all pieces of one field were one grain
        grains = _labelled(
            fields, _renumbered(fields.labels, np.bincount(fields.labels.ravel()) > 0)
        )
    if rule.angle:
        pairs = np.array(regions.touching(grains.labels, periodic))
        are_alike = grains.orientations.misorientations(*pairs - 1) < np.radians(rule.angle)
        one, other = pairs[:, are_alike]
        grains = _labelled(fields, regions.components(one, other, grains.count + 1)[grains.labels])
    if rule.min_size:
        is_large = grains.areas(grains.labels) >= rule.min_size**2 * (1 - 1e-9)
        grains = _labelled(fields, _renumbered(grains.labels, np.r_[False, is_large]))
    return grains


def _pieces(fields: Microstructure) -> Labels:
    """Each field's largest piece, and its others but for specks."""
    labels = regions.pieces(fields.labels, fields.grid.periodic)
    is_grain = np.bincount(labels.ravel()) >= _LEAST_PIECE
    if is_grain[1:].all():
        return labels
    is_grain[regions.largest_overlaps(fields.labels, labels)] = True
    is_grain[0] = False
    return regions.filled(_renumbered(labels, is_grain), fields.grid.periodic)


def _renumbered(labels: Labels, is_kept: Any) -> Labels:
    """The labels that are kept, counted from 1, and 0 for the others."""
    return np.asarray((np.cumsum(is_kept) * is_kept).astype(np.int32)[labels])


def _labelled(fields: Microstructure, labels: Labels) -> FieldGrains:
    """Each grain has the orientation of the field that most of it is in."""
    orientations = fields.orientations.take(regions.largest_overlaps(labels, fields.labels) - 1)
    return FieldGrains(fields.grid, labels, orientations, fields)
