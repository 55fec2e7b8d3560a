"""`ds.gb.plot`: picks the runs for a figure, and has it drawn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation

from gbensemble.analysis import members, selection
from gbensemble.errors import InputError
from gbensemble.report.figures import animation, coarsening, ensemble, fits, single, style
from gbensemble.report.figures.style import Axes
from gbensemble.report.findings import METRICS
from gbensemble.store.attributes import study_of
from gbensemble.study.fitting import fits_of
from gbensemble.study.settings import TABLE, names_in


class Kind(NamedTuple):
    caption: str
    options: tuple[str, ...] = ()  # the keywords that its method takes, beside `ax`


KINDS = {
    "comparison": Kind(
        "Final grains against α, and the difference paired by seed.", ("metric", "min_size")
    ),
    "coarsening": Kind(
        "Grains against time on each mesh, and the difference paired by seed.",
        ("alpha", "min_size"),
    ),
    "ratio": Kind("How much longer CED takes to reach a mean grain size.", ("alpha", "min_size")),
    "history": Kind("Grain count and energy against time.", ("alpha", "min_size")),
    "sizes": Kind("Final grain sizes.", ("alpha", "min_size")),
    "slopes": Kind("The slopes of the boundaries that survive.", ("alpha", "min_size")),
    "spacetime": Kind(
        "One start through time: colour is the orientation, and grains merge where a white "
        "boundary ends.",
        ("alpha", "seed"),
    ),
    "profiles": Kind("The same start, as orientation along the bar.", ("alpha", "seed")),
    "fits": Kind("Both fits of the energy table."),
    "scan": Kind("The measured start, as it was read."),
}
ANIMATION = Kind("One start in motion.", ("alpha", "seed"))
NEED_BOTH_MODELS, NEED_PROFILES = ("comparison", "coarsening", "ratio"), ("spacetime", "profiles")
_PAPERS_ALPHA = 0.37


class Plots:
    """The figures of a dataset. Each method draws one, and returns its Matplotlib axes.

    A grid gets the panels once for each member. The methods share these parameters:

    alpha : float, optional
        By default the one nearest the paper's 0.37.
    seed : int, optional
        By default the first that has finished.
    min_size : float
        Smaller grains count as part of the boundary around them.
    ax : axes, optional
        One for each panel, as (panel, member) for a grid. By default a new figure is made.

    Examples
    --------
    >>> axes = ds.gb.plot.history(alpha=0.37)
    >>> axes[0].figure.savefig("history.pdf")
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def comparison(
        self, metric: str = "grain_count", ax: Axes = None, *, min_size: float = 0.0
    ) -> Axes:
        """A final `metric` of `compare` against α, and under it the difference. Two panels."""
        if metric not in METRICS:
            raise InputError(f"metric: {metric!r} is unknown. Use {', '.join(METRICS)}.")
        return self._each(
            lambda runs, axes: ensemble.draw_comparison(runs, metric, min_size, axes),
            self._members(profiles=bool(min_size)),
            2,
            ax,
        )

    __call__ = comparison

    def fits(self, ax: Axes = None) -> Axes:
        """φ and J of both fits, over the table. Two panels."""
        distinct = {}
        for labels, member in members.split(self._dataset):
            own = {name: value for name, value in labels.items() if name in names_in(TABLE)}
            distinct[tuple(own.items())] = member.assign_attrs(varied=list(own))
        return self._each(_draw_fits, list(distinct.values()), 2, ax)

    def scan(self, ax: Axes = None) -> Axes:
        """The line scan or the map that the runs start from, as it was read. One panel."""
        if "scan" not in self._dataset.attrs:
            raise InputError("these runs start from no scan. Sweep with --scan.")
        return self._each(single.draw_scan, self._members(profiles=True)[:1], 1, ax)

    def coarsening(
        self, alpha: float | None = None, min_size: float = 0.0, ax: Axes = None
    ) -> Axes:
        """Grains against time, and under them the difference. Two panels, which hold all meshes.

        The times at which the two finest meshes disagree are shaded.
        """
        chosen = self._across_meshes(alpha)
        return self._each(
            lambda runs, axes: coarsening.draw_coarsening(runs, min_size, axes), chosen, 2, ax
        )

    def ratio(self, alpha: float | None = None, min_size: float = 0.0, ax: Axes = None) -> Axes:
        """`time_ratio` against grain size. One panel, which holds all meshes."""
        chosen = self._across_meshes(alpha)
        return self._each(
            lambda runs, axes: coarsening.draw_ratio(runs, min_size, axes), chosen, 1, ax
        )

    def history(
        self, alpha: float | None = None, ax: Axes = None, *, min_size: float = 0.0
    ) -> Axes:
        """Grain count and energy against time, with bands. Two panels."""
        chosen = self._at(alpha, profiles=bool(min_size))
        return self._each(
            lambda runs, axes: ensemble.draw_history(runs, min_size, axes), chosen, 2, ax
        )

    def sizes(self, alpha: float | None = None, min_size: float = 0.0, ax: Axes = None) -> Axes:
        """Histograms of final grain size. One panel."""
        chosen = self._at(alpha, profiles=True)
        return self._each(
            lambda runs, axes: ensemble.draw_sizes(runs, min_size, axes), chosen, 1, ax
        )

    def slopes(self, alpha: float | None = None, min_size: float = 0.0, ax: Axes = None) -> Axes:
        """Histograms of the slopes of the final boundaries, with the wells. One panel."""
        chosen = self._at(alpha, profiles=True)
        return self._each(
            lambda runs, axes: ensemble.draw_slopes(runs, min_size, axes), chosen, 1, ax
        )

    def profiles(
        self, alpha: float | None = None, seed: int | None = None, ax: Axes = None
    ) -> Axes:
        """θ(x) of one seed at several times. A panel for each model."""
        return self._of_one_seed(single.draw_profiles, alpha, seed, ax)

    def spacetime(
        self, alpha: float | None = None, seed: int | None = None, ax: Axes = None
    ) -> Axes:
        """θ of one seed over position and time. A panel for each model."""
        return self._of_one_seed(single.draw_spacetime, alpha, seed, ax)

    def animation(self, alpha: float | None = None, seed: int | None = None) -> FuncAnimation:
        """θ(x) of one seed in motion. `.save("a.gif")` writes it, and `.to_jshtml()` embeds it."""
        return animation.animate(self._pairs(alpha, seed))

    def _each(
        self,
        draw: Callable[[xr.Dataset, Axes], None],
        chosen: list[xr.Dataset],
        panels: int,
        ax: Axes,
    ) -> Axes:
        with style.facets(ax, panels, len(chosen)) as axes:
            for column, runs in enumerate(chosen):
                draw(runs, axes[:, column])
        return style.handed_back(axes)

    def _members(self, *, profiles: bool = False) -> list[xr.Dataset]:
        """Those that have a finished run. Their attribute `varied` says what to name them by."""
        chosen = [
            member.assign_attrs(varied=list(labels))
            for labels, member in members.split(self._dataset, profiles=profiles)
            if selection.finished(member).sizes["run"]
        ]
        if not chosen:
            raise _nothing_to_draw()
        return chosen

    def _at(self, alpha: float | None, *, profiles: bool = False) -> list[xr.Dataset]:
        """Each member's finished runs at one α."""
        chosen = [selection.finished(member) for member in self._members(profiles=profiles)]
        return _at_alpha(chosen, alpha)

    def _across_meshes(self, alpha: float | None) -> list[xr.Dataset]:
        """As `_at`, with the members that differ only in dx kept together."""
        runs = selection.finished(selection.as_runs(self._dataset))
        if not runs.sizes["run"]:
            raise _nothing_to_draw()
        others = [name for name in selection.varied(runs) if name != "dx"]
        chosen = []
        for labels, rows in members.split_frame(selection.label_frame(runs), others):
            own = runs.isel(run=rows.index.to_numpy())
            chosen.append(own.assign_attrs(varied=list(labels), **labels))
        return _at_alpha(chosen, alpha)

    def _pairs(self, alpha: float | None, seed: int | None) -> list[xr.Dataset]:
        """Each member's runs at one α and from one seed."""
        chosen = self._at(alpha, profiles=True)
        selection.require(chosen[0], "theta")
        seeds, counts = np.unique(
            np.concatenate([runs.seed.values for runs in chosen]), return_counts=True
        )
        if seed is not None and seed not in seeds:
            raise InputError(f"seed: no finished run has {seed}. Try {seeds[0]}.")
        return _where(chosen, "seed", seeds[counts.argmax()] if seed is None else seed)

    def _of_one_seed(
        self,
        draw: Callable[[xr.Dataset, Axes], None],
        alpha: float | None,
        seed: int | None,
        ax: Axes,
    ) -> Axes:
        pairs = self._pairs(alpha, seed)
        return self._each(draw, pairs, max(pair.sizes["run"] for pair in pairs), ax)


def _nothing_to_draw() -> InputError:
    return InputError("no finished run to draw. See `gbens status`, and resume the sweep.")


def _at_alpha(chosen: list[xr.Dataset], alpha: float | None) -> list[xr.Dataset]:
    alphas = np.unique(np.concatenate([runs.alpha.values for runs in chosen]))
    nearest = alphas[abs(alphas - (_PAPERS_ALPHA if alpha is None else alpha)).argmin()]
    if alpha is not None and not np.isclose(nearest, alpha, rtol=1e-5, atol=0):
        raise InputError(f"alpha: no finished run has {alpha:g}. The nearest is {nearest:g}.")
    return _where(chosen, "alpha", nearest)


def _where(chosen: list[xr.Dataset], label: str, value: float) -> list[xr.Dataset]:
    rows = [np.flatnonzero(runs[label].values == value) for runs in chosen]
    return [runs.isel(run=own) for runs, own in zip(chosen, rows, strict=True) if own.size]


def _draw_fits(member: xr.Dataset, axes: Axes) -> None:
    study = study_of(member.attrs)
    fits.draw_fits(study.table, fits_of(study), axes)
    style.title(axes[0], style.source(member, mesh=False))
