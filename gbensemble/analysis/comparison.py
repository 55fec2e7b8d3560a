"""Two models, or two values of a setting, against each other."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import combinations, convergence, measures, metrics, selection, statistics
from gbensemble.analysis.cautions import warn_of_cautions
from gbensemble.analysis.contrast import (
    CHANGE_THE_INITIAL_CONDITION,
    Contrast,
    Pairs,
    are_paired,
    choose_contrast,
    initial_gap,
    pairs_of,
)
from gbensemble.analysis.metrics import (
    METRICS,
    USUAL_METRICS,
    added_variables,
    at_last_time,
    checked_metrics,
    series,
    with_metrics,
)
from gbensemble.analysis.tables import in_selected_part, recounted
from gbensemble.arguments import Array, Between, Numbers
from gbensemble.energy.names import in_order
from gbensemble.equations.values import parse_series
from gbensemble.equations.variables import EQUILIBRIUM, FAILED, PENDING, REACHED_END
from gbensemble.errors import InputError
from gbensemble.grid import SIDES
from gbensemble.microstructure.grains import USUAL_RULE, GrainRule
from gbensemble.study.settings import bad_value

_VARIABLES = {
    "first": "mean for {0}",
    "second": "mean for {1}",
    "difference": "mean of {1} − {0}",
    "low": "lower end of the 95 % interval",
    "high": "upper end of the 95 % interval",
    "p_value": "p-value for a mean difference of zero",
    "p_adjusted": "p-value with Holm's correction across α and times",
    "effect_size": "mean difference over its standard deviation",
    "pairs": "number of pairs",
    "seeds_needed": "pairs that would show a difference if it is just as large as it looks",
    "mesh_error": "how far a finer mesh moves the difference",
    "mesh_margin": "half the 95 % interval of that",
    "grain_share": "share that is grain, on the side that has less",
}


def compare(
    dataset: xr.Dataset,
    at: Numbers | None = None,
    *,
    by: str = "model",
    between: Between | None = None,
    metrics: Sequence[str] | str | None = None,
    min_size: float = 0.0,
    grain_angle: float | None = None,
) -> xr.Dataset:
    """Compare CED with SED, or any two things: at equal times, or in their final states.

    Prefer `at`. A final state may depend on the mesh, while values at equal time converge as the
    mesh is refined: `ds.gb.convergence()` says up to when they have.

    Parameters
    ----------
    dataset : xarray.Dataset
        A store, a grid, a result of `simulate`, or a selection from one.
    at : float, list or str, optional
        Compare at the snapshots nearest these times. Without it the last time is taken. If that is
        before `t_end`, as in a slice, the result's attribute `time` says so.
    by : str
        What the two sides differ in: "model", "alpha", or a setting that the grid varies.
    between : pair, optional
        Two values of that. It may be left out where there are just two. Of several models, SED
        and CED are taken, or else the first two.
    metrics : list of str, optional
        Any variables over (run, time) or (run), such as one of your own, and "grain_size",
        "twin_share" and "low_angle_share".
    min_size : float
        Smaller grains count as boundary.
    grain_angle : float, optional
        Within a grain θ turns by at most so many degrees over one boundary width: 10 by default.
        In the phase field it joins neighbours that are closer, and by default none are. This and
        `min_size` read the profiles, which nothing else here does.

    Returns
    -------
    xarray.Dataset
        Over (metric, alpha), then `time` with `at`, and then any varied settings. It holds the
        means `sed` and `ced`, their `difference` with its 95 % interval `low` to `high`,
        `p_value`, `p_adjusted`, `effect_size`, `pairs` and `seeds_needed`. The usual metrics are
        grain_count, grain_size, energy and, without `at`, t_final. Each model's energy is its own
        functional.

        For any other two sides the means are `first` and `second`, and `difference` is second −
        first. By a setting, `model` comes before `alpha`. Runs that do not share their starts get
        an unpaired interval: a warning and the attribute `paired` say so. If the sides start apart,
        a warning and the attribute `initial_gap` do.

        `mesh_error` ± `mesh_margin` is how far a finer mesh moves `difference`, or NaN where that
        was not measured. While `grain_share` is under a half, a count is not yet one of grains.

        A pending or failed run drops its pair. For t_final, a run that reached `t_end` counts as
        taking `t_end`. The attributes pending, failed, censored, damaged and unpaired count such
        runs.

    Examples
    --------
    >>> table = gb.compare(ds, at=[0.1, 1, 10])
    >>> table.sel(metric="grain_count").to_dataframe()
    >>> gb.compare(metals, at=1, by="data", between=("al-110", "cu-110"))
    """
    dataset = selection.as_plane(dataset)
    rule = selection.rule_for(dataset, min_size, grain_angle)
    contrast = choose_contrast(dataset, by, between)
    table = compare_sides(dataset, contrast, at, rule, checked_metrics(dataset, metrics))
    if metrics is None and "energy" not in table.metric:
        warnings.warn(
            "grains are counted in the selected part. The energy and t_final are the whole's, "
            "and are left out.",
            stacklevel=2,
        )
    if metrics is None and (added := added_variables(dataset)):
        warnings.warn(
            f"your {', '.join(added)} is not compared. To compare it, give metrics={added}.",
            stacklevel=2,
        )
    if between is None and contrast.chosen and contrast.runs(dataset) is not dataset:
        warnings.warn(f"this is {contrast.gap}. For other models, give between.", stacklevel=2)
    warn_of_cautions(table)
    return table


def compare_sides(
    dataset: xr.Dataset,
    contrast: Contrast,
    at: Numbers | None = None,
    rule: GrainRule = USUAL_RULE,
    metrics: Sequence[str] = (),
) -> xr.Dataset:
    """`compare`, from values that have been checked."""
    runs = selection.with_times(selection.as_runs(contrast.runs(dataset)))
    cut_off = selection.cut_off_at(runs)
    times = [float(runs.time[-1])] if at is None else selection.nearest_times(runs, at)
    runs, metrics = _measurable(runs, metrics, at_end=at is None)
    values = series(with_metrics(recounted(runs.sel(time=times), rule), metrics, rule), metrics)
    finer = convergence.on_finer_mesh(values)
    parts = pairs_of(values, contrast)
    table = combinations.join(
        [(labels, _of_combination(values, finer, by_alpha, metrics)) for labels, by_alpha in parts]
    )
    table = _labelled(table, contrast)
    table["pairs"] = table.pairs.fillna(0).astype(int)
    table.attrs = _run_counts(values, contrast) | rule_attributes(rule)
    table.attrs |= contrast_attributes(runs, contrast)
    if selection.block_of(runs) > 1:
        table.attrs["rows_in_block"] = selection.block_of(runs)
    if at is not None:
        return table
    return table.isel(time=0, drop=True).assign_attrs({} if cut_off is None else {"time": cut_off})


def _measurable(
    runs: xr.Dataset, asked: Sequence[str], at_end: bool
) -> tuple[xr.Dataset, Sequence[str]]:
    """The runs and the metrics to compare. In a part of the space only grains can be measured."""
    usual = [name for name in USUAL_METRICS if at_end or name != "t_final"]
    if not measures.is_part(runs):
        return runs, asked or usual
    if "energy" in asked:
        raise InputError(measures.WHOLE_ENERGY)
    if asked and not {*METRICS, "grain_share"} & set(asked) - {"t_final"}:
        return runs.drop_vars(SIDES, errors="ignore"), asked
    return runs, asked or ["grain_count", "grain_size"]


def _labelled(table: xr.Dataset, contrast: Contrast) -> xr.Dataset:
    for name, meaning in _VARIABLES.items():
        table.variables[name].attrs["long_name"] = meaning.format(*contrast.labels)
    if contrast.by == "alpha":
        table = table.isel(alpha=0, drop=True)
    if contrast.by != "model":
        table = table.sel(model=in_order(table.model.values)).transpose("metric", "model", ...)
    return table.rename(dict(zip(("first", "second"), contrast.columns, strict=True)))


def rule_attributes(rule: GrainRule) -> dict[str, Any]:
    """Where a rule differs from the usual one."""
    named = zip(("min_size", "grain_angle"), rule, USUAL_RULE, strict=True)
    return {name: value for name, value, usual in named if value != usual}


def contrast_attributes(runs: xr.Dataset, contrast: Contrast) -> dict[str, Any]:
    """Where a contrast differs from the paper's."""
    paired = are_paired(runs, contrast)
    attributes = (
        contrast.attributes | initial_gap(runs, contrast) | selection.equation_attribute(runs)
    )
    return attributes | ({"paired": int(paired)} if contrast.chosen or not paired else {})


