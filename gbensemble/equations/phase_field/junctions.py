"""The step of one sheet in which several grains meet, for compiled code.

Its `work` has a vector of each of a few kinds for each grain, and after them γ for each pair.
"""

from typing import Any

from gbensemble.equations.jit import inlined
from gbensemble.equations.phase_field.lists import LANES, pair
from gbensemble.equations.phase_field.model import FULL_SPEED_GRAINS, WETTING_CAP
from gbensemble.equations.phase_field.pairs import Material
from gbensemble.equations.phase_field.tiles import NODES
from gbensemble.equations.simd import (
    Vector,
    fma,
    fms,
    if_above,
    lanes_above,
    larger,
    like,
    load_at,
    smaller,
    store_at,
)

# u, presence as 1 or 0, L u + c u, ψ, and room for the projection.
FIELD, PRESENT, DRIVE, POTENTIAL, SORTED, ENERGY = range(6)
FEW = 4  # up to so many grains, it is faster to cap all pairs than to choose among them
UNROLLED = 6  # the most grains for which there is code of their own
_NO_CAP = 1e30
_BELOW_ALL = -4.0  # what stands for an absent grain in the projection


def work_size(grains: int) -> int:
    """How many floats the work of a sheet with so many grains takes."""
    return (ENERGY * grains + grains * (grains - 1) // 2) * NODES


@inlined
def get(work: Any, kind: int, slot: int, count: int) -> Vector:
    return load_at(work, (kind * count + slot) * NODES, LANES)


@inlined
def put(work: Any, kind: int, slot: int, count: int, values: Vector) -> None:
    store_at(work, (kind * count + slot) * NODES, values)


@inlined
def before(grain: int, count: int) -> int:
    """Where a loop over the grains before this one ends. It must skip any from this one on.

    The compiler unrolls a short loop only if its end is a constant.
    """
    return grain if count > UNROLLED else count


@inlined
def _cap_beside(work: Any, count: int, j: int) -> Vector:
    """Cap γ where the grain j is present. Returns the most that this took off, in each lane."""
    is_present = get(work, PRESENT, j, count)
    taken = like(is_present, 0.0)
    for g in range(count):  # γ_gj, in a place that is not needed yet
        to_j = like(taken, _NO_CAP) if g == j else get(work, ENERGY, pair(g, j), count)
        put(work, POTENTIAL, g, count, if_above(is_present, 0.0, to_j, _NO_CAP))
    for g in range(count):
        to_j, row = get(work, POTENTIAL, g, count), g * (g - 1) // 2
        for h in range(before(g, count)):
            if h < g and j != g and j != h:
                from_j, energy = get(work, POTENTIAL, h, count), get(work, ENERGY, row + h, count)
                cap = fma(smaller(to_j, from_j), WETTING_CAP, larger(to_j, from_j))
                put(work, ENERGY, row + h, count, smaller(energy, cap))
                taken = larger(taken, energy - cap)
    return taken


@inlined
def cap_all(work: Any, count: int, unsettled: int) -> None:
    """Cap γ for each grain in turn, and go on until nothing changes in the `unsettled` lanes."""
    changed = -1
    while changed:
        changed = 0
        for j in range(count):
            changed |= lanes_above(_cap_beside(work, count, j), 0.0) & unsettled


@inlined
def _cap_pair(work: Any, count: int, g: int, h: int) -> int:
    """Cap one γ for all other grains. Returns the lanes in which it has fallen."""
    lowest = energy = get(work, ENERGY, pair(g, h), count)
    for other in range(count - 2):
        j = other + (other >= h) + (other >= g - 1)  # skips h and g
        to_j, from_j = get(work, ENERGY, pair(g, j), count), get(work, ENERGY, pair(h, j), count)
        cap = fma(smaller(to_j, from_j), WETTING_CAP, larger(to_j, from_j))
        lowest = if_above(get(work, PRESENT, j, count), 0.0, smaller(lowest, cap), lowest)
    put(work, ENERGY, pair(g, h), count, lowest)
    return int(lanes_above(energy, lowest))


@inlined
def cap_some(work: Any, count: int, unsettled: int, pairs: Any, listed: int) -> None:
    """As `cap_all`, where only the first so many of these `pairs`, as g > h, can be capped."""
    turn, turns_left = 0, listed
    while turns_left:
        turns_left -= 1
        if _cap_pair(work, count, pairs[turn, 0], pairs[turn, 1]) & unsettled:
            turns_left = listed - 1
        turn = turn + 1 if turn + 1 < listed else 0


@inlined
def set_potentials(work: Any, count: int) -> None:
    """Fill in ψ."""
    for g in range(count):
        drive = get(work, DRIVE, g, count)
        potential = like(drive, 0.0)
        for h in range(before(g, count)):
            if h < g:
                energy = get(work, ENERGY, g * (g - 1) // 2 + h, count)
                potential = fma(energy, get(work, DRIVE, h, count), potential)
                put(work, POTENTIAL, h, count, fma(energy, drive, get(work, POTENTIAL, h, count)))
        put(work, POTENTIAL, g, count, potential)


@inlined
def _gershgorin(work: Any, count: int, highest: float) -> Vector:
    """2 + 2 max_g Σ_{h ≠ g} (1 − γ_gh / γ_max), over the present grains."""
    zero = largest = like(get(work, FIELD, 0, count), 0.0)
    for g in range(count):  # the sums go where the projection will sort
        row_sum, is_present = zero, get(work, PRESENT, g, count)
        for h in range(before(g, count)):
            if h < g:
                shortfall = fma(get(work, ENERGY, g * (g - 1) // 2 + h, count), -1 / highest, 1.0)
                row_sum = fma(shortfall, get(work, PRESENT, h, count), row_sum)
                put(work, SORTED, h, count, fma(shortfall, is_present, get(work, SORTED, h, count)))
        put(work, SORTED, g, count, row_sum)
    for g in range(count):
        largest = larger(largest, get(work, SORTED, g, count) * get(work, PRESENT, g, count))
    return fma(largest, 2.0, 2.0)


@inlined
def _lowering(work: Any, count: int) -> Vector:
    """What the projection takes off each moved field."""
    for g in range(count):  # an insertion sort in each lane, with the largest first
        value = get(work, FIELD, g, count)
        for earlier in range(before(g, count)):
            if earlier < g:
                there = get(work, SORTED, earlier, count)
                put(work, SORTED, earlier, count, larger(value, there))
                value = smaller(value, there)
        put(work, SORTED, g, count, value)
    excess = get(work, SORTED, 0, count) - 1.0
    lowering = excess
    for g in range(1, count):
        excess = excess + get(work, SORTED, g, count)
        lowering = larger(lowering, excess * (1 / (g + 1)))
    return lowering


@inlined
def move(work: Any, count: int, rate: Vector, crowding: Vector, material: Material) -> Vector:
    """Move each field down its ψ, where `crowding` is n. Returns what the projection takes off."""
    if count > FULL_SPEED_GRAINS and not material.revised:
        rate = smaller(rate, rate * FULL_SPEED_GRAINS / crowding)
    elif count > FULL_SPEED_GRAINS and lanes_above(crowding, FULL_SPEED_GRAINS):
        crowding = smaller(crowding, _gershgorin(work, count, material.highest))
        rate = if_above(crowding, FULL_SPEED_GRAINS, rate * FULL_SPEED_GRAINS / crowding, rate)
    for g in range(count):
        moved = fms(rate, get(work, POTENTIAL, g, count), get(work, FIELD, g, count))
        present = get(work, PRESENT, g, count)
        put(work, FIELD, g, count, if_above(present, 0.0, moved, _BELOW_ALL))
    return _lowering(work, count)
