"""The exponent of grain growth."""

import numpy as np
import xarray as xr

from gbensemble.analysis import measures, selection, statistics
from gbensemble.analysis.tables import in_selected_part
from gbensemble.errors import InputError
from gbensemble.model import Array


def growth_exponent(dataset: xr.Dataset, window: tuple[float, float]) -> xr.Dataset:
    """Fit log(mean size over seeds) against log t. The interval comes from resampling seeds.

    `stopped` counts the runs that ended inside the window. They no longer grow, which lowers n.
    """
    first, last = window
    runs = selection.finished(
        selection.as_runs(in_selected_part(dataset), "grain_count", "t_final")
    )
    times = np.atleast_1d(runs.time)
    within = (times > 0) & (times >= first * (1 - 1e-9)) & (times <= last * (1 + 1e-9))
    if within.sum() < 3:
        raise InputError(
            f"window: {first:g} to {last:g} holds {within.sum()} snapshots, and a fit needs 3. "
            "Widen it."
        )
    runs = selection.read(runs.isel(time=within))
    sizes = measures.grain_size(runs).values
    rows = []
    for labels, group in selection.groups(runs):
        group = group[np.isfinite(sizes[group]).all(axis=1)]
        if group.size:
            seeds, block = runs.seed.values[group], selection.block_of(runs)
            fit = fit_exponent(times[within], sizes[group], seeds, block)
            stopped = int((runs.t_final.values[group] < times[within][-1]).sum())
            rows.append({**labels, **fit, "stopped": stopped})
    if runs.sizes["run"] and not rows:
        raise InputError("window: no run has grains all through it. Start it later.")
    return selection.over_labels(
        rows, ["model", "alpha", *selection.varied(runs)], window=times[within][[0, -1]].tolist()
    )


def fit_exponent(times: Array, sizes: Array, seeds: Array, block: int) -> dict[str, float]:
    """Of the mean of sizes or areas, which are given as (run, time)."""
    centred = np.log(times) - np.log(times).mean()
    samples = statistics.independent(sizes, seeds, block)

    def exponent(means: Array) -> Array:
        return np.asarray(np.log(means) @ centred / (centred @ centred))

    low, high = statistics.bootstrap_interval(
        lambda weights: exponent(weights @ samples), [len(samples)], times.size
    )
    return {
        "exponent": float(exponent(sizes.mean(axis=0))),
        "low": low,
        "high": high,
        "seeds": len(sizes),
    }
