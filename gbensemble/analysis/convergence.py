"""What has converged with the mesh.

One definition serves for numbers of grains, for their differences and for final values. A value has
not converged if a finer mesh changes it by more than its tolerance, and by more than the margin of
that change. If the change is over the tolerance but within its margin, the seeds cannot tell.
"""

from enum import IntEnum
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import measures, metrics, selection, statistics
from gbensemble.analysis.tables import in_selected_part
from gbensemble.arguments import Array
from gbensemble.equations.variables import EQUILIBRIUM
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import FORMED
from gbensemble.store.attributes import FINER, SERIES, Record, finer_runs

# The tolerance of a mean or a final value is this share of it. For grains it is 0.2 at least.
TOLERANCE, _LEAST_GRAINS = 0.05, 0.2
# That of a difference is this share of it, or this share of its interval's margin if that is more.
_OF_DIFFERENCE, _OF_MARGIN = 1 / 3, 1 / 2
QUANTITIES = ("grain_count", "energy", "t_final")
_WINDOW = ("resolved_from", "resolved_until", "change", "margin", "undecided")


class State(IntEnum):
    CONVERGED = 0
    UNDECIDED = 1
    NOT_CONVERGED = 2


def state(change: Any, margin: Any, tolerance: Any) -> Any:
    """The definition, for numbers or arrays. A change that was not measured counts for nothing."""
    too_large = np.abs(change) > tolerance * (1 + 1e-9)
    over = np.where(np.abs(change) > margin, State.NOT_CONVERGED, State.UNDECIDED)
    return np.where(too_large, over, State.CONVERGED)[()]


def of_difference(row: Any) -> State:
    """For a row of the result of `compare`."""
    interval = row.high - row.difference
    tolerance = max(_OF_DIFFERENCE * abs(row.difference), _OF_MARGIN * interval)
    return State(state(row.mesh_error, row.mesh_margin, tolerance))


def windows(dataset: xr.Dataset) -> xr.Dataset:
    """`ds.gb.convergence`."""
    if measures.is_part(dataset) and not has_meshes(dataset):
        raise InputError("the mesh was checked on the whole bar or plane. Select all of x and y.")
    if not is_checked(dataset):
        raise InputError(
            "convergence needs several meshes, and these runs have one. Sweep with the default "
            "mesh, which checks itself, or a grid, as with --dx 0.025,0.0125."
        )
    values = metrics.series(in_selected_part(dataset))
    selection.require_unique(values)
    values = values.isel(time=values.time.values > 0)  # at t = 0 all meshes are alike
    values["finer_count"] = on_finer_mesh(values).grain_count
    rows = [
        labels | _window(values.isel(run=group))
        for labels, group in selection.groups(values)
        if np.isin(values.status.values[group], selection.FINISHED).any()
    ]
    others = [name for name in selection.varied(values) if name != "dx"]
    dims = ["model", "alpha", *({"dx"} & set(values.coords)), *others]
    notes = {"failed_checks": failed_checks(values)}
    return selection.over_labels(rows, dims, **notes, **selection.equation_attribute(values))


def _window(runs: xr.Dataset) -> dict[str, float]:
    """For the runs of one case: the longest stretch of times at which the counts have converged."""
    changes = runs.grain_count.values - runs.finer_count.values
    checked = np.isfinite(changes).all(axis=1)
    found = dict.fromkeys(_WINDOW, np.nan) | {"seeds": int(checked.sum())}
    if not (checked.any() and runs.time.size):
        return found
    seeds, times = runs.seed.values[checked], runs.time.values
    samples = statistics.independent(changes[checked], seeds, selection.block_of(runs))
    grains = runs.finer_count.values[checked].mean(axis=0)
    change, margin = abs(samples.mean(axis=0)), statistics.student_margin(samples, 1.0)
    states = state(change, margin, np.maximum(TOLERANCE * grains, _LEAST_GRAINS))

    # Where the seeds cannot tell, a time goes with its neighbours that are over the tolerance too.
    trusted = np.ones(states.size, bool)
    for stretch in _stretches(states != State.CONVERGED):
        trusted[stretch] = State.NOT_CONVERGED not in states[stretch]
    if not trusted.any():
        return found | {"resolved_until": 0.0}

    shares = pd.DataFrame(runs.grain_share.values[checked]).mean()  # old stores lack some of these
    formed = ~(shares.to_numpy() < FORMED)
    window = max(_stretches(trusted), key=lambda stretch: (formed[stretch].sum(), len(stretch)))
    grains = np.maximum(grains, 1)
    worst = max(window, key=lambda at: change[at] / grains[at])
    return found | {
        "resolved_from": float(times[window[0]]),
        "resolved_until": float(times[window[-1]]),
        "change": change[worst] / grains[worst],
        "margin": margin[worst] / grains[worst],
        "undecided": float(State.UNDECIDED in states[window] or _is_lone(len(samples), runs)),
    }


def _is_lone(samples: int, runs: xr.Dataset) -> bool:
    """Whether one seed would have to speak for others, which it cannot."""
    return samples == 1 and selection.seeds_differ(runs)


