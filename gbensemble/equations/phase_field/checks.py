"""What the phase field refuses before it starts, and what it warns of."""

import math
import re

from gbensemble import limits
from gbensemble.crystal import special
from gbensemble.equations.phase_field import notation
from gbensemble.equations.phase_field.model import WIDTH, longest_step
from gbensemble.equations.phase_field.properties import (
    BoundaryEnergy,
    PhaseFields,
    boundary_energy,
    sees_whole_misorientation,
    tilt_axis,
    time_to_rest,
)
from gbensemble.equations.values import join
from gbensemble.errors import InputError
from gbensemble.grid import Grid
from gbensemble.inputs.energies import BUNDLED
from gbensemble.microstructure import particles

_PARTICLE_CELLS = 4  # across. A smaller particle does not pin.
_MOST_PARTICLES = 200_000
# The metals of the bundled tables, and how maps name them and their alloys.
_METALS = {
    "al": r"alumin|\bal\b",
    "au": r"gold|\bau\b",
    "cu": r"copper|\bcu\b",
    "ni": r"nickel|\bni\b|inconel|\bin ?\d{3}",
}


def check_space(problem: PhaseFields, grains: int, source: str, way_out: str) -> None:
    """Refuse a space that is too small for these grains, or in which a run would not end."""
    refine = problem.settings.refine
    space = problem.space.finer(refine if isinstance(refine, int) else 1)
    if min(space.shape) < limits.FIELD_SIDE:
        raise InputError(
            f"the {space.name} is {min(space.shape)} nodes wide, and the phase field needs "
            f"{limits.FIELD_SIDE}. Use a larger {space.name}, or a smaller dx."
        )
    if grains > (most := space.nodes // limits.FIELD_NODES_A_GRAIN[space.ndim]):
        raise InputError(
            f"{source}: it makes {grains:,} grains on {space.nodes:,} nodes. A boundary is "
            f"{WIDTH} cells wide, so the limit is {most:,}. {way_out}"
        )
    if problem.settings.particles:
        _check_particles(problem)
    _check_special(problem)
    for model in problem.settings.model:
        if not problem.density(model).highest > 0:
            raise InputError(
                f"model: {model} gives no boundary any energy, so nothing would move in the "
                "phase field. Leave it out."
            )
        _check_steps(problem, boundary_energy(problem, problem.density(model)), space)


def _check_particles(problem: PhaseFields) -> None:
    share, size, space = problem.settings.particles, problem.settings.particle_size, problem.space
    if size < _PARTICLE_CELLS * space.dx * (1 - 1e-9):
        raise InputError(
            f"particle_size: {size:g} is under {_PARTICLE_CELLS} cells, and so would not pin. Use "
            f"{_PARTICLE_CELLS * space.dx:g} or more, or a dx of {size / _PARTICLE_CELLS:g}."
        )
    if share > (most := particles.MOST_SHARE[space.ndim]):
        raise InputError(
            f"particles: {share:g} of a {space.name} cannot be placed at random without overlap. "
            f"Use {most:g} or less."
        )
    count = particles.particle_count(space, share, size)
    if not count or size > space.extents.min() / 2:
        raise InputError(
            f"particles: a share of {share:g} in this {space.name} has no room for one of the size "
            f"{size:g}. Use a larger {space.name}, or smaller particles."
        )
    if count > _MOST_PARTICLES:
        raise InputError(
            f"particles: {count:,} are over the limit of {_MOST_PARTICLES:,}. Use larger ones, or "
            f"a smaller {space.name}."
        )


def _check_special(problem: PhaseFields) -> None:
    symmetry = problem.settings.crystal_symmetry
    for row in problem.settings.special_rows if symmetry else ():
        if special.symmetry_of(row.axis) != symmetry:
            raise InputError(
                f"special: the axis {join(row.axis)} is one of a {special.symmetry_of(row.axis)} "
                f"crystal, and these are {symmetry}. Cubic axes have three indices, and hexagonal "
                "ones four. For any other symmetry, leave --special out."
            )


def _check_steps(problem: PhaseFields, energy: BoundaryEnergy, space: Grid) -> None:
    t_end, anneal = problem.settings.t_end, problem.settings.anneal
    step = longest_step(space, energy.highest)
    may_go_on = time_to_rest(problem, energy) > limits.FIELD_STEPS * step
    most = limits.FIELD_STEPS if may_go_on else limits.FIELD_STEPS_TO_END
    if t_end > most * step:
        name, given = ("anneal", anneal) if anneal else ("t_end", t_end)
        raise InputError(
            f"{name}: {given:g} is {t_end / step:.2g} steps away, over the limit of {most:.0e} "
            f"for this {space.name}. Use a{'n' * bool(anneal)} {name} of at most "
            f"{0.9 * most * step * given / t_end:.2g}."
        )


def on_the_floor(problem: PhaseFields, energy: BoundaryEnergy) -> list[str]:
    """Any table is under the floor where two grains are nearly one crystal. A dip may be too."""
    table, wells = problem.table, energy.density.wells
    dips = wells[(wells > 0) & ((wells < table.angles[-1]) | (not table.ends_at_same_crystal))]
    if not (raised := dips[energy.density(dips) < energy.floor]).size:
        return []
    places = ", ".join(f"{math.degrees(dip):.4g}°" for dip in raised[:5])
    return [
        f"at {places} it is under {100 * energy.least:g} % of its highest energy, and the phase "
        "field raises it to that. To see if that matters, sweep --least-energy 0.02,0.1 into a "
        "new --store."
    ]


def on_crystals(problem: PhaseFields, energy: BoundaryEnergy) -> list[str]:
    """Where the table or a setting does not suit these grains."""
    settings, axis = problem.settings, tilt_axis(problem)
    symmetry, said = settings.crystal_symmetry, _on_the_metal(problem)
    has_twins = symmetry == "cubic" or (not symmetry and len(axis) == 3)
    has_twins |= bool(symmetry) and any(row.is_twin for row in settings.special_rows)
    if settings.twin_mobility != 1 and not has_twins:
        way_out = "Name one a twin in --special." if symmetry else "Give its --axis."
        said.append(f"no boundary is known to be a twin, so twin_mobility has no effect. {way_out}")
    if settings.special and not symmetry:
        said.append("special has no effect on grains of one angle. Give --texture, or a map.")
    top = energy.highest * problem.scale
    if high := [row.energy for row in settings.special_rows if row.energy > top * 1.001]:
        said.append(
            f"a special boundary has the energy {high[0]:g}, above this table's highest, "
            f"{top:.3g}, which it gets instead. Check its unit."
        )
    if symmetry and not sees_whole_misorientation(problem):
        said += _on_the_angle_alone(problem, energy)
    return said


def _on_the_angle_alone(problem: PhaseFields, energy: BoundaryEnergy) -> list[str]:
    symmetry, axis = problem.settings.crystal_symmetry, tilt_axis(problem)
    alone = "so a boundary's energy sees only its angle"
    if problem.settings.axis == notation.NO_AXIS or not problem.conventions.tilt_axes:
        share = float(energy(math.radians(60))) / energy.highest
        return [
            f"a cubic twin has the disorientation 60°, where this table has {share:.0%} of its "
            "highest energy. So twins are not cheap. In a new store with the table's --axis they "
            "are."
        ] * (symmetry == "cubic" and share >= 0.5)
    if symmetry not in ("cubic", "hexagonal"):
        return [f"the crystals are {symmetry}, {alone}. --axis none says that this is meant."]
    example = "1,1,0" if symmetry == "cubic" else "1,1,-2,0"
    if not axis:
        return [f"its tilt axis is not known, {alone}. Give it, as in --axis {example}, or none."]
    return [
        f"it is for {special.symmetry_of(axis)} crystals and these are {symmetry}, {alone}. Give a "
        f"table of their own as --data, with an --axis such as {example}, or else --axis none."
    ]


def _on_the_metal(problem: PhaseFields) -> list[str]:
    """A sentence if a map names its phase, and a bundled table is of another metal."""
    metal, _, axis = problem.table.name.partition("-")
    phase = problem.scan_phase
    if (
        problem.table.name not in BUNDLED
        or metal not in _METALS
        or not re.search(r"[^\d\s.]", phase)
    ):
        return []
    named = [other for other, names in _METALS.items() if re.search(names, phase, re.IGNORECASE)]
    if metal in named or phase == "unnamed":
        return []
    way_out = (
        f"--data {named[0]}-{axis}" if named else "a table of your own as --data, with its --axis"
    )
    return [f"it is for {metal.title()}, and the map's phase is {phase}. Give {way_out}."]
