"""How often boundaries survive seeded noise."""

import xarray as xr
from scipy import stats

from gbensemble.analysis import selection
from gbensemble.errors import InputError
from gbensemble.model.grains import count_grains


def survival(dataset: xr.Dataset) -> xr.Dataset:
    """The share of runs that end with at least the grains of the noiseless start, by model and α.

    `low` and `high` are Wilson's 95 % interval.
    """
    if "start" not in dataset:
        raise InputError("survival needs a sweep from layers or a scan. This one has neither.")
    start = dataset.start.isel({dim: 0 for dim in dataset.start.dims if dim != "x"})
    grains = int(count_grains(start.values, selection.mesh_size(dataset)))
    runs = selection.final_values(dataset).dropna(subset="grain_count")
    rows = []
    for (model, alpha), counts in runs.groupby(["model", "alpha"])["grain_count"]:
        test = stats.binomtest(int((counts >= grains).sum()), len(counts))
        low, high = test.proportion_ci(method="wilson")
        shares = {"share": test.statistic, "low": low, "high": high, "runs": len(counts)}
        rows.append({"model": model, "alpha": alpha, **shares})
    return selection.by_model_and_alpha(rows, grains=grains)
