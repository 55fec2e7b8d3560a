"""What a metallurgist asks first: do the twins stay, and at what size does growth stop?"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import combinations, convergence, metrics, selection, statistics
from gbensemble.equations.variables import EQUILIBRIUM
from gbensemble.microstructure.grains import GrainRule

# Growth has stopped if the mean size has gained less than this share while t doubled.
_STILL = 0.02


def kind_names(runs: xr.Dataset) -> list[str]:
    """The metrics for the kinds of boundary that these crystals can have."""
    is_cubic = runs.attrs.get("symmetry", "cubic") == "cubic"
    has_twins = is_cubic or "twin" in runs.attrs.get("special", "").lower()
    return ["twin_share"] * has_twins + ["low_angle_share"]


def kind_shares(dataset: xr.Dataset, time: float, rule: GrainRule) -> list[dict[str, Any]]:
    """For each model and combination of crystals: the shares of twins and of low angles.

    Each is the mean over the runs at this time, ± `margin`, beside that at the `start`.
    """
    found = []
    for labels, combination in combinations.split(dataset, profiles=True):
        runs = selection.with_times(selection.finished(combination))
        if not selection.has_crystals(runs):
            continue
        two_times = runs.sel(time=np.unique([runs.time.values[0], time]))
        measured = metrics.with_metrics(two_times, kind_names(runs), rule)
        for case, rows in selection.groups(measured):
            for name in kind_names(runs):
                values = measured[name].values[rows]
                if len(values := values[np.isfinite(values).all(axis=1)]):
                    means, margins = statistics.mean_with_margin(values)
                    share = {"start": means[0], "share": means[-1], "margin": margins[-1]}
                    found.append(
                        {"model": case["model"], **labels, "metric": name, "time": time, **share}
                    )
    return found


def limiting_sizes(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """For each model and combination with inert nodes: the last mean grain `size`, ± `margin`.

    `stopped_by` is the time from which that has hardly changed, or NaN if growth may go on.
    `gain` is the share that it has gained over the last half of the time or more, and `mesh_change`
    the share that a finer mesh adds, where one was tried.
    """
    if "inert_share" not in dataset or dataset.time.size < 3:
        return []
    values = selection.finished(metrics.series(dataset))
    times, found = values.time.values, []
    changes = (convergence.on_finer_mesh(values).grain_size / values.grain_size - 1)[:, -1].values
    half = max(np.searchsorted(times, times[-1] / 2 * (1 + 1e-9)) - 1, 0)
    for labels, rows in selection.groups(values):
        if not values.inert_share.values[rows].any():
            continue
        sizes, margins = statistics.mean_with_margin(values.grain_size.values[rows])
        gain = sizes[-1] / sizes[half] - 1
        # Free grains would have doubled their area in the second half of such a time.
        is_telling = times[-1] >= sizes[-1] ** 2 and "time_in_anneals" not in dataset.attrs
        has_stopped = (values.status.values[rows] == EQUILIBRIUM).all() or (
            is_telling and gain < _STILL
        )
        since = times[np.argmax(sizes >= sizes[-1] / (1 + _STILL))] if has_stopped else np.nan
        size = {"size": sizes[-1], "margin": margins[-1], "stopped_by": since, "gain": gain}
        size["mesh_change"] = pd.Series(changes[rows]).mean()
        found.append({n: labels[n] for n in selection.worth_showing(labels, dataset)} | size)
    return found
