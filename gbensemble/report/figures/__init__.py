"""`ds.gb.plot`: has the runs for a figure picked, and has it drawn."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation

from gbensemble.analysis import combinations, metrics, selection
from gbensemble.analysis.against import matches
from gbensemble.analysis.contrast import choose_contrast
from gbensemble.arguments import Between, Numbers, Scan, Time
from gbensemble.energy.names import FITS, in_order
from gbensemble.equations.settings import TABLE
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import USUAL_RULE
from gbensemble.report.figures import (
    animation,
    coarsening,
    columns,
    crystals,
    ensemble,
    fits,
    growth,
    kinds,
    planes,
    single,
    style,
)
from gbensemble.report.figures.style import PLAIN, Axes, Look
from gbensemble.report.scales import scales_of
from gbensemble.store.attributes import study_of
from gbensemble.study.fit_warnings import fits_of
from gbensemble.study.settings import names_in
from gbensemble.units import Units

Draw = Callable[..., None]  # takes the runs, and `look` and `axes` by name


class Plots:
    """The figures of a dataset. Each method draws one, and returns its Matplotlib axes.

    A grid gets the panels once for each combination. The methods share these parameters:

    alpha : float, optional
        By default the one nearest the paper's 0.37.
    seed : int, optional
        By default the first that has finished.
    time : float or "auto", optional
        "auto" is the last power of ten at which several grains are left, or on the paper's stencil
        the end. It is the default, but `comparison` takes the end, as `compare` does.
    min_size, grain_angle : float
        The grain rule, as for `compare`.
    units : Units, optional
        For axes in metres, seconds and J/m². `gb.Units(boundary_width)` gives lengths alone.
    by, between
        Two sides, as for `compare`. A figure that shows no difference then shows just their runs.
    ax : axes, optional
        One for each panel, as (panel, combination) for a grid. By default a new figure is made.

    Examples
    --------
    >>> axes = ds.gb.plot.history(alpha=0.37)
    >>> axes[0].figure.savefig("history.pdf")
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def comparison(
        self,
        metric: str = "grain_count",
        ax: Axes = None,
        *,
        time: Time | None = None,
        min_size: float = 0.0,
        grain_angle: float | None = None,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """A `metric` of `compare` at one time, and under it the difference. Two panels."""
        metrics.checked_metrics(self._dataset, metric)
        look = self._comparing(min_size, grain_angle, units, by, between)
        chosen = columns.compared(self._dataset, look.contrast)
        if metric != "t_final" and time is not None:
            chosen = columns.until(chosen, time, profiles=look.rule != USUAL_RULE)
        return self._each(partial(ensemble.draw_comparison, metric=metric), chosen, look, 2, ax)

    __call__ = comparison

    def atlas(
        self,
        alpha: float | None = None,
        time: Numbers | None = None,
        ax: Axes = None,
        *,
        min_size: float = 0.0,
        grain_angle: float | None = None,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """The difference in grains for each combination and α, with its interval and mesh error.

        There is a panel for each `time`: by default the last three of the usual comparison.
        """
        look, runs = self._comparing(min_size, grain_angle, units, by, between), self._dataset
        if alpha is not None:
            (runs,) = columns.nearest_alpha([selection.as_runs(runs)], alpha)
        return coarsening.draw_atlas(runs, time, look, ax)

    def fits(self, ax: Axes = None) -> Axes:
        """Each model's φ and its relaxed boundaries' energy, over the table, and J. Two panels."""
        distinct = {}
        for labels, combination in combinations.split(self._dataset):
            of_table = {
                name: value
                for name, value in labels.items()
                if name in (*names_in(TABLE), "least_energy")
            }
            distinct[tuple(of_table.items())] = combination.assign_attrs(varied=list(of_table))
        return self._each(_draw_fits, list(distinct.values()), PLAIN, 2, ax)

    def scan(self, ax: Axes = None, *, units: Units | None = None) -> Axes:
        """The line scan or the map that the runs start from, as it was read. One panel."""
        if "scan" not in self._dataset.attrs:
            raise InputError("these runs start from no scan. Sweep with --scan.")
        first = columns.of_combinations(self._dataset, profiles=True)[:1]
        return self._each(_draw_scan, first, self._in_units(units), 1, ax)

    def coarsening(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        grain_angle: float | None = None,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """Grains against time, and under them the difference. Two panels, which hold all meshes.

        The times before there are grains, and those that have not converged, are shaded.
        """
        look = self._comparing(min_size, grain_angle, units, by, between)
        chosen = columns.across_meshes(self._dataset, look.contrast, alpha)
        return self._each(coarsening.draw_coarsening, chosen, look, 2, ax)

    def ratio(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        grain_angle: float | None = None,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """`time_ratio` against grain size. One panel, which holds all meshes."""
        look = self._comparing(min_size, grain_angle, units, by, between)
        chosen = columns.across_meshes(self._dataset, look.contrast, alpha)
        return self._each(coarsening.draw_ratio, chosen, look, 1, ax)

    def history(
        self,
        alpha: float | None = None,
        ax: Axes = None,
        *,
        min_size: float = 0.0,
        grain_angle: float | None = None,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """Grain count and energy against time, with bands. Two panels."""
        look = self._look(min_size, grain_angle, units)
        chosen = columns.at_alpha(self._runs(by, between), alpha, profiles=look.rule != USUAL_RULE)
        return self._each(ensemble.draw_history, chosen, look, 2, ax)

    def sizes(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """Histograms of grain size. One panel."""
        look = self._look(min_size, grain_angle, units)
        return self._histograms(ensemble.draw_sizes, self._runs(by, between), alpha, time, look, ax)

    def misorientations(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """Histograms of the angle between neighbouring grains, with the wells. One panel."""
        look = self._look(min_size, grain_angle, units)
        draw = partial(ensemble.draw_boundaries, column="misorientation")
        return self._histograms(draw, self._runs(by, between), alpha, time, look, ax)

    def slopes(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """Histograms of the steepest slope within each boundary, with the wells. One panel."""
        kinds.require_suited("slopes", self._dataset)
        look = self._look(min_size, grain_angle, units)
        draw = partial(ensemble.draw_boundaries, column="slope")
        return self._histograms(draw, self._runs(by, between), alpha, time, look, ax)

    def profiles(
        self,
        alpha: float | None = None,
        seed: int | None = None,
        ax: Axes = None,
        *,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """θ(x) of one seed at several times. A panel for each model."""
        kinds.require_suited("profiles", self._dataset)
        return self._of_one_seed(
            single.draw_profiles, columns.of_seed(self._runs(by, between), alpha, seed), units, ax
        )

    def spacetime(
        self,
        alpha: float | None = None,
        seed: int | None = None,
        ax: Axes = None,
        *,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """θ of one seed over position and time. A panel for each model."""
        kinds.require_suited("spacetime", self._dataset)
        return self._of_one_seed(
            single.draw_spacetime, columns.of_seed(self._runs(by, between), alpha, seed), units, ax
        )

    def maps(
        self,
        alpha: float | None = None,
        seed: int | None = None,
        ax: Axes = None,
        *,
        time: Numbers | None = None,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> Axes:
        """One seed in a plane, or on three faces of a volume. A row of panels for each model.

        There is a column for each `time`: by default the start and the last three powers of ten.
        """
        kinds.require_suited("maps", self._dataset)
        pairs = columns.of_seed(self._runs(by, between), alpha, seed)
        return planes.draw_maps(pairs, time, self._in_units(units), ax)

    def mean_area(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
    ) -> Axes:
        """Mean grain area against time, with its exponent up to `time`. One panel."""
        look = self._look(min_size, grain_angle, units)
        return self._of_a_plane("mean_area", alpha, time, look, ax)

    def relative_sizes(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
    ) -> Axes:
        """Histograms of grain size over the mean size. One panel."""
        look = self._look(min_size, grain_angle, units)
        return self._of_a_plane("relative_sizes", alpha, time, look, ax)

    def sides(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
    ) -> Axes:
        """Histograms of the number of sides of a grain. One panel."""
        look = self._look(min_size, grain_angle, units)
        return self._of_a_plane("sides", alpha, time, look, ax)

    def area_rates(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
    ) -> Axes:
        """dA/dt against the number of sides, and von Neumann and Mullins's line. One panel."""
        look = self._look(min_size, grain_angle, units)
        return self._of_a_plane("area_rates", alpha, time, look, ax)

    def boundary_shares(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
    ) -> Axes:
        """Boundary length by misorientation, over that at the start, and the table. Two panels."""
        look = self._look(min_size, grain_angle, units)
        return self._of_a_plane("boundary_shares", alpha, time, look, ax, panels=2)

    def twins(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        grain_angle: float | None = None,
        units: Units | None = None,
    ) -> Axes:
        """The shares of twins and of low angles against time, for 16 seeds at most. Two panels."""
        kinds.require_suited("twins", self._dataset)
        chosen = columns.at_alpha(self._dataset, alpha, profiles=True)
        return self._each(
            crystals.draw_twins, chosen, self._look(min_size, grain_angle, units), 2, ax
        )

    def disorientations(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
    ) -> Axes:
        """The boundaries of crystals by their angle, over Mackenzie's curve. One panel."""
        look = self._look(min_size, grain_angle, units)
        return self._of_a_plane("disorientations", alpha, time, look, ax)

    def poles(
        self,
        alpha: float | None = None,
        min_size: float = 0.0,
        ax: Axes = None,
        *,
        time: Time | None = None,
        grain_angle: float | None = None,
        units: Units | None = None,
    ) -> Axes:
        """Pole figures, for 16 seeds at most. A panel for the start, and one for each model."""
        kinds.require_suited("poles", self._dataset)
        runs, *others = columns.at_alpha(self._dataset, alpha, profiles=True)
        if others:
            raise InputError("pole figures are of one combination. Select it, as with --texture.")
        moment = columns.telling_time([runs], time, many=True)
        return crystals.draw_poles(runs, moment, self._look(min_size, grain_angle, units), ax)

    def against(self, path: Scan, ax: Axes = None, *, units: Units | None = None) -> Axes:
        """The sizes and misorientations of a later map, beside the runs' own. Two panels."""
        found = matches(self._dataset, path, None)
        return crystals.draw_against(found, self._in_units(units), self._dataset.attrs, ax)

    def animation(
        self,
        alpha: float | None = None,
        seed: int | None = None,
        *,
        units: Units | None = None,
        by: str = "model",
        between: Between | None = None,
    ) -> FuncAnimation:
        """θ of one seed in motion. `.save("a.gif")` writes it, and `.to_jshtml()` embeds it."""
        return animation.animate(
            columns.of_seed(self._runs(by, between), alpha, seed), self._in_units(units)
        )

    def _runs(self, by: str, between: Between | None) -> xr.Dataset:
        """The runs on the two sides, or all if none are named."""
        if by == "model" and between is None:
            return self._dataset
        return choose_contrast(self._dataset, by, between).runs(self._dataset)

    def _in_units(self, units: Units | None) -> Look:
        return Look(**vars(scales_of(self._dataset, units)))

    def _look(self, min_size: float, grain_angle: float | None, units: Units | None) -> Look:
        rule = selection.rule_for(self._dataset, min_size, grain_angle)
        return replace(self._in_units(units), rule=rule)

    def _comparing(
        self,
        min_size: float,
        grain_angle: float | None,
        units: Units | None,
        by: str,
        between: Between | None,
    ) -> Look:
        contrast = choose_contrast(self._dataset, by, between)
        return replace(self._look(min_size, grain_angle, units), contrast=contrast)

    def _each(
        self, draw: Draw, chosen: list[xr.Dataset], look: Look, panels: int, ax: Axes
    ) -> Axes:
        with style.facets(ax, panels, len(chosen)) as axes:
            for column, runs in enumerate(chosen):
                draw(runs, look=look, axes=axes[:, column])
        return style.handed_back(axes)

    def _histograms(
        self,
        draw: Draw,
        runs: xr.Dataset,
        alpha: float | None,
        time: Time | None,
        look: Look,
        ax: Axes,
    ) -> Axes:
        chosen = columns.at_alpha(runs, alpha, profiles=True)
        return self._each(draw, columns.until(chosen, time, profiles=True), look, 1, ax)

    def _of_a_plane(
        self,
        kind: str,
        alpha: float | None,
        time: Time | None,
        look: Look,
        ax: Axes,
        panels: int = 1,
    ) -> Axes:
        kinds.require_suited(kind, self._dataset)
        chosen = columns.at_alpha(self._dataset, alpha, profiles=True)
        moment = columns.telling_time(chosen, time, many=kind != "mean_area")
        module = crystals if kind == "disorientations" else growth
        draw = partial(getattr(module, f"draw_{kind}"), time=moment)
        return self._each(draw, chosen, look, panels, ax)

    def _of_one_seed(
        self, draw: Draw, pairs: list[xr.Dataset], units: Units | None, ax: Axes
    ) -> Axes:
        panels = max(pair.sizes["run"] for pair in pairs)
        return self._each(draw, pairs, self._in_units(units), panels, ax)


def _draw_scan(runs: xr.Dataset, look: Look, axes: Axes) -> None:
    (planes.draw_start if selection.is_plane(runs) else single.draw_scan)(runs, look, axes[0])
    layout = runs.attrs.get("scan_reading", "the scan").split(";")[0].split(", ")[:2]
    style.title(axes[0], f"{runs.attrs['scan']}: {', '.join(layout)}")


def _draw_fits(combination: xr.Dataset, look: Look, axes: Axes) -> None:
    study, models = study_of(combination.attrs), in_order(np.ravel(combination.model))
    densities = [study.density(model) for model in models if model not in FITS]
    alpha = float(columns.nearest_alpha([combination], None)[0].alpha[0])
    fitted = fits_of(study) if len(densities) < len(models) else []
    fits.draw_fits(study, [*fitted, *densities], axes, combination.attrs, alpha)
    style.title(axes[0], style.source(combination, mesh=False))
