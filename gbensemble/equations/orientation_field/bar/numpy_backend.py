"""The back end to read: the batch is one (run, node) array, advanced at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.orientation_field import control
from gbensemble.equations.orientation_field.bar import discretisation, grading, iteration
from gbensemble.equations.orientation_field.bar.grading import Nodes
from gbensemble.equations.orientation_field.control import CLOCK, GAMMA, Rules
from gbensemble.equations.orientation_field.driver import Measures, Stepper
from gbensemble.equations.orientation_field.grains import count_grains, grain_share

# Runs beyond this many nodes in all wait for a free row, which bounds the temporaries.
_BATCH_NODES = 250_000


class _Batch(Stepper):
    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        self.density, self.rules = density, rules
        self.ends = discretisation.Ends(rules.ghost, rules.held)
        self.clocks: Any = np.zeros(max(1, min(runs, _BATCH_NODES // nodes)), CLOCK)
        self.theta = np.zeros((self.clocks.size, nodes))

    def load(self, lane: int, theta: Array) -> None:
        self.theta[lane] = theta

    def read(self, lane: int) -> Array:
        return np.array(self.theta[lane])

    def measure(self, lane: int) -> Measures:
        return self.measure_profile(self.read(lane), self.clocks["alpha"][lane])

    def measure_profile(self, theta: Array, alpha: float, nodes: Nodes = None) -> Measures:
        """Without `nodes`, it is on the uniform mesh."""
        dx = self.rules.dx * (1 if nodes is None else np.diff(nodes))
        energy = discretisation.energy(
            theta, alpha, self.density, dx, self.ends, self.rules.integrated
        )
        return Measures(float(energy), int(count_grains(theta, dx)), float(grain_share(theta, dx)))

    def rate(self, theta: Array, alpha: Array) -> Array:
        rules = self.rules
        if rules.j2_form:
            return discretisation.rate_in_j2_form(theta, alpha, self.density, rules.dx, self.ends)
        return discretisation.rate(
            theta, alpha, self.density, rules.dx, self.ends, rules.integrated
        )

    def factor(
        self, h: Array, alpha: Array, curvature: Array, cross: Array, dx: Array | float
    ) -> Callable[[Array], Array]:
        """A function that applies (I − γhA)⁻¹. It gives NaN for a run whose h outruns a mode."""
        # Times W / (γh) the system is symmetric, and positive definite but for those runs.
        cells = curvature.shape[1]
        mass = (
            discretisation.weights(cells + 1)
            * discretisation.spans(dx, cells)
            / (GAMMA * h[:, None])
        )
        bands = discretisation.stiffness(curvature, cross, alpha, dx, self.ends)
        bands[:, 0] += mass
        moving = slice(1, -1) if self.ends.held else slice(None)
        factors = [lapack.dpbtrf(matrix[:, moving], lower=1) for matrix in bands]

        def solve(right: Array) -> Array:
            solution = np.zeros_like(right)
            for run, (factor, bad_pivot) in enumerate(factors):
                if bad_pivot:
                    solution[run] = np.nan
                else:
                    row = (mass[run] * right[run])[moving]
                    solution[run, moving] = lapack.dpbtrs(factor, row, lower=1)[0]
            return solution

        return solve


class _WholeSteps(_Batch):
    """The methods that need no iteration."""

    def advance(self) -> None:
        """Try one step of every running run."""
        lanes = np.flatnonzero(self.clocks["running"])
        clocks = [self.clocks[lane] for lane in lanes]
        theta, alpha = self.theta[lanes], self.clocks["alpha"][lanes, None]
        h, velocity, accepted = self.attempt(clocks, theta, alpha)
        self.theta[lanes[accepted]] += (h[:, None] * velocity)[accepted]
        least_j2 = self.density(np.diff(theta) / self.rules.dx, 2).min(axis=1)
        speed = abs(velocity).max(axis=1)
        for clock, *outcome in zip(clocks, h, accepted, speed, least_j2, strict=True):
            control.record(clock, self.rules, *outcome)

    def attempt(
        self, clocks: list[control.Clock], theta: Array, alpha: Array
    ) -> tuple[Array, Array, list[bool]]:
        """Each run's step h, its Δθ / h, and whether the step is accepted."""
        raise NotImplementedError


