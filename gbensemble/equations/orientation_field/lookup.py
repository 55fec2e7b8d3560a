"""φ for compiled code.

Searching a table does not vectorise, but a cell's slope stays on one polynomial piece for many
steps. So each cell holds a copy of its piece. Kernels evaluate that copy as vector code, and
search only for the cells that have left theirs.
"""

from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.jit import inlined
from gbensemble.equations.simd import (
    Lanes,
    Vector,
    first_lane,
    fma,
    in_lane,
    lanes_above,
    load,
    magnitude,
    splat,
    store_at,
    times_sign,
)

# A piece covers |u − centre| ≤ reach. Its row holds those two, and then the coefficients of J and
# of Φ = ∫φ in powers of u − centre. A held copy has those of J or of Φ, as the scheme needs.
_CENTRE, _REACH, _HELD, _J, _AREA = 0, 1, 2, 2, 7
_J_TERMS, _AREA_TERMS = 5, 7

Taylor = tuple[Vector, Vector, Vector, Vector]  # f, f′, f″ / 2 and f‴ / 6


class Pieces(NamedTuple):
    """The pieces over one period, [−Θ, Θ], with a uniform index into them."""

    rows: Array
    right_edges: Array
    first_in_bucket: NDArray[np.uint32]
    period: float
    area_of_period: float
    quintic: bool  # else φ is cubic, and the last two coefficients are zero everywhere


class Sample(NamedTuple):
    """Φ, φ, J and J2 at a slope. The paper's stencil needs only the last two."""

    slope: Vector
    area: Vector
    phi: Vector
    j: Vector
    j2: Vector


def tabulate(density: EnergyDensity) -> Pieces:
    edges, area = density.pieces.x, density.area_pieces
    centres = (edges[1:] + edges[:-1]) / 2
    of_j = [density.pieces(centres, k + 1) / factorial(k) for k in range(_J_TERMS)]
    of_area = [area(centres, k) / factorial(k) for k in range(_AREA_TERMS)]
    right = np.column_stack([centres, np.diff(edges) / 2, *of_j, *of_area])
    odd = -((-1) ** np.r_[:_J_TERMS, :_AREA_TERMS])  # φ is even, so J and Φ are odd
    rows = np.ascontiguousarray(np.vstack([right[::-1] * [-1, 1, *odd], right]))
    right_edges = np.r_[-edges[-2::-1], edges[1:-1], np.inf]
    buckets = np.linspace(-edges[-1], edges[-1], max(2048, 8 * centres.size), endpoint=False)
    first = np.searchsorted(right_edges, buckets).astype(np.uint32)
    whole = 2 * float(area(edges[-1]))
    return Pieces(rows, right_edges, first, density.period, whole, bool(of_j[3].any()))


def held_rows(pieces: Pieces, integrated: bool) -> int:
    """How many rows of a (row, lane) array one cell's copy takes. Fill them with −1 at first."""
    return _HELD + (_AREA_TERMS if integrated else _J_TERMS) - (0 if pieces.quintic else 2)


def forget(held: Array, lane: int, rows: int) -> None:
    """Give a lane's copies of so many rows a negative reach, so that none of them is used again."""
    held[_REACH::rows, lane] = -1.0


_held_rows = inlined(held_rows)


@inlined
def _find_piece(pieces: Pieces, slope: float) -> tuple[np.uint64, float]:
    """The row that holds a slope, and how many whole periods the slope is from it."""
    turns = slope * (1 / pieces.period)
    whole = np.rint(turns)
    buckets = pieces.first_in_bucket.size
    place = (turns - whole + 0.5) * buckets
    row = np.uint64(pieces.first_in_bucket[np.uint64(place if 0 <= place < buckets else 0.0)])
    # A slope that has just left its piece is near an edge, so a branch here would be a guess.
    row += np.uint64(slope - whole * pieces.period > pieces.right_edges[row])
    while slope - whole * pieces.period > pieces.right_edges[row]:
        row += np.uint64(1)
    return row, whole


@inlined
def flux_at(pieces: Pieces, slope: float) -> tuple[float, float]:
    """J and J2 at one slope."""
    row, whole = _find_piece(pieces, slope)
    s = slope - whole * pieces.period - pieces.rows[row, _CENTRE]
    j, j2 = pieces.rows[row, _J + _J_TERMS - 1], 0.0
    for power in range(_J_TERMS - 2, -1, -1):
        j, j2 = j * s + pieces.rows[row, _J + power], j2 * s + j
    return j, j2


