"""The exponent of grain growth."""

import warnings

import numpy as np
import xarray as xr

from gbensemble.analysis import measures, selection, statistics
from gbensemble.analysis.tables import in_selected_part
from gbensemble.errors import InputError
from gbensemble.model import Array
from gbensemble.study.initial import Noise


def growth_exponent(dataset: xr.Dataset, window: tuple[float, float]) -> xr.Dataset:
    """Fit n in D² − D₀² ∝ t²ⁿ, for the mean size D over seeds.

    The interval comes from resampling seeds. `stopped` counts the runs that ended inside the
    window. They no longer grow, which lowers n.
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
    initial, runs = initial_sizes(runs), selection.read(runs.isel(time=within))
    sizes = np.column_stack([initial, measures.grain_size(runs).values])
    rows = []
    for labels, group in selection.groups(runs):
        group = group[np.isfinite(sizes[group]).all(axis=1)]
        if group.size:
            seeds, block = runs.seed.values[group], selection.block_of(runs)
            fit = fit_exponent(times[within], sizes[group], seeds, block, power=2)
            stopped = int((runs.t_final.values[group] < times[within][-1]).sum())
            rows.append({**labels, **fit, "stopped": stopped})
    if runs.sizes["run"] and not rows:
        raise InputError("window: no run has grains all through it. Start it later.")
    return selection.over_labels(
        rows, ["model", "alpha", *selection.varied(runs)], window=times[within][[0, -1]].tolist()
    )


def initial_sizes(runs: xr.Dataset) -> Array:
    """Each run's mean grain size at t = 0. Noise has no grains yet, and so the size 0."""
    if selection.initial_kind(runs) is Noise and not selection.is_plane(runs):
        return np.zeros(runs.sizes["run"])
    if 0 not in runs.time:
        warnings.warn("the exponent ignores the initial size. Select t = 0 too.", stacklevel=4)
        return np.zeros(runs.sizes["run"])
    return np.asarray(selection.read(measures.grain_size(runs).sel(time=0)).fillna(0))


def fit_exponent(
    times: Array, values: Array, seeds: Array, block: int, power: int = 1
) -> dict[str, float]:
    """Fit A − A₀ ∝ t^(power × exponent), where A is the mean of the values to that power.

    `values` is (run, time), with one more column in front for t = 0. The fit is a line in the
    logarithms. A time weighs as much as its log(A − A₀) is certain, for a like error in each
    log A.
    """
    samples, log_times = statistics.independent(values, seeds, block), np.log(times)

    def exponent(means: Array) -> Array:
        areas = means**power
        gains = (areas[..., 1:] - areas[..., :1]).clip(min=0)
        weights = (gains / areas[..., 1:]) ** 2
        with np.errstate(invalid="ignore", divide="ignore"):
            centred = log_times - (weights @ log_times / weights.sum(axis=-1))[..., None]
            rises = weights * centred * np.log(np.where(gains > 0, gains, 1))
            slope = rises.sum(axis=-1) / (weights * centred**2).sum(axis=-1)
        return np.where(np.count_nonzero(gains, axis=-1) > 1, slope / power, np.nan)

    low, high = statistics.bootstrap_interval(
        lambda weights: exponent(weights @ samples), [len(samples)], times.size
    )
    return {
        "exponent": float(exponent(values.mean(axis=0))),
        "low": low,
        "high": high,
        "seeds": len(values),
    }
