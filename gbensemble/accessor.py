"""`ds.gb`. Importing the package registers it, so this module imports the rest only on use."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

if TYPE_CHECKING:
    import pandas as pd

    from gbensemble.report.figures import Plots


@xr.register_dataset_accessor("gb")
class Accessor:
    """Works on a store, a result of `simulate`, their `grid()`, and selections from any of them."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def grid(self) -> xr.Dataset:
        """The dimension `run` as (model, alpha, seed), lazily. An absent run reads as pending."""
        from gbensemble.analysis.selection import as_grid

        return as_grid(self._dataset)

    def slope(self, final: bool = False) -> xr.DataArray:
        """u = θ_x at the cell centres, lazily: at each snapshot, or with `final` at the end."""
        from gbensemble.analysis.selection import slope_field

        return slope_field(self._dataset, final)

    def grain_size(self) -> xr.DataArray:
        """The mean grain size against time, lazily: the bar's length over the number of grains."""
        from gbensemble.analysis.selection import grain_size

        return grain_size(self._dataset)

    def grains(self, time: float | None = None, min_size: float = 0.0) -> pd.DataFrame:
        """A row for each grain of each finished run: position (its centre), size and orientation.

        `time` picks the nearest snapshot in place of the final state. Grains below `min_size`
        count as part of the boundary around them.
        """
        from gbensemble.analysis import tables

        return tables.whole(tables.grains(self._dataset, time, min_size))

    def boundaries(self, time: float | None = None, min_size: float = 0.0) -> pd.DataFrame:
        """As `grains`, with position, width, slope (the steepest), misorientation, nearest_well."""
        from gbensemble.analysis import tables

        return tables.whole(tables.boundaries(self._dataset, time, min_size))

    def growth_exponent(self, window: tuple[float, float]) -> xr.Dataset:
        """n of mean size ∝ tⁿ for times within `window`, with a 95 % interval, by model and α."""
        from gbensemble.analysis.growth import growth_exponent

        return growth_exponent(self._dataset, window)

    def size_distribution(self, bins: int = 12, min_size: float = 0.0) -> xr.Dataset:
        """Final grain sizes by model and α, and a test of SED against CED that permutes seeds."""
        from gbensemble.analysis.sizes import size_distribution

        return size_distribution(self._dataset, bins, min_size)

    def survival(self) -> xr.Dataset:
        """For a sweep from layers or a scan: how often a run keeps as many boundaries as it had."""
        from gbensemble.analysis.survival import survival

        return survival(self._dataset)

    @property
    def plot(self) -> Plots:
        """The figures, such as `ds.gb.plot.history(alpha=0.3)`."""
        from gbensemble.report.figures import Plots

        return Plots(self._dataset)
