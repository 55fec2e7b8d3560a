"""A user's φ as polynomial pieces, with a continuous slope, and with its corners rounded."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from gbensemble.arguments import Array
from gbensemble.errors import InputError

ACCURACY = 1e-6  # of φ, as a share of its range, outside the roundings
MOST_PIECES = 1_000
_LARGEST = 1e100
# φ is searched for corners, and checked, at slopes so far apart.
_SPACING, _LEAST_SAMPLES = 5e-5, 2**16
# At a corner, three samples hold this share of all the bending within so many around them.
_CORNER_SHARE, _AROUND = 0.3, 101
_WITHIN = (1 - np.cos(np.linspace(0, np.pi, 18)[1:-1])) / 2  # where a piece is fitted
# t² (1 − t)² and t³ (1 − t)² leave a piece's ends as they are, and make it a quintic.
_BUMPS = np.array([[0, 0, 1, -2, 1, 0], [0, 0, 0, 1, -2, 1]], float)
_BUMP_WEIGHTS = np.linalg.pinv(polyval(_WITHIN, _BUMPS.T).T)


class _Knot(NamedTuple):
    at: float
    value: float
    slope: float


class _Piece(NamedTuple):
    left: float
    right: float
    coefficients: Array  # in rising powers of t, which goes from 0 to 1 along the piece


class Curve:
    """A function of the slopes from 0 to `span`, mirrored at both, with its corners found."""

    def __init__(self, name: str, function: Callable[[Array], ArrayLike], span: float) -> None:
        self.name, self.function, self.span = name, function, span
        self.grid = np.linspace(0, span, max(round(span / _SPACING), _LEAST_SAMPLES) + 1)
        self.values = self(self.grid)
        self.range = float(np.ptp(self.values))
        self.tolerance = ACCURACY * self.range + 1e-13 * abs(self.values).max()
        self.corners = [self._locate(near) for near in self._corner_samples()]

    def __call__(self, slopes: ArrayLike) -> Array:
        inside = np.abs(slopes)
        inside = np.minimum(inside, 2 * self.span - inside)
        values = self._evaluated(inside)
        if (gaps := np.isnan(values)).any():  # u log u has a limit, but no value, at 0
            inwards = np.where(inside[gaps] < self.span / 2, 1e-13, -1e-13) * self.span
            values[gaps] = self._evaluated(inside[gaps] + inwards)
        if (wrong := ~np.isfinite(values)).any():
            raise InputError(
                f"{self.name}: φ({inside[wrong][0]:.6g}) is {values[wrong][0]}. It must be finite "
                f"from 0 to span = {self.span:.6g}: correct it, or shorten the span."
            )
        if (huge := abs(values) > _LARGEST).any():
            raise InputError(
                f"{self.name}: φ({inside[huge][0]:.6g}) is {values[huge][0]:.3g}, which is too "
                "large to compute with. Divide it by a constant: a table's φ reaches about 2."
            )
        return values

    def _evaluated(self, slopes: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(slopes.copy()))
            return np.broadcast_to(values, slopes.shape).astype(float, casting="same_kind")
        except Exception as error:  # it is the user's code
            raise InputError(
                f"{self.name}: φ fails on an array of slopes ({type(error).__name__}: {error}). It "
                "must return one real number for each. Use NumPy's functions, or numpy.vectorize."
            ) from error

    def knot(self, at: float) -> _Knot:
        """φ and its slope, which the mirrors make 0 at both ends."""
        step = 3e-7 * self.span
        before, value, after = self([at - step, at, at + step])
        return _Knot(at, value, (after - before) / (2 * step) if 0 < at < self.span else 0.0)

    def _corner_samples(self) -> Array:
        """Where φ bends all at once, and by more than a thousandth of its usual slope."""
        bend = abs(np.diff(np.pad(self.values, 1, "reflect"), 2))
        near, around = (n * uniform_filter1d(bend, n, mode="mirror") for n in (3, _AROUND))
        sudden = (near > _CORNER_SHARE * around) & (near > 1e3 * self.tolerance / self.grid.size)
        found = np.flatnonzero(sudden & (bend == maximum_filter1d(bend, 11, mode="mirror")))
        if found.size > MOST_PIECES / 3:
            raise self.too_rough(self.grid[found[1]])
        return np.asarray(self.grid[found[np.diff(found, prepend=-_AROUND) > 5]])

    def _locate(self, near: float) -> float:
        """Close in on a corner, and refuse it if it is a jump or a pole."""
        at, reach = near, 2 * self.grid[1]
        while 0 < near < self.span and reach > 1e-12 * self.span:
            around = at + reach * np.linspace(-1, 1, 17)
            at, reach = around[1 + abs(np.diff(self(around), 2)).argmax()], reach / 4
        if self._is_torn(at):
            raise InputError(
                f"{self.name}: φ jumps at {at:.6g}, or has no finite value there. Make it "
                "continuous. It may have corners."
            )
        return float(np.clip(at, 0, self.span))

    def _is_torn(self, at: float) -> bool:
        """Beside a steep corner, as in u ** 0.25, the gap closes as one comes nearer."""
        near, far = (self(at + reach * self.span * np.arange(-1, 2)) for reach in (1e-11, 1e-7))
        if np.ptp(near) <= 1e3 * self.tolerance:
            return False
        beyond_samples = max(self.values.min() - near.min(), near.max() - self.values.max())
        return bool(np.ptp(near) > 0.5 * np.ptp(far) or beyond_samples > self.range)

    def too_rough(self, at: float) -> InputError:
        """The error for a φ that the pieces cannot follow."""
        return InputError(
            f"{self.name}: φ is too rough near {at:.4g} to be represented within {ACCURACY:g} of "
            f"its range by {MOST_PIECES:,} polynomials. Smooth it, and compute it in float64."
        )


def approximate(curve: Curve, cusp_width: float) -> PPoly:
    """With as few pieces as it can, since a cell that changes its piece costs the solver time."""
    marks = np.unique([0.0, *curve.corners, curve.span])
    gaps = np.r_[np.inf, np.diff(marks), np.inf]
    halves = np.minimum(cusp_width / 2, 0.45 * np.minimum(gaps[:-1], gaps[1:]))
    halves[~np.isin(marks, curve.corners)] = 0
    roundings = [
        piece
        for at, half in zip(marks, halves, strict=True)
        if half
        for piece in _rounding(curve, at, half)
    ]
    stretches = list(zip(marks[:-1] + halves[:-1], marks[1:] - halves[1:], strict=True))
    pieces = _cover(curve, stretches, True, MOST_PIECES - len(roundings))
    with suppress(InputError):  # the kernels do cubics faster, if they are about as few
        pieces = _cover(curve, stretches, False, len(pieces) * 5 // 4)

    lefts, rights, scaled = map(np.array, zip(*sorted(roundings + pieces), strict=True))
    coefficients = scaled / (rights - lefts)[:, None] ** np.arange(6)
    return PPoly(coefficients.T[::-1], np.r_[lefts, curve.span])


def _rounding(curve: Curve, at: float, half: float) -> list[_Piece]:
    """A cubic on each side of a corner. A well keeps its place and its depth."""
    before, after = (_mirrored_knot(curve, at + side * half) for side in (-1, 1))
    middle = _Knot(at, float(curve([at])[0]), 0.0)
    if middle.value >= min(before.value, after.value):  # no well: one cubic goes right across
        value = (before.value + after.value) / 2 + half * (before.slope - after.slope) / 4
        slope = 0.75 * (after.value - before.value) / half - (before.slope + after.slope) / 4
        middle = _Knot(at, value, slope)
    sides = [_cubic(*ends) for ends in pairwise((before, middle, after))]
    return [side for side in sides if side.left >= 0 and side.right <= curve.span]


def _mirrored_knot(curve: Curve, at: float) -> _Knot:
    if 0 <= at <= curve.span:
        return curve.knot(at)
    image = curve.knot(-at if at < 0 else 2 * curve.span - at)
    return _Knot(at, image.value, -image.slope)


def _cubic(left: _Knot, right: _Knot) -> _Piece:
    width, rise = right.at - left.at, right.value - left.value
    first, last = left.slope * width, right.slope * width
    powers = [left.value, first, 3 * rise - 2 * first - last, first + last - 2 * rise, 0, 0]
    return _Piece(left.at, right.at, np.array(powers))


def _cover(
    curve: Curve, stretches: list[tuple[float, float]], quintic: bool, most: int
) -> list[_Piece]:
    """Pieces from left to right, each as long as it can be, and `most` of them at most."""
    pieces: list[_Piece] = []
    for left, end in stretches:
        while left < end:
            piece = _longest(curve, curve.knot(left), end, quintic)
            if piece is None or len(pieces) >= most:
                raise curve.too_rough(left)
            pieces.append(piece)
            left = piece.right
    return pieces


def _longest(curve: Curve, left: _Knot, end: float, quintic: bool) -> _Piece | None:
    """By bisection. Where φ is itself made of polynomials, this finds their joints."""
    if best := _fitted(curve, left, end, quintic):
        return best
    fits, fails = left.at, end
    while fails - fits > max(1e-5 * (fits - left.at), 0 if best else curve.grid[1] / 10):
        right = (fits + fails) / 2
        if piece := _fitted(curve, left, right, quintic):
            best, fits = piece, right
        else:
            fails = right
    return best


def _fitted(curve: Curve, left: _Knot, right: float, quintic: bool) -> _Piece | None:
    """The piece that meets φ in value and slope at both ends, if it is accurate between them."""
    width, powers = right - left.at, _cubic(left, curve.knot(right)).coefficients
    values = curve(left.at + width * _WITHIN)
    if quintic:
        powers = powers + _BUMP_WEIGHTS @ (values - polyval(_WITHIN, powers)) @ _BUMPS
    samples = slice(*np.searchsorted(curve.grid, [left.at, right]))
    checks = (_WITHIN, values), ((curve.grid[samples] - left.at) / width, curve.values[samples])
    if any((abs(polyval(t, powers) - exact) > curve.tolerance).any() for t, exact in checks):
        return None
    return _Piece(left.at, right, powers)
