"""Whether final values have converged with the mesh, from a grid over dx."""

from typing import Any

import pandas as pd
import xarray as xr

from gbensemble.analysis import measures, selection
from gbensemble.solver.control import EQUILIBRIUM

QUANTITIES = ("grain_count", "energy", "t_final")
# A quantity has converged when a finer mesh changes it by less than this.
AGREEMENT = 0.05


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
