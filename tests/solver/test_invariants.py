import numpy as np
import pytest

import gbensemble as gb
from gbensemble.equations.orientation_field.bar import discretisation, iteration, numba_backend
from gbensemble.equations.variables import METHODS as METHODS_USED
from tests.cases import pairwise
from tests.processes import assert_same_bits

STARTS = gb.random_profiles(11, length=5)
BOUNDARIES = pytest.mark.parametrize("boundary", discretisation.BOUNDARIES)
BOTH = pytest.mark.parametrize("model", ["sed", "ced"])
BACKENDS = pytest.mark.parametrize("backend", ["numba", "numpy"])
METHODS = pytest.mark.parametrize("method", ["rosenbrock", "implicit", "explicit"])
SCHEMES = pytest.mark.parametrize("scheme", ["integrated", "paper"])
EACH_PAIR = pairwise(
    boundary=discretisation.BOUNDARIES,
    method=["rosenbrock", "implicit", "explicit"],
    model=["sed", "ced"],
    scheme=["integrated", "paper"],
)


@EACH_PAIR
def test_energy_never_rises_and_the_ends_do_as_told(boundary, model, method, scheme):
    settings = {"boundary": boundary, "method": method, "scheme": scheme, "dx": 0.1}
    t_end = 0.05 if method == "explicit" else 1000
    ds = gb.simulate(STARTS[:4], 0.37, model, t_end=t_end, snapshots=300, **settings)
    ends, final = discretisation.BOUNDARIES[boundary], ds.theta_final.values
    # ROS2 never looks at F, and one of its steps may lift a cell a little way out of a cusp.
    slack = 1e-5 * ds.energy[:, -1] if (method, model) == ("rosenbrock", "ced") else 0
    assert (ds.energy.diff("time") < 1e-9 + slack).all()
    phi = gb.energy_density(model)
    expected = discretisation.energy(final, 0.37, phi, 0.1, ends, scheme == "integrated")
    np.testing.assert_allclose(ds.energy[:, -1], expected, rtol=1e-10, atol=1e-12)
    if ends.held:
        np.testing.assert_array_equal(final[:, [0, -1]], STARTS[:4, [0, -1]])
    else:
        np.testing.assert_allclose(np.trapezoid(final), np.trapezoid(STARTS[:4]), atol=1e-8)


@EACH_PAIR
def test_the_back_ends_take_the_same_steps(boundary, model, method, scheme):
    """Over a short time only: cells that snap into cusps amplify rounding, step by step."""
    t_end = 2e-5 if model == "ced" and method != "explicit" else 5e-4
    settings = {"boundary": boundary, "method": method, "t_end": t_end, "scheme": scheme, "dx": 0.1}
    fast, plain = (
        gb.simulate(STARTS[:3], [0.1, 0.37, 1], model, backend=backend, **settings)
        for backend in ("numba", "numpy")
    )
    np.testing.assert_allclose(fast.theta_final, plain.theta_final, rtol=0, atol=1e-8)
    np.testing.assert_allclose(fast.energy, plain.energy, rtol=1e-7)
    np.testing.assert_array_equal(fast.grain_count, plain.grain_count)
    np.testing.assert_array_equal(fast.steps, plain.steps)


def test_the_back_ends_agree_on_the_j2_form():
    settings = {"form": "j2", "method": "explicit", "allow_ill_posed": True, "t_end": 1e-4}
    fast, plain = (gb.simulate(STARTS[0], backend=b, **settings) for b in ("numba", "numpy"))
    np.testing.assert_allclose(fast.theta_final, plain.theta_final, atol=1e-9)