@inlined
def density_at(pieces: Pieces, slope: float) -> float:
    """φ at one slope."""
    row, whole = _find_piece(pieces, slope)
    s = slope - whole * pieces.period - pieces.rows[row, _CENTRE]
    area, phi = pieces.rows[row, _AREA + _AREA_TERMS - 1], 0.0
    for power in range(_AREA_TERMS - 2, -1, -1):
        area, phi = area * s + pieces.rows[row, _AREA + power], phi * s + area
    return phi


@inlined
def _put(held: Array, row: int, lane: int, value: float, lanes: Lanes) -> None:
    """`held[row, lane] = value`, with a stride that is known to the compiler."""
    store_at(held, row * len(lanes) + lane, splat(value, (0,)))


@inlined
def _copy_piece(
    held: Array, at: int, lane: int, pieces: Pieces, slope: float, integrated: bool, lanes: Lanes
) -> None:
    """Copy the piece of a slope into one lane of `held`, from its row `at` on."""
    row, whole = _find_piece(pieces, slope)
    piece, first = pieces.rows[row], _AREA if integrated else _J
    constant = piece[first] + whole * pieces.area_of_period if integrated else piece[first]
    _put(held, at + _CENTRE, lane, piece[_CENTRE] + whole * pieces.period, lanes)
    _put(held, at + _REACH, lane, piece[_REACH], lanes)
    _put(held, at + _HELD, lane, constant, lanes)
    for power in range(1, _held_rows(pieces, integrated) - _HELD):
        _put(held, at + _HELD + power, lane, piece[first + power], lanes)


@inlined
def _horner(f: Taylor, s: Vector, held: Array, first: int, power: int, lanes: Lanes) -> Taylor:
    """One step of Horner's rule, which takes in the coefficient of this power."""
    f0 = fma(f[0], s, load(held, first + power, lanes))
    f1 = fma(f[1], s, f0) if power >= 1 else f[1]
    f2 = fma(f[2], s, f1) if power >= 2 else f[2]
    f3 = fma(f[3], s, f2) if power >= 3 else f[3]
    return f0, f1, f2, f3


@inlined
def _taylor(held: Array, cell: int, size: Vector, rows: int, lanes: Lanes) -> Taylor:
    """The polynomial that a cell holds in so many rows, at this size of slope."""
    s = size - load(held, cell * rows + _CENTRE, lanes)
    first, terms = cell * rows + _HELD, rows - _HELD
    highest = load(held, first + terms - 1, lanes)
    f = highest, highest, highest, highest
    # This is written out, since LLVM would leave a loop as it is.
    if terms > 5:
        f = _horner(f, s, held, first, 5, lanes)
        f = _horner(f, s, held, first, 4, lanes)
    if terms > 3:
        f = _horner(f, s, held, first, 3, lanes)
        f = _horner(f, s, held, first, 2, lanes)
    f = _horner(f, s, held, first, 1, lanes)
    return _horner(f, s, held, first, 0, lanes)


@inlined
def hold_piece(
    held: Array, cell: int, pieces: Pieces, slope: Vector, integrated: bool, lanes: Lanes
) -> None:
    """Renew a cell's copy in the lanes where its slope has left the piece."""
    # Pieces are held for |u|: the sign of a grain's slope flickers, and its piece would too.
    size, at = magnitude(slope), cell * _held_rows(pieces, integrated)
    from_centre = magnitude(size - load(held, at + _CENTRE, lanes))
    strays = lanes_above(from_centre, load(held, at + _REACH, lanes))
    while strays:
        lane = first_lane(strays)
        strays &= strays - 1
        _copy_piece(held, at, lane, pieces, in_lane(size, lane), integrated, lanes)


@inlined
def sample_held(
    held: Array, cell: int, pieces: Pieces, slope: Vector, integrated: bool, lanes: Lanes
) -> Sample:
    """The values at one cell's slope in each lane, once `hold_piece` has seen that slope."""
    # Each branch is compiled for its own number of terms.
    if pieces.quintic:
        f = _taylor(held, cell, magnitude(slope), _held_rows(pieces, integrated), lanes)
    else:
        f = _taylor(held, cell, magnitude(slope), _held_rows(pieces, integrated), lanes)
    if integrated:
        return Sample(
            slope, times_sign(f[0], slope), f[1], times_sign(f[2] * 2.0, slope), f[3] * 6.0
        )
    return Sample(slope, slope, slope, times_sign(f[0], slope), f[1])


@inlined
def sample(
    held: Array, cell: int, pieces: Pieces, slope: Vector, integrated: bool, lanes: Lanes
) -> Sample:
    """The values at one cell's slope in each lane."""
    hold_piece(held, cell, pieces, slope, integrated, lanes)
    return sample_held(held, cell, pieces, slope, integrated, lanes)
