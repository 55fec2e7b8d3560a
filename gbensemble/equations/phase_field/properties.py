"""The energy γ and the mobility M of the boundary between any two grains.

Grains of one angle have φ at their misorientation. For whole crystals, a table about a known axis
tells what a general boundary costs, how a low angle rises to that, and which misorientations are
special. γ is the lowest of those three.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation
from scipy.special import xlogy

from gbensemble.arguments import Array
from gbensemble.crystal import special
from gbensemble.crystal.orientations import Crystals, Orientations, least_turn
from gbensemble.crystal.rotations import euler_angles_of
from gbensemble.crystal.special import LOW_ANGLE, Special
from gbensemble.energy.density import EnergyDensity
from gbensemble.energy.names import ISOTROPIC
from gbensemble.equations.phase_field import notation
from gbensemble.equations.phase_field.settings import PhaseFieldSettings
from gbensemble.equations.problem import Problem
from gbensemble.inputs.energies import BUNDLED
from gbensemble.inputs.indices import SpecialRow

PhaseFields = Problem[PhaseFieldSettings]
_DEVIATIONS = np.linspace(0, 1, 1025)  # from a special misorientation, over Brandon's limit
LEAST_BY_HUMPHREYS = 0.01
_SAMPLES = 2**16 + 1


@dataclass(frozen=True)
class BoundaryEnergy:
    """γ against misorientation: φ, but no less than the share `least` of φ's highest value.

    If φ ends at zero energy, at Θ, then d and Θ − d are the same two crystals on two boundary
    planes. The phase field knows no plane, so with `cheaper_plane` it takes the lower of the two.
    """

    density: EnergyDensity
    least: float
    cheaper_plane: bool = True
    wrap: float = 0.0  # a measured θ repeats after this turn, unless it is 0

    @cached_property
    def period(self) -> float:
        """The turn of either crystal after which γ repeats."""
        return self.density.crystal_period if self.cheaper_plane else self.density.period

    @cached_property
    def angles(self) -> Array:
        """From 0 to half the period, so close that γ is straight between them."""
        return np.linspace(0, self.period / 2, _SAMPLES)

    @cached_property
    def floor(self) -> float:
        return self.least * self.density.highest

    @cached_property
    def highest(self) -> float:
        """γ_max."""
        return float(self(self.angles).max())

    def angle_in_table(self, misorientation: ArrayLike) -> Array:
        """The angle from 0 to Θ at which φ gives this boundary its energy."""
        folded = least_turn(np.asarray(misorientation), (self.wrap,) if self.wrap else ())
        angle = abs(self.density.fold(folded))
        if self.period == self.density.period:
            return angle
        other = self.period - angle
        return np.where(self.density(other) < self.density(angle), other, angle)

    def __call__(self, misorientation: ArrayLike) -> Array:
        return np.asarray(np.maximum(self.density(self.angle_in_table(misorientation)), self.floor))


class LowAngles(BoundaryEnergy):
    """γ against disorientation: φ up to its first peak, scaled to reach φ's highest value there."""

    @cached_property
    def period(self) -> float:
        return 2 * math.pi

    @cached_property
    def peak(self) -> float:
        later_wells = [*self.density.wells[self.density.wells > 0], self.density.period / 2]
        return _peak_between(self.density, 0, later_wells[0])

    def angle_in_table(self, misorientation: ArrayLike) -> Array:
        """NaN for a high angle, whose energy is that of no one angle."""
        return np.where(np.asarray(misorientation) < self.peak, misorientation, np.nan)

    def __call__(self, misorientation: ArrayLike) -> Array:
        rise = self.density(np.minimum(misorientation, self.peak)) / self.density(self.peak)
        return np.asarray(np.maximum(self.density.highest * rise, self.floor))


def _peak_between(density: EnergyDensity, first: float, last: float) -> float:
    """Where φ is highest. Of several such angles, the one nearest `first`."""
    angles = np.linspace(first, last, 2049)
    energies = density(angles)
    return float(angles[np.argmax(energies >= energies.max() * (1 - 1e-5))])


