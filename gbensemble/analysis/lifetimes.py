"""When the boundary of each layer on a bar went, and how often boundaries survive noise.

That is known only to lie between two snapshots. It is not the time at which a run came to rest,
which is later by however long the last slopes take to even out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from gbensemble.analysis import combinations, metrics, selection, snapshots, statistics, tables
from gbensemble.analysis.tables import in_selected_part
from gbensemble.arguments import Array
from gbensemble.equations import values
from gbensemble.equations.orientation_field.initial import Layer
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import Columns

# In boundary widths: how far a boundary may have moved, beyond its own width, between snapshots.
_DRIFT = 2.0


class _Boundary(NamedTuple):
    position: float
    width: float
    sign: float


def applies_to(dataset: xr.Dataset) -> bool:
    """Whether these runs start from layers on a bar."""
    return "layer" in dataset.attrs and not selection.is_plane(dataset)


def lifetimes(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each layer of each finished run.

    `layer` is its centre, and `misorientation` what it has at t = 0, with any noise. Its boundary
    is `last_seen` in one snapshot and `gone_by` the next, or by the run's end if that is sooner.
    If it stays, `gone_by` is infinite.
    """
    parts = []
    for labels, combination in combinations.split(dataset, profiles=True):
        layers = sorted(
            Layer(*layer)
            for layer in values.parse_layers(np.ravel(combination.attrs["layer"]).tolist())
        )
        runs = selection.finished(selection.as_runs(combination, "theta", "t_final"))
        parts += [
            tables.with_labels(_of_batch(batch, layers), labels)
            for batch in snapshots.batches(runs)
        ]
    return pd.concat(parts, ignore_index=True)


def _of_batch(batch: xr.Dataset, layers: list[Layer]) -> pd.DataFrame:
    count = batch.sizes["run"]
    given = {
        n: _Boundary(centre, width, np.sign(slope))
        for n, (centre, width, slope) in enumerate(layers)
    }
    left = [dict(given) for _ in range(count)]  # in each run, the boundaries that are still there
    last_seen, turns = np.zeros((2, count, len(layers)))
    gone_by = np.full(last_seen.shape, np.inf)
    stopped = selection.read(batch.t_final).values
    for time, row, grains in snapshots.in_turn(batch):
        if time == 0:
            turns[row] = _misorientations(batch.x.values, grains.angles_at_nodes()["theta"], layers)
        elif left[row]:
            found = grains.boundaries()
            for layer, boundary in list(left[row].items()):
                if successor := _successor(boundary, found):
                    left[row][layer], last_seen[row, layer] = successor, time
                else:
                    del left[row][layer]
                    gone_by[row, layer] = min(time, stopped[row])
    labels = selection.label_frame(batch).iloc[np.repeat(np.arange(count), len(layers))]
    return labels.assign(
        layer=np.tile([layer[0] for layer in layers], count),
        misorientation=turns.ravel(),
        last_seen=last_seen.ravel(),
        gone_by=gone_by.ravel(),
    )


def _misorientations(x: Array, theta: Array, layers: list[Layer]) -> Array:
    """Between the mean θ of the grains on either side of each layer."""
    starts = [x[0], *(centre + width / 2 for centre, width, _ in layers)]
    stops = [*(centre - width / 2 for centre, width, _ in layers), x[-1]]
    grains = (np.linspace(*ends, x.size) for ends in zip(starts, stops, strict=True))
    return np.diff([np.interp(grain, x, theta).mean() for grain in grains])


def _successor(boundary: _Boundary, found: Columns) -> _Boundary | None:
    """The largest boundary that is near, and turns the same way."""
    gaps = abs(found["position"] - boundary.position) - (found["width"] + boundary.width) / 2
    turns = np.where(gaps <= _DRIFT, found["misorientation"] * boundary.sign, 0)
    if not (turns > 0).any():
        return None
    largest = turns.argmax()
    return _Boundary(found["position"][largest], found["width"][largest], boundary.sign)


def median_lifetime(rows: pd.DataFrame) -> dict[str, Any]:
    """For one layer in several runs: the snapshots around the median, and around its interval.

    The interval is that of the order statistics. It is NaN for under six runs.
    """
    after, by, count = np.sort(rows.last_seen), np.sort(rows.gone_by), len(rows)
    left_out = int((special.bdtr(np.arange(count), count, 0.5) <= statistics.LEVEL / 2).sum()) - 1
    return {
        "after": after[(count - 1) // 2],
        "by": by[count // 2],
        "low": after[left_out] if left_out >= 0 else math.nan,
        "high": by[-1 - left_out] if left_out >= 0 else math.nan,
    }


def survival(dataset: xr.Dataset) -> xr.Dataset:
    """The share of runs that end with at least the grains of the noiseless start, by model and α.

    `low` and `high` are Wilson's 95 % interval.
    """
    from scipy import stats  # slow to import, and nothing else needs it

    rows, started_with = [], []
    for labels, combination in combinations.split(dataset, profiles=True):
        if not selection.has_setting(combination, "noise"):
            raise InputError("survival is about noise, and this equation has none. Use fates().")
        if "start" not in combination:
            raise InputError("survival needs a sweep from layers or a scan. This one has neither.")
        start = selection.start_of(combination)
        grains = np.array([first.count for first in snapshots.first_grains(combination)])
        started_with += grains.tolist()
        runs = metrics.final_values(in_selected_part(metrics.at_last_time(combination))).dropna(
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
