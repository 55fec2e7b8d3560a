"""The plane's equation in py-pde and in Exponax, each with its own derivatives.

Each function gives a `Stepping`. Both look J / |∇θ| up in an even table, which is the cheapest way.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity

# Takes θ on a periodic square, a step and a number of steps, and gives θ after them.
Stepping = Callable[[Array, float, int], Array]
_SPACING = 1e-4


def _table(density: EnergyDensity) -> Array:
    slopes = (np.arange(60_000) + 0.5) * _SPACING
    return np.asarray(density(slopes, 1) / slopes)


def py_pde(side: float, nodes: int, alpha: float, density: EnergyDensity) -> Stepping:
    """Its compiled Euler stepper. Its implicit ones iterate to a fixed point, at no longer step."""
    import pde

    grid, table = pde.CartesianGrid([[0, side]] * 2, nodes, periodic=True), _table(density)
    gradient, divergence, laplace = (
        grid.make_operator(name, bc="periodic", backend="numba")
        for name in ("gradient", "divergence", "laplace")
    )

    @numba.njit
    def rate(theta: Array, t: float) -> Array:
        flux = gradient(theta)
        for row in range(nodes):
            for column in range(nodes):
                slope = np.sqrt(flux[0, row, column] ** 2 + flux[1, row, column] ** 2)
                share = table[int(slope / _SPACING) if slope < 5.9 else -1]
                flux[0, row, column] *= share
                flux[1, row, column] *= share
        return divergence(flux) - alpha * laplace(laplace(theta))

    class Equation(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            return pde.ScalarField(grid, rate(state.data, t))

        def make_evolution_rate(self, *_: Any, **__: Any) -> Any:
            return rate

    @cache
    def stepper(h: float) -> Any:
        solver = pde.EulerSolver(Equation(), backend="numba", adaptive=False)
        return solver.make_stepper(pde.ScalarField(grid), h)

    def advance(theta: Array, h: float, steps: int) -> Array:
        state = pde.ScalarField(grid, theta.copy())
        stepper(h)(state, 0.0, h * steps)
        return np.asarray(state.data)

    return advance


def exponax(side: float, nodes: int, alpha: float, density: EnergyDensity, order: int) -> Stepping:
    """Exponential time differencing in float32, with −α Δ² as the linear part."""
    import exponax as ex
    import jax
    import jax.numpy as jnp

    table = jnp.asarray(_table(density))

    class Wells(ex.nonlin_fun.BaseNonlinearFun):
        derivative: Any

        def __init__(self, derivative: Any) -> None:
            super().__init__(2, nodes)
            self.derivative = derivative

        def __call__(self, waves: Any) -> Any:
            gradient = self.ifft(self.derivative * waves)
            rows = (jnp.linalg.norm(gradient, axis=0) / _SPACING).astype(int)
            flux = table.at[rows].get(mode="clip") * gradient
            return (self.derivative * self.fft(flux)).sum(axis=0, keepdims=True)

    class Stepper(ex.BaseStepper):
        def _build_linear_operator(self, derivative: Any) -> Any:
            return -alpha * (derivative**2).sum(axis=0, keepdims=True) ** 2

        def _build_nonlinear_fun(self, derivative: Any) -> Any:
            return Wells(derivative)

    @cache
    def repeated(h: float, steps: int) -> Any:
        one = Stepper(2, side, nodes, h, num_channels=1, order=order)
        return jax.jit(ex.RepeatedStepper(one, steps).__call__)  # it stays in Fourier space

    return lambda theta, h, steps: np.asarray(repeated(h, steps)(jnp.asarray(theta[None])))[0]


def largest_stable_step(advance: Stepping, nodes: int) -> float:
    """To 5 %: the largest at which faint noise on a grain dies away."""
    noise = 1e-7 * np.random.default_rng(0).standard_normal((nodes, nodes))
    stable, unstable = 1e-7, 1e-2
    while unstable > 1.05 * stable:
        h = (stable * unstable) ** 0.5
        dies = advance(noise, h, 100).std() < noise.std()
        stable, unstable = (h, unstable) if dies else (stable, h)
    return stable
