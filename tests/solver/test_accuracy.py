import numpy as np
import pytest

import gbensemble as gb
from benchmarks import lsoda
from tests import references
from tests.cases import pairwise

# An independent LSODA at atol 1e-7 with the paper's stencil, on al-110, for seeds 0, 1 and 2:
# grains, F and time of equilibrium.
REFERENCE = {
    ("sed", 0.1): [(51, 64.699, 45.2), (57, 73.088, 22.5), (58, 71.747, 35.4)],
    ("sed", 0.37): [(17, 40.029, 23.3), (15, 35.183, 28.4), (24, 56.203, 7.8)],
    ("sed", 1): [(6, 20.406, 75.7), (6, 20.262, 46.2), (5, 16.807, 29.4)],
    ("ced", 0.1): [(50, 69.461, 27.2), (56, 73.219, 29.1), (59, 76.562, 19.0)],
    ("ced", 0.37): [(19, 48.219, 4.2), (15, 37.694, 9.2), (23, 57.831, 6.4)],
    ("ced", 1): [(9, 35.100, 5.9), (9, 34.725, 6.0), (5, 18.167, 5.1)],
}
BACKENDS_AND_SCHEMES = {"backend": ["numba", "numpy"], "scheme": ["integrated", "paper"]}
BOTH = pytest.mark.parametrize("model", ["sed", "ced"])
SCHEMES = pytest.mark.parametrize("scheme", ["integrated", "paper"])


def outcomes(ds):
    return list(
        zip(ds.grain_count[:, -1].values, ds.energy[:, -1].values, ds.t_final.values, strict=True)
    )


def assert_accurate(ours, theirs):
    ours, theirs = np.array(ours), np.array(theirs)
    errors = np.median(abs(ours / theirs - 1), axis=0)
    assert len(ours) >= 24
    assert (ours[:, 0] == theirs[:, 0]).mean() >= 0.9
    assert errors[1] < 1e-3
    assert errors[2] < 0.05


@pytest.mark.parametrize(("scheme", "data", "length"), references.AT_REST)
def test_equilibria_agree_with_tight_lsoda(scheme, data, length):
    ours, theirs = [], []
    for model, alpha in references.CASES:
        ds = gb.simulate(gb.random_profiles(4, length), alpha, model, data, scheme=scheme)
        assert (ds.dx_used == references.MESHES[scheme][alpha]).all()
        ours += outcomes(ds)
        theirs += list(references.known(scheme, data, length, model, alpha))
    floor = [0, length < 100, 0]  # some short bars end with F = 0
    assert_accurate(np.add(ours, floor), np.add(theirs, floor))


@pytest.mark.slow
def test_lsodas_results_on_file_are_lsodas():
    case = "integrated", "al-110", 12, "sed", 1
    np.testing.assert_allclose(
        references.at_rest(*case, [0]), references.known(*case)[:1], 0.05, 1e-4
    )
    for case, rows in REFERENCE.items():
        on_file = references.known("paper", "al-110", 100, *case)[:3]
        np.testing.assert_allclose(on_file[:, :2], np.array(rows)[:, :2], rtol=0.03)


EQUAL_TIMES = {"tolerance": 0, "t_end": 10, "times": [0.1, 1, 10]}
FINE_MESH = {"paper": 0.025, "integrated": 0.05}
# LSODA's grains and F at those times on that mesh: al-110, α = 0.37, length 25, seeds 0 to 2.
FINE_REFERENCE = {
    ("paper", "sed"): (
        [[6, 3, 3], [6, 2, 1], [6, 5, 1]],
        [[12.973, 5.482, 5.372], [11.721, 2.455, 0], [12.426, 8.777, 0]],
    ),
    ("paper", "ced"): (
        [[6, 3, 3], [6, 2, 1], [6, 6, 1]],
        [[13.968, 5.876, 5.794], [12.807, 2.663, 0], [13.403, 13.261, 0]],
    ),
    ("integrated", "sed"): (
        [[6, 3, 3], [6, 2, 1], [6, 4, 1]],
        [[13.015, 5.499, 5.384], [11.759, 2.452, 0], [12.470, 7.764, 0]],
    ),
    ("integrated", "ced"): (
        [[6, 3, 3], [6, 2, 1], [6, 6, 1]],
        [[14.015, 5.900, 5.787], [12.844, 2.670, 0], [13.462, 13.105, 0]],
    ),
}


@BOTH
@SCHEMES
def test_a_fine_mesh_gives_the_reference_values(model, scheme):
    dx = FINE_MESH[scheme]
    starts = gb.random_profiles(3, 25, dx)
    ds = gb.simulate(starts, 0.37, model, dx=dx, scheme=scheme, **EQUAL_TIMES)
    grains, energy = FINE_REFERENCE[scheme, model]
    np.testing.assert_array_equal(ds.grain_count[:, 1:], grains)
    errors = abs(ds.energy[:, 1:] - energy) / np.maximum(energy, 1)
    assert errors.median() < 1e-3
    assert errors.max() < 1e-2  # SED's seed 2 is losing a boundary just at t = 1


