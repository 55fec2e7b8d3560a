"""The two fits of one table, as piecewise polynomials over [0, Θ] in the table's own unit."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from gbensemble.arguments import Array
from gbensemble.energy.table import (
    EnergyTable,
    Trough,
    depths,
    find_troughs,
    peak_between,
    without_shallow_troughs,
)
from gbensemble.errors import InputError

CUSP_WIDTH = 0.01  # the paper's, in radians
Piece = tuple[float, Polynomial]  # a left edge, and a polynomial in u − that edge


class NoCuspedFit(InputError):
    """`depth` is that of the trough at fault."""

    depth: float


def fit_smooth(table: EnergyTable) -> PPoly:
    """SED: splines from trough to trough, with knot slopes limited as in Hyman (1983)."""
    return CubicHermiteSpline(table.angles, table.energies, _knot_slopes(table))


def _knot_slopes(table: EnergyTable) -> Array:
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
    return slopes


def fit_cusped_through_data(table: EnergyTable, cusp_width: float = CUSP_WIDTH) -> PPoly:
    """CED with `arch` data: SED, but for the two intervals beside each trough.

    There the curve leaves the trough at a slope, and the corner is rounded within the cusp. Where
    a point lies within the cusp, SED is that sharp already, and stays.
    """
    smooth, slopes, half = fit_smooth(table), _knot_slopes(table), cusp_width / 2
    flanks = {}  # by interval
    for trough in find_troughs(table):
        for foot, neighbour in ((trough.first, trough.first - 1), (trough.last, trough.last + 1)):
            if (
                0 <= neighbour < slopes.size
                and abs(table.angles[neighbour] - table.angles[foot]) > 1.01 * half
            ):
                flanks[min(foot, neighbour)] = _flank(
                    table, foot, neighbour, slopes[neighbour], half
                )
    pieces: list[Piece] = []
    for interval, edge in enumerate(table.angles[:-1]):
        pieces += flanks.get(interval) or [(edge, Polynomial(smooth.c[::-1, interval]))]
    return _joined(pieces, float(table.angles[-1]))


def _flank(table: EnergyTable, foot: int, neighbour: int, slope: float, half: float) -> list[Piece]:
    """From a trough to the next point, where SED has this slope: a rounding and a cubic."""
    angle, floor = table.angles[foot], table.energies[foot]
    side, span = np.sign(neighbour - foot), abs(table.angles[neighbour] - angle)
    secant, last = (table.energies[neighbour] - floor) / span, side * slope
    # As a parabola would start, but never under the secant: that keeps the flank free of wells.
    first = max(2 * secant - last, secant)
    bends = (3 * secant - 2 * first - last) / span, (first + last - 2 * secant) / span**2
    cubic = Polynomial([floor, first, *bends])  # in the distance from the trough
    rounding = _cusp(Trough(foot, foot, angle, floor), None, cubic, half)
    if side > 0:
        return [(angle, rounding), (angle + half, _shifted(cubic, half))]
    mirrored = Polynomial(cubic.coef * [1, -1, 1, -1])
    return [
        (table.angles[neighbour], _shifted(mirrored, -span)),
        (angle - half, _shifted(rounding, -half)),
    ]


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

    pieces: list[Piece] = []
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
    return _joined(pieces, end)


def _joined(pieces: list[Piece], end: float) -> PPoly:
    coefficients = np.zeros((6, len(pieces)))
    for column, (_, piece) in enumerate(pieces):
        coefficients[: piece.coef.size, column] = piece.coef
    return PPoly(coefficients[::-1], [*(edge for edge, _ in pieces), end])


def _shifted(polynomial: Polynomial, origin: float) -> Polynomial:
    """q with q(s) = polynomial(origin + s), by Horner's rule."""
    *lower, highest = np.asarray(polynomial.trim().coef, float)
    shifted = np.array([highest])
    for coefficient in reversed(lower):
        shifted = np.convolve(shifted, [origin, 1.0])
        shifted[0] += coefficient
    return Polynomial(shifted)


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
    error = NoCuspedFit(
        f"{table.name}: no cusped (CED) fit for the trough{'s' * (len(which) > 1)} at "
        f"{rows}: {cause}."
    )
    error.depth = float(depths(table)[which].min())
    return error


def working_min_depth(table: EnergyTable, above: float, cusp_width: float) -> float | None:
    """A round `min_depth` over `above` with which the table has a cusped fit, if there is one."""
    while above < np.ptp(table.energies):
        step = 10.0 ** np.floor(np.log10(above) - 1)
        tried = float(f"{np.floor(above / step + 1.01) * step:.2g}")
        try:
            fit_cusped(without_shallow_troughs(table, tried), cusp_width)
        except NoCuspedFit as error:
            above = max(error.depth, 1.2 * tried)
        else:
            return tried
    return None