class ArrayEuler(_WholeSteps):
    """Forward Euler, as in section 3 of the paper."""

    def attempt(
        self, clocks: list[control.Clock], theta: Array, alpha: Array
    ) -> tuple[Array, Array, list[bool]]:
        dx = self.rules.dx
        on_cells = self.density(np.diff(theta) / dx, 2)
        on_nodes = self.density(discretisation.node_slopes(theta, dx, self.ends), 2)
        largest_j2 = np.maximum(on_cells.max(axis=1), on_nodes.max(axis=1))
        velocity = self.rate(theta, alpha)
        finite = [bool(np.isfinite(row).all()) for row in velocity]
        for clock, largest, sound in zip(clocks, largest_j2, finite, strict=True):
            clock["h"] = control.explicit_step(clock["alpha"], largest, dx) if sound else 0.0
        return np.array([control.next_step(clock) for clock in clocks]), velocity, finite


class ArrayRosenbrock(_WholeSteps):
    """ROS2: two stages, second order and L-stable, with the exact Jacobian A.

        (I − γhA) k1 = f(θ)    (I − γhA) k2 = f(θ + γh k1) − 2γ k1    Δθ = h (γ k1 + k2 / (2γ))

    The stage is a linearly implicit Euler step, so it never overshoots a stiff mode. A stage at
    θ + h k1 overshoots 3.4-fold, and then sticks at false fixed points where J2 jumps at a well.
    The error is the largest slope of Δθ − h k1.
    """

    def attempt(
        self, clocks: list[control.Clock], theta: Array, alpha: Array
    ) -> tuple[Array, Array, list[bool]]:
        h = np.array([control.next_step(clock) for clock in clocks])
        dx = self.rules.dx
        slopes = discretisation.with_ghosts(np.diff(theta) / dx, self.ends.ghost)
        m = discretisation.derivatives(self.density, slopes, self.rules.integrated)
        solve = self.factor(h, alpha, dx * (m.bb[:, :-1] + m.aa[:, 1:]), dx * m.ab, dx)
        k1 = solve(self.rate(theta, alpha))
        k2 = solve(self.rate(theta + GAMMA * h[:, None] * k1, alpha) - 2 * GAMMA * k1)
        velocity = GAMMA * k1 + k2 / (2 * GAMMA)
        errors = h * abs(np.diff(velocity - k1)).max(axis=1) / self.rules.dx
        accepted = [
            control.adapt(clock, self.rules, step, error)
            for clock, step, error in zip(clocks, h, errors, strict=True)
        ]
        return h, velocity, accepted


class _Line:
    """p(u): the tangent to the wells' part of the flux at the cells' points v, as (run, cell)."""

    def __init__(
        self,
        density: EnergyDensity,
        rules: Rules,
        scales: iteration.Scales,
        points: Array,
        dx: Array,
        cuts: discretisation.Cuts,
    ) -> None:
        self.points, self.dx, self.cuts, self.ghost = points, dx, cuts, rules.ghost
        self.span = discretisation.spans(dx, points.shape[1])
        m = discretisation.derivatives(density, self.with_ghosts(points), rules.integrated)
        m = discretisation.Derivatives(*(self.span * part for part in m))  # those of w m
        least_curvature = -scales.concavity * (self.span[:, :-1] + self.span[:, 1:]) / 2
        self.curvature = np.maximum(m.bb[:, :-1] + m.aa[:, 1:], least_curvature)
        self.at_points, self.cross = m.b[:, :-1] + m.a[:, 1:], m.ab

    def with_ghosts(self, slopes: Array) -> Array:
        return discretisation.with_ghosts(slopes, self.ghost, self.cuts.slope)

    def __call__(self, slopes: Array) -> Array:
        away = self.with_ghosts(slopes) - self.with_ghosts(self.points)
        neighbours = self.cross[:, :-1] * away[:, :-2] + self.cross[:, 1:] * away[:, 2:]
        return np.asarray((self.at_points + self.curvature * away[:, 1:-1] + neighbours) / self.dx)