@BOTH
@SCHEMES
def test_a_fine_mesh_agrees_with_tight_lsoda_at_each_time(model, scheme):
    starts, theirs = gb.random_profiles(24, 10, 0.025), references.known(scheme, model)
    ds = gb.simulate(starts, 0.37, model, dx=0.025, scheme=scheme, **EQUAL_TIMES)
    same = ds.grain_count.values[:, 1:] == theirs[..., 0]
    errors = abs(ds.energy.values[:, 1:] - theirs[..., 1]) / np.maximum(theirs[..., 1], 0.01)
    assert (same.mean(axis=0) >= 0.9).all()
    assert (np.median(errors, axis=0) < 1e-3).all()


@BOTH
@SCHEMES
def test_step_tolerance_tightens_either_method(model, scheme):
    starts, exact = gb.random_profiles(4, 3, 0.025), references.known(scheme, model, 0.01)
    settings = {"dx": 0.025, "t_end": 0.01, "tolerance": 0, "scheme": scheme}
    # What a stage leaves unsettled falls only as the tolerance's root, and that shows once the
    # step's own error is as small as the integrated scheme's.
    gain = 10 if scheme == "paper" else 5
    for method in ("rosenbrock", "implicit"):
        loose, tight = (
            gb.simulate(starts, 0.37, model, method=method, step_tolerance=tolerance, **settings)
            for tolerance in (1e-3, 1e-5)
        )
        errors = [abs(ds.theta_final - exact).mean() for ds in (loose, tight)]
        assert errors[1] < errors[0] / gain, method


def decay(dx, steps, **settings):
    """What is left at t = 0.01 of a small cosine, in a number of equal steps or more."""
    theta = 1e-8 * np.cos(np.pi * np.linspace(0, 4, round(4 / dx) + 1))
    times = np.linspace(0, 0.01, steps + 1)
    ds = gb.simulate(theta, 0.37, dx=dx, t_end=0.01, times=times, tolerance=0, **settings)
    return float(ds.theta_final[0, 0]) / 1e-8


def analytic(k, averaged=1):
    return np.exp(-0.01 * (averaged * gb.energy_density("sed")(0, 2) * k**2 + 0.37 * k**4))


@pairwise(method=["rosenbrock", "implicit", "explicit"], **BACKENDS_AND_SCHEMES)
def test_a_small_sine_decays_at_the_analytic_rate(method, backend, scheme):
    left = decay(0.1, 400, method=method, backend=backend, scheme=scheme)
    on_the_mesh = 2 / 0.1 * np.sin(np.pi * 0.1 / 2)
    # Where φ is a parabola, integrating it averages J over three cells as 1 : 4 : 1.
    averaged = 1 - (0.1 * on_the_mesh) ** 2 / 6 if scheme == "integrated" else 1
    assert np.log(left) == pytest.approx(np.log(analytic(on_the_mesh, averaged)), rel=0.01)
    assert np.log(left) == pytest.approx(np.log(analytic(np.pi)), rel=0.02 + 1 - averaged)


@SCHEMES
def test_second_order_in_space(scheme):
    left = [decay(dx, 4000, scheme=scheme) for dx in (0.2, 0.1, 0.05)]
    errors = abs(np.log(np.divide(left, analytic(np.pi))))
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.1)


@pytest.mark.slow
@pairwise(method=["rosenbrock", "implicit"], **BACKENDS_AND_SCHEMES)
def test_second_order_in_time_on_a_nonlinear_problem(method, backend, scheme):
    theta = 0.25 * np.cos(np.pi * np.linspace(0, 4, 41) / 4)
    settings = {"dx": 0.1, "t_end": 0.01, "tolerance": 0, "scheme": scheme}
    exact = lsoda.solve(theta, 0.37, gb.energy_density("sed"), atol=1e-13, **settings)
    errors = []
    for steps in (100, 200, 400):
        times = np.linspace(0, 0.01, steps + 1)
        ds = gb.simulate(theta, times=times, method=method, backend=backend, **settings)
        assert ds.steps[0] < steps + 12  # the snapshots set the step, after a short ramp
        errors.append(abs(ds.theta_final.values[0] - exact.theta).max())
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.2)


def test_no_run_sticks_at_a_well_where_j2_jumps():
    """Seed 9 has a cell at the well at 2.26. A stage that overshoots needs 80,000 steps there."""
    steps = gb.simulate(gb.random_profiles(16), 0.1, scheme="paper", profiles=False).steps
    assert steps.max() < 2 * steps.median()


@SCHEMES
def test_a_mesh_far_finer_than_needed_takes_no_more_steps_to_the_same_answer(scheme):
    usual, finest = (
        gb.simulate(gb.random_profiles(4, 10, dx), 1, "ced", dx=dx, scheme=scheme, **EQUAL_TIMES)
        for dx in (0.025, 0.003125)
    )
    assert (finest.steps < 1.5 * usual.steps).all()
    np.testing.assert_array_equal(finest.grain_count[:, 1:], usual.grain_count[:, 1:])
    assert abs(finest.energy[:, 1] / usual.energy[:, 1] - 1).median() < 0.01
