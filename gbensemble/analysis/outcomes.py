"""The times that a comparison shows, and its outcome at each once the meshes have had their say.

An outcome follows from the interval that is printed, so the two never disagree.
"""

from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.contrast import contrast_of
from gbensemble.analysis.convergence import State, of_difference
from gbensemble.analysis.statistics import LEVEL, critical_t, p_of_t
from gbensemble.microstructure.grains import FORMED

# Up to this share of the intervals may exclude 0 by chance.
_BY_CHANCE = 0.2


class Outcome(Enum):
    LOWER = auto()  # the second side is
    HIGHER = auto()
    UNCLEAR = auto()
    SAME = auto()  # in every pair
    TOO_EARLY = auto()  # for there to be grains
    STARTS_APART = auto()
    NOT_CONVERGED = auto()
    ONE_BLOCK = auto()  # of a map's rows
    ONE_PAIR = auto()
    NO_PAIR = auto()


FOUND = (Outcome.HIGHER, Outcome.LOWER)
TESTED = (*FOUND, Outcome.UNCLEAR, Outcome.SAME)


def case_names(result: xr.Dataset) -> list[str]:
    """What tells the cases of a study apart: the model, each varied setting but dx, and α.

    What the two sides differ in is no label of a result.
    """
    labels = ("model", *selection.varied(result), "alpha")
    return [name for name in labels if name in result.coords and name != "dx"]


def with_windows(rows: pd.DataFrame, convergence: xr.Dataset | None) -> pd.DataFrame:
    """With the times from which and until which both sides have converged, or NaN.

    The finest mesh of a grid is trusted where the one before it is.
    """
    if convergence is None:
        return rows.assign(resolved_from=np.nan, resolved_until=np.nan)
    keys = [str(name) for name in convergence.dims if name in rows]
    each = convergence.to_dataframe().reset_index().groupby(keys)
    windows = each.agg({"resolved_from": "max", "resolved_until": "min"}).reset_index()
    if "dx" in keys:
        windows = _finest_like_the_next(windows, [key for key in keys if key != "dx"])
    return rows.merge(windows, "left", keys)