def _run_counts(values: xr.Dataset, contrast: Contrast) -> dict[str, Any]:
    status, labels = values.status.values, selection.label_frame(values)
    lost = np.isnan(values.grain_count.values + values.energy.values).any(axis=1)
    lost |= np.isnan(values.t_final.values)
    alone = ~labels.drop(columns=contrast.by).duplicated(keep=False).to_numpy(copy=True)
    for _, by_alpha in pairs_of(values, contrast):
        for pairs in by_alpha:
            alone[np.r_[pairs.rows]] &= pairs.paired  # two samples need no partners
    return {
        "runs": status.size,
        "pending": int((status == PENDING).sum()),
        "failed": int((status == FAILED).sum()),
        "censored": int((status == REACHED_END).sum()),
        "damaged": int((np.isin(status, selection.FINISHED) & lost).sum()),
        "unpaired": 0 if contrast.by in CHANGE_THE_INITIAL_CONDITION else int(alone.sum()),
        "failed_checks": convergence.failed_checks(values),
    }


def _of_combination(
    values: xr.Dataset, finer: xr.Dataset, by_alpha: list[Pairs], metrics: Sequence[str]
) -> xr.Dataset:
    tables = []
    for metric in metrics:
        rows = [row for pairs in by_alpha for row in _over_time(values, finer, pairs, metric)]
        table = {
            name: np.array([row.get(name, np.nan) for row in rows], float) for name in _VARIABLES
        }
        table["p_adjusted"] = statistics.holm(table["p_value"])
        family = int(np.isfinite(table["p_value"]).sum())
        needed = [statistics.seeds_needed(size, family) for size in table["effect_size"]]
        table["seeds_needed"] = np.array(needed, float)
        tables.append(table)

    coordinates = {
        "metric": list(metrics),
        "alpha": [p.alpha for p in by_alpha],
        "time": values.time.values,
    }
    dims, shape = list(coordinates), [len(labels) for labels in coordinates.values()]
    variables = {name: (dims, np.reshape([t[name] for t in tables], shape)) for name in _VARIABLES}
    return xr.Dataset(variables, coordinates)


