"""φ for compiled code.

Searching a table does not vectorise, but a cell's slope stays on one polynomial piece for many
steps. So each cell keeps a copy of its piece. Kernels evaluate that copy as vector code, and
search only for the cells that have left theirs.
"""

from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbensemble.model import Array
from gbensemble.model.density import EnergyDensity
from gbensemble.solver.jit import inlined
from gbensemble.solver.simd import (
    Lanes,
    Vector,
    first_lane,
    fma,
    lanes_above,
    load,
    magnitude,
    store,
)

# A piece is J = Σ c_k (u − centre)^k for |u − centre| ≤ reach, stored as centre, reach, c_0 … c_4,
# and then φ(centre).
CENTRE, REACH, J, PHI = 0, 1, 2, 7


class Pieces(NamedTuple):
    """The pieces over one period, [−Θ, Θ], with a uniform index into them."""

    rows: Array
    right_edges: Array
    first_in_bucket: NDArray[np.uint32]
    period: float
    quintic: bool  # else c_3 and c_4 are zero everywhere


def tabulate(density: EnergyDensity) -> Pieces:
    edges = density.pieces.x
    centres = (edges[1:] + edges[:-1]) / 2
    terms = [density.pieces(centres, k + 1) / factorial(k) for k in range(5)]
    right = np.column_stack([centres, np.diff(edges) / 2, *terms, density.pieces(centres)])
    left = right[::-1] * [-1, 1, -1, 1, -1, 1, -1, 1]  # φ is even, so J is odd
    right_edges = np.r_[-edges[-2::-1], edges[1:-1], np.inf]
    buckets = np.linspace(-edges[-1], edges[-1], max(2048, 8 * centres.size), endpoint=False)
    first = np.searchsorted(right_edges, buckets).astype(np.uint32)
    rows = np.ascontiguousarray(np.vstack([left, right]))
    return Pieces(rows, right_edges, first, density.period, bool(terms[3].any()))


@inlined
def find_piece(pieces: Pieces, slope: float) -> tuple[np.uint64, float]:
    """The row that holds a slope, and the whole periods to add to that row's centre."""
    turns = slope * (1 / pieces.period)
    whole = np.rint(turns)
    buckets = pieces.first_in_bucket.size
    place = (turns - whole + 0.5) * buckets
    row = np.uint64(pieces.first_in_bucket[np.uint64(place if 0 <= place < buckets else 0.0)])
    shift = whole * pieces.period
    while slope - shift > pieces.right_edges[row]:
        row += np.uint64(1)
    return row, shift


@inlined
def flux_at(pieces: Pieces, slope: float) -> tuple[float, float]:
    """J and J2 at one slope."""
    row, shift = find_piece(pieces, slope)
    s = slope - shift - pieces.rows[row, CENTRE]
    j, j2 = pieces.rows[row, J + 4], 0.0
    for term in range(J + 3, J - 1, -1):
        j, j2 = j * s + pieces.rows[row, term], j2 * s + j
    return j, j2


@inlined
def flux_on_cell(
    held: Array, scratch: Array, pieces: Pieces, cell: int, slope: Vector, lanes: Lanes
) -> tuple[Vector, Vector]:
    """J and J2 on one cell in each lane, from its `held` piece. Row 0 of `scratch` is used up."""
    size = 7 if pieces.quintic else 5
    at = cell * size
    s = slope - load(held, at + CENTRE, lanes)
    strays = lanes_above(magnitude(s), load(held, at + REACH, lanes))
    if strays:
        store(scratch, 0, slope)
        while strays:
            lane = np.uint64(first_lane(strays))
            strays &= strays - 1
            row, shift = find_piece(pieces, scratch[0, lane])
            held[np.uint64(at), lane] = pieces.rows[row, CENTRE] + shift
            for field in range(1, 5):
                held[np.uint64(at + field), lane] = pieces.rows[row, field]
            if pieces.quintic:
                for field in range(5, 7):
                    held[np.uint64(at + field), lane] = pieces.rows[row, field]
        s = slope - load(held, at + CENTRE, lanes)

    # Horner's rule, for the polynomial and its derivative together.
    value = derivative = load(held, at + size - 1, lanes)
    value = fma(value, s, load(held, at + size - 2, lanes))
    if pieces.quintic:
        for term in (J + 2, J + 1):
            derivative = fma(derivative, s, value)
            value = fma(value, s, load(held, at + term, lanes))
    return fma(value, s, load(held, at + J, lanes)), fma(derivative, s, value)
