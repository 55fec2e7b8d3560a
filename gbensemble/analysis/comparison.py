"""SED against CED, paired by seed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import members, selection, statistics
from gbensemble.analysis.measures import final_values
from gbensemble.errors import InputError
from gbensemble.solver.control import EQUILIBRIUM, FAILED, PENDING, REACHED_END

METRICS = {
    "grain_count": "Final number of grains",
    "grain_size": "Mean grain size",
    "energy": "Final energy",
    "t_final": "Time of equilibrium",
}
_VARIABLES = {
    "sed": "mean for SED",
    "ced": "mean for CED",
    "difference": "mean of CED − SED",
    "low": "lower end of the 95 % interval",
    "high": "upper end of the 95 % interval",
    "p_value": "p-value of the paired permutation test",
    "p_adjusted": "p-value with Holm's correction across α",
    "effect_size": "mean difference over its standard deviation",
    "pairs": "number of pairs",
    "seeds_needed": "pairs that would show a difference of this size",
}


def compare(dataset: xr.Dataset) -> xr.Dataset:
    """Compare the models at each α, as a Dataset over (metric, alpha). No profile is read.

    A pair is the SED and the CED run of one seed. A pending or failed run drops its pair. A run
    that reached `t_end` has no time of equilibrium, so it drops its pair from `t_final` alone.
    The attributes pending, failed, censored, damaged and unpaired count such runs.
    """
    selection.require_unique(selection.as_runs(dataset))
    runs, varied = final_values(dataset), selection.varied(dataset)
    if missing := {"sed", "ced"} - set(runs.model):
        raise InputError(
            f"there are no {missing.pop().upper()} runs to compare. "
            "Sweep with --model both to add them."
        )
    unreadable = runs[["grain_count", "energy", "t_final"]].isna().any(axis=1)
    counts = {
        "runs": len(runs),
        "pending": int((runs.status == PENDING).sum()),
        "failed": int((runs.status == FAILED).sum()),
        "censored": int((runs.status == REACHED_END).sum()),
        "damaged": int((runs.status.isin(selection.FINISHED) & unreadable).sum()),
        "unpaired": int((~runs.duplicated(["alpha", "seed", *varied], keep=False)).sum()),
    }
    runs.loc[runs.status != EQUILIBRIUM, "t_final"] = np.nan
    table = members.join(
        [(labels, _of_member(own)) for labels, own in members.split_frame(runs, varied)]
    )
    table["pairs"] = table.pairs.fillna(0).astype(int)
    return table.assign_attrs(counts)


def _of_member(runs: pd.DataFrame) -> xr.Dataset:
    sed, ced = (runs[runs.model == model] for model in ("sed", "ced"))
    pairs = sed.merge(ced, on=["alpha", "seed"], suffixes=("_sed", "_ced")).sort_values("seed")
    by_alpha = dict(iter(pairs.groupby("alpha")))
    alphas = np.unique(runs.alpha)
    tables = []
    for metric in METRICS:
        columns = [f"{metric}_sed", f"{metric}_ced"]
        samples = [by_alpha.get(alpha, pairs[:0])[columns].dropna().to_numpy() for alpha in alphas]
        family = sum(len(sample) > 0 for sample in samples)
        table = pd.DataFrame(
            [_summarise(sample, family) for sample in samples], columns=list(_VARIABLES)
        )
        table["p_adjusted"] = statistics.holm(table.p_value.to_numpy())
        tables.append(table)
    return xr.Dataset(
        {
            name: (("metric", "alpha"), np.array([t[name] for t in tables]), {"long_name": meaning})
            for name, meaning in _VARIABLES.items()
        },
        {"metric": list(METRICS), "alpha": alphas},
    )


def _summarise(sample: np.ndarray, family: int) -> dict[str, Any]:
    """The statistics of (pair, model) values."""
    if not len(sample):
        return {"pairs": 0}
    differences = sample[:, 1] - sample[:, 0]
    low, high = statistics.bootstrap_interval(differences)
    effect = statistics.effect_size(differences)
    return {
        "sed": sample[:, 0].mean(),
        "ced": sample[:, 1].mean(),
        "difference": differences.mean(),
        "low": low,
        "high": high,
        "p_value": statistics.mean_differs(differences, family),
        "effect_size": effect,
        "pairs": len(sample),
        "seeds_needed": statistics.seeds_needed(effect, family),
    }
