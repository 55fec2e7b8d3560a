"""Models other than the two fits, on the same kernels."""

import numpy as np
import pytest

import gbensemble as gb

X = np.linspace(0, 10, 101)


@pytest.mark.parametrize("method", ["auto", "rosenbrock"])
@pytest.mark.parametrize("c", [0, 1.5])
def test_a_quadratic_phi_and_none_follow_the_linear_equation(c, method):
    """θ_t = c θ_xx − α θ_xxxx, in which each cosine decays by itself."""
    model = gb.own_model("spring", lambda u: c * u**2 / 2, span=4) if c else "none"
    k, heights, times = np.pi / 10 * np.array([1, 3, 5]), np.array([1, 0.5, 0.3]), [0, 0.1, 1]
    decay = np.exp(-np.outer(times, c * k**2 + 0.37 * k**4))
    exact = (heights * decay) @ np.cos(np.outer(k, X))
    ds = gb.simulate(exact[0], model=model, times=times, t_end=1, tolerance=0, method=method)
    assert abs(ds.theta.values[0] - exact).max() < 2e-3
    energy = 10 / 4 * ((heights * decay) ** 2 * (c * k**2 + 0.37 * k**4)).sum(axis=1)
    assert ds.energy.values[0, 1:] == pytest.approx(energy[1:], rel=5e-3)


@pytest.mark.parametrize("fit", ["sed", "ced"])
def test_a_fit_given_back_as_a_function_is_that_fit(fit):
    phi = gb.energy_density(fit)
    settings = {"times": [0.1, 1], "t_end": 10, "tolerance": 0, "profiles": False}
    starts = gb.random_profiles(24, length=25)
    ours = gb.simulate(starts, model=gb.own_model("again", phi, np.pi), **settings)
    theirs = gb.simulate(starts, model=fit, **settings)
    assert ((ours.grain_count == theirs.grain_count).mean("run") >= 0.9).all()
    assert (abs(ours.energy - theirs.energy) / (theirs.energy + 1e-6)).median("run").max() < 1e-3