def _stretches(chosen: Array) -> list[list[int]]:
    """The places of each unbroken stretch of true values."""
    stretches = groupby(range(len(chosen)), chosen.__getitem__)
    return [list(places) for true, places in stretches if true]


def final_changes(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """For each model, α and quantity: its mean on each mesh from coarse to fine, and a verdict.

    A change is the mean over the runs of |finer − coarser|, relative to the coarsest mesh's mean:
    on a fine one, a bar may lose all its boundaries and have no energy left.
    """
    runs = metrics.final_values(dataset)
    runs["t_final"] = runs.t_final.where(runs.status == EQUILIBRIUM)
    names = ["model", "alpha", *(name for name in selection.varied(dataset) if name != "dx")]
    rows = []
    for labels, case in runs.groupby(names, sort=False):
        for quantity in QUANTITIES:
            changes = _changes(case.pivot(index="seed", columns="dx", values=quantity))
            if changes["verdict"] == "converged" and _is_lone(changes["runs"], dataset):
                changes["verdict"] = "unknown"
            rows.append(dict(zip(names, labels, strict=True)) | {"quantity": quantity} | changes)
    return rows


def _changes(by_seed_and_dx: pd.DataFrame) -> dict[str, Any]:
    coarse_to_fine = sorted(by_seed_and_dx.columns, reverse=True)
    values = by_seed_and_dx[coarse_to_fine].dropna()
    means = values.mean()
    steps = values.diff(axis="columns").abs().mean()[coarse_to_fine[1:]]
    changes = steps / max(means[coarse_to_fine[0]], 1e-12)
    # Each run is set against itself, and no two changes cancel, so there is no margin to allow for.
    converged = state(changes.to_numpy(), 0, TOLERANCE) == State.CONVERGED
    if values.empty:
        verdict = "unknown"
    elif converged.all():
        verdict = "converged"
    else:
        verdict = "settles on finer meshes" if converged[-1] else "not converged"
    return {
        "dx": coarse_to_fine,
        "mean": means.tolist(),
        "change": changes.tolist(),
        "runs": len(values),
        "verdict": verdict,
    }


def has_meshes(dataset: xr.Dataset) -> bool:
    """Whether the runs are on more than one mesh."""
    return "dx" in dataset.coords and np.unique(dataset.dx).size > 1


def is_checked(dataset: xr.Dataset) -> bool:
    """Whether any run may have been done on a finer mesh too."""
    return has_meshes(dataset) or FINER in dataset.attrs


def on_finer_mesh(values: xr.Dataset) -> xr.Dataset:
    """For a result of `metrics.series`: the same of each run on the next finer mesh, or NaN."""
    found = _from_grid(values) if has_meshes(values) else _from_check(values)
    unknown = {name: values.variables[name] * np.nan for name in values}
    finer = values.assign(unknown | {name: (("run", "time"), found[name]) for name in SERIES})
    return finer.assign(grain_size=measures.grain_size(finer))


def _from_grid(values: xr.Dataset) -> dict[str, Array]:
    runs = selection.label_frame(values).assign(row=np.arange(values.sizes["run"]))
    runs = runs[np.isin(values.status, selection.FINISHED)]
    case = ["model", "alpha", *(name for name in selection.varied(values) if name != "dx")]
    runs["place"] = runs.groupby(case).dx.rank("dense")  # 1 for the finest mesh
    both = runs.merge(runs.assign(place=runs.place + 1), on=[*case, "seed", "place"])
    found = {name: np.full(values[name].shape, np.nan) for name in SERIES}
    for name in SERIES:
        found[name][both.row_x] = values[name].values[both.row_y]
    return found


def _with_records(values: xr.Dataset, records: list[Record]) -> pd.DataFrame:
    """The runs that have one of these records: each one's `row`, and where its record is `at`."""
    runs = selection.label_frame(values).assign(row=np.arange(values.sizes["run"]))
    checked = pd.DataFrame([record["labels"] for record in records]).assign(at=range(len(records)))
    # One combination of a grid may have its labels as attributes.
    runs = runs.assign(**{n: values.attrs.get(n) for n in checked if n not in (*runs, "at")})
    return runs.merge(checked)


def _from_check(values: xr.Dataset) -> dict[str, Array]:
    found = {name: np.full(values[name].shape, np.nan) for name in SERIES}
    times, records = finer_runs(values.attrs)
    if not records:
        return found
    both = _with_records(values, records)
    columns = pd.Index(times).get_indexer(values.time.values)
    for name in SERIES:
        series = np.array([record[name] for record in records], float)[both["at"]][:, columns]
        found[name][both.row] = np.where(columns >= 0, series, np.nan)
    return found


def failed_checks(runs: xr.Dataset) -> int:
    """How many of these runs failed when the sweep did them again on the finer mesh."""
    records = finer_runs(runs.attrs)[1]
    failed = [record for record in records if record["energy"][-1] is None]
    return len(_with_records(runs, failed)) if failed else 0
