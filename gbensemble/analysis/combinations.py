"""Splits a grid's dataset into its members, each with its own mesh, length and table."""

from collections.abc import Iterator
from itertools import product

import pandas as pd
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.selection import LABELS
from gbensemble.store.grid.combinations import Labels
from gbensemble.store.grid.dataset import member_attributes


def split(dataset: xr.Dataset, *, profiles: bool = False) -> Iterator[tuple[Labels, xr.Dataset]]:
    """Each member's labels, and its runs as a plain store has them. A plain store is one member.

    A dataset on several meshes has no variable along x. With `profiles`, each member gets its own
    from the store.
    """
    runs = selection.as_runs(dataset)
    names = selection.varied(runs)
    if not names:
        yield {}, runs
        return
    for labels, rows in split_frame(selection.label_frame(runs), names):
        member = runs.isel(run=rows.index.to_numpy()).drop_vars(names)
        member.attrs = member_attributes(runs.attrs, labels)
        if profiles and "x" not in member.coords and "grid" in runs.encoding:
            member = _with_profiles(member, runs.encoding["grid"], labels)
        if profiles and "x" not in member.coords:
            selection.require(runs, "theta_final")
        if member.sizes["run"]:
            yield labels, member


def _with_profiles(member: xr.Dataset, grid: str, labels: Labels) -> xr.Dataset:
    from gbensemble.store.read import open_member

    member = member.isel(run=member.status.values > 0)  # `grid()` may have made up pending runs
    if not member.sizes["run"]:
        return member.assign_coords(x=[])
    stored = open_member(grid, labels)
    there, here = (
        pd.MultiIndex.from_frame(selection.label_frame(runs)[LABELS]) for runs in (stored, member)
    )
    stored = stored.isel(run=there.get_indexer(here))
    if "time" in member.coords:
        stored = stored.sel(time=member.time.values)
    variables = stored.variables.items()
    return member.assign({name: own for name, own in variables if {"x", "y"} & set(own.dims)})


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
        own = result.sel(labels, drop=True)
        if not names or any(v.notnull().any() for v in own.values() if v.dtype.kind == "f"):
            yield labels, own


def join(results: list[tuple[Labels, xr.Dataset]]) -> xr.Dataset:
    """One result for each member, as a Dataset whose last dimensions are the varied settings."""
    names = list(results[0][0])
    if not names:
        return results[0][1]
    joined = xr.concat([result for _, result in results], "member", join="outer")
    joined = joined.assign_coords({n: ("member", [own[n] for own, _ in results]) for n in names})
    if len(names) == 1:
        return joined.swap_dims(member=names[0]).transpose(..., names[0])
    return joined.set_index(member=names).unstack("member")
