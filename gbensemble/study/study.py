"""One study: a problem with its equation, which is all that is needed to compute any run."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.equations.base import Batch, Checkpoint, Equation, SavedStates, Workload
from gbensemble.equations.problem import Problem, Recipe, Runs, State
from gbensemble.equations.registry import equation_of
from gbensemble.equations.settings import Settings
from gbensemble.equations.variables import METHODS

_LONG_MINUTES = 2


@dataclass(frozen=True, eq=False)
class Study(Problem[Any]):
    """`loading.load_study` makes one from settings, and `store.attributes` from a dataset."""

    settings: Settings
    scan_reading: str = ""
    scan_warnings: tuple[str, ...] = ()
    scan_origin: tuple[float, ...] = ()  # a whole map's first x, y and any z, in boundary widths
    sample_origins: tuple[float, ...] = ()  # likewise for each of its tiles, one after another
    rows_in_block: int = 1  # how many neighbouring rows of a map make one observation

    @cached_property
    def equation(self) -> Equation[Any]:
        return equation_of({"equation": self.settings.equation})

    @property
    def workload(self) -> Workload:
        return self.equation.workload(self.space)

    def runs(self) -> Runs:
        """Each model at each α with each seed. Neighbours are alike, so batches end together."""
        settings = self.settings
        shape = len(settings.model), len(settings.alpha), len(settings.seeds)
        model, alpha, seed = np.indices(shape).reshape(3, -1)
        return Runs(
            np.array(settings.model, dtype=object)[model],
            np.array(settings.alpha)[alpha],
            np.array(settings.seeds, dtype=np.int64)[seed],
        )

    def starts(self, seeds: Sequence[int]) -> Sequence[State]:
        """The state that each seed starts from."""
        return self.equation.starts(self, list(seeds))

    def shared_arrays(self) -> dict[str, Any]:
        """The start that all seeds share, as a store keeps it."""
        return self.equation.stored_start(self)[0]

    def recipe(self, model: str, alpha: float) -> Recipe:
        return self.equation.recipe(self, model, alpha)

    def batches(self, runs: Runs) -> dict[Recipe, list[int]]:
        """The rows of the runs that have each recipe."""
        recipe_of, rows = cache(self.recipe), defaultdict(list)
        for row, (model, alpha) in enumerate(zip(runs.model, runs.alpha.tolist(), strict=True)):
            rows[recipe_of(model, alpha)].append(row)
        return dict(rows)


def solve_runs(
    study: Study,
    starts: Any,
    runs: Runs,
    wanted: NDArray[np.bool_],
    out: dict[str, Any],
    checkpoint: Checkpoint = lambda share: None,
    threads: int = 1,
    saved: SavedStates | None = None,
) -> None:
    """Solve the wanted rows of `starts` into the same rows of the arrays in `out`."""
    for recipe, places in study.batches(runs.take(wanted)).items():
        rows = np.flatnonzero(wanted)[places].tolist()
        study.equation.solve(
            study, recipe, Batch(starts, runs.alpha, rows, out, checkpoint, threads, saved)
        )
        dx = study.settings.dx / recipe.refine
        used = {"method_used": METHODS.index(recipe.method), "dx_used": dx}
        for name in used.keys() & out.keys():
            out[name][rows] = used[name]


def expected_seconds(study: Study, runs: Runs) -> Array:
    """Each run's time on one core. It sizes tasks and estimates the time left, and no more."""
    seconds = np.empty(runs.seed.size)
    for recipe, rows in study.batches(runs).items():
        seconds[rows] = study.equation.seconds(study, recipe, runs.alpha[rows])
    return seconds


def solver_bytes(study: Study, runs: Runs) -> int:
    """The most memory that the solver's work arrays take for these runs."""
    batches = study.batches(runs).items()
    sizes = (
        study.equation.bytes_a_node(study, recipe, len(rows)) * study.solver_nodes(recipe)
        for recipe, rows in batches
    )
    return max(sizes, default=0)


def warn_before_solving(study: Study, runs: Runs) -> None:
    """Say where the mesh or the method falls short."""
    alphas = {recipe: runs.alpha[rows] for recipe, rows in study.batches(runs).items()}
    for sentence in study.equation.solver_warnings(study, alphas):
        warnings.warn(sentence, stacklevel=3)


def on_a_long_job(seconds: float, threads: int) -> list[str]:
    """A sentence if so much work, shared by these threads, is worth a warning."""
    if (minutes := seconds / max(threads, 1) / 60) < _LONG_MINUTES:
        return []
    time = f"{minutes:.0f} min" if minutes < 100 else f"{minutes / 60:,.0f} h"
    runs = f"{threads} runs" if threads > 1 else "one run"
    return [f"This will take roughly {time}, with {runs} at a time, or less if they come to rest."]
