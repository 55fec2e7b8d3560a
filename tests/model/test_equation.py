import numpy as np
import pytest
import scipy.integrate

import gbensemble as gb
from benchmarks import lsoda
from gbensemble.equations.orientation_field.bar import discretisation

ALL_ENDS = pytest.mark.parametrize(
    "ends", discretisation.BOUNDARIES.values(), ids=discretisation.BOUNDARIES
)
BOTH = pytest.mark.parametrize("model", ["sed", "ced"])
SCHEMES = pytest.mark.parametrize("integrated", [True, False], ids=["integrated", "paper"])
THETA = gb.random_profiles([3], length=2)[0]
NUDGES = 1e-7 * np.eye(THETA.size)
UNEVEN = 0.1 * np.random.default_rng(0).choice([1, 2, 4], THETA.size - 1)
MESHES = pytest.mark.parametrize("dx", [0.1, UNEVEN], ids=["uniform", "uneven"])


def lengths(dx):
    """Of the bar that lie nearest to each node."""
    halves = dx * np.ones(THETA.size - 1) / 2
    return np.r_[halves, 0] + np.r_[0, halves]


@ALL_ENDS
@BOTH
@SCHEMES
@MESHES
def test_rate_is_minus_the_energy_gradient(model, ends, integrated, dx):
    arguments = 0.37, gb.energy_density(model), dx, ends, integrated
    rise = discretisation.energy(THETA + NUDGES, *arguments) - discretisation.energy(
        THETA - NUDGES, *arguments
    )
    expected = -rise / 2e-7 / lengths(dx)
    if ends.held:
        expected[[0, -1]] = 0
    np.testing.assert_allclose(
        discretisation.rate(THETA, *arguments), expected, rtol=1e-6, atol=1e-3
    )


def jacobian_by_differences(*arguments):
    change = discretisation.rate(THETA + NUDGES, *arguments) - discretisation.rate(
        THETA - NUDGES, *arguments
    )
    return change.T / 2e-7


@ALL_ENDS
@BOTH
@SCHEMES
@MESHES
def test_stiffness_is_minus_the_weighted_jacobian(model, ends, integrated, dx):
    phi = gb.energy_density(model)
    jacobian = jacobian_by_differences(0.37, phi, dx, ends._replace(held=False), integrated)
    expected = -lengths(dx)[:, None] * jacobian
    m = discretisation.derivatives(
        phi, discretisation.with_ghosts(np.diff(THETA) / dx, ends.ghost), integrated
    )
    w = discretisation.spans(dx, THETA.size - 1)
    bands = discretisation.stiffness((w * m.bb)[:-1] + (w * m.aa)[1:], w * m.ab, 0.37, dx, ends)
    lower = sum(np.diag(bands[k, : THETA.size - k], -k) for k in range(3))
    np.testing.assert_allclose(lower + np.tril(lower, -1).T, expected, rtol=1e-5, atol=1e-3)


@pytest.mark.slow
@BOTH
@SCHEMES
def test_the_peer_has_the_same_rate_and_its_exact_jacobian(model, integrated):
    phi = gb.energy_density(model)
    ours = 0.37, phi, 0.1, discretisation.BOUNDARIES["guided"], integrated
    theirs = THETA, 0.37, 0.1, lsoda.lookup_table(phi), integrated
    np.testing.assert_allclose(lsoda.rate(*theirs), discretisation.rate(THETA, *ours), atol=1e-7)
    packed, expected = lsoda.jacobian(*theirs, 5), jacobian_by_differences(*ours)
    for below in range(-2, 3):
        band = packed[2 + below, max(-below, 0) : THETA.size - max(below, 0)]
        np.testing.assert_allclose(band, np.diag(expected, -below), rtol=1e-5, atol=1e-2)


@BOTH
@pytest.mark.parametrize(("a", "b"), [(-0.2, 0.3), (1, 9), (-40, -2), (0.7, 0.7 + 9e-5), (2, 2)])
def test_the_integrated_scheme_takes_the_mean_of_phi(model, a, b):
    phi = gb.energy_density(model)
    shares = np.linspace(0, 1, 400_001)
    expected = scipy.integrate.trapezoid(phi(a + (b - a) * shares), shares)
    assert discretisation.mean_density(phi, np.array([a, b]), True) == pytest.approx(
        expected, rel=1e-6
    )


def test_interior_rate_is_the_papers_stencil():
    phi = gb.energy_density("sed")
    fourth = np.convolve(THETA, [1, -4, 6, -4, 1], "valid") / 0.1**4
    expected = -0.37 * fourth + np.diff(phi(np.diff(THETA) / 0.1, 1))[1:-1] / 0.1
    rate = discretisation.rate(THETA, 0.37, phi, 0.1, discretisation.BOUNDARIES["guided"])
    np.testing.assert_allclose(rate[2:-2], expected, rtol=1e-9)
