"""The two fits of one table, as piecewise polynomials over [0, Θ] in the table's own unit."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from gbensemble.errors import InputError
from gbensemble.model.table import EnergyTable
from gbensemble.model.troughs import Trough, depths, find_troughs, peak_between

CUSP_WIDTH = 0.01  # the paper's, in radians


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


def fit_cusped(table: EnergyTable, cusp_width: float = CUSP_WIDTH) -> PPoly:
    """CED: a concave quadratic arch between troughs, and a narrow quintic across each trough."""
    troughs = find_troughs(table)
    end = float(table.angles[-1])
    half = cusp_width / 2
    # Each arch is a polynomial in u − (the angle of the trough on its left).
    feet = [-troughs[0].angle, *(trough.angle for trough in troughs), 2 * end - troughs[-1].angle]
    arches = [
        _arch_over_end(table, troughs, 0, half),
        *(_arch(table, troughs, index, half) for index in range(len(troughs) - 1)),
        _arch_over_end(table, troughs, -1, half),
    ]

    pieces = []  # (left edge, polynomial in u − left edge)
    if arches[0] is not None:
        pieces.append((0.0, _shifted(arches[0], troughs[0].angle)))
    for index, trough in enumerate(troughs):
        before, after = arches[index], arches[index + 1]
        if before is not None:
            before = _shifted(before, trough.angle - feet[index])
        cusp = _cusp(trough, before, after, half)
        if not _has_one_well(cusp, half):
            raise _no_fit(
                table,
                troughs,
                [index],
                "one flank is so much flatter than the other that the cusp gets a second well",
            )
        edge = max(trough.angle - half, 0.0)
        pieces.append((edge, _shifted(cusp, edge - trough.angle)))
        if after is not None:
            pieces.append((trough.angle + half, _shifted(after, half)))

    coefficients = np.zeros((6, len(pieces)))
    for column, (_, piece) in enumerate(pieces):
        coefficients[: piece.coef.size, column] = piece.coef
    return PPoly(coefficients[::-1], [*(edge for edge, _ in pieces), end])


def _shifted(polynomial: Polynomial, origin: float) -> Polynomial:
    """q with q(s) = polynomial(origin + s)."""
    return Polynomial(polynomial(Polynomial([origin, 1.0])).coef)  # type: ignore[attr-defined]


def _arch(table: EnergyTable, troughs: list[Trough], index: int, half: float) -> Polynomial:
    left, right = troughs[index], troughs[index + 1]
    peak = peak_between(table, left, right)
    span, at = right.angle - left.angle, table.angles[peak] - left.angle
    chord = (right.energy - left.energy) / span
    # The peak is above both troughs, so the arch is concave and never dips under either.
    bend = (table.energies[peak] - left.energy - chord * at) / (at * (span - at))
    summit = (chord + bend * span) / (2 * bend)
    if not half < summit < span - half:
        cause = f"a cusp is {2 * half:g} rad wide, which leaves no room for an arch between them"
        raise _no_fit(table, troughs, [index, index + 1], cause)
    return Polynomial([left.energy, chord + bend * span, -bend])


def _arch_over_end(
    table: EnergyTable, troughs: list[Trough], end: int, half: float
) -> Polynomial | None:
    """The arch from the outermost trough to its mirror image, or None if the end is a trough."""
    trough = troughs[end]
    reach = abs(table.angles[end] - trough.angle)
    if reach == 0:
        return None
    if reach <= half:
        cause = "it is too close to the end of the table, so remove the rows beyond it"
        raise _no_fit(table, troughs, [end], cause)
    bend = (table.energies[end] - trough.energy) / reach**2
    return Polynomial([trough.energy, 2 * bend * reach, -bend])


def _cusp(
    trough: Trough, before: Polynomial | None, after: Polynomial | None, half: float
) -> Polynomial:
    """The quintic in u − trough that meets both arches. A missing arch mirrors the other."""
    # Each side's rise and outward slope, in the coordinate (u − trough) / half.
    sides = [
        (arch(sign * half) - trough.energy, sign * half * arch.deriv()(sign * half))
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
    return Polynomial(scaled / half ** np.arange(6))


def _has_one_well(cusp: Polynomial, half: float) -> bool:
    """Whether J / (u − trough), a cubic, is positive all across the cusp."""
    ratio = Polynomial(cusp.deriv().coef[1:])
    points = np.r_[-1.0, 1.0, ratio.deriv().trim().roots().real]
    return bool(np.all(ratio(np.clip(points, -half, half)) > 0))


def _no_fit(table: EnergyTable, troughs: list[Trough], which: list[int], cause: str) -> InputError:
    rows = " and ".join(table.describe(troughs[index].first) for index in which)
    depth = f"{depths(table)[which].min():.3g} {table.unit}".strip()
    return InputError(
        f"{table.name}: no cusped (CED) fit for the trough{'s' * (len(which) > 1)} at {rows}: "
        f"{cause}. If this is noise, set --min-depth above its depth of {depth}."
    )
