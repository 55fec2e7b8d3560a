"""How long runs are expected to take. It sizes tasks and estimates the time left, and no more."""

import warnings

import numpy as np

from gbensemble.model import Array
from gbensemble.solver.control import explicit_step
from gbensemble.study.study import Runs, Study


def expected_seconds(study: Study, runs: Runs) -> Array:
    """Each run's time on one recent core, to within a factor of about three."""
    nodes = study.x.size
    per_step = 4e-9 * nodes if study.settings.backend == "numba" else 2e-4 + 2e-7 * nodes
    return per_step * _expected_steps(study, runs)


def _expected_steps(study: Study, runs: Runs) -> Array:
    settings = study.settings
    if settings.method == "explicit":
        return _explicit_steps(study, runs)
    # Fitted to random starts on al-110. An implicit step counts as its three to five rounds.
    cells, cusped = study.x.size / 1000, runs.model == "ced"
    fineness = np.maximum(runs.alpha / settings.dx**2, 1.0)
    widths = settings.length / 100 * np.sqrt(0.37 / np.maximum(runs.alpha, settings.dx**2))
    rosenbrock = np.where(
        cusped,
        1000 + 11_000 * cells * (fineness / 37) ** 0.2,
        500 + 2500 * (cells * widths**2) ** 0.35,
    )
    implicit = 500 + np.where(cusped, 2000, 1000) * widths**0.7 * np.where(fineness < 400, 2.5, 1)
    return np.where(study.methods(runs) == "implicit", implicit, rosenbrock)


def _explicit_span(study: Study) -> float:
    """Runs that may stop at equilibrium mostly do by t = 20."""
    settings = study.settings
    return min(settings.t_end, 20.0) if settings.tolerance else settings.t_end


def _explicit_steps(study: Study, runs: Runs) -> Array:
    steps = np.empty(runs.seed.size)
    for model in set(runs.model):
        density, own = study.density(model), runs.model == model
        j2 = float(density(density.wells, 2).max())
        step = explicit_step(float(runs.alpha[own].mean()), j2, study.settings.dx)
        steps[own] = _explicit_span(study) / step
    return steps


def warn_if_slow(study: Study, runs: Runs) -> None:
    """Give an estimate before a long job with the explicit method."""
    if study.settings.method != "explicit":
        return
    minutes = expected_seconds(study, runs).sum() / 60
    if minutes > 1:
        warnings.warn(
            f"the explicit method takes about {_explicit_steps(study, runs).sum():.1e} steps to "
            f"bring these runs to t = {_explicit_span(study):g}: roughly {minutes:,.0f} min on "
            "one core. The default method is far faster.",
            stacklevel=3,
        )