class Well(NamedTuple):
    """A special misorientation, with what it does to the boundaries within its limit."""

    place: Special
    energies: Array  # γ at most, from the misorientation itself up to the limit
    mobility: float = 1.0  # a factor
    name: str = ""


@dataclass(frozen=True, eq=False)
class Properties:
    by_angle: BoundaryEnergy
    wells: tuple[Well, ...] = ()
    humphreys: bool = False

    @property
    def is_equally_mobile(self) -> bool:
        return not self.humphreys and all(well.mobility == 1 for well in self.wells)

    def columns(self, orientations: Orientations, one: Any, other: Any) -> dict[str, Any]:
        """The `energy` and `mobility` between these grains, and any name of a `special` one."""
        angles = orientations.misorientations(one, other)
        energies, mobilities = self.by_angle(angles), np.ones(angles.size)
        names = np.full(angles.size, "", object)
        if self.humphreys:
            mobilities = np.maximum(1 - np.exp(-5 * (angles / LOW_ANGLE) ** 4), LEAST_BY_HUMPHREYS)
        if self.wells and angles.size and (crystals := orientations.crystals):
            turns, angles = (
                crystals.between(one, other).as_quat(),
                crystals.misorientations(one, other),
            )
            for well in self.wells:
                deviations = well.place.deviations(turns, angles)
                near = deviations < 1
                in_well = np.interp(deviations[near], _DEVIATIONS, well.energies)
                energies[near] = np.minimum(energies[near], in_well)
                mobilities[near] *= well.mobility
                names[near] = well.name or names[near]
        named = {"special": names} if any(well.name for well in self.wells) else {}
        return {"energy": energies, "mobility": mobilities, **named}


def tilt_axis(problem: PhaseFields) -> tuple[float, ...]:
    """The indices of the table's axis, or none. A bundled table has its own in its name."""
    if problem.settings.axis is not None:
        return notation.axis_indices(problem.settings.axis)
    is_bundled = problem.conventions.tilt_axes and problem.table.name in BUNDLED
    return tuple(map(float, re.findall(r"\d", problem.table.name))) if is_bundled else ()


def sees_whole_misorientation(problem: PhaseFields) -> bool:
    """Whether the grains are crystals, of the symmetry in which the table's axis is given."""
    axis = tilt_axis(problem)
    return bool(axis) and special.symmetry_of(axis) == problem.settings.crystal_symmetry


def boundary_energy(problem: PhaseFields, density: EnergyDensity) -> BoundaryEnergy:
    """γ against the angle for one of a problem's models, without any special misorientation."""
    settings = problem.settings
    if sees_whole_misorientation(problem):
        return LowAngles(density, settings.least_energy)
    is_folded = problem.conventions.revised_solvers and not settings.has_crystals
    wrap = math.radians(settings.wrap) if is_folded and settings.scan else 0.0
    return BoundaryEnergy(density, settings.least_energy, is_folded, wrap)


def described(problem: PhaseFields, model: str, orientations: Orientations) -> Orientations:
    """The orientations, with what the problem knows of their periods, their axis or their twins."""
    if isinstance(orientations, Crystals):
        listed = _listed(problem, orientations)
        return replace(orientations, twins=tuple(place for row, place in listed if row.is_twin))
    axis = tilt_axis(problem)
    periods = periods_of(problem, problem.density(model))
    return replace(orientations, periods=periods, axis=axis if len(axis) == 3 else ())


def periods_of(problem: PhaseFields, density: EnergyDensity) -> tuple[float, ...]:
    """The turns by which the misorientations of grains of one angle are folded."""
    settings = problem.settings
    wrap = (math.radians(settings.wrap),) if settings.scan and settings.wrap else ()
    return () if settings.has_crystals else (*wrap, density.crystal_period)


