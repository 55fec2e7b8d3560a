"""`properties` for compiled code. It is worked out only for the grains that meet."""

import math
from typing import Any, NamedTuple

import numpy as np

from gbensemble.crystal.orientations import Orientations
from gbensemble.crystal.rotations import operations_of, rotations_of
from gbensemble.crystal.special import LOW_ANGLE
from gbensemble.equations.jit import inlined, subroutine
from gbensemble.equations.phase_field.properties import LEAST_BY_HUMPHREYS, Properties

_REMEMBERED = 64  # pairs for each grain


class Material(NamedTuple):
    """What γ and M of any two grains follow from. A table of all pairs would be too large."""

    thetas: Any  # (grain), or none for whole crystals
    turns: Any  # (grain, 4): the crystals as quaternions (x, y, z, w), or no rows
    operations: Any  # their symmetry, as quaternions
    energies: Any  # γ at even steps of the misorientation, from 0 to half its period
    period: float
    wrap: float  # θ is folded by this first, unless it is 0
    highest: float  # γ_max
    humphreys: bool
    wells: Any  # (well, its disorientation or its limit or its mobility)
    well_energies: Any  # (well, deviation)
    equivalents: Any  # the quaternions of all wells, one well after another
    firsts: Any  # where each well's begin, and where the last ends
    known_pairs: Any  # the pairs that were last worked out, by a hash
    known_values: Any  # (pair, γ or M)
    revised: bool  # which step is taken: see `model`


def material_of(orientations: Orientations, properties: Properties, revised: bool) -> Material:
    by_angle, wells, crystals = properties.by_angle, properties.wells, orientations.crystals
    no_turns, places = np.empty((0, 4)), [well.place for well in wells]
    remembered = 1 << (_REMEMBERED * len(orientations.values)).bit_length()
    return Material(
        np.array([] if crystals is orientations else orientations.values, float),
        np.ascontiguousarray(rotations_of(crystals.values).as_quat()) if crystals else no_turns,
        np.ascontiguousarray(operations_of(crystals.symmetry)) if crystals else no_turns,
        by_angle(by_angle.angles),
        by_angle.period,
        by_angle.wrap,
        by_angle.highest,
        properties.humphreys,
        np.array([(w.place.angle, w.place.limit, w.mobility) for w in wells]).reshape(-1, 3),
        np.array([well.energies for well in wells] or no_turns),
        np.concatenate([no_turns, *(place.equivalents for place in places)]),
        np.cumsum([0, *(len(place.equivalents) for place in places)]),
        np.full(remembered, -1),
        np.zeros((remembered, 2), np.float32),
        revised,
    )


@inlined
def _between(one: Any, other: Any) -> tuple[float, float, float, float]:
    """The turn from one quaternion to the other, in the crystal's frame."""
    (ax, ay, az, aw), (bx, by, bz, bw) = one[:4], other[:4]
    x = aw * bx - ax * bw - ay * bz + az * by
    y = aw * by + ax * bz - ay * bw - az * bx
    z = aw * bz - ax * by + ay * bx - az * bw
    return x, y, z, aw * bw + ax * bx + ay * by + az * bz


@inlined
def _distance(turn: tuple[float, float, float, float], others: Any) -> float:
    """The angle to the nearest of the other quaternions."""
    (x, y, z, w), cosine = turn, 0.0
    for other in others:
        cosine = max(cosine, abs(x * other[0] + y * other[1] + z * other[2] + w * other[3]))
    return 2 * math.acos(min(cosine, 1.0))


@inlined
def _interpolated(values: Any, share: float) -> float:
    """For values at even steps from the share 0 to 1."""
    position = share * (values.size - 1)
    row = min(int(position), values.size - 2)
    return float(values[row] + (position - row) * (values[row + 1] - values[row]))


@subroutine
def _worked_out(material: Material, one: int, other: int) -> tuple[float, float]:
    turn, angle = (0.0, 0.0, 0.0, 1.0), 0.0
    if len(material.turns):
        turn = _between(material.turns[one], material.turns[other])
        angle = _distance(turn, material.operations)
    disorientation = angle
    if len(material.thetas):
        angle = material.thetas[other] - material.thetas[one]
        if material.wrap:
            angle -= material.wrap * math.floor(angle / material.wrap + 0.5)
    periods = angle / material.period
    folded = abs(periods - math.floor(periods + 0.5))
    energy, mobility = _interpolated(material.energies, 2 * folded), 1.0
    if material.humphreys:
        angle = folded * material.period if len(material.thetas) else disorientation
        mobility = max(1 - math.exp(-5 * (angle / LOW_ANGLE) ** 4), LEAST_BY_HUMPHREYS)
    for well in range(len(material.wells)):
        centre, limit = material.wells[well, 0], material.wells[well, 1]
        if abs(disorientation - centre) < limit:
            equivalents = material.equivalents[material.firsts[well] : material.firsts[well + 1]]
            deviation = _distance(turn, equivalents) / limit
            if deviation < 1:
                energy = min(energy, _interpolated(material.well_energies[well], deviation))
                mobility *= material.wells[well, 2]
    return energy, mobility


@inlined
def properties(material: Material, one: int, other: int) -> tuple[float, float]:
    """γ and M of two grains. Those that have met lately are remembered."""
    key = (np.int64(one) << 32) + other
    place = (np.int64(one) * 2654435761 + other * 40503) & (material.known_pairs.size - 1)
    if material.known_pairs[place] != key:
        energy, mobility = _worked_out(material, one, other)
        material.known_pairs[place] = key
        material.known_values[place, 0], material.known_values[place, 1] = energy, mobility
    return material.known_values[place, 0], material.known_values[place, 1]
