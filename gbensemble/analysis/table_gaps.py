"""How much of the boundaries lies where the table has no rows, so that a fit is only a guess."""

from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import combinations, selection, statistics, tables
from gbensemble.arguments import Array
from gbensemble.energy.names import FITS
from gbensemble.microstructure.grains import USUAL_RULE
from gbensemble.store.attributes import study_of
from gbensemble.study.study import Study


def gap_shares(dataset: xr.Dataset, time: float | None) -> list[dict[str, Any]]:
    """For each fit and combination: the share of boundary length in `gaps`.

    It is the mean over the runs that have a boundary, ± `margin`. No time means the final state.
    There is none for an equation whose boundaries do not take their energies from the table.
    """
    found: list[dict[str, Any]] = []
    if selection.equation_in(dataset).angles_in_table is None:
        return found
    for labels, combination in combinations.split(dataset, profiles=True):
        study, runs = study_of(combination.attrs), selection.finished(combination)
        for model in (model for model in FITS if model in runs.model):
            shares = _shares(runs.isel(run=runs.model.values == model), time, study, model)
            if shares.size:
                mean, margin = map(float, statistics.mean_with_margin(shares))
                gaps = np.degrees(study.table.gaps).round(1).tolist()
                share = {"share": mean, "margin": margin, "gaps": gaps}
                found.append({"model": model, **labels, "time": time, **share})
    return found


def _shares(runs: xr.Dataset, time: float | None, study: Study, model: str) -> Array:
    boundaries = tables.whole(tables.boundaries(runs, time, USUAL_RULE, tracked=False))
    angles_in_table: Any = study.equation.angles_in_table
    angles = angles_in_table(study, model, boundaries.misorientation.to_numpy())
    first, last = study.table.gaps.T[..., None]
    in_gap = ((angles > first) & (angles < last)).any(axis=0)
    lengths = boundaries.assign(in_gap=boundaries.length * in_gap).groupby("seed")
    return np.asarray(lengths.in_gap.sum() / lengths.length.sum())
