"""The two fits of one table, as piecewise polynomials over [0, Θ] in the table's own unit."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from gbensemble.errors import InputError
from gbensemble.model.table import EnergyTable
from gbensemble.model.troughs import Trough, depths, find_troughs, peak_between

CUSP_HALF_WIDTH = 0.005


def fit_smooth(table: EnergyTable) -> PPoly:
    """SED: splines from trough to trough, with knot slopes limited as in Hyman (1983)."""
    angles, energies = table.angles, table.energies
    ends = {0, angles.size - 1, *(i for t in find_troughs(table) for i in (t.first, t.last))}
    slopes = np.zeros_like(angles)
    for start, stop in pairwise(sorted(ends)):
        span = slice(start, stop + 1)
        spline = CubicSpline(angles[span], energies[span], bc_type="clamped")
        slopes[start + 1 : stop] = spline(angles[start + 1 : stop], 1)

    secants = np.diff(energies) / np.diff(angles)
    left, right = secants[:-1], secants[1:]
    bound = 3 * np.minimum(abs(left), abs(right))
    lowest = np.where((left > 0) & (right > 0), 0, -bound)
    highest = np.where((left < 0) & (right < 0), 0, bound)
    slopes[1:-1] = np.clip(slopes[1:-1], lowest, highest)
    return CubicHermiteSpline(angles, energies, slopes)


def fit_cusped(table: EnergyTable) -> PPoly:
    """CED: a concave quadratic arch between troughs, and a narrow quintic across each trough."""
    troughs = find_troughs(table)
    end = float(table.angles[-1])
    width = CUSP_HALF_WIDTH
    # Each arch is a polynomial in u − (the angle of the trough on its left).
    feet = [-troughs[0].angle, *(trough.angle for trough in troughs), 2 * end - troughs[-1].angle]
    arches = [
        _arch_over_end(table, troughs, 0),
        *(_arch(table, troughs, index) for index in range(len(troughs) - 1)),
        _arch_over_end(table, troughs, -1),
    ]

    pieces = []  # (left edge, polynomial in u − left edge)
    if arches[0] is not None:
        pieces.append((0.0, _shifted(arches[0], troughs[0].angle)))
    for index, trough in enumerate(troughs):
        before, after = arches[index], arches[index + 1]
        if before is not None:
            before = _shifted(before, trough.angle - feet[index])
        cusp = _cusp(trough, before, after)
        if not _has_one_well(cusp):
            raise _no_fit(
                table,
                troughs,
                [index],
                "one flank is so much flatter than the other that the cusp gets a second well",
            )
        edge = max(trough.angle - width, 0.0)
        pieces.append((edge, _shifted(cusp, edge - trough.angle)))
        if after is not None:
            pieces.append((trough.angle + width, _shifted(after, width)))

    coefficients = np.zeros((6, len(pieces)))
    for column, (_, piece) in enumerate(pieces):
        coefficients[: piece.coef.size, column] = piece.coef
    return PPoly(coefficients[::-1], [*(edge for edge, _ in pieces), end])


def _shifted(polynomial: Polynomial, origin: float) -> Polynomial:
    """q with q(s) = polynomial(origin + s)."""
    return Polynomial(polynomial(Polynomial([origin, 1.0])).coef)  # type: ignore[attr-defined]


def _arch(table: EnergyTable, troughs: list[Trough], index: int) -> Polynomial:
    left, right = troughs[index], troughs[index + 1]
    peak = peak_between(table, left, right)
    span, at = right.angle - left.angle, table.angles[peak] - left.angle
    chord = (right.energy - left.energy) / span
    # The peak is above both troughs, so the arch is concave and never dips under either.
    bend = (table.energies[peak] - left.energy - chord * at) / (at * (span - at))
    summit = (chord + bend * span) / (2 * bend)
    if not CUSP_HALF_WIDTH < summit < span - CUSP_HALF_WIDTH:
        raise _no_fit(table, troughs, [index, index + 1], _CROWDED)
    return Polynomial([left.energy, chord + bend * span, -bend])


def _arch_over_end(table: EnergyTable, troughs: list[Trough], end: int) -> Polynomial | None:
    """The arch from the outermost trough to its mirror image, or None if the end is a trough."""
    trough = troughs[end]
    reach = abs(table.angles[end] - trough.angle)
    if reach == 0:
        return None
    if reach <= CUSP_HALF_WIDTH:
        cause = "it is too close to the end of the table, so remove the rows beyond it"
        raise _no_fit(table, troughs, [end], cause)
    bend = (table.energies[end] - trough.energy) / reach**2
    return Polynomial([trough.energy, 2 * bend * reach, -bend])


def _cusp(trough: Trough, before: Polynomial | None, after: Polynomial | None) -> Polynomial:
    """The quintic in u − trough that meets both arches. A missing arch mirrors the other."""
    width = CUSP_HALF_WIDTH
    # Each side's rise and outward slope, in the coordinate (u − trough) / width.
    sides = [
        (arch(sign * width) - trough.energy, sign * width * arch.deriv()(sign * width))
        for sign, arch in ((-1, before), (1, after))
        if arch is not None
    ]
    rise, slope = np.add(sides[-1], sides[0]) / 2
    odd_rise, odd_slope = np.subtract(sides[-1], sides[0]) / 2
    scaled = [
        trough.energy,
        0.0,
        2 * rise - slope / 2,
        (5 * odd_rise - odd_slope) / 2,
        slope / 2 - rise,
        (odd_slope - 3 * odd_rise) / 2,
    ]
    return Polynomial(scaled / width ** np.arange(6))


def _has_one_well(cusp: Polynomial) -> bool:
    """Whether J / (u − trough), a cubic, is positive all across the cusp."""
    ratio = Polynomial(cusp.deriv().coef[1:])
    points = np.r_[-1.0, 1.0, ratio.deriv().trim().roots().real]
    return bool(np.all(ratio(np.clip(points, -CUSP_HALF_WIDTH, CUSP_HALF_WIDTH)) > 0))


_CROWDED = (
    f"a cusp is {2 * CUSP_HALF_WIDTH} rad wide, which leaves no room for an arch between them"
)


def _no_fit(table: EnergyTable, troughs: list[Trough], which: list[int], cause: str) -> InputError:
    rows = " and ".join(table.describe(troughs[index].first) for index in which)
    depth = f"{depths(table)[which].min():.3g} {table.unit}".strip()
    return InputError(
        f"{table.name}: no cusped (CED) fit for the trough{'s' * (len(which) > 1)} at {rows}: "
        f"{cause}. If this is noise, set --min-depth above its depth of {depth}."
    )
