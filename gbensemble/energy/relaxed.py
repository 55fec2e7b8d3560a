"""The energy of a flat boundary that has relaxed: what the equation makes of a φ.

φ is an energy per volume at a slope, and a boundary picks its own slope and width. At rest the flux
μ is the same everywhere, and the equation has the first integral

    (α/2) u_x² = φ(u) − (μ u + c)

So the line μ u + c touches φ at the grains' slope, and cuts it at the boundary's steepest slope s.
With the misorientation Δθ, on a bar of length L,

    γ = μ Δθ + c L + 2 ∫ √(2α (φ(u) − μ u − c)) du,    from the grains' slope to s

and a stable boundary has an s at which this is a minimum. At a cusp the grains are flat, and c is
0. In a smooth well they bend a little, and may take up a small misorientation altogether.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gbensemble.arguments import Array

# The bar holds two grains of 6 widths, at the paper's α and the default strength of φ.
_LENGTH, _PAPERS_ALPHA = 12.0, 0.37
_SAMPLES = 1500


class Lines(NamedTuple):
    """The line under φ for each steepest slope. It is NaN for one that no boundary can have."""

    flux: Array  # μ
    offset: Array  # c
    integral: Array  # of √(φ − μ u − c)


def lines_under(phi: Callable[..., Array], period: float, wells: Array, rounding: float) -> Lines:
    """`rounding` is where the rounding of a cusp at 0 ends, or 0 if there is no such cusp."""
    spread = np.r_[np.linspace(0, period, _SAMPLES), np.geomspace(1e-4, period, _SAMPLES)]
    slopes = np.unique(np.round(np.r_[spread, wells, period - wells], 12))
    slopes = slopes[(slopes == 0) | (slopes >= rounding)]  # the cusp is taken to be sharp
    values = phi(slopes) - phi(0.0)
    lines = Lines(*np.full((3, slopes.size), np.nan))
    if values[1] <= 0:  # without a well at 0 there are no grains
        return lines

    # The grains lie in that well, up to where φ turns concave.
    in_well = 1 if rounding else max(int(np.argmax(phi(slopes, 2) < 0)), 1)
    for steepest in range(in_well, slopes.size):
        chords = (values[steepest] - values[:steepest]) / (slopes[steepest] - slopes[:steepest])
        touching = int(chords.argmax())  # the steepest chord is the one that stays under φ
        if touching >= in_well:
            continue
        flux = chords[touching]
        offset = values[touching] - flux * slopes[touching]
        across = slice(touching, steepest + 1)
        above = (values[across] - flux * slopes[across] - offset).clip(min=0)
        lines.flux[steepest], lines.offset[steepest] = flux, offset
        lines.integral[steepest] = np.trapezoid(np.sqrt(above), slopes[across])
    if rounding:
        lines.flux[0], lines.offset[0], lines.integral[0] = 1e100, 0, 0  # γ falls from s = 0 on
    return lines


def relaxed_energy(lines: Lines, misorientation: float, alpha: float, strength: float) -> float:
    """γ at its lowest minimum over the steepest slope, or NaN if it has none."""
    length = _LENGTH * math.sqrt(alpha / strength / _PAPERS_ALPHA)
    energies = (
        lines.flux * misorientation
        + lines.offset * length
        + 2 * math.sqrt(2 * alpha) * lines.integral
    )
    falls = energies[1:] < energies[:-1]
    is_minimum = falls & ~np.append(falls[1:], False)
    return float(energies[1:][is_minimum].min()) if is_minimum.any() else math.nan
