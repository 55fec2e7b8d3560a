"""`ds.gb`. Importing the package registers it, so this module imports the rest only on use."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from gbensemble.arguments import Between, Numbers, Scan

if TYPE_CHECKING:
    import pandas as pd

    from gbensemble.microstructure.grains import GrainRule
    from gbensemble.report.figures import Plots


@xr.register_dataset_accessor("gb")
class Accessor:
    """Works on a store, a grid, a result of `simulate`, and selections from any of them.

    Each run is measured with its own length, dx and table. For a grid, tables get a column and
    Datasets a dimension for each varied setting. A section of a volume, such as `ds.isel(z=8)`,
    is a plane to all of them.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset
        if "z" in dataset.coords:
            from gbensemble.analysis.selection import as_plane

            self._dataset = as_plane(dataset)

    def _rule(self, min_size: float, grain_angle: float | None) -> GrainRule:
        from gbensemble.analysis.selection import rule_for

        return rule_for(self._dataset, min_size, grain_angle)

    def grid(self) -> xr.Dataset:
        """Turn the dimension `run` into (model, alpha, seed) and any varied settings, lazily.

        Returns
        -------
        xarray.Dataset
            A run that is absent reads as pending.

        Examples
        --------
        >>> ds.gb.grid().grain_count.sel(model="ced", alpha=0.37).mean("seed")
        """
        from gbensemble.analysis.selection import as_grid

        return as_grid(self._dataset)

    def slope(self, final: bool = False) -> xr.DataArray:
        """The slope u = θ_x, or in a plane |∇θ|, lazily. The runs must share a mesh.

        Parameters
        ----------
        final : bool
            Take the final state, and not each snapshot.

        Returns
        -------
        xarray.DataArray
            With `x` and any `y` at the cell centres.

        Examples
        --------
        >>> ds.gb.slope(final=True).isel(run=0).plot()
        """
        from gbensemble.analysis.measures import slope_field

        return slope_field(self._dataset, final)

    def grain_size(self) -> xr.DataArray:
        """The mean grain size against time, lazily: the bar's length over its number of grains.

        In a plane or a volume it is the root of the area or volume over that number. Inert nodes
        do not count.

        Returns
        -------
        xarray.DataArray
            In boundary widths. It is NaN where a run has no grain.

        Examples
        --------
        >>> ds.gb.grain_size().groupby("model").mean().plot.line(x="time", xscale="log")
        """
        from gbensemble.analysis.measures import grain_size
        from gbensemble.analysis.tables import in_selected_part

        return grain_size(in_selected_part(self._dataset))

    def grains(
        self,
        time: Numbers | None = None,
        min_size: float = 0.0,
        *,
        grain_angle: float | None = None,
    ) -> pd.DataFrame:
        """List each grain of each finished run.

        Parameters
        ----------
        time : float, list or "all", optional
            Take the nearest snapshots, and not the final state or the end of a slice in time.
        min_size : float
            Smaller grains count as part of the boundary around them.
        grain_angle : float, optional
            Within a grain θ turns by at most so many degrees over one boundary width: 10 by
            default. In the phase field it joins neighbours that are closer, and by default none.

        Returns
        -------
        pandas.DataFrame
            The run's labels, and `position` (the centre), `size` and mean `orientation`. In a
            plane: the centre `x` and `y`, `area`, `size` (its root), `orientation`, and the
            number of `neighbours`. `grain` is the id, as in `labels`. In a plane, `full_area` and
            `perimeter` include the grain's share of the boundaries around it. From a map of Euler
            angles, `phi1`, `Phi` and `phi2` take the place of `orientation`. A volume has `z` too,
            and `volume`, `full_volume` and `surface` in the place of the areas and the perimeter.

        Examples
        --------
        >>> ds.gb.grains(time=1, min_size=0.5).groupby("model")["size"].median()
        """
        from gbensemble.analysis import tables

        return tables.whole(tables.grains(self._dataset, time, self._rule(min_size, grain_angle)))

    def boundaries(
        self,
        time: Numbers | None = None,
        min_size: float = 0.0,
        *,
        grain_angle: float | None = None,
    ) -> pd.DataFrame:
        """List each boundary of each finished run.

        Parameters
        ----------
        time, min_size, grain_angle
            As for `grains`.

        Returns
        -------
        pandas.DataFrame
            The run's labels, and `position`, `width`, `slope` (the steepest), `misorientation`
            and `nearest_well`, which is the well nearest the slope and not the misorientation.
            Angles are in radians. In a plane, each contact of two grains has a row, with its middle
            `x` and `y`, its `misorientation` and its `length`. `grain_a` and `grain_b` are the ids
            of the grains, or 0 beyond a bar's end. A volume has `z` too, and `area` for `length`.
            The phase field adds `energy`, `mobility` and, where that is known, `twin`. Crystals
            have `sigma` (0 for none), and `axis_x`, `axis_y` and `axis_z` in the crystal's frame.

        Examples
        --------
        >>> ds.gb.boundaries().groupby(["model", "nearest_well"]).size()
        """
        from gbensemble.analysis import tables

        return tables.whole(
            tables.boundaries(self._dataset, time, self._rule(min_size, grain_angle))
        )

    def measure(
        self, name: str, min_size: float = 0.0, *, grain_angle: float | None = None
    ) -> xr.DataArray:
        """Any metric of `compare`, for each run and time.

        Parameters
        ----------
        name : str
            Such as "twin_share" or "low_angle_share" (under 15°). Those are shares of the
            boundaries' length, or in a volume of their area, and read every selected snapshot.
        min_size, grain_angle
            As for `grains`.

        Returns
        -------
        xarray.DataArray
            Over (run, time). It is NaN for a run that has not finished, or has no boundary.

        Examples
        --------
        >>> ds.gb.measure("low_angle_share").groupby("model").mean()
        """
        from gbensemble.analysis.metrics import measure

        return measure(self._dataset, name, self._rule(min_size, grain_angle))

    def against(self, path: Scan, anneal: float | None = None) -> xr.Dataset:
        """Set the runs of the phase field beside a later map, which is read as the first was.

        Parameters
        ----------
        path : str, path or xarray.Dataset
            The map after an anneal.
        anneal : float, optional
            The seconds between the two maps. By default the study's own `anneal`, if it has one.

        Returns
        -------
        xarray.Dataset
            Over the finished runs: the `time` at which each has the later map's mean grain size,
            and the `boundary_mobility` that makes that time `anneal`. `agreement` is the share of
            points that then have the later map's orientation, and `agreement_of_start` that of the
            first map. A run that does not beat it has predicted nothing. `reason` explains a NaN.
        """
        from gbensemble.analysis import against

        return against.as_dataset(against.matches(self._dataset, path, anneal))

    def labels(self, min_size: float = 0.0, *, grain_angle: float | None = None) -> xr.DataArray:
        """The id of each node's grain, or of the nearest one, lazily. The runs must share a mesh.

        Ids count from 1 in each run, from the first selected time. A grain keeps its id for as long
        as it lasts. Where grains merge, the largest keeps its id. In the phase field, the ids are
        those of the variable `grain`, and a piece that pinches off gets a new one.

        Parameters
        ----------
        min_size, grain_angle
            As for `grains`.

        Returns
        -------
        xarray.DataArray
            Like `theta`. It is 0 in a snapshot with no grain, and in a run that has not finished.

        Examples
        --------
        >>> ds.gb.labels().isel(run=0).sel(time=slice(0.01, None)).plot(yscale="log")
        """
        from gbensemble.analysis import fates, snapshots

        found = fates.labels(self._dataset, self._rule(min_size, grain_angle))
        snapshots.warn_if_far_apart(self._dataset)
        return found

    def fates(self, min_size: float = 0.0, *, grain_angle: float | None = None) -> pd.DataFrame:
        """List each grain that each finished run ever had, with how it ended.

        Parameters
        ----------
        min_size, grain_angle
            As for `grains`.

        Returns
        -------
        pandas.DataFrame
            The run's labels, the `grain`'s id, and the times of the snapshots in which it was
            `first_seen` and `last_seen`. Its `fate` is "survived", "shrank" (its area went to 0) or
            "merged" (a boundary faded, and the grain `into` took it over).

        Examples
        --------
        >>> ds.gb.fates().groupby(["model", "fate"]).size()
        """
        from gbensemble.analysis import fates, snapshots, tables

        found = tables.whole(fates.fates(self._dataset, self._rule(min_size, grain_angle)))
        snapshots.warn_if_far_apart(self._dataset)
        return found

    def growth_exponent(self, window: tuple[float, float]) -> xr.Dataset:
        """Fit n in D² − D₀² ∝ t²ⁿ, where D is the mean grain size and D₀ that at t = 0.

        In a plane D² is the mean area, and curvature alone gives n = 1/2. Noise has no grains yet,
        so there D₀ = 0 and D ∝ tⁿ. Plain smoothing, with φ = 0, gives about 0.28 on a bar. So
        does al-110, but other tables do not, so compare with the model "none".

        Parameters
        ----------
        window : (float, float)
            The first and last time of the fit. It must hold three snapshots.

        Returns
        -------
        xarray.Dataset
            Over (model, alpha): `exponent`, its 95 % interval `low` to `high`, `seeds`, and
            `stopped`, the runs that ended within the window and so lower n.

        Examples
        --------
        >>> ds.gb.growth_exponent((0.01, 1)).to_dataframe()
        """
        from gbensemble.analysis.growth import growth_exponent

        return growth_exponent(self._dataset, window)

    def time_ratio(
        self, size: Numbers = (5, 10), *, by: str = "model", between: Between | None = None
    ) -> xr.Dataset:
        """How many times as long as SED it takes CED to reach a mean grain size.

        Parameters
        ----------
        size : float, list or str
            In boundary widths. A model has reached it once its mean grain count has fallen for
            good to length / `size`. That time is interpolated in log t.
        by, between
            Two other sides, as for `compare`. The ratio is the second's time over the first's.

        Returns
        -------
        xarray.Dataset
            Over (size, alpha): `ratio`, and its 95 % interval `low` to `high`, from resampling
            seeds in pairs. It is NaN where a model never gets there, or starts there.

        Examples
        --------
        >>> ds.gb.time_ratio(size=[5, 10]).to_dataframe()
        """
        from gbensemble.analysis.cautions import warn_of_cautions
        from gbensemble.analysis.comparison import time_ratio
        from gbensemble.analysis.contrast import choose_contrast

        ratios = time_ratio(self._dataset, choose_contrast(self._dataset, by, between), size)
        warn_of_cautions(ratios)
        return ratios[["ratio", "low", "high"]]

    def convergence(self) -> xr.Dataset:
        """The times at which the mean grain count agrees with that on a finer mesh.

        The finer mesh is the next of a grid over dx, or else that of the sweep's own check. They
        agree unless the paired change is over both 5 % and 0.2 grains, and outside its margin.

        Returns
        -------
        xarray.Dataset
            Over (model, alpha) and any varied settings: the longest window of agreement, from
            `resolved_from` to `resolved_until`, which is 0 if there is none. `change` is the
            largest relative change in it, ± `margin` (95 %), over so many `seeds`. They are NaN
            where there is no finer mesh. `undecided` is 1 where a change in the window is over the
            limit but within its margin, or where one seed alone was run again, so that the seeds
            cannot tell. A warning says so too.

        Examples
        --------
        >>> gb.sweep("a.zarr", seeds=100).gb.convergence().to_dataframe()
        """
        from gbensemble.analysis.cautions import warn_of_cautions
        from gbensemble.analysis.convergence import windows

        found = windows(self._dataset)
        warn_of_cautions(found)
        return found

    def size_distribution(
        self, bins: int = 12, min_size: float = 0.0, *, grain_angle: float | None = None
    ) -> xr.Dataset:
        """The distribution of final grain sizes, and a test of SED against CED, or of two models.

        Parameters
        ----------
        bins : int
            How many, from 0 to the largest grain.
        min_size, grain_angle
            As for `grains`.

        Returns
        -------
        xarray.Dataset
            Over (model, alpha, size): `share` of a run's grains, ± `margin` (95 %). Over alpha:
            `distance`, the largest gap between the cumulative distributions, with `p_value`,
            `p_adjusted` and `pairs`. The test permutes seeds, not grains.

        Examples
        --------
        >>> ds.gb.size_distribution().share.sel(alpha=0.37).plot.step(x="size", where="mid")
        """
        from gbensemble.analysis.growth import size_distribution

        return size_distribution(self._dataset, bins, self._rule(min_size, grain_angle))

    def survival(self) -> xr.Dataset:
        """For a sweep from layers or a line scan with noise: how often the boundaries survive.

        Returns
        -------
        xarray.Dataset
            Over (model, alpha): the `share` of `runs` that end with at least the grains of the
            noiseless start, and Wilson's 95 % interval `low` to `high`.

        Examples
        --------
        >>> gb.sweep("layer.zarr", layer="50:1:0.9", noise=1, seeds=20).gb.survival()
        """
        from gbensemble.analysis.lifetimes import survival

        return survival(self._dataset)

    @property
    def plot(self) -> Plots:
        """The figures, such as `ds.gb.plot.history(alpha=0.3)`."""
        from gbensemble.report.figures import Plots

        return Plots(self._dataset)
