"""The back end to read: the batch is one (run, node) array, advanced at once."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from gbensemble.model import Array, equation
from gbensemble.model.density import EnergyDensity
from gbensemble.model.grains import count_grains
from gbensemble.solver import control
from gbensemble.solver.control import CLOCK, GAMMA, Rules

# Runs beyond this many nodes in all wait for a free row, which bounds the temporaries.
_BATCH_NODES = 250_000


class _Batch:
    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        self.density, self.rules = density, rules
        self.ends = equation.Ends(rules.ghost, rules.held)
        self.clocks: Any = np.zeros(max(1, min(runs, _BATCH_NODES // nodes)), CLOCK)
        self.theta = np.zeros((self.clocks.size, nodes))

    def load(self, lane: int, theta: Array) -> None:
        self.theta[lane] = theta

    def read(self, lane: int) -> Array:
        return np.array(self.theta[lane])

    def measure(self, theta: Array, alpha: float) -> tuple[float, int]:
        energy = equation.energy(theta, alpha, self.density, self.rules.dx, self.ends)
        return float(energy), int(count_grains(theta, self.rules.dx))

    def rate(self, theta: Array, alpha: Array) -> Array:
        form = "j2" if self.rules.j2_form else "flux"
        return equation.rate(theta, alpha, self.density, self.rules.dx, self.ends, form)

    def advance(self) -> None:
        """Try one step of every running run."""
        lanes = np.flatnonzero(self.clocks["running"])
        clocks = [self.clocks[lane] for lane in lanes]
        theta, alpha = self.theta[lanes], self.clocks["alpha"][lanes, None]
        j2 = self.density(np.diff(theta) / self.rules.dx, 2)
        h, velocity, accepted = self.attempt(clocks, theta, alpha, j2)
        self.theta[lanes[accepted]] += (h[:, None] * velocity)[accepted]
        speed, least_j2 = abs(velocity).max(axis=1), j2.min(axis=1)
        for clock, *outcome in zip(clocks, h, accepted, speed, least_j2, strict=True):
            control.record(clock, self.rules, *outcome)

    def attempt(
        self, clocks: list[control.Clock], theta: Array, alpha: Array, j2: Array
    ) -> tuple[Array, Array, list[bool]]:
        """Each run's step h, its Δθ / h, and whether the step stands."""
        raise NotImplementedError


class ArrayEuler(_Batch):
    """Forward Euler, as in section 3 of the paper."""

    def attempt(
        self, clocks: list[control.Clock], theta: Array, alpha: Array, j2: Array
    ) -> tuple[Array, Array, list[bool]]:
        dx = self.rules.dx
        on_nodes = self.density(equation.node_slopes(theta, dx, self.ends), 2)
        largest_j2 = np.maximum(j2.max(axis=1), on_nodes.max(axis=1))
        velocity = self.rate(theta, alpha)
        finite = [bool(np.isfinite(row).all()) for row in velocity]
        for clock, largest, sound in zip(clocks, largest_j2, finite, strict=True):
            clock["h"] = control.explicit_step(clock["alpha"], largest, dx) if sound else 0.0
        return np.array([control.next_step(clock) for clock in clocks]), velocity, finite


class ArrayRosenbrock(_Batch):
    """ROS2: two stages, second order and L-stable, with the exact Jacobian A.

        (I − γhA) k1 = f(θ)    (I − γhA) k2 = f(θ + γh k1) − 2γ k1    Δθ = h (γ k1 + k2 / (2γ))

    The stage is a linearly implicit Euler step, so it never overshoots a stiff mode. A stage at
    θ + h k1 overshoots 3.4-fold, and then sticks at false fixed points where J2 jumps at a well.
    The error is the largest slope of Δθ − h k1.
    """

    def attempt(
        self, clocks: list[control.Clock], theta: Array, alpha: Array, j2: Array
    ) -> tuple[Array, Array, list[bool]]:
        h = np.array([control.next_step(clock) for clock in clocks])
        # Times W / (γh) the system is symmetric, and positive definite unless h outruns a mode.
        mass = equation.weights(theta.shape[1]) / (GAMMA * h[:, None])
        bands = equation.stiffness(j2, alpha, self.rules.dx, self.ends)
        bands[:, 0] += mass
        moving = slice(1, -1) if self.ends.held else slice(None)
        factors = [lapack.dpbtrf(matrix[:, moving], lower=1) for matrix in bands]

        def solve(right: Array) -> Array:
            k = np.zeros_like(right)
            for run, ((factor, bad_pivot), row) in enumerate(
                zip(factors, mass * right, strict=True)
            ):
                if bad_pivot:
                    k[run] = np.nan
                else:
                    k[run, moving] = lapack.dpbtrs(factor, row[moving], lower=1)[0]
            return k

        k1 = solve(self.rate(theta, alpha))
        k2 = solve(self.rate(theta + GAMMA * h[:, None] * k1, alpha) - 2 * GAMMA * k1)
        velocity = GAMMA * k1 + k2 / (2 * GAMMA)
        errors = h * abs(np.diff(velocity - k1)).max(axis=1) / self.rules.dx
        accepted = [
            control.adapt(clock, self.rules, step, error)
            for clock, step, error in zip(clocks, h, errors, strict=True)
        ]
        return h, velocity, accepted