class ArrayImplicit(_Batch):
    """The fully implicit step of `iteration`. Each run has its own mesh, stage and iteration."""

    find_steep = staticmethod(grading.find_steep)
    choose_nodes = staticmethod(grading.choose_nodes)
    resample = staticmethod(grading.resample)

    def __init__(self, density: EnergyDensity, rules: Rules, runs: int, nodes: int) -> None:
        super().__init__(density, rules, runs, nodes)
        self.scales = iteration.scales_of(density, rules)
        self.points = np.diff(self.theta)  # each cell's v
        self.first = np.zeros_like(self.theta)  # y1 − θ
        self.cuts = discretisation.Cuts(*np.zeros((2, self.clocks.size, 2)))
        self.meshes, self.finest = [np.arange(nodes)] * self.clocks.size, np.ones(self.clocks.size)

    def load(self, lane: int, theta: Array, nodes: Nodes = None, finest: int = 1) -> None:
        self.theta[lane, : theta.size], self.finest[lane] = theta, finest
        self.meshes[lane] = np.arange(theta.size) if nodes is None else nodes

    def read(self, lane: int) -> Array:
        return np.array(self.theta[lane, : self.meshes[lane].size])

    def advance(self) -> None:
        """Take one iteration of every running run. Those with as many nodes make one array."""
        running: Any = np.flatnonzero(self.clocks["running"])
        counts = np.array([self.meshes[lane].size for lane in running])
        for lane in running:
            self.begin_iteration(lane)
        for count in np.unique(counts):
            lanes = running[counts == count]
            for lane, *outcome in zip(lanes, *self.iterate(lanes, count), strict=True):
                self.conclude(lane, *outcome)

    def begin_iteration(self, lane: int) -> None:
        rules, scales, clock, theta = self.rules, self.scales, self.clocks[lane], self.read(lane)
        if clock["stage"] == iteration.RESTART:
            sizes = np.diff(self.meshes[lane])
            self.points[lane, : sizes.size] = np.diff(theta) / (sizes * rules.dx)
            clock["stage"], clock["energy"] = iteration.FIRST_STAGE, self.mean_energy(lane, theta)
        if clock["stage"] == iteration.FIRST_STAGE and clock["iteration"] == 0:
            early = iteration.early_time(clock["alpha"], rules, scales)
            iteration.begin_step(clock, rules, early)

    def conclude(self, lane: int, change: Array, gap: float, least_j2: float) -> None:
        """Let a run iterate again, or end its step."""
        rules, scales, clock, nodes = self.rules, self.scales, self.clocks[lane], self.meshes[lane]
        theta, sizes = self.read(lane) + change, np.diff(nodes)
        error = change - self.first[lane, : nodes.size] / GAMMA
        span = discretisation.spans(sizes, sizes.size)
        mean_error = np.sqrt((span * error**2).sum() / (nodes[-1] + 1))
        ratio = iteration.error_ratio(clock["alpha"], rules, scales, mean_error, abs(error).max())
        ratio /= clock["leeway"]
        energy, lost = self.mean_energy(lane, theta), iteration.is_lost(clock, scales, ratio)
        ended, accepted = iteration.after_iteration(clock, rules, scales, gap, ratio, energy, lost)
        if ended:
            speed = abs(change).max() / clock["trial"]
            control.record(clock, rules, clock["trial"], accepted, speed, least_j2)
        if accepted:
            self.theta[lane, : nodes.size] = theta
            beside_coarse = span[:-1] + span[1:] > 2 * self.finest[lane]
            slopes = abs(np.diff(theta) / (sizes * rules.dx))
            iteration.pause_for_mesh(clock, scales, slopes[beside_coarse].max(initial=0))

    def mean_energy(self, lane: int, theta: Array) -> float:
        nodes = self.meshes[lane]
        energy = self.measure_profile(theta, self.clocks["alpha"][lane], nodes).energy
        return float(energy / (self.rules.dx * nodes[-1]))

    def iterate(self, lanes: Any, nodes: int) -> tuple[Array, Array, Array]:
        """Solve with P linearised, and move the points. Returns y − θ, the gap and the least J2."""
        dx = self.rules.dx * np.diff([self.meshes[lane] for lane in lanes])
        cuts = discretisation.Cuts(self.cuts.slope[lanes], self.cuts.flux[lanes])
        line = _Line(
            self.density, self.rules, self.scales, self.points[lanes, : nodes - 1], dx, cuts
        )
        change = self.solve_stage(lanes, nodes, line)
        return change, self.move_points(lanes, nodes, line, change), line.curvature.min(axis=1)

    def solve_stage(self, lanes: Any, nodes: int, line: _Line) -> Array:
        """y − θ. With the line in place of P, a stage is linear."""
        clocks, first, dx = self.clocks[lanes], self.first[lanes, :nodes], line.dx
        h, alpha = clocks["trial"], clocks["alpha"][:, None]
        slopes = np.diff(self.theta[lanes, :nodes]) / dx
        with_ghosts = line.with_ghosts(slopes)
        rate = discretisation.rate_with(line(slopes), with_ghosts, alpha, dx, self.ends, line.cuts)
        in_second_stage = clocks["stage"][:, None] == iteration.SECOND_STAGE
        push = np.where(in_second_stage, iteration.SECOND_STAGE_PUSH * first, 0.0)
        solve = self.factor(h, alpha, line.curvature, line.cross, dx)
        change = solve(GAMMA * h[:, None] * rate + push)
        self.first[lanes, :nodes] = np.where(in_second_stage, first, change)
        return change

    def move_points(self, lanes: Any, nodes: int, line: _Line, change: Array) -> Array:
        """Move v to the new slopes u, or to a root where the line misses P(u). Returns the gap."""
        rules, scales, clocks = self.rules, self.scales, self.clocks[lanes]
        ahead = np.array([iteration.points_ahead(clock, scales) for clock in clocks])
        u = np.diff(self.theta[lanes, :nodes] + ahead[:, None] * change) / line.dx
        flux = discretisation.well_flux(
            self.density, line.with_ghosts(u), rules.integrated, line.span
        )
        misfit = line(u) - flux / line.dx

        a, mass = clocks["alpha"] / rules.dx**2, rules.dx**2 / (GAMMA * clocks["trial"])
        k = np.broadcast_to(iteration.holding_stiffness(a, mass, scales)[:, None], u.shape)
        off = abs(misfit) > scales.near * (clocks["slack"] * ahead)[:, None] * k
        v, wanted = u.copy(), self.density(u[off], 1) + misfit[off]
        v[off] = self.roots(line.points[off], u[off], wanted, k[off])
        self.points[lanes, : nodes - 1] = v
        return np.asarray(abs(v - u).max(axis=1) / ahead)

    def roots(self, v: Array, u: Array, p: Array, k: Array) -> Array:
        """Solve J(v) + k (v − u) = p from the old v, by Newton's method within a bracket."""
        low, high = u + (p - self.scales.largest_j) / k, u + (p + self.scales.largest_j) / k
        v = v.clip(low, high)
        for _ in range(iteration.ROOT_ITERATIONS):
            excess = self.density(v, 1) + k * (v - u) - p
            searching = abs(excess) > iteration.ROOT_TOLERANCE * k
            if not searching.any():
                break
            low, high = np.where(excess > 0, low, v), np.where(excess > 0, v, high)
            newton = v - excess / (k + np.maximum(self.density(v, 2), 0.0))
            within = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            v = np.where(searching, within, v)
        return v


STEPPERS = {"rosenbrock": ArrayRosenbrock, "implicit": ArrayImplicit, "explicit": ArrayEuler}
