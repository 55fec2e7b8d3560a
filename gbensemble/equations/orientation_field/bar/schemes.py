"""The formulas of `discretisation`, for compiled code."""

from gbensemble.equations.jit import inlined
from gbensemble.equations.orientation_field.bar.discretisation import CLOSE_SLOPES, Derivatives
from gbensemble.equations.orientation_field.lookup import Sample
from gbensemble.equations.simd import Lanes, Vector, fma, fms, if_above, magnitude, splat


@inlined
def derivatives(a: Sample, b: Sample, integrated: bool, lanes: Lanes) -> Derivatives:
    """The derivatives of m at the node between two cells."""
    if not integrated:
        return Derivatives(a.j * 0.5, b.j * 0.5, a.j2 * 0.5, b.j2 * 0.5, splat(0.0, lanes))
    d = b.slope - a.slope
    per_d, apart = 1.0 / d, magnitude(d)
    rise = b.area - a.area  # m d
    m_a, m_b = fma(rise, per_d, 0.0 - a.phi) * per_d, fms(rise, per_d, b.phi) * per_d
    j_sixth, j2_third = (a.j + b.j) * (1 / 6), (a.j2 + b.j2) * (1 / 6)
    return Derivatives(
        if_above(apart, CLOSE_SLOPES, m_a, fma(a.j, 1 / 6, j_sixth)),
        if_above(apart, CLOSE_SLOPES, m_b, fma(b.j, 1 / 6, j_sixth)),
        if_above(apart, CLOSE_SLOPES, (m_a + m_a - a.j) * per_d, j2_third),
        if_above(apart, CLOSE_SLOPES, fms(m_b, 2.0, b.j) * per_d, j2_third),
        if_above(apart, CLOSE_SLOPES, (m_b - m_a) * per_d, j2_third * 0.5),
    )


@inlined
def integrated_energy(
    a: Sample, b: Sample, bending: Vector, span: Vector, per_span: Vector
) -> Vector:
    """w (m + (α/2) g²) at the node between two cells, where `bending` is α / (2 dx²)."""
    d = b.slope - a.slope
    close = fms(b.j - a.j, d * (1 / 12), (a.phi + b.phi) * 0.5)
    mean = if_above(magnitude(d), CLOSE_SLOPES, (b.area - a.area) * (1.0 / d), close)
    return fma(bending * d, d * per_span, mean * span)
