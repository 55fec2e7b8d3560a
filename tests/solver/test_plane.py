"""The plane's solver, against the radial equation, the bar, a Fourier method and forward Euler."""

import numpy as np
import pytest

import gbensemble as gb
from benchmarks import round_grain
from gbensemble.ensemble import simulate
from gbensemble.equations.orientation_field.initial import voronoi_theta
from gbensemble.equations.orientation_field.plane import admm, numba_backend, numpy_backend
from gbensemble.equations.orientation_field.plane.discretisation import Plane
from tests import references, thin_film

EDGES = pytest.mark.parametrize("periodic", [False, True], ids=["guided", "periodic"])


def grains(plane, seed=0):
    return voronoi_theta(plane, seed, 4, np.pi)


def solved(theta, periodic=False, **settings):
    boundary = "periodic" if periodic else "guided"
    return gb.simulate([theta], boundary=boundary, **{"tolerance": 0} | settings).isel(run=0)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["sed", "ced"])
def test_a_round_grain_shrinks_as_the_radial_equation_says(model):
    """A quarter between mirrors is the whole in a periodic square."""
    run = solved(round_grain.start(np.arange(129) / 10), model=model, t_end=3, times=[1, 2])
    theta = run.theta.values[1:]
    assert abs(round_grain.errors_in_loss(model, theta, 0.1)).max() < 0.05
    assert np.ptp(round_grain.radii(theta[-1], 0.1)) < 0.1  # round, within a cell
    turned = theta[:, 0, 0] - theta[:, -1, -1]
    assert turned == pytest.approx(round_grain.MISORIENTATIONS[model], abs=0.01)


@pytest.mark.parametrize("model", ["sed", "ced"])
def test_a_start_that_is_flat_in_y_follows_the_bar(model):
    x = np.arange(241) * 0.05
    start = 1.2 * np.clip(x - 3, 0, 1) - 0.9 * np.clip(x - 7, 0, 1)
    settings = {"model": model, "dx": 0.05, "t_end": 1, "times": [0.1], "tolerance": 0}
    bar, plane = gb.simulate(start, **settings).isel(run=0), solved([start] * 7, **settings)
    assert np.ptp(plane.theta.values, axis=1).max() < 1e-4
    # The plane samples φ where the bar integrates it, which may hold a boundary back by a cell.
    apart = abs(plane.theta - bar.theta)
    assert apart.max() < 0.05 * 1.3
    assert apart.sel(x=[0, 5.5, 12]).max() < 0.012  # within the grains
    assert plane.energy.values[1:] / 0.3 == pytest.approx(bar.energy.values[1:], rel=0.01)


@pytest.mark.slow
def test_the_thin_film_of_li_and_liu():
    nodes, (energy, spread) = 384, references.known("thin film").T
    film = gb.own_model("film", lambda u: (u**2 - 1) ** 2 / 4, span=3)
    case = {"alpha": thin_film.ALPHA, "model": film, "dx": 2 * np.pi / nodes}
    times = {"t_end": thin_film.TIMES[-1], "times": thin_film.TIMES}
    run = solved(thin_film.start(nodes), periodic=True, **case, **times).isel(time=slice(1, None))
    assert run.energy.values == pytest.approx(energy, rel=0.01)
    assert run.theta.std(["x", "y"]).values == pytest.approx(spread, rel=0.01)


@EDGES
@pytest.mark.parametrize("model", ["sed", "ced", "none"])
def test_f_never_rises_and_the_mean_is_conserved(model, periodic):
    plane = Plane((70, 80), 0.1, periodic)
    run = solved(grains(plane), periodic, model=model, t_end=2, snapshots=100)
    assert (np.diff(run.energy) <= 0).all()
    assert run.energy[-1] < run.energy[0] / 2
    afresh = [
        plane.energy(theta, 0.37, gb.energy_density(model))
        for theta in run.theta.values[::20].astype(float)
    ]
    assert afresh == pytest.approx(run.energy.values[::20], rel=1e-4)
    assert plane.mean(run.theta_final.values) == pytest.approx(plane.mean(grains(plane)), abs=1e-12)


@pytest.mark.slow
@EDGES
def test_a_polycrystal_follows_forward_euler_and_closer_with_a_tighter_tolerance(periodic):
    plane, density, end = Plane((40, 50), 0.2, periodic), gb.energy_density("sed"), 0.05
    theta = start = grains(plane)
    for _ in range(1000):
        theta = theta + end / 1000 * plane.rate(theta, 0.37, density)
    errors = []
    for tolerance in (1e-3, 3e-5):
        run = solved(start, periodic, dx=0.2, t_end=end, snapshots=1, step_tolerance=tolerance)
        errors.append(np.linalg.norm(run.theta_final - theta) / np.linalg.norm(theta - start))
    assert errors[0] < 0.03
    assert errors[1] < errors[0] / 2