@BOTH
@SCHEMES
def test_methods_and_back_ends_reach_the_same_equilibrium(model, scheme):
    start, settings = gb.random_profiles([1], length=5), {"scheme": scheme, "dx": 0.1}
    default = gb.simulate(start, 0.37, model, method="explicit", **settings)
    in_numpy = "implicit" if (model == "ced") == (scheme == "integrated") else "rosenbrock"
    for method, backend in (("rosenbrock", "numba"), ("implicit", "numba"), (in_numpy, "numpy")):
        ds = gb.simulate(start, 0.37, model, method=method, backend=backend, **settings)
        np.testing.assert_allclose(ds.theta_final, default.theta_final, atol=1e-3)
        assert ds.t_final.item() == pytest.approx(default.t_final.item(), rel=0.1)


@pairwise(
    method=["rosenbrock", "implicit", "explicit"],
    backend=["numba", "numpy"],
    scheme=["integrated", "paper"],
)
def test_a_run_has_the_same_bits_in_any_batch(backend, method, scheme):
    quick = (
        {"t_end": 3e-4, "dx": 0.1, "snapshots": 2}
        if backend == "numpy" or method == "explicit"
        else {}
    )
    alphas, models = np.linspace(0.1, 1, 22), np.repeat(["sed", "ced"], 11)

    def solve(rows):
        chosen = STARTS[rows % 11], alphas[rows], models[rows]
        return gb.simulate(
            *chosen, seeds=rows, backend=backend, method=method, scheme=scheme, **quick
        )

    whole = solve(np.arange(22))
    for rows in map(np.array, ([0], [21], [13, 2, 5, 20], np.arange(22)[::-1])):
        assert_same_bits(solve(rows), whole.isel(run=rows))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "scheme"), [("rosenbrock", "paper"), ("implicit", "integrated")]
)
def test_the_lanes_of_another_cpu_give_the_same_bits(method, scheme, monkeypatch):
    def solve(lanes):
        monkeypatch.setattr(numba_backend, "LANES", lanes)
        return gb.simulate(STARTS, 0.37, "ced", method=method, scheme=scheme)

    assert_same_bits(solve(4), solve(8))


@BOTH
def test_shifting_negating_and_mirroring_change_nothing_else(model):
    theta = STARTS[0]
    ds = gb.simulate([theta, theta + 3, -theta, theta[::-1]], 0.37, model, t_end=0.01)
    plain, shifted, negated, mirrored = ds.theta_final.values
    np.testing.assert_allclose([shifted - 3, -negated, mirrored[::-1]], [plain] * 3, atol=1e-4)


@BACKENDS
@METHODS
def test_a_failing_run_leaves_the_others_untouched(backend, method):
    settings = {"backend": backend, "method": method, "t_end": 1e-4}
    starts = STARTS[:4] * [[1], [1], [1e306], [1]]
    with pytest.warns(UserWarning, match="runs failed") as caught:
        ds = gb.simulate(starts, [0.37, 0, 0.37, 0.5], **settings)
    assert any("ill-posed" in str(warning.message) for warning in caught)
    assert ds.status.values.tolist() == [2, 3, 3, 2]
    assert (
        ds[["energy", "grain_count", "theta_final"]].isel(run=[1, 2]).count().to_dataarray().sum()
        == 0
    )
    sound = gb.simulate(STARTS[[0, 3]], [0.37, 0.5], seeds=[0, 3], **settings)
    assert_same_bits(ds.isel(run=[0, 3]), sound)


@pytest.mark.parametrize(
    "settings",
    [
        {"alpha": 1e300},
        {"max_steps": 10},
        {"max_steps": 10, "method": "implicit"},
        {"alpha": 1e25, "method": "explicit", "t_end": 1e-9},
    ],
)
def test_a_run_that_cannot_advance_fails(settings):
    with pytest.warns(UserWarning, match="failed|explicit method"):
        assert gb.simulate(STARTS[0], **settings).status == 3