def _over_time(
    values: xr.Dataset, finer: xr.Dataset, pairs: Pairs, metric: str
) -> Iterator[dict[str, Any]]:
    """A row of the table for each time."""

    def by_time(source: xr.Dataset, name: str) -> Array:
        sizes = {dim: source.sizes[dim] for dim in ("time", "run")}
        return np.asarray(source.variables[name].set_dims(sizes))

    ours, theirs, rows = by_time(values, metric), by_time(finer, metric), np.r_[pairs.rows]
    if metric == "t_final" and EQUILIBRIUM not in values.status.values[rows]:
        ours = ours * np.nan  # t_end alone says nothing of the time of equilibrium
    more = by_time(values, "grain_count"), by_time(values, "grain_share")
    for now, fine, counts, shares in zip(ours, theirs, *more, strict=True):
        step = _step(metric, now[rows], counts[rows])
        yield {
            **_summarise(now, pairs.known(now), step),
            **_mesh_error(fine - now, pairs.known(fine - now), step),
            "grain_share": _lesser_mean(shares, pairs),
        }


def _lesser_mean(values: Array, pairs: Pairs) -> float:
    """The lower of the two sides' means, over the runs that have a value."""
    known = [values[side][np.isfinite(values[side])] for side in pairs.rows]
    return min((side.mean() for side in known if side.size), default=np.nan)


def _step(metric: str, values: Array, counts: Array) -> float:
    """About how much one more grain changes a run's value. Whole numbers change by 1."""
    known = values[np.isfinite(values)]
    if metric == "grain_size" and known.size:
        return float(np.nanmean(values / (counts + 1)))
    if metric in USUAL_METRICS:
        return float(metric == "grain_count")
    return float((known % 1 == 0).all())


def _mesh_error(moved: Array, pairs: Pairs, step: float) -> dict[str, float]:
    if not pairs.count:
        return {}
    if pairs.paired:
        margin = float(statistics.student_margin(pairs.differences(moved), step))
    else:
        first, second = pairs.samples(moved)
        margin = statistics.estimate_unpaired(first, second, step).margin
    return {"mesh_error": abs(np.diff(pairs.means(moved))[0]), "mesh_margin": margin}


def _summarise(values: Array, pairs: Pairs, step: float) -> dict[str, Any]:
    if not pairs.count:
        return {"pairs": 0}
    first, second = values[pairs.first], values[pairs.second]
    if pairs.paired:
        difference, effect = (second - first).mean(), statistics.effect_size(second - first)
        found = statistics.estimate(pairs.differences(values), step)
    else:
        difference = second.mean() - first.mean()
        effect = statistics.effect_size_unpaired(first, second)
        one, other = pairs.samples(values)
        found = statistics.estimate_unpaired(one, other, step)
    return {
        "first": first.mean(),
        "second": second.mean(),
        "difference": difference,
        "low": difference - found.margin,
        "high": difference + found.margin,
        "p_value": found.p_value,
        "effect_size": effect,
        "pairs": pairs.count,
    }


