"""The phase field's grains: the connected pieces in which one field is the largest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbensemble.arguments import Labels
from gbensemble.conventions import Conventions
from gbensemble.equations.phase_field.properties import Properties
from gbensemble.microstructure import regions, tracking
from gbensemble.microstructure.grains import Columns, GrainRule, Microstructure
from gbensemble.microstructure.tracking import Tracked

# A piece of fewer nodes than a square or cube of this side is what the mesh makes of a grain's thin
# tip. It goes to the grains around it.
_LEAST_SIDE = 3


@dataclass(frozen=True, eq=False)
class FieldGrains(Microstructure):
    fields: Microstructure  # in which a label is the id of the largest phase field, and 0 is inert
    properties: Callable[[], Properties] | None = None

    @property
    def inert_share(self) -> float:
        return 0.0 if self.fields.labels.all() else self.grid.mean(self.fields.labels == 0)

    @property
    def share(self) -> float:
        """The share of the space that is in a grain, of all that is not inert."""
        return super().share / max(self.fields.share, 1e-300) if self.inert_share else super().share

    def filled(self) -> Labels:
        return _filled(self.labels, self.fields)

    def as_solved(self) -> Microstructure:
        return self.fields

    def follow(self, before: Tracked | None, time: float) -> Tracked:
        return tracking.follow_fields(before, time, self.labels, self.fields.labels)

    def boundaries(self) -> Columns:
        found = super().boundaries()
        if self.properties:
            found |= self.properties().columns(self.orientations, *self.contacts.pairs - 1)
        return found


def grains_of(fields: Microstructure, rule: GrainRule, conventions: Conventions) -> FieldGrains:
    """The rule may join neighbours that are nearly alike, and leave out small grains."""
    periodic = fields.grid.periodic
    if conventions.revised_solvers:
        grains = _labelled(fields, _pieces(fields))
    else:  # all pieces of one field were one grain
        grains = _labelled(
            fields, regions.renumbered(fields.labels, np.bincount(fields.labels.ravel()) > 0)
        )
    if rule.angle:
        pairs = np.array(regions.touching(grains.labels, periodic))
        are_alike = grains.orientations.misorientations(*pairs - 1) < np.radians(rule.angle)
        one, other = pairs[:, are_alike]
        grains = _labelled(fields, regions.components(one, other, grains.count + 1)[grains.labels])
    if rule.min_size:
        is_large = grains.areas(grains.labels) >= rule.min_size**fields.grid.ndim * (1 - 1e-9)
        grains = _labelled(fields, regions.renumbered(grains.labels, np.r_[False, is_large]))
    return grains


def _pieces(fields: Microstructure) -> Labels:
    """Each field's largest piece, and its others but for specks."""
    labels = regions.pieces(fields.labels, fields.grid.periodic)
    is_grain = np.bincount(labels.ravel()) >= _LEAST_SIDE**labels.ndim
    if is_grain[1:].all():
        return labels
    is_grain[regions.largest_overlaps(fields.labels, labels)] = True
    return _filled(regions.renumbered(labels, is_grain), fields)


def _filled(labels: Labels, fields: Microstructure) -> Labels:
    """The labels with a grain at each node that is not inert, as far as one can reach it."""
    if labels.ndim == 2 and fields.labels.all():
        return regions.filled(labels, fields.grid.periodic)
    return regions.spread(labels, (labels == 0) & (fields.labels > 0), fields.grid.periodic)


def _labelled(fields: Microstructure, labels: Labels) -> FieldGrains:
    """Each grain has the orientation of the field that most of it is in."""
    orientations = fields.orientations.take(regions.largest_overlaps(labels, fields.labels) - 1)
    return FieldGrains(fields.grid, labels, orientations, fields)
