"""Which runs a figure shows: a dataset for each of its columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import combinations, metrics, selection
from gbensemble.analysis.contrast import Contrast
from gbensemble.analysis.outcomes import usual_times
from gbensemble.analysis.tables import in_selected_part
from gbensemble.arguments import Array
from gbensemble.errors import InputError

_PAPERS_ALPHA = 0.37
_SEVERAL_GRAINS, _MANY_GRAINS = 4, 10


def of_combinations(dataset: xr.Dataset, *, profiles: bool = False) -> list[xr.Dataset]:
    """The combinations with a finished run. Their attribute `varied` says how to name them."""
    chosen = [
        combination.assign_attrs(varied=list(labels))
        for labels, combination in combinations.split(dataset, profiles=profiles)
        if selection.finished(combination).sizes["run"]
    ]
    if not chosen:
        raise _nothing_to_draw()
    return chosen


def at_alpha(
    dataset: xr.Dataset, alpha: float | None, *, profiles: bool = False
) -> list[xr.Dataset]:
    """Each combination's finished runs at one α."""
    chosen = [
        selection.finished(combination)
        for combination in of_combinations(dataset, profiles=profiles)
    ]
    return nearest_alpha(chosen, alpha)


def compared(
    dataset: xr.Dataset, contrast: Contrast, together: Sequence[str] = ()
) -> list[xr.Dataset]:
    """Both sides of each combination, keeping those together that differ only in `together`."""
    runs, chosen = selection.as_runs(contrast.runs(dataset)), []
    others = [name for name in contrast.combinations(runs) if name not in together]
    for labels, rows in combinations.split_frame(selection.label_frame(runs), others):
        sides = runs.isel(run=rows.index.to_numpy())
        if set(contrast.sides) <= set(selection.finished(sides)[contrast.by].values.tolist()):
            chosen.append(sides.assign_attrs(varied=list(labels), **labels))
    if not chosen:
        raise _nothing_to_draw()
    return chosen


def across_meshes(dataset: xr.Dataset, contrast: Contrast, alpha: float | None) -> list[xr.Dataset]:
    """As `compared`, for the finished runs at one α on all meshes."""
    chosen = [selection.finished(runs) for runs in compared(dataset, contrast, ["dx"])]
    if contrast.by != "alpha":
        return nearest_alpha(chosen, alpha)
    if alpha is not None:
        raise InputError("alpha: the two sides have their own. Leave it out.")
    return chosen


def of_seed(dataset: xr.Dataset, alpha: float | None, seed: int | None) -> list[xr.Dataset]:
    """Each combination's runs at one α and from one seed."""
    chosen = at_alpha(dataset, alpha, profiles=True)
    selection.require(chosen[0], selection.profile_names(dataset)[0])
    seeds, counts = np.unique(
        np.concatenate([runs.seed.values for runs in chosen]), return_counts=True
    )
    if seed is not None and seed not in seeds:
        raise InputError(f"seed: no finished run has {seed}. Try {seeds[0]}.")
    pairs = _where(chosen, "seed", seeds[counts.argmax()] if seed is None else seed)
    return [_with_own_counts(pair) for pair in pairs]


def _with_own_counts(runs: xr.Dataset) -> xr.Dataset:
    """With the grains of the selected part. A thinned one has none that can be counted."""
    try:
        return in_selected_part(runs)
    except InputError:
        return runs.assign(grain_count=runs.grain_count * np.nan)


def until(
    chosen: list[xr.Dataset], time: float | str | None, *, profiles: bool
) -> list[xr.Dataset]:
    """Cut off at the snapshot nearest `time`. By default, that is while several grains are left."""
    first = chosen[0]
    if time in (None, "auto"):
        if (
            "time" not in first.dims
            or selection.is_pinned(first)
            or (profiles and selection.profile_names(first)[0] not in first)
        ):
            return chosen
        grains = _grains_left(chosen)
        time = max(grains.index[grains >= _SEVERAL_GRAINS], default=grains.index[-1])
    (nearest,) = selection.nearest_times(first, time)
    return [selection.with_times(runs).sel(time=slice(None, nearest)) for runs in chosen]


def telling_time(chosen: list[xr.Dataset], time: float | str | None, many: bool) -> float:
    """The snapshot nearest `time`. By default, the last power of ten with several grains left.

    With `many`, it is an earlier one that has enough for a histogram, if there is one.
    """
    chosen = [selection.with_times(runs) for runs in chosen]
    if time not in (None, "auto"):
        return selection.nearest_times(chosen[0], time, "time")[0]
    grains = _grains_left(chosen)
    least = _MANY_GRAINS if many and grains.max() >= _MANY_GRAINS else _SEVERAL_GRAINS
    return float(max(grains.index[grains >= least], default=grains.index[0]))


def _grains_left(chosen: list[xr.Dataset]) -> "pd.Series[float]":
    """At each of the usual times: the mean number of grains, in the case that has fewest."""
    times = usual_times(chosen[0])
    return pd.Series(
        np.min([_least_grains(runs.sel(time=times)) for runs in chosen], axis=0), times
    )


def _least_grains(runs: xr.Dataset) -> Array:
    """The mean at each time, at the α that has fewest."""
    counts = metrics.series(runs).grain_count
    return np.asarray(counts.groupby("alpha").mean().min("alpha").fillna(np.inf))


def _nothing_to_draw() -> InputError:
    return InputError("no finished run to draw. See `gbens status STORE`, and resume the sweep.")


def nearest_alpha(chosen: list[xr.Dataset], alpha: float | None) -> list[xr.Dataset]:
    """The runs at this α, or by default at the one nearest the paper's."""
    if alpha and not selection.has_setting(chosen[0], "alpha"):
        raise InputError("alpha has no meaning in this equation. Leave it out.")
    alphas = np.unique(np.concatenate([runs.alpha.values for runs in chosen]))
    nearest = alphas[abs(alphas - (_PAPERS_ALPHA if alpha is None else alpha)).argmin()]
    if alpha is not None and not np.isclose(nearest, alpha, rtol=1e-5, atol=0):
        raise InputError(f"alpha: no finished run has {alpha:g}. The nearest is {nearest:g}.")
    return _where(chosen, "alpha", nearest)


def _where(chosen: list[xr.Dataset], label: str, value: float) -> list[xr.Dataset]:
    rows = [np.flatnonzero(runs[label].values == value) for runs in chosen]
    return [
        runs.isel(run=its_rows)
        for runs, its_rows in zip(chosen, rows, strict=True)
        if its_rows.size
    ]