def test_snapshots_land_on_time_and_then_hold_the_final_state():
    ds = gb.simulate(STARTS[0], times=[0.01, 500, 600]).isel(run=0)
    assert ds.time.values.tolist() == [0, 0.01, 500, 600, 1000]
    early = gb.simulate(STARTS[0], times=[0.01], t_end=0.01).isel(run=0)
    assert (ds.status, early.status, early.t_final) == (1, 2, 0.01)
    np.testing.assert_array_equal(ds.theta[1], early.theta_final.astype("f4"))
    np.testing.assert_array_equal(ds.theta[2:], [ds.theta_final.astype("f4")] * 3)
    assert gb.simulate(STARTS[0], tolerance=0).t_final == 1000


@pairwise(model=["sed", "ced"], backend=["numba", "numpy"], scheme=["integrated", "paper"])
def test_alpha_is_only_a_unit_of_length(model, backend, scheme):
    """x and θ times s, with α and t times s², leave the discrete equation as it is."""
    settings = {"tolerance": 0, "snapshots": 1, "method": "implicit", "backend": backend}
    settings["scheme"] = scheme
    start = gb.random_profiles(2, length=3, dx=0.025)
    plain = gb.simulate(start, 0.37, model, dx=0.025, t_end=0.125, **settings)
    doubled = gb.simulate(2 * start, 4 * 0.37, model, dx=0.05, t_end=0.5, **settings)
    np.testing.assert_allclose(doubled.theta_final, 2 * plain.theta_final.values, atol=1e-12)
    np.testing.assert_allclose(doubled.energy, 2 * plain.energy.values, rtol=1e-10, atol=1e-20)
    np.testing.assert_array_equal(doubled.steps, plain.steps)


@BOTH
@BOUNDARIES
@SCHEMES
def test_on_a_fine_mesh_energy_never_rises_and_the_mean_is_kept(model, boundary, scheme):
    starts = gb.random_profiles(8, length=10, dx=0.025)
    settings = {"dx": 0.025, "tolerance": 0, "t_end": 10, "snapshots": 400, "boundary": boundary}
    ds = gb.simulate(starts, 0.37, model, scheme=scheme, **settings)
    assert (ds.method_used == METHODS_USED.index("implicit")).all()
    assert ds.energy.diff("time").max() < 1e-9
    if not discretisation.BOUNDARIES[boundary].held:
        np.testing.assert_allclose(np.trapezoid(ds.theta_final), np.trapezoid(starts), atol=1e-6)


@BACKENDS
def test_an_iteration_that_cannot_converge_ends_as_a_failed_run(backend, monkeypatch):
    for module in (numba_backend, iteration):
        measured = module.scales_of
        monkeypatch.setattr(
            module, "scales_of", lambda *given, of=measured: of(*given)._replace(close=0.0)
        )
    with pytest.warns(UserWarning, match="step shrank to nothing"):
        assert gb.simulate(STARTS[0, :11], method="implicit", backend=backend).status == 3


def test_auto_chooses_by_a_runs_own_settings_and_says_so():
    alphas, models = [0.1, 1, 1, 8], ["ced", "ced", "sed", "sed"]
    ds = gb.simulate(STARTS[:4], alphas, models, scheme="paper")
    methods = [ds.method_used.flag_meanings.split()[code] for code in ds.method_used.values]
    assert methods == ["rosenbrock", "implicit", "rosenbrock", "implicit"]
    for run, method in enumerate(methods):
        alone = gb.simulate(
            STARTS[run], alphas[run], models[run], seeds=[run], method=method, scheme="paper"
        )
        assert_same_bits(ds.isel(run=[run]).drop_vars("method_used"), alone)


@BOUNDARIES
@pytest.mark.parametrize("dx", [0.1, 0.05])
def test_no_implicit_step_goes_uphill_on_a_mesh_that_only_just_pins(boundary, dx):
    settings = {"dx": dx, "boundary": boundary, "method": "implicit", "snapshots": 300}
    ds = gb.simulate(gb.random_profiles(16, 8, dx), 0.37, "ced", "cu-110", **settings)
    assert ds.energy.diff("time").max() < 1e-9
