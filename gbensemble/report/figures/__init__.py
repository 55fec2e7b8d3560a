"""`ds.gb.plot`: picks the runs for a figure, and has it drawn."""

from contextlib import suppress

import numpy as np
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.comparison import METRICS, compare
from gbensemble.errors import InputError
from gbensemble.report.figures import ensemble, fits, single
from gbensemble.report.figures.style import Axes
from gbensemble.store.attributes import study_of

KINDS = {
    "comparison": "Final grains against α, and the difference paired by seed.",
    "history": "Grain count and energy against time.",
    "sizes": "Final grain sizes.",
    "slopes": "The slopes of the boundaries that survive.",
    "spacetime": "One start through time: colour fades as a grain turns to its final orientation, "
    "and grains merge where a grey boundary ends.",
    "profiles": "The same start, as orientation along the bar.",
    "fits": "Both fits of the energy table.",
}
_PAPERS_ALPHA = 0.37


class Plots:
    """Each figure takes Matplotlib axes as `ax`, one for each panel, and returns them.

    `alpha` is by default the one nearest the paper's 0.37, and `seed` the first that has finished.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def comparison(self, metric: str = "grain_count", ax: Axes = None) -> Axes:
        """A metric against α, and under it the paired difference. Two panels."""
        if metric not in METRICS:
            raise InputError(f"metric: {metric!r} is unknown. Use {', '.join(METRICS)}.")
        return ensemble.draw_comparison(self._finished(), compare(self._dataset), metric, ax)

    __call__ = comparison

    def fits(self, ax: Axes = None) -> Axes:
        """φ and J of both fits, over the table. Two panels."""
        study = study_of(self._dataset.attrs)
        densities = [study.density("sed")]
        with suppress(InputError):  # a table may have no cusped fit
            densities.append(study.density("ced"))
        return fits.draw_fits(study.table, densities, ax)

    def history(self, alpha: float | None = None, ax: Axes = None) -> Axes:
        """Grain count and energy against time, with bands. Two panels."""
        return ensemble.draw_history(self._at(alpha), ax)

    def sizes(self, alpha: float | None = None, min_size: float = 0.0, ax: Axes = None) -> Axes:
        """Histograms of final grain size."""
        return ensemble.draw_sizes(self._at(alpha), min_size, ax)

    def slopes(self, alpha: float | None = None, min_size: float = 0.0, ax: Axes = None) -> Axes:
        """Histograms of the slopes of the final boundaries, with the wells."""
        density = study_of(self._dataset.attrs).density("sed")
        return ensemble.draw_slopes(self._at(alpha), density, min_size, ax)

    def profiles(
        self, alpha: float | None = None, seed: int | None = None, ax: Axes = None
    ) -> Axes:
        """θ(x) at several times. A panel for each model."""
        return single.draw_profiles(self._pair(alpha, seed), ax)

    def spacetime(
        self, alpha: float | None = None, seed: int | None = None, ax: Axes = None
    ) -> Axes:
        """θ over position and time. A panel for each model."""
        return single.draw_spacetime(self._pair(alpha, seed), ax)

    def _finished(self) -> xr.Dataset:
        runs = selection.finished(selection.as_runs(self._dataset))
        if not runs.sizes["run"]:
            raise InputError("no finished run to draw. See `gbens status`, and resume the sweep.")
        return runs

    def _at(self, alpha: float | None) -> xr.Dataset:
        runs = self._finished()
        alphas = np.unique(runs.alpha)
        nearest = alphas[abs(alphas - (_PAPERS_ALPHA if alpha is None else alpha)).argmin()]
        if alpha is not None and not np.isclose(nearest, alpha, rtol=1e-5, atol=0):
            raise InputError(f"alpha: no finished run has {alpha:g}. The nearest is {nearest:g}.")
        return runs.isel(run=np.flatnonzero(runs.alpha.values == nearest))

    def _pair(self, alpha: float | None, seed: int | None) -> list[xr.Dataset]:
        selection.as_runs(self._dataset, "theta")
        runs = self._at(alpha)
        seeds, counts = np.unique(runs.seed, return_counts=True)
        rows = np.flatnonzero(
            runs.seed.values == (seeds[counts.argmax()] if seed is None else seed)
        )
        if not rows.size:
            raise InputError(f"seed: no finished run has {seed}. Try {seeds[0]}.")
        pair = [runs.isel(run=row) for row in rows]
        return sorted(pair, key=lambda run: str(run.model.values), reverse=True)
