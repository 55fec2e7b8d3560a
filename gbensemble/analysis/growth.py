"""The statistics that a paper on grain growth shows: sizes, shapes, rates and boundaries.

The grains of one run are not independent, so each run is one observation for an interval.
"""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import combinations, measures, selection, statistics, tables
from gbensemble.analysis.contrast import Contrast, usual_contrast
from gbensemble.analysis.fates import fates
from gbensemble.analysis.tables import in_selected_part
from gbensemble.arguments import Array
from gbensemble.energy.density import EnergyDensity
from gbensemble.energy.names import FITS, in_order
from gbensemble.equations import initial
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import (
    USUAL_RULE,
    Columns,
    GrainRule,
    Microstructure,
    extent_of,
)
from gbensemble.microstructure.tracking import MERGED, SHRANK, SURVIVED
from gbensemble.store.attributes import study_of
from gbensemble.study.study import Study

FATES = (MERGED, SHRANK, SURVIVED)
_ANGLE_BIN = np.radians(5)


def _shapes(found: Microstructure) -> Columns:
    """A side is a contact, so in a plane one neighbour may make two. An edge is no side."""
    filled, grains, ndim = found.filled(), np.arange(1, found.count + 1), found.grid.ndim
    edges = [np.take(filled, [0, -1], axis) for axis in range(ndim) if not found.grid.periodic]
    content = found.areas(filled)
    return {
        "grain": grains,
        "full_area" if ndim == 2 else "full_volume": content,
        "size": content ** (1 / ndim),
        "sides": np.bincount(found.contacts.pairs.ravel(), minlength=grains.size + 1)[1:],
        "inner": ~np.isin(grains, np.concatenate([[], *edges], axis=None)),
    }


def shapes(runs: xr.Dataset, rule: GrainRule) -> pd.DataFrame:
    """Each grain's `full_area` and `sides` at each time, and if it is `inner`: cut by no edge."""
    return tables.whole(tables.rows(runs, "all", rule, _shapes, tracked=False))


def _totals(
    seeds: Array, rows: pd.DataFrame, values: Array, edges: Array, weight: str = ""
) -> Array:
    """As (seed, bin): the number of rows, or the sum of a column. The last bin has no upper end."""
    totals = np.zeros((seeds.size, edges.size - 1))
    places = np.searchsorted(seeds, rows.seed), np.digitize(values, edges[1:-1])
    np.add.at(totals, places, rows[weight].to_numpy() if weight else 1)
    return totals


def shares(rows: pd.DataFrame, values: Array, edges: Array) -> Array:
    """As (run, bin): the share of each run's rows in each bin, for the runs that have any."""
    totals = _totals(np.unique(rows.seed), rows, values, edges)
    return np.asarray(totals / totals.sum(axis=1, keepdims=True))


def relative_sizes(grains: pd.DataFrame) -> Array:
    """The size of each grain of `shapes`, over the mean in its run."""
    sizes = grains["size"]
    return np.asarray(sizes / sizes.groupby(grains.seed).transform("mean"))


def area_rates(two_times: xr.Dataset, rule: GrainRule) -> pd.DataFrame:
    """The mean dA/dt of each run's grains, with a row for each seed and a column for each `sides`.

    Only inner grains count that keep their sides between the two snapshots, and take in no other.
    """
    first, second = two_times.time.values
    grains = shapes(two_times, rule).set_index(["seed", "grain"])
    before, after = (grains[grains.time == time] for time in (first, second))
    both = before.join(after.add_suffix("_2"), how="inner")
    merges = tables.whole(fates(two_times, rule)).dropna(subset="into")
    took_in = both.index.isin(list(zip(merges.seed, merges.into, strict=True)))
    steady = both[(both.sides == both.sides_2) & both.inner & both.inner_2 & ~took_in]
    rates = steady.assign(rate=(steady.full_area_2 - steady.full_area) / (second - first))
    return rates.groupby(["seed", "sides"]).rate.mean().unstack("sides")


def angle_range(study: Study, models: list[str]) -> tuple[float, Array]:
    """The largest misorientation, and the special ones up to it: the lowest in energy first."""
    last, special = study.equation.angle_range(study, models)
    return float(last), pd.unique(special[special <= last])


def angle_bins(last: float, special: Array) -> Array:
    """The edges of bins of about 5° from 0 to `last`, with each special angle in one's middle."""
    middles: list[float] = []
    for angle in special.tolist():
        if all(abs(angle - other) >= 1.5 * _ANGLE_BIN for other in middles):
            middles.append(angle)
    around = np.add.outer(middles, [-_ANGLE_BIN / 2, _ANGLE_BIN / 2]).ravel()
    fixed = [
        0,
        *np.sort(around[(around > _ANGLE_BIN / 3) & (around < last - _ANGLE_BIN / 3)]),
        last,
    ]
    between = (
        np.linspace(low, high, max(round((high - low) / _ANGLE_BIN), 1), endpoint=False)
        for low, high in pairwise(fixed)
    )
    return np.concatenate([*between, [last]])


