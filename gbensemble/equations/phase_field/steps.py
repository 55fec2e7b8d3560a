"""The compiled step of one tile. `numpy_backend` has the same arithmetic, more plainly."""

from typing import Any, NamedTuple

from gbensemble.equations.jit import inlined
from gbensemble.equations.phase_field.junctions import (
    DRIVE,
    ENERGY,
    FEW,
    FIELD,
    PRESENT,
    SORTED,
    UNROLLED,
    before,
    cap_all,
    cap_some,
    get,
    move,
    put,
    set_potentials,
    work_size,
)
from gbensemble.equations.phase_field.lists import (
    LANES,
    cover_of,
    offset,
    pair,
)
from gbensemble.equations.phase_field.model import BARRIER, TRACE
from gbensemble.equations.phase_field.pairs import Material
from gbensemble.equations.phase_field.tiles import NODES, SIDE, Lists, Mesh
from gbensemble.equations.simd import (
    Vector,
    fma,
    if_above,
    lanes_above,
    larger,
    like,
    load_at,
    on_stack,
    prefetch,
    shuffler,
    smaller,
    store_at,
)

_SMALL_WORK, _SMALL_SUMS = work_size(UNROLLED), 4 * NODES
_BLOCKS_AHEAD = 12  # what a volume's step will need so much later is fetched from memory now
_ABOVE_AND_SOUTH = 25  # the direction in which it meets a block for the first time

# From a sheet and the one beside it: what each node has on that side.
_north = shuffler(
    [lane - SIDE if lane >= SIDE else 2 * NODES - SIDE + lane for lane in range(NODES)]
)
_south = shuffler([lane + SIDE for lane in range(NODES)])
_west = shuffler([lane - 1 if lane % SIDE else NODES + lane + SIDE - 1 for lane in range(NODES)])
_east = shuffler(
    [lane + 1 if (lane + 1) % SIDE else NODES + lane - SIDE + 1 for lane in range(NODES)]
)


class Scratch(NamedTuple):
    """What one thread works in."""

    work: Any  # for `junctions`
    sums: Any  # 6^d m of a tile's grains, as (slot × sheet × lane)
    near: Any  # in a volume: the slots of the grains that are near one sheet
    pairs: Any  # (pair, g or h): those of a sheet's grains whose γ may be capped


@inlined
def _along_y(now: Any, links: Any, first: int, shift: int) -> Vector:
    middle = load_at(now, links[first + 3] + shift, LANES)
    north = _north(middle, load_at(now, links[first] + shift, LANES))
    south = _south(middle, load_at(now, links[first + 6] + shift, LANES))
    return fma(middle, 4.0, north + south)


@inlined
def _in_sheet(now: Any, links: Any, layer: int, sheet: int) -> Vector:
    """A grain's fields in 3 by 3 nodes, weighed by (1, 4, 1) along each axis."""
    first, shift = 9 * layer, sheet * NODES
    middle = _along_y(now, links, first + 1, shift)
    west = _west(middle, _along_y(now, links, first, shift))
    east = _east(middle, _along_y(now, links, first + 2, shift))
    return fma(middle, 4.0, west + east)


