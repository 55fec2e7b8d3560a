"""SED against CED, paired by seed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import measures, members, meshes, selection, statistics
from gbensemble.analysis.pairs import Pairs, pairs_of
from gbensemble.analysis.tables import recounted
from gbensemble.model import Array
from gbensemble.model.grains import PAPERS_RULE, GrainRule, grain_rule
from gbensemble.solver.control import EQUILIBRIUM, FAILED, PENDING, REACHED_END

_VARIABLES = {
    "sed": "mean for SED",
    "ced": "mean for CED",
    "difference": "mean of CED − SED",
    "low": "lower end of the 95 % interval",
    "high": "upper end of the 95 % interval",
    "p_value": "p-value for a mean difference of zero",
    "p_adjusted": "p-value with Holm's correction across α and times",
    "effect_size": "mean difference over its standard deviation",
    "pairs": "number of pairs",
    "seeds_needed": "pairs that would show a difference if it is just as large as it looks",
    "mesh_error": "how far a finer mesh moves the difference",
    "mesh_margin": "half the 95 % interval of that",
    "grain_share": "share of the bar that is grain, in the model that has less",
}


def compare(
    dataset: xr.Dataset, at: Any = None, *, min_size: float = 0.0, grain_angle: float = 10.0
) -> xr.Dataset:
    """Compare CED with SED, paired by seed: at equal times, or in their final states.

    Prefer `at`. The mesh may decide a final state, while values at equal time converge as the
    mesh is refined: `ds.gb.convergence()` says up to when they have.

    Parameters
    ----------
    dataset : xarray.Dataset
        A store, a grid, a result of `simulate`, or a selection from one.
    at : float, list or str, optional
        Compare at the snapshots nearest these times. Without it the last time is taken. If that is
        before `t_end`, as in a slice, the result's attribute `time` says so.
    min_size : float
        Smaller grains count as boundary.
    grain_angle : float
        Within a grain θ turns by at most so many degrees over one boundary width. This and
        `min_size` read the profiles, which nothing else here does.

    Returns
    -------
    xarray.Dataset
        Over (metric, alpha), then `time` with `at`, and then any varied settings. It holds the
        means `sed` and `ced`, their `difference` with its 95 % interval `low` to `high`,
        `p_value`, `p_adjusted`, `effect_size`, `pairs` and `seeds_needed`. The metrics are
        grain_count, grain_size, energy and, without `at`, t_final. Each model's energy is its own
        functional.

        `mesh_error` ± `mesh_margin` is how far a finer mesh moves `difference`, or NaN where that
        was not measured. While `grain_share` is under a half, a count is not yet one of grains.

        A pending or failed run drops its pair. For t_final, a run that reached `t_end` counts as
        taking `t_end`. The attributes pending, failed, censored, damaged and unpaired count such
        runs.

    Examples
    --------
    >>> table = gb.compare(ds, at=[0.1, 1, 10])
    >>> table.sel(metric="grain_count").to_dataframe()
    """
    rule = grain_rule(min_size, grain_angle)
    runs = selection.with_times(selection.as_runs(dataset))
    cut_off = selection.cut_off_at(runs)
    times = [float(runs.time[-1])] if at is None else selection.nearest_times(runs, at)
    values = measures.series(recounted(runs.sel(time=times), rule))
    finer = meshes.on_finer_mesh(values)
    metrics = [name for name in measures.MEASURES if at is None or name != "t_final"]
    table = members.join(
        [(labels, _of_member(values, finer, own, metrics)) for labels, own in pairs_of(values)]
    )
    table["pairs"] = table.pairs.fillna(0).astype(int)
    table.attrs = _run_counts(values)
    table.attrs |= rule_attributes(rule)
    if selection.block_of(runs) > 1:
        table.attrs["rows_in_block"] = selection.block_of(runs)
    if at is not None:
        return table
    return table.isel(time=0, drop=True).assign_attrs({} if cut_off is None else {"time": cut_off})


def rule_attributes(rule: GrainRule) -> dict[str, float]:
    """Where a rule differs from the paper's."""
    named = zip(("min_size", "grain_angle"), rule, PAPERS_RULE, strict=True)
    return {name: own for name, own, usual in named if own != usual}


def _run_counts(values: xr.Dataset) -> dict[str, Any]:
    status, labels = values.status, selection.label_frame(values)
    lost = (values.grain_count + values.energy + values.t_final).isnull().any("time")
    return {
        "runs": status.size,
        "pending": int((status == PENDING).sum()),
        "failed": int((status == FAILED).sum()),
        "censored": int((status == REACHED_END).sum()),
        "damaged": int((status.isin(selection.FINISHED) & lost).sum()),
        "unpaired": int((~labels.drop(columns="model").duplicated(keep=False)).sum()),
    }


