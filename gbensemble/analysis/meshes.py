"""What has converged with the mesh, from a grid over dx."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import measures, selection
from gbensemble.errors import InputError
from gbensemble.model import Array
from gbensemble.solver.control import EQUILIBRIUM

QUANTITIES = ("grain_count", "energy", "t_final")
# A quantity has converged when a finer mesh changes it by less than this.
AGREEMENT = 0.05


def has_meshes(dataset: xr.Dataset) -> bool:
    """Whether the runs are on more than one mesh."""
    return "dx" in dataset.coords and np.unique(dataset.dx).size > 1


def convergence(dataset: xr.Dataset) -> xr.Dataset:
    """`ds.gb.convergence`."""
    if not has_meshes(dataset):
        raise InputError(
            "convergence needs several meshes, and these runs have one. "
            "Sweep a grid, as with --dx 0.025,0.0125 or gb.sweep(store, dx=[0.025, 0.0125])."
        )
    values = measures.series(dataset)
    selection.require_unique(values)
    names = ["model", "alpha", *(name for name in selection.varied(values) if name != "dx")]
    counts, times = values.grain_count.values, values.time.values
    runs = selection.label_frame(values)[np.isfinite(counts).all(axis=1)]
    rows = []
    for labels, own in runs.groupby(names):
        fine_to_coarse = [mesh for _, mesh in own.groupby("dx")]
        untils = [np.nan]
        for finer, coarser in pairwise(fine_to_coarse):
            shared = (
                mesh.index[mesh.seed.isin(finer.seed) & mesh.seed.isin(coarser.seed)]
                for mesh in (coarser, finer)
            )
            untils.append(_agree_until(times, *(counts[of_mesh] for of_mesh in shared)))
        for mesh, until in zip(fine_to_coarse, untils, strict=True):
            place = dict(zip(names, labels, strict=True)) | {"dx": mesh.dx.iloc[0]}
            rows.append(place | {"resolved_until": until})
    return selection.over_labels(rows, [*names[:2], "dx", *names[2:]])


def _agree_until(times: Array, coarser: Array, finer: Array) -> float:
    """From the counts of the same seeds as (run, time). It is 0 if they differ from the start."""
    if not len(finer):
        return np.nan
    off = abs(coarser.mean(axis=0) - finer.mean(axis=0)) > (AGREEMENT + 1e-12) * finer.mean(axis=0)
    agreeing = times[: off.argmax()] if off.any() else times
    return float(agreeing.max(initial=0.0))


def final_changes(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """For each model, α and quantity: its mean on each mesh from coarse to fine, and its changes.

    A change is the mean over the runs of |finer − coarser|, relative to the coarsest mesh's mean:
    on a fine one, a bar may lose all its boundaries and have no energy left.
    """
    runs = measures.final_values(dataset)
    runs["t_final"] = runs.t_final.where(runs.status == EQUILIBRIUM)
    names = ["model", "alpha", *(name for name in selection.varied(dataset) if name != "dx")]
    rows = []
    for labels, own in runs.groupby(names, sort=False):
        for quantity in QUANTITIES:
            changes = _changes(own.pivot(index="seed", columns="dx", values=quantity))
            rows.append(dict(zip(names, labels, strict=True)) | {"quantity": quantity} | changes)
    return rows


def _changes(by_seed_and_dx: pd.DataFrame) -> dict[str, Any]:
    coarse_to_fine = sorted(by_seed_and_dx.columns, reverse=True)
    values = by_seed_and_dx[coarse_to_fine].dropna()
    means = values.mean()
    steps = values.diff(axis="columns").abs().mean()[coarse_to_fine[1:]]
    changes = steps / max(means[coarse_to_fine[0]], 1e-12)
    return {
        "dx": coarse_to_fine,
        "mean": means.tolist(),
        "change": changes.tolist(),
        "runs": len(values),
    }