@inlined
def sum_around(lists: Lists, mesh: Mesh, now: Any, tile: int, slot: int, sums: Any) -> None:
    """Put 6^d m of one grain into the sums."""
    links = lists.links[lists.blocks[slot, tile]]
    if len(mesh.sheets) == 1:
        store_at(sums, slot * NODES, _in_sheet(now, links, 0, 0))
        return
    below, middle = _in_sheet(now, links, 0, SIDE - 1), _in_sheet(now, links, 1, 0)
    for sheet in range(SIDE):
        above = _in_sheet(now, links, 1 + (sheet + 1) // SIDE, (sheet + 1) % SIDE)
        store_at(sums, offset(mesh, slot, sheet), fma(middle, 4.0, below + above))
        below, middle = middle, above


@inlined
def _whole(mesh: Mesh) -> float:
    """6^d, the sum around a node within a grain."""
    return 36.0 if len(mesh.sheets) == 1 else 216.0


@inlined
def _trace(mesh: Mesh, material: Material) -> float:
    """The largest sum around a node of a grain that is absent there."""
    return _whole(mesh) * TRACE if material.revised else 0.0


@inlined
def _slot(mesh: Mesh, near: Any, grain: int) -> int:
    """The slot of one of a sheet's grains. In a plane, those are all of its tile's."""
    return grain if len(mesh.sheets) == 1 else int(near[grain])


@inlined
def gather(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    tile: int,
    sheet: int,
    count: int,
    scratch: Scratch,
) -> Vector:
    """Fill the work up to ψ, with 6^d m of the present grains in SORTED. Returns n."""
    work, sums, near, pairs = scratch
    zero = present_grains = near_grains = like(load_at(now, 0, LANES), 0.0)
    own_weight, listed = like(zero, BARRIER - 6), 0
    if mesh.walls[tile]:
        cover = cover_of(mesh, tile, sheet)
        own_weight = fma(cover, -6 / _whole(mesh), BARRIER)
    for g in range(count):
        slot = _slot(mesh, near, g)
        field = load_at(now, offset(mesh, lists.blocks[slot, tile], sheet), LANES)
        around = load_at(sums, offset(mesh, slot, sheet), LANES)
        present = if_above(around, _trace(mesh, material), 1.0, zero)
        put(work, FIELD, g, count, field)
        put(work, PRESENT, g, count, present)
        put(work, DRIVE, g, count, fma(around, 6 / _whole(mesh), field * own_weight))
        put(work, SORTED, g, count, around * present)
        present_grains = present_grains + present
        near_grains = if_above(around, 0.0, near_grains + 1.0, near_grains)
        for h in range(before(g, count)):
            if h < g:
                row = slot * (slot - 1) // 2 + _slot(mesh, near, h)
                energy = like(zero, lists.energies[row, tile])
                put(work, ENERGY, g * (g - 1) // 2 + h, count, energy)
                if count > FEW:  # the next pair takes its place, unless it may be capped
                    pairs[listed, 0], pairs[listed, 1] = g, h
                    listed += lists.may_be_capped[row, tile]
    # Where at most three grains are near, a second pass changes none of their energies.
    unsettled = lanes_above(near_grains, 3.0) if count > 3 and material.revised else 0
    if count <= FEW or not material.revised:
        cap_all(work, count, unsettled)
    else:
        cap_some(work, count, unsettled, pairs, listed)
    set_potentials(work, count)
    return present_grains


@inlined
def _mobility(lists: Lists, mesh: Mesh, tile: int, count: int, work: Any, near: Any) -> Vector:
    """Σ M_gh m_g m_h / Σ m_g m_h over the present pairs, or 0 where there is none."""
    weights = weighted = like(get(work, FIELD, 0, count), 0.0)
    for g in range(count):
        for h in range(before(g, count)):
            if h < g:
                weight = get(work, SORTED, g, count) * get(work, SORTED, h, count)
                mobility = lists.mobilities[pair(_slot(mesh, near, g), _slot(mesh, near, h)), tile]
                weights, weighted = weights + weight, fma(weight, mobility, weighted)
    return weighted / larger(weights, 1e-9)


@inlined
def _keep(lists: Lists, mesh: Mesh, after: Any, block: int, sheet: int, field: Vector) -> int:
    """Store a stepped field. Returns the watched lanes that it has reached."""
    store_at(after, offset(mesh, block, sheet), field)
    return int(lanes_above(field, 0.0) & lists.watched[block] >> sheet * NODES)


@inlined
def _step_junction(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    sheet: int,
    count: int,
    rate: float,
    scratch: Scratch,
) -> int:
    """Step a sheet of any number of grains. Returns the watched lanes that they have reached."""
    work, near = scratch.work, scratch.near
    crowding = gather(lists, mesh, material, now, tile, sheet, count, scratch)
    rates = like(crowding, rate)
    if len(lists.mobilities):
        rates = rates * _mobility(lists, mesh, tile, count, work, near)
    lowering, reached = move(work, count, rates, crowding, material), 0
    if mesh.walls[tile]:  # an inert node loses all
        lowering = if_above(cover_of(mesh, tile, sheet), 0.0, lowering, 1e9)
    for g in range(count):
        field = larger(get(work, FIELD, g, count) - lowering, 0.0)
        reached |= _keep(lists, mesh, after, lists.blocks[_slot(mesh, near, g), tile], sheet, field)
    return reached


@inlined
def _step_boundary(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    sheet: int,
    slots: tuple[int, int],
    rate: float,
    sums: Any,
) -> int:
    """Step a sheet of two grains. One has what the other has not, so the projection is a clip."""
    first, second = lists.blocks[slots[0], tile], lists.blocks[slots[1], tile]
    field = load_at(now, offset(mesh, first, sheet), LANES)
    around = load_at(sums, offset(mesh, slots[0], sheet), LANES)
    speed, trace = rate * lists.energies[pair(*slots), tile], _trace(mesh, material)
    if len(lists.mobilities):
        speed *= lists.mobilities[pair(*slots), tile]
    own_weight, most, solid = (
        like(field, BARRIER - 6),
        like(field, _whole(mesh) - trace),
        like(field, 1.0),
    )
    if mesh.walls[tile]:
        cover = cover_of(mesh, tile, sheet)
        own_weight, most = fma(cover, -6 / _whole(mesh), BARRIER), cover - trace
        solid = if_above(cover, 0.0, solid, 0.0)
    drive = fma(around, 6 / _whole(mesh), fma(field, own_weight, -BARRIER / 2))
    field = smaller(larger(fma(drive, speed, field), 0.0), 1.0)
    field = if_above(most, around, if_above(around, trace, field, 0.0), solid)
    reached = _keep(lists, mesh, after, first, sheet, field)
    return reached | _keep(lists, mesh, after, second, sheet, solid - field)


@inlined
def step_in_plane(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    rate: float,
    scratch: Scratch,
) -> int:
    """With a constant count, the compiler unrolls all loops and keeps the work in registers."""
    count, sums = lists.counts[tile], on_stack(_SMALL_SUMS)
    small = Scratch(on_stack(_SMALL_WORK), sums, scratch.near, scratch.pairs)
    if count == 2:
        sum_around(lists, mesh, now, tile, 0, sums)
        return _step_boundary(lists, mesh, material, now, after, tile, 0, (0, 1), rate, sums)
    if count == 3:
        for slot in range(3):
            sum_around(lists, mesh, now, tile, slot, sums)
        return _step_junction(lists, mesh, material, now, after, tile, 0, 3, rate, small)
    if count == 4:
        for slot in range(4):
            sum_around(lists, mesh, now, tile, slot, sums)
        return _step_junction(lists, mesh, material, now, after, tile, 0, 4, rate, small)
    for slot in range(count):
        sum_around(lists, mesh, now, tile, slot, scratch.sums)
    return _step_junction(lists, mesh, material, now, after, tile, 0, count, rate, scratch)


@inlined
def _step_sheet(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    sheet: int,
    rate: float,
    scratch: Scratch,
) -> int:
    """In a volume. Only the grains that are near this sheet take part, and the others get 0."""
    (_, sums, near, pairs), count = scratch, 0
    # `cap_some` chooses its pairs as it runs, and so would keep `small` out of the registers.
    small = Scratch(on_stack(_SMALL_WORK), sums, near, pairs)
    middling = Scratch(on_stack(_SMALL_WORK), sums, near, pairs)
    for slot in range(lists.counts[tile]):
        at, around = (
            offset(mesh, lists.blocks[slot, tile], sheet),
            load_at(sums, offset(mesh, slot, sheet), LANES),
        )
        store_at(after, at, like(around, 0.0))
        near[count] = slot
        count += lanes_above(around, 0.0) != 0
    if count == 1:
        at = offset(mesh, lists.blocks[near[0], tile], sheet)
        store_at(after, at, load_at(now, at, LANES))
    if count < 2:
        return 0
    if count == 2:
        slots = near[0], near[1]
        return _step_boundary(lists, mesh, material, now, after, tile, sheet, slots, rate, sums)
    if count == 3:
        return _step_junction(lists, mesh, material, now, after, tile, sheet, 3, rate, small)
    if count == 4:
        return _step_junction(lists, mesh, material, now, after, tile, sheet, 4, rate, small)
    if count == 5:
        return _step_junction(lists, mesh, material, now, after, tile, sheet, 5, rate, middling)
    if count == 6:
        return _step_junction(lists, mesh, material, now, after, tile, sheet, 6, rate, middling)
    return _step_junction(lists, mesh, material, now, after, tile, sheet, count, rate, scratch)


@inlined
def _look_ahead(lists: Lists, mesh: Mesh, now: Any, after: Any, tile: int) -> None:
    """A volume does not fit the cache. Its blocks are stepped nearly in the order of the pool."""
    blocks, directions = lists.links.shape
    for slot in range(lists.counts[tile]):
        later = min(lists.blocks[slot, tile] + _BLOCKS_AHEAD, blocks - 1)
        for line in (0, NODES):  # links are read here, and so are needed sooner
            prefetch(lists.links, (later + _BLOCKS_AHEAD) * directions + line)
        for sheet in range(SIDE):
            prefetch(after, offset(mesh, later, sheet))
            prefetch(now, lists.links[later, _ABOVE_AND_SOUTH] + sheet * NODES)


@inlined
def step_in_volume(
    lists: Lists,
    mesh: Mesh,
    material: Material,
    now: Any,
    after: Any,
    tile: int,
    rate: float,
    scratch: Scratch,
) -> int:
    """Step a tile of a volume. Returns the watched lanes that its grains have reached."""
    sums, reached = on_stack(_SMALL_SUMS), 0
    _look_ahead(lists, mesh, now, after, tile)
    if lists.counts[tile] == 2:
        sum_around(lists, mesh, now, tile, 0, sums)
        for sheet in range(SIDE):
            reached |= _step_boundary(
                lists, mesh, material, now, after, tile, sheet, (0, 1), rate, sums
            )
    elif lists.counts[tile] > 2:
        for slot in range(lists.counts[tile]):
            sum_around(lists, mesh, now, tile, slot, scratch.sums)
        for sheet in range(SIDE):
            reached |= _step_sheet(lists, mesh, material, now, after, tile, sheet, rate, scratch)
    return reached