def _of_member(
    values: xr.Dataset, finer: xr.Dataset, by_alpha: list[Pairs], metrics: list[str]
) -> xr.Dataset:
    tables = []
    for metric in metrics:
        rows = [row for pairs in by_alpha for row in _over_time(values, finer, pairs, metric)]
        table = pd.DataFrame(rows, columns=list(_VARIABLES), dtype=float)
        table["p_adjusted"] = statistics.holm(table.p_value.to_numpy())
        family = int(table.p_value.count())
        table["seeds_needed"] = [
            statistics.seeds_needed(size, family) for size in table.effect_size
        ]
        tables.append(table)

    coordinates = {
        "metric": metrics,
        "alpha": [p.alpha for p in by_alpha],
        "time": values.time.values,
    }
    shape = [len(labels) for labels in coordinates.values()]
    return xr.Dataset(
        {
            name: (
                list(coordinates),
                np.reshape([t[name] for t in tables], shape),
                {"long_name": meaning},
            )
            for name, meaning in _VARIABLES.items()
        },
        coordinates,
    )


def _over_time(
    values: xr.Dataset, finer: xr.Dataset, pairs: Pairs, metric: str
) -> Iterator[dict[str, Any]]:
    """A row of the table for each time."""

    def of_both(source: xr.Dataset, name: str) -> Array:
        """As (time, model, pair)."""
        series = source[name].broadcast_like(source.energy).transpose("time", "run").values
        return np.asarray(series[:, [pairs.sed, pairs.ced]])

    ours, theirs = of_both(values, metric), of_both(finer, metric)
    if metric == "t_final" and EQUILIBRIUM not in values.status[[*pairs.sed, *pairs.ced]]:
        ours = ours * np.nan  # t_end alone says nothing of the time of equilibrium
    block, more = selection.block_of(values), ("grain_count", "grain_share")
    for own, fine, counts, shares in zip(
        ours, theirs, *(of_both(values, n) for n in more), strict=True
    ):
        step = _step(metric, own, counts)
        moved = np.diff(fine - own, axis=0)[0]
        share = pd.DataFrame(shares.T).mean().min()
        yield {
            **_summarise(own[0], own[1], pairs.seeds, block, step),
            **_mesh_error(moved, pairs.seeds, block, step),
            "grain_share": share,
        }


def _step(metric: str, values: Array, counts: Array) -> float:
    """About how much one more grain changes a run's value."""
    if metric == "grain_size" and np.isfinite(values).any():
        return float(np.nanmean(values / (counts + 1)))
    return float(metric == "grain_count")


def _mesh_error(moved: Array, seeds: Any, block: int, step: float) -> dict[str, float]:
    if not (known := np.isfinite(moved)).any():
        return {}
    margin = statistics.student_margin(
        statistics.independent(moved[known], seeds[known], block), step
    )
    return {"mesh_error": abs(moved[known].mean()), "mesh_margin": float(margin)}


def _summarise(sed: Array, ced: Array, seeds: Any, block: int, step: float) -> dict[str, Any]:
    known = np.isfinite(sed + ced)
    if not known.any():
        return {"pairs": 0}
    differences = (ced - sed)[known]
    samples = statistics.independent(differences, seeds[known], block)
    _, margin, p_value = statistics.estimate(samples, step)
    return {
        "sed": sed[known].mean(),
        "ced": ced[known].mean(),
        "difference": differences.mean(),
        "low": differences.mean() - margin,
        "high": differences.mean() + margin,
        "p_value": p_value,
        "effect_size": statistics.effect_size(differences),
        "pairs": differences.size,
    }


def finishing_order(dataset: xr.Dataset) -> pd.DataFrame:
    """For each member and α with a censored run: in how many pairs each model is first."""
    values = measures.series(measures.at_last_time(dataset))
    times = values.t_final.where(values.status == EQUILIBRIUM, np.inf).values
    rows = []
    for labels, by_alpha in pairs_of(values):
        for pairs in by_alpha:
            sed, ced = times[pairs.sed], times[pairs.ced]
            if np.isinf(sed + ced).any() and np.isfinite([sed, ced]).any():
                order = {"ced": ced < sed, "sed": sed < ced, "neither": sed == ced}
                counts = {name: int(first.sum()) for name, first in order.items()}
                rows.append({**labels, "alpha": pairs.alpha, **counts})
    return pd.DataFrame(rows)
