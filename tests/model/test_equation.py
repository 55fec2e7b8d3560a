import numpy as np
import pytest

import gbensemble as gb
from gbensemble.model import equation

ALL_ENDS = pytest.mark.parametrize("ends", equation.BOUNDARIES.values(), ids=equation.BOUNDARIES)
BOTH = pytest.mark.parametrize("model", ["sed", "ced"])
THETA = gb.random_profiles([3], length=2)[0]
NUDGES = 1e-7 * np.eye(THETA.size)


@ALL_ENDS
@BOTH
def test_rate_is_minus_the_energy_gradient(model, ends):
    arguments = 0.37, gb.energy_density(model), 0.1, ends
    rise = equation.energy(THETA + NUDGES, *arguments) - equation.energy(THETA - NUDGES, *arguments)
    expected = -rise / 2e-7 / (0.1 * equation.weights(THETA.size))
    if ends.held:
        expected[[0, -1]] = 0
    np.testing.assert_allclose(equation.rate(THETA, *arguments), expected, rtol=1e-6, atol=1e-3)


@ALL_ENDS
@BOTH
def test_stiffness_is_minus_the_weighted_jacobian(model, ends):
    phi = gb.energy_density(model)
    arguments = 0.37, phi, 0.1, ends._replace(held=False)
    change = equation.rate(THETA + NUDGES, *arguments) - equation.rate(THETA - NUDGES, *arguments)
    expected = -equation.weights(THETA.size)[:, None] * change.T / 2e-7
    bands = equation.stiffness(phi(np.diff(THETA) / 0.1, 2), 0.37, 0.1, ends)
    lower = sum(np.diag(bands[k, : THETA.size - k], -k) for k in range(3))
    np.testing.assert_allclose(lower + np.tril(lower, -1).T, expected, rtol=1e-5, atol=1e-2)


def test_interior_rate_is_the_papers_stencil():
    phi = gb.energy_density("sed")
    fourth = np.convolve(THETA, [1, -4, 6, -4, 1], "valid") / 0.1**4
    expected = -0.37 * fourth + np.diff(phi(np.diff(THETA) / 0.1, 1))[1:-1] / 0.1
    rate = equation.rate(THETA, 0.37, phi, 0.1, equation.BOUNDARIES["guided"])
    np.testing.assert_allclose(rate[2:-2], expected, rtol=1e-9)