def properties_of(problem: PhaseFields, model: str, orientations: Orientations) -> Properties:
    """The properties in one of a problem's models, for orientations that are `described`."""
    by_angle, settings = boundary_energy(problem, problem.density(model)), problem.settings
    crystals, wells = orientations.crystals, []
    no_dip = np.full(_DEVIATIONS.size, by_angle.highest)
    if crystals and sees_whole_misorientation(problem):
        axis = special.direction(tilt_axis(problem), crystals.c_over_a)
        wells += _wells_of_table(by_angle, axis, crystals.symmetry)
    for row, place in _listed(problem, orientations):
        depth = 0 if model == ISOTROPIC else max(by_angle.highest - row.energy / problem.scale, 0)
        read_shockley = _DEVIATIONS - xlogy(_DEVIATIONS, _DEVIATIONS)
        energies = np.maximum(no_dip - depth * (1 - read_shockley), by_angle.floor)
        wells.append(Well(place, energies, row.mobility, row.name))
    if crystals and settings.twin_mobility != 1:
        twins = crystals.twins + special.coincidences()[: crystals.symmetry == "cubic"]
        wells += [Well(twin, no_dip, settings.twin_mobility) for twin in twins]
    return Properties(by_angle, tuple(wells), settings.mobility_law == "humphreys")


def _wells_of_table(by_angle: BoundaryEnergy, axis: Array, symmetry: str) -> list[Well]:
    """Each rises to φ's highest value with the shape that φ has up to its nearer peak."""
    density, wells = by_angle.density, []
    for angle in density.wells.tolist():
        place = Special.about(axis, angle, symmetry)
        if place.angle < math.radians(1):  # the perfect crystal, which `LowAngles` serves
            continue
        before = max(density.wells[density.wells < angle], default=0.0)
        after = min(density.wells[density.wells > angle], default=density.period / 2)
        peaks = [_peak_between(density, angle, end) for end in (before, after) if end != angle]
        flank = density(angle + _DEVIATIONS * min((peak - angle for peak in peaks), key=abs))
        rise = (flank - flank[0]) / max(flank[-1] - flank[0], 1e-12)
        energies = flank[0] + (density.highest - flank[0]) * rise
        wells.append(Well(place, np.maximum(energies, by_angle.floor)))
    return wells


def _listed(problem: PhaseFields, crystals: Orientations) -> list[tuple[SpecialRow, Special]]:
    """The rows of the setting `special`, each with its misorientation."""
    if not isinstance(crystals, Crystals):
        return []
    listed = []
    for row in problem.settings.special_rows:
        axis = special.direction(row.axis, crystals.c_over_a)
        listed.append((row, Special.about(axis, math.radians(row.degrees), crystals.symmetry)))
    return listed


def about_axis(problem: PhaseFields, density: EnergyDensity, angles: Array) -> Array:
    """γ of the boundaries that turn by these angles about the table's axis, as its rows do."""
    if not sees_whole_misorientation(problem):
        return boundary_energy(problem, density)(angles)
    turns = Rotation.from_rotvec(np.outer(np.r_[0, angles], special.direction(tilt_axis(problem))))
    crystals = Crystals(euler_angles_of(turns), str(problem.settings.crystal_symmetry))
    others = np.arange(1, angles.size + 1)
    properties = properties_of(problem, density.name, crystals)
    return np.asarray(properties.columns(crystals, 0 * others, others)["energy"])


def time_to_rest(problem: PhaseFields, energy: BoundaryEnergy) -> float:
    """A bound, for last boundaries that are nearly flat, at the floor and of the least mobility."""
    extents = problem.space.extents
    return float(100 * extents.prod() ** (2 / extents.size) / slowest_speed(problem, energy))


def slowest_speed(problem: PhaseFields, energy: BoundaryEnergy) -> float:
    """A bound under M γ. A boundary that is slower still than this M counts as fixed."""
    settings = problem.settings
    mobilities = [settings.twin_mobility, *(row.mobility for row in settings.special_rows)]
    mobilities += [LEAST_BY_HUMPHREYS] if settings.mobility_law == "humphreys" else []
    return energy.floor * max(min(mobilities), 1e-4)