def length_ratios(
    runs: xr.Dataset, time: float, rule: GrainRule, density: EnergyDensity, edges: Array
) -> Array:
    """For each bin of misorientation, its share of all boundary length over that at the start.

    Returns those ratios and both ends of their 95 % intervals, from resampling seeds.
    """

    def lengths(moment: float) -> Array:
        found = tables.whole(tables.boundaries(runs, moment, rule, tracked=False))
        angles = found.misorientation.to_numpy()
        angles = angles if selection.has_crystals(runs) else abs(density.fold(angles))
        return _totals(
            np.unique(runs.seed), found.assign(extent=extent_of(found)), angles, edges, "extent"
        )

    before, after = lengths(float(runs.time.min())), lengths(time)

    def ratios(weights: Array) -> Array:
        first, last = (weights @ of_runs for of_runs in (before, after))
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = last / first * (first.sum(axis=1) / last.sum(axis=1))[:, None]
        return np.where(first > 0, ratio, np.nan)

    def interval(place: int) -> tuple[float, float]:
        return statistics.bootstrap_interval(
            lambda w: ratios(w)[:, place], [len(before)], edges.size
        )

    ends = np.transpose([interval(place) for place in range(edges.size - 1)])
    return np.vstack([ratios(np.ones((1, len(before)))), np.where(np.isfinite(ends), ends, np.nan)])


def fate_counts(runs: xr.Dataset, rule: GrainRule) -> pd.DataFrame:
    """How many of the grains of the first snapshot have each fate, with a row for each seed."""
    found = tables.whole(fates(runs, rule))
    first = found[found.first_seen == float(runs.time.min())]
    counts = pd.crosstab(first.seed, first.fate)
    return counts.reindex(index=np.unique(runs.seed), columns=list(FATES), fill_value=0)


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
    at_start, runs = initial_sizes(runs), selection.read(runs.isel(time=within))
    sizes = np.column_stack([at_start, measures.grain_size(runs).values])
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
    if selection.initial_kind(runs) is initial.NOISE and not selection.is_plane(runs):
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
    extents = extent_of(boundaries)
    by_seed = boundaries.assign(extent=extents, in_gap=extents * in_gap).groupby("seed")
    return np.asarray(by_seed.in_gap.sum() / by_seed.extent.sum())


_QUANTILES = np.linspace(0, 1, 41)[1:-1]


def size_distribution(dataset: xr.Dataset, bins: int, rule: GrainRule) -> xr.Dataset:
    """`share` is the mean over seeds of a run's share of grains in each bin, ± `margin`.

    `distance` is the largest gap between the two models' mean cumulative distributions. Its
    p-value comes from swapping the models within seeds.
    """
    grains = tables.whole(tables.grains(dataset, None, rule, tracked=False))
    if grains.empty:
        raise InputError("no finished run has a grain. Finish the sweep, or lower min_size.")
    edges = np.histogram_bin_edges(grains["size"], bins, (0, grains["size"].max()))
    block, contrast = selection.block_of(dataset), usual_contrast(dataset) or Contrast()
    parts = combinations.split_frame(grains, selection.varied(dataset))
    return combinations.join(
        [
            (labels, _of_combination(combination, edges, block, contrast))
            for labels, combination in parts
        ]
    )


def _of_combination(
    grains: pd.DataFrame, edges: Array, block: int, contrast: Contrast
) -> xr.Dataset:
    models, alphas = in_order(grains.model), np.unique(grains.alpha)
    share, margin = np.full((2, len(models), alphas.size, edges.size - 1), np.nan)
    distance, p_value = np.full((2, alphas.size), np.nan)
    pairs = np.zeros(alphas.size, int)

    for column, (alpha, here) in enumerate(grains.groupby("alpha")):
        steps = np.quantile(here["size"], _QUANTILES)
        sizes = {model: _sizes_by_seed(of_model) for model, of_model in here.groupby("model")}
        for model, by_seed in sizes.items():
            shares = np.array([np.histogram(run, edges)[0] / run.size for run in by_seed.values()])
            place = models.index(model), column
            share[place] = shares.mean(axis=0)
            samples = statistics.independent(shares, list(by_seed), block)
            margin[place] = statistics.mean_with_margin(samples)[1]
        first, second = (sizes.get(model, {}) for model in contrast.sides)
        if seeds := sorted(first.keys() & second.keys()):
            gaps = np.array([_below(second[s], steps) - _below(first[s], steps) for s in seeds])
            distance[column], pairs[column] = abs(gaps.mean(axis=0)).max(), len(seeds)
            p_value[column] = _gap_test(statistics.independent(gaps, seeds, block))
        elif first and second:
            where = f"at α = {alpha:g} " if alpha else ""
            warnings.warn(f"{where}the models share no seed to test with.", stacklevel=2)

    dims = ("model", "alpha", "size")
    return xr.Dataset(
        {
            "share": (dims, share),
            "margin": (dims, margin),
            "distance": ("alpha", distance),
            "p_value": ("alpha", p_value),
            "p_adjusted": ("alpha", statistics.holm(p_value)),
            "pairs": ("alpha", pairs),
        },
        {"model": models, "alpha": alphas, "size": (edges[1:] + edges[:-1]) / 2},
        {"edges": edges.tolist()},
    )


def _sizes_by_seed(grains: pd.DataFrame) -> dict[int, Array]:
    return {seed: sizes.to_numpy() for seed, sizes in grains.groupby("seed")["size"]}


def _below(sizes: Array, steps: Array) -> Array:
    """The cumulative distribution at these steps."""
    return np.asarray((sizes[:, None] <= steps).mean(axis=0))


def _gap_test(gaps: Array) -> float:
    return statistics.sign_flip_test(lambda signs: abs(signs @ gaps).max(axis=-1), len(gaps))
