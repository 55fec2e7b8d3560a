"""Splits a grid's dataset into its combinations, each with its own mesh, length and table."""

from collections.abc import Iterator
from itertools import product

import pandas as pd
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.selection import LABELS
from gbensemble.grid import SIDES
from gbensemble.store.grid.combinations import Labels
from gbensemble.store.grid.dataset import combination_attributes


def split(dataset: xr.Dataset, *, profiles: bool = False) -> Iterator[tuple[Labels, xr.Dataset]]:
    """Each combination's labels, and its runs as a plain store has them. A plain store is one.

    A dataset on several meshes has no variable along x. With `profiles`, each combination gets its
    own from the store.
    """
    runs = selection.as_runs(dataset)
    names = selection.varied(runs)
    if not names:
        yield {}, runs
        return
    for labels, rows in split_frame(selection.label_frame(runs), names):
        combination = runs.isel(run=rows.index.to_numpy()).drop_vars(names)
        combination.attrs = combination_attributes(runs.attrs, labels)
        needed = {"x", selection.snapshot_variables(combination, True)[-1]}
        is_mixed = "texture" in labels or "euler" in needed  # the join may have dropped variables
        lacks = needed - set(combination.variables) if is_mixed else {"x"} - set(combination.coords)
        if profiles and lacks and "grid" in runs.encoding:
            combination = _with_profiles(combination, runs.encoding["grid"], labels)
        if profiles and "x" not in combination.coords:
            selection.require(runs, selection.profile_names(runs)[1])
        if combination.sizes["run"]:
            yield labels, combination


def _with_profiles(combination: xr.Dataset, grid: str, labels: Labels) -> xr.Dataset:
    from gbensemble.store.read import open_combination

    combination = combination.isel(
        run=combination.status.values > 0
    )  # `grid()` may have made up pending runs
    if not combination.sizes["run"]:
        return combination.assign_coords(x=[])
    stored = open_combination(grid, labels)
    there, here = (
        pd.MultiIndex.from_frame(selection.label_frame(runs)[LABELS])
        for runs in (stored, combination)
    )
    stored = stored.isel(run=there.get_indexer(here))
    if "time" in combination.coords:
        unit = stored.attrs["t_end"] if "time_in_anneals" in combination.attrs else 1
        stored = stored.sel(time=combination.time.values * unit, method="nearest")
    stored = stored.sel(
        {dim: combination[dim].values for dim in SIDES if dim in combination.coords}
    )
    variables = stored.variables.items()
    return combination.assign(
        {name: one for name, one in variables if {*SIDES, "grain_id"} & set(one.dims)}
    )


def split_frame(frame: pd.DataFrame, names: list[str]) -> Iterator[tuple[Labels, pd.DataFrame]]:
    """As `split`, for a table whose columns `names` are the varied settings."""
    if not names:
        yield {}, frame
        return
    for values, rows in frame.groupby(names):
        yield dict(zip(names, values, strict=True)), rows


def split_result(result: xr.Dataset) -> Iterator[tuple[Labels, xr.Dataset]]:
    """The inverse of `join`. A combination that the grid lacks is left out."""
    names = [name for name in selection.varied(result) if name in result.dims]
    for values in product(*(result[name].values.tolist() for name in names)):
        labels = dict(zip(names, values, strict=True))
        selected = result.sel(labels, drop=True)
        if not names or any(v.notnull().any() for v in selected.values() if v.dtype.kind == "f"):
            yield labels, selected


def join(results: list[tuple[Labels, xr.Dataset]]) -> xr.Dataset:
    """One result for each combination, as a Dataset with the varied settings as dimensions."""
    names = list(results[0][0])
    if not names:
        return results[0][1]
    joined = xr.concat([result for _, result in results], "combination", join="outer")
    joined = joined.assign_coords(
        {n: ("combination", [labels[n] for labels, _ in results]) for n in names}
    )
    if len(names) == 1:
        return joined.swap_dims(combination=names[0]).transpose(..., names[0])
    return joined.set_index(combination=names).unstack("combination")
