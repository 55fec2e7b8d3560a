"""How often boundaries survive seeded noise."""

import numpy as np
import xarray as xr

from gbensemble.analysis import combinations, measures, selection
from gbensemble.analysis.tables import in_selected_part
from gbensemble.errors import InputError
from gbensemble.model.grains import USUAL_RULE


def survival(dataset: xr.Dataset) -> xr.Dataset:
    """The share of runs that end with at least the grains of the noiseless start, by model and α.

    `low` and `high` are Wilson's 95 % interval.
    """
    from scipy import stats  # slow to import, and nothing else needs it

    rows, started_with = [], []
    for labels, combination in combinations.split(dataset, profiles=True):
        if selection.equation_in(combination).has_grain_ids:
            raise InputError("survival is about noise, and the phase field has none. Use fates().")
        if "start" not in combination:
            raise InputError("survival needs a sweep from layers or a scan. This one has neither.")
        space, start = measures.space_in(combination), selection.start_of(combination)
        rows_of_start = start.values.reshape(-1, *space.shape)
        grains = np.array([space.count(row, USUAL_RULE).grain_count for row in rows_of_start])
        started_with += grains.tolist()
        runs = measures.final_values(in_selected_part(measures.at_last_time(combination))).dropna(
            subset="grain_count"
        )
        runs["survives"] = runs.grain_count >= grains[runs.seed if "row" in start.dims else 0]
        for (model, alpha), survives in runs.groupby(["model", "alpha"])["survives"]:
            samples = max(len(survives) // selection.block_of(combination), 1)
            test = stats.binomtest(round(survives.mean() * samples), samples)
            low, high = test.proportion_ci(method="wilson")
            shares = {"share": survives.mean(), "low": low, "high": high, "runs": len(survives)}
            rows.append({"model": model, "alpha": alpha, **labels, **shares})
    dims = ["model", "alpha", *selection.varied(dataset)]
    distinct = sorted(set(started_with))  # a coarse mesh may miss a thin grain
    return selection.over_labels(rows, dims, grains=distinct[0] if len(distinct) == 1 else distinct)
