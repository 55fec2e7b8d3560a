"""The steps of one run in a plane: BDF2, each solved by ADMM iterations.

Errors are measured against how far a step moves θ, as root sums of squares over the nodes. A bound
on θ itself would loosen as the plane grows, and would not see a slow boundary that lags.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.base import Checkpoint
from gbensemble.equations.orientation_field import driver
from gbensemble.equations.orientation_field.control import CLOCK, Rules, record
from gbensemble.equations.orientation_field.driver import Measures, Stepper
from gbensemble.equations.orientation_field.grains import grains_of
from gbensemble.equations.orientation_field.plane import admm
from gbensemble.equations.orientation_field.plane.admm import Admm, eigenvalues
from gbensemble.equations.orientation_field.plane.discretisation import Plane

# At the default step tolerance, as shares of a step's motion: the error of BDF2, and what the
# iterations may leave undone. And as a share of the range of φ, how much of that ρ may flatten.
_STEP_ERROR, _ITERATION_ERROR, _FLATTENING = 0.03, 0.01, 0.01
_MOMENTUM = 0.35  # from 0.5 on the iterations would swing
# Motion is taken to be at least this share of the spread of θ, in each unit of time. That is for φ
# of the default strength and the paper's α, and all motion slows down with the smaller of the two.
_STILL, _PAPERS_ALPHA = 2e-3, 0.37
# Points snap in and out of cusps at every scale. So a step that is briefer than this share of t, or
# of a boundary's own time, may err as much as one that long. Else it would shrink to follow them.
_BRIEF = 0.05
_MOMENT = 0.1  # seconds, after which `advance` returns so that Ctrl-C is seen


class _State(NamedTuple):
    t: float
    theta: Any  # less its mean, which leaves float32 more digits


def _size(values: Any) -> float:
    return math.sqrt(np.einsum("ij,ij->i", values, values).sum(dtype=float))


def _flat_is_stable(density: EnergyDensity) -> bool:
    """Where φ has no well at 0 a flat θ is unstable, and small errors grow into patterns."""
    return bool(density(1e-4, 1) >= 0)


def _strictness(density: EnergyDensity, step_tolerance: float) -> float:
    """What the allowed errors are multiplied by."""
    return step_tolerance / (1e-3 if _flat_is_stable(density) else 1e-2)


def float_type(density: EnergyDensity, step_tolerance: float) -> Any:
    """The one that the compiled back end computes in."""
    return np.float32 if _strictness(density, step_tolerance) > 0.2 else np.float64


class PlaneStepper(Stepper):
    """One lane."""

    def __init__(
        self, density: EnergyDensity, rules: Rules, plane: Plane, backend: str, threads: int
    ) -> None:
        self.density, self.rules, self.plane = density, rules, plane
        self.clocks: Any = np.zeros(1, CLOCK)
        self.flat_is_stable = _flat_is_stable(density)
        self.strictness = _strictness(density, rules.step_tolerance)
        dtype = float_type(density, rules.step_tolerance)
        module = import_module(f"gbensemble.equations.orientation_field.plane.{backend}_backend")
        self.admm: Admm = module.PlaneAdmm(plane, density, dtype, threads)
        self.dtype = self.admm.theta.dtype
        self.bending, self.stretching = (values.astype(self.dtype) for values in eigenvalues(plane))

    def load(self, lane: int, theta: Array) -> None:
        self.mean = self.plane.mean(theta)
        self.admm.theta[:], self.admm.multipliers[:] = theta - self.mean, 0
        self.past = [_State(0.0, self.admm.theta.copy())]
        self.energy = self.steepest = self.rho = math.nan
        self.work = self._steps()

    def read(self, lane: int) -> Array:
        theta = self.past[-1].theta.astype(float)
        return np.asarray(theta + (self.mean - self.plane.mean(theta)))  # undoes rounding's drift

    def measure(self, lane: int) -> Measures:
        if math.isnan(self.energy):
            self.energy, self.steepest = self.admm.measure(float(self.clocks["alpha"][lane]))
        grains = grains_of(self.plane, self.read(lane))
        return Measures(self.energy, grains.count, grains.share)

    def advance(self) -> None:
        until = time.monotonic() + _MOMENT
        while self.clocks[0]["running"] and time.monotonic() < until:
            next(self.work)

    def _steps(self) -> Iterator[None]:
        """All steps of a run. It pauses after each iteration, so a step may take many moments."""
        clock, rose = self.clocks[0], False
        while True:
            left = float(clock["target"] - clock["t"])
            h = left / math.ceil(left / clock["h"] * (1 - 1e-9))  # so no sliver is left
            tau, guess = self._begin(h)
            yield from self._converge(h, tau, guess)

            ratio = self._error_ratio(h, tau, guess)
            energy, steepest = self.admm.measure(float(clock["alpha"]))
            rose, rose_before = not energy <= self.energy, rose
            accepted, speed = ratio <= 2 and not rose, self._speed(h)
            clock["h"] = h * min(max(0.9 / math.sqrt(ratio + 1e-9), 0.3), 0.5 if rose else 1.5)
            if accepted:
                self.past = [*self.past[-2:], _State(clock["t"] + h, self.admm.theta.copy())]
                self.energy, self.steepest = energy, steepest
            elif rose and rose_before and math.isfinite(energy):
                # Even half the step raised F. So θ is as low as the iterations can tell, and waits.
                self.past = [_State(clock["t"] + h, self.past[-1].theta)]
                clock["h"], accepted = 1.5 * h, True
            record(clock, self.rules, h, accepted, speed, 0.0)
            yield

    def _begin(self, h: float) -> tuple[float, Any]:
        """Set up θ = b + τ f(θ). Returns τ, and the parabola through the last states at its end."""
        (t, now), alpha = self.past[-1], float(self.clocks[0]["alpha"])
        tau, b, guess = h, now, now.copy()
        if len(self.past) > 1:
            stretch = h / float(t - self.past[-2].t)
            tau = h * (1 + stretch) / (1 + 2 * stretch)
            b = now + (now - self.past[-2].theta) * (stretch**2 / (1 + 2 * stretch))
        for then, theta in self.past[:-1]:
            others = (state.t for state in self.past if state.t != then)
            guess += (theta - now) * float(math.prod((t + h - s) / (then - s) for s in others))

        share = _FLATTENING * math.sqrt(self.strictness)
        rho = admm.penalty(self.density, self.steepest, share)
        if rho != self.rho and not math.isnan(self.rho):
            self.admm.multipliers *= self.rho / rho  # λ is the flux over ρ
        self.rho, self.admm.theta[:] = rho, guess
        inverse = 1 / (1 / tau + alpha * self.bending + rho * self.stretching)
        self.admm.prepare(b, tau, rho, inverse, admm.prox_lines(self.density, rho))
        return tau, guess

    def _converge(self, h: float, tau: float, guess: Any) -> Iterator[None]:
        """Do iterations until what they would still change is small.

        That is far more than the last iteration's change. Shifting a boundary costs no energy, so
        each iteration does only 1 / `lag` of the shift that is left: a loose stop would look
        converged.
        """
        now, alpha = self.past[-1].theta, float(self.clocks[0]["alpha"])
        lag = max(2 * tau * self.rho * self.density.strength / alpha * (1 - _MOMENTUM), 0.5)
        still, noise = self._least_motion(h)
        # After so many, the slowest error has died away, and what is left is chatter.
        most = round((5 + lag) * (3 - math.log(self.strictness)))
        motion = _size(guess - now)
        for count in range(most):
            change = math.sqrt(self.admm.iterate(_MOMENTUM if count > 1 else 0.0))
            if count % 8 == 1:
                motion = _size(self.admm.theta - now)
            allowed = _ITERATION_ERROR * self.strictness * (motion + still)
            if count and not (lag * change > allowed and change > noise):
                return
            yield

    def _least_motion(self, h: float) -> tuple[float, float]:
        """What counts as standing still in a step, and what rounding alone makes of θ."""
        spread = _size(self.past[-1].theta)
        pace = min(self.density.strength, float(self.clocks[0]["alpha"]) / _PAPERS_ALPHA)
        return _STILL * pace * h * spread, 3 * float(np.finfo(self.dtype).eps) * spread

    def _error_ratio(self, h: float, tau: float, guess: Any) -> float:
        """The step's error over what is allowed. The first two steps are too short to have one."""
        if len(self.past) < 3:
            return 0.0
        new, (t, now), (still, noise) = self.admm.theta, self.past[-1], self._least_motion(h)
        error = _size(new - guess) * tau / (tau + t + h - self.past[0].t)
        time_scale = min(t, float(self.clocks[0]["alpha"]) / self.density.strength**2)
        brief = _BRIEF * math.sqrt(self.strictness) * time_scale
        motion = (_size(new - now) + still) * max(brief / h, 1.0)
        allowed = _STEP_ERROR * self.strictness * motion + 5 * noise
        return float(np.nan_to_num(error / (allowed + 1e-300), nan=1e9))

    def _speed(self, h: float) -> float:
        """max |θ_t|. An unstable pattern is not at rest just because it is faint."""
        speed = float(abs(self.admm.theta - self.past[-1].theta).max()) / h
        if self.flat_is_stable:
            return speed
        return speed / min(float(abs(self.past[-1].theta).max()) or 1.0, 1.0)


class Solver(driver.Solver):
    def compile(self) -> None:
        small = replace(self, space=Plane((3, 3), self.space.dx), times=np.array([0, 1e-9]))
        ends = ("theta_final", "t_final", "steps", "failure", "status")
        small.solve(np.zeros((1, 4, 4)), np.ones(1), [0], {name: [None] for name in ends})

    def _first_step(self, alpha: float) -> float:
        """Short beside the times in which φ forms a boundary, and in which α smooths one."""
        time = min(alpha / self.density.strength**2, 0.2 / alpha)
        return 5e-5 * time * self.rules.step_tolerance / 1e-3

    def _solve(self, batch: list[driver.Run], out: dict[str, Any], checkpoint: Checkpoint) -> None:
        plane = Plane(self.space.cells, self.space.dx, self.space.periodic).finer(self.refine)
        stepper = PlaneStepper(self.density, self.rules, plane, self.backend, self.threads)
        self._drive(stepper, batch, out, checkpoint)
