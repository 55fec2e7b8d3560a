"""Grain size distributions. The grains of one run are not independent, so a seed counts once."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import combinations, selection, statistics, tables
from gbensemble.analysis.contrast import Contrast, usual_contrast
from gbensemble.arguments import Array
from gbensemble.energy.names import in_order
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import GrainRule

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