@EDGES
@pytest.mark.parametrize("cells", [(3, 3), (19, 37)])
def test_the_kernels_do_the_iterations_of_their_numpy_twin(cells, periodic):
    plane, density, rho, tau = Plane(cells, 0.1, periodic), gb.energy_density("ced"), 128.0, 1e-3
    start = np.random.default_rng(0).normal(0, 0.05, plane.shape)
    bending, stretching = admm.eigenvalues(plane)
    inverse = 1 / (1 / tau + 0.37 * bending + rho * stretching)
    results = []
    for backend in (numpy_backend, numba_backend):
        own = backend.PlaneAdmm(plane, density, np.float32, 1)
        own.theta[:] = start
        own.prepare(start, tau, rho, inverse, admm.prox_lines(density, rho))
        changes = [own.iterate(momentum) for momentum in (0.0, 0.35, 0.35)]
        results.append(np.r_[own.theta.ravel(), changes, own.measure(0.37)])
    np.testing.assert_allclose(*results, rtol=2e-4, atol=1e-6)


def test_the_numpy_back_end_gives_the_same_run():
    start = grains(Plane((70, 80), 0.1))
    ours, twin = (
        solved(start, t_end=0.005, snapshots=2, backend=own) for own in ("numba", "numpy")
    )
    np.testing.assert_allclose(ours.energy, twin.energy, rtol=2e-3)
    assert abs(ours.theta - twin.theta).max() < 0.02 * abs(ours.theta - start).max()


@EDGES
def test_threads_leave_the_bits_as_they_are(periodic, monkeypatch):
    monkeypatch.setattr(numba_backend, "_NODES_A_THREAD", 100)
    start, results = grains(Plane((101, 90), 0.1, periodic)), []
    for cores in (1, 3):
        monkeypatch.setattr(simulate, "usable_cores", lambda cores=cores: cores)
        results.append(solved(start, periodic, model="ced", t_end=0.01, snapshots=1).theta_final)
    assert results[0].values.tobytes() == results[1].values.tobytes()


def test_a_single_crystal_is_at_rest_and_an_overflow_fails():
    assert gb.simulate(np.full((1, 9, 9), 2.0)).status == 1
    with pytest.warns(UserWarning, match="1 of 1 runs failed"):
        gb.simulate(np.random.default_rng(0).normal(0, 1e30, (1, 9, 9)))


@pytest.mark.parametrize("model", ["sed", "ced"])
@pytest.mark.parametrize("factor", [1e-5, 1e4])
def test_phi_and_alpha_together_only_set_the_unit_of_time(model, factor):
    def energies(factor):
        scale = gb.energy_density(model).scale / factor
        times = {"t_end": 1 / factor, "times": [0.1 / factor]}
        run = solved(start, model=model, alpha=0.37 * factor, energy_scale=scale, **times)
        return run.energy.values / factor

    start = grains(Plane((80, 80), 0.1))
    np.testing.assert_allclose(energies(factor), energies(1), rtol=0.01)


def test_the_mesh_and_the_steps_converge_at_their_orders():
    """Under φ = u² / 2 a wave decays at the rate k² + α k⁴."""
    spring, k, end = gb.own_model("spring", lambda u: u**2 / 2, span=4), np.pi / 2, 0.1

    def run(cells, tolerance):
        x = np.arange(cells) * 4 / cells
        wave = 0.3 * np.sin(k * x) * np.cos(k * x[:, None])
        case = {"dx": 4 / cells, "t_end": end, "snapshots": 1, "step_tolerance": tolerance}
        return solved(wave, periodic=True, model=spring, **case), wave

    errors = []
    for cells in (8, 16, 32):
        result, wave = run(cells, 1e-7)
        exact = wave * np.exp(-(2 * k**2 + 0.37 * 4 * k**4) * end)
        errors.append(abs(result.theta_final - exact).max())
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.15)

    loose, tight = (run(32, tolerance)[0] for tolerance in (3e-5, 3e-6))
    gain = np.divide(*(abs(own.theta_final - result.theta_final).max() for own in (loose, tight)))
    assert np.log(gain) / np.log(tight.steps / loose.steps) > 1.7  # BDF2