def _finest_like_the_next(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Fill the gaps in each row from the next coarser mesh."""
    rows = rows.sort_values("dx", ascending=False)
    return rows.fillna(rows.groupby(keys, dropna=False).ffill()).sort_index()


def is_outside(row: Any, time: float) -> bool:
    """Whether a time is outside the window of a row of `with_windows`."""
    return bool(time > 0 and (time < row.resolved_from or time > row.resolved_until))


def reaches_outside(row: Any, ratios: xr.Dataset) -> bool:
    """Whether either side reaches its size at such a time, in a row of these time ratios."""
    return any(is_outside(row, getattr(row, side)) for side in contrast_of(ratios).columns)


def judge(table: xr.Dataset, metric: str, convergence: xr.Dataset | None = None) -> pd.DataFrame:
    """The rows of a result of `compare`, in order, each with its `outcome`.

    `decisive` marks the finest mesh of each case that has pairs.
    """
    rows = table.sel(metric=metric).to_dataframe().reset_index()
    rows = rows.assign(**{name: np.nan for name in ("dx", "time") if name not in rows})
    case = case_names(table)
    rows = with_windows(rows.sort_values([*case, "dx", "time"], ignore_index=True), convergence)
    errors = ["mesh_error", "mesh_margin"]
    rows[errors] = _finest_like_the_next(rows[[*case, "dx", "time", *errors]], [*case, "time"])[
        errors
    ]
    apart = "initial_gap" in table.attrs
    rows["outcome"] = [_outcome(row, metric, apart) for row in rows.itertuples()]
    best_first = rows.assign(empty=rows.pairs == 0).sort_values(["empty", "dx"], kind="stable")
    rows["decisive"] = ~best_first.duplicated([*case, "time"])
    return rows


def _outcome(row: Any, metric: str, starts_apart: bool) -> Outcome:
    if np.isnan(row.low):
        return {0: Outcome.NO_PAIR, 1: Outcome.ONE_PAIR}.get(row.pairs, Outcome.ONE_BLOCK)
    if starts_apart:
        return Outcome.STARTS_APART
    if metric in ("grain_count", "grain_size") and row.grain_share < FORMED:
        return Outcome.TOO_EARLY
    if is_outside(row, row.time) or _mesh_matters(row, metric):
        return Outcome.NOT_CONVERGED
    if row.low > 0 or row.high < 0:
        return Outcome.HIGHER if row.low > 0 else Outcome.LOWER
    return Outcome.SAME if row.low == row.high else Outcome.UNCLEAR


def _mesh_matters(row: Any, metric: str) -> bool:
    """An error of a whole grain withholds the verdict even where the seeds cannot confirm it."""
    state = of_difference(row)
    whole_grain = metric == "grain_count" and row.mesh_error >= 1
    return state == State.NOT_CONVERGED or (state == State.UNDECIDED and whole_grain)


def having(rows: pd.DataFrame, *outcomes: Outcome) -> pd.DataFrame:
    """The judged rows with one of these outcomes."""
    return rows[rows.outcome.isin(outcomes)]


def margins(rows: pd.DataFrame) -> "pd.Series[float]":
    """Half of each interval."""
    return rows.high - rows.difference


def is_chance(rows: pd.DataFrame, block: int) -> bool:
    """Whether the intervals that exclude 0, if any, are few and do so narrowly."""
    found, tests = having(rows, *FOUND), len(having(rows, *TESTED))
    freedom = (found.pairs // block).clip(lower=2) - 1
    t = critical_t(freedom) * found.difference.abs() / margins(found)
    convincing = p_of_t(t, freedom) * tests < LEVEL
    return len(found) <= _BY_CHANCE * tests and not convincing.any()


def quoted(rows: pd.DataFrame, block: int, best_time: float) -> pd.DataFrame:
    """The rows that the answer quotes: its findings, or else its tests, at one time.

    That is the time that has most of them. Of several, the one nearest `best_time` is taken.
    """
    rows = having(rows, *(TESTED if is_chance(rows, block) else FOUND))
    counts = rows.groupby("time").size()
    time = min(
        counts.index, key=lambda t: (-counts[t], abs(np.log(t / best_time)) if t else np.inf)
    )
    return rows[rows.time == time]


def outside_intervals(rows: pd.DataFrame, recounted: xr.Dataset) -> pd.DataFrame:
    """The rows of a comparison by another grain rule that lie outside these rows' intervals."""
    keys = [*case_names(recounted), *({"dx"} & set(recounted.coords))]
    both = rows.merge(recounted.to_dataframe().reset_index(), on=keys, suffixes=("_quoted", ""))
    return both[(both.difference < both.low_quoted) | (both.difference > both.high_quoted)]


_MOST_TIMES = 6


_NEARLY_ALL = 0.99


def usual_times(dataset: xr.Dataset) -> list[float]:
    """All snapshots if they are few, and else the last and those nearest the powers of ten."""
    times = np.unique(dataset.time)
    times = times[times > 0] if times.max() > 0 else times
    if times.size > _MOST_TIMES:
        # An anneal's tenth and hundredth are round in seconds.
        logs = np.log10(times / (dataset.attrs["t_end"] if selection.is_annealed(dataset) else 1))
        decades = np.arange(np.ceil(logs[0] - 1e-9), logs[-1] - np.log10(2))
        nearest = [times[abs(logs - decade).argmin()] for decade in decades]
        times = np.unique([*nearest, times[-1]])
    return list(times.tolist())


def one_grain_from(series: xr.Dataset) -> float:
    """The first time from which nearly every run has one grain, or infinity."""
    counts = series.grain_count.to_pandas().dropna()
    single = (counts == 1).mean().to_numpy() >= _NEARLY_ALL
    lasting = np.cumprod(single[::-1])[::-1] > 0
    return float(min(counts.columns[lasting], default=np.inf))


def telling_times(series: xr.Dataset) -> list[float]:
    """The last few times from when grains have formed in most cases, to when one is left."""
    shares, times = series.grain_share.to_pandas(), series.time.values
    too_early = np.array(
        [shares.iloc[rows].mean() < FORMED for _, rows in selection.groups(series)]
    )
    several = times < one_grain_from(series)
    formed_in_most, formed_in_some = too_early.mean(axis=0) < 0.5, ~too_early.all(axis=0)
    for chosen in (several & formed_in_most, several & formed_in_some, formed_in_some):
        if chosen.any():
            times = times[chosen]
            break
    return list(times[-_MOST_TIMES:].tolist())