def finishing_order(dataset: xr.Dataset, contrast: Contrast) -> pd.DataFrame:
    """For each combination and α with a censored run: in how many pairs each side ends sooner."""
    values = series(at_last_time(contrast.runs(dataset)))
    times = values.t_final.where(values.status == EQUILIBRIUM, np.inf).values
    rows = []
    for labels, by_alpha in pairs_of(values, contrast):
        shows_alpha = contrast.by != "alpha" and selection.has_setting(dataset, "alpha")
        for pairs in (pairs for pairs in by_alpha if pairs.paired):
            first, second = times[pairs.first], times[pairs.second]
            if np.isinf(first + second).any() and np.isfinite([first, second]).any():
                order = {"first": first < second, "second": second < first}
                counts = {name: int(sooner.sum()) for name, sooner in order.items()}
                alpha = {"alpha": pairs.alpha} if shows_alpha else {}
                rows.append({**alpha, **labels, **counts, "neither": int((first == second).sum())})
    return pd.DataFrame(rows)


SIZES = (5.0, 10.0)


def time_ratio(dataset: xr.Dataset, contrast: Contrast, size: Any = SIZES) -> xr.Dataset:
    """The variables of `ds.gb.time_ratio`, and each side's time under its column's name."""
    try:
        sizes = parse_series(size)
    except ValueError as error:
        raise bad_value("size", size, str(error)) from None
    if sizes[0] == 0:
        raise bad_value("size", size, "holds 0. Give mean grain sizes in boundary widths")
    values = metrics.series(in_selected_part(contrast.runs(dataset)))
    counts, times = values.grain_count.values, values.time.values
    # As shares of the count at each size, since the sides' spaces may differ.
    shares = {
        mean_size: counts / np.reshape(measures.grains_of_size(values, mean_size).values, (-1, 1))
        for mean_size in sizes
    }
    names, rows = ("ratio", "low", "high", *contrast.columns), []
    for labels, by_alpha in pairs_of(values, contrast):
        for pairs in (pairs.known(counts) for pairs in by_alpha):
            if not pairs.count:
                continue
            case = labels if contrast.by == "alpha" else {"alpha": pairs.alpha, **labels}
            for mean_size in sizes:
                found = zip(names, _ratio(times, shares[mean_size], pairs), strict=True)
                rows.append({"size": mean_size, **case, **dict(found)})
    dims = ["size", "model", "alpha", *selection.varied(values)]
    dims.remove(contrast.by)
    return selection.over_labels(rows, dims, **contrast_attributes(values, contrast))


def _ratio(times: Array, counts: Array, pairs: Pairs) -> tuple[float, ...]:
    """The ratio, its interval, and when the mean of each side's counts falls to 1."""
    first, second = pairs.samples(counts)

    def resampled(weights: Array) -> Array:
        """Pairs are drawn together, and else the second side's weights follow the first's."""
        sooner = _falls_to_one(times, weights[:, : len(first)] @ first)
        with np.errstate(invalid="ignore"):
            return np.asarray(_falls_to_one(times, weights[:, -len(second) :] @ second) / sooner)

    reached = _falls_to_one(times, np.array(pairs.means(counts)))
    one, other = np.where(reached < np.inf, reached, np.nan)
    low = high = np.nan
    if np.isfinite(other / one):
        sizes = [len(first)] if pairs.paired else [len(first), len(second)]
        low, high = statistics.bootstrap_interval(resampled, sizes, 2 * times.size)
    return other / one, max(low, 0.0), high, one, other


def _falls_to_one(times: Array, counts: Array) -> Array:
    """When each curve, along the last axis, falls to 1 for good, interpolated in log t.

    It is infinite for one that ends higher, and NaN for one that is there by its first t > 0.
    """
    counts, times = counts[..., times > 0], times[times > 0]
    above = counts > 1 + 1e-12
    if times.size < 2:
        return np.full(counts.shape[:-1], np.nan)
    last_above = times.size - 1 - above[..., ::-1].argmax(axis=-1)
    before = np.minimum(last_above, times.size - 2)
    higher, lower = (np.take_along_axis(counts, before[..., None] + n, -1)[..., 0] for n in (0, 1))
    with np.errstate(all="ignore"):
        share = (higher - 1) / (higher - lower)
        crossing = times[before] * (times[before + 1] / times[before]) ** share
    return np.select([above[..., -1], above.any(axis=-1)], [np.inf, crossing], np.nan)
