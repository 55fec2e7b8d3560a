"""What has converged with the mesh: from a grid over dx, or from a sweep's own check."""

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from gbensemble.analysis import measures, selection, statistics
from gbensemble.analysis.tables import in_selected_part
from gbensemble.errors import InputError
from gbensemble.model import Array
from gbensemble.model.grains import FORMED
from gbensemble.solver.control import EQUILIBRIUM
from gbensemble.store.mesh_check import FINER, SERIES, Record, finer_runs

QUANTITIES = ("grain_count", "energy", "t_final")
# A mean has converged when a finer mesh changes it by less than this share, or so many grains.
AGREEMENT, _GRAINS = 0.05, 0.2
_GROSS = 0.08  # and a whole grain
_WINDOW = ("resolved_from", "resolved_until", "change", "margin", "undecided")


def has_meshes(dataset: xr.Dataset) -> bool:
    """Whether the runs are on more than one mesh."""
    return "dx" in dataset.coords and np.unique(dataset.dx).size > 1


def is_checked(dataset: xr.Dataset) -> bool:
    """Whether any run may have been done on a finer mesh too."""
    return has_meshes(dataset) or FINER in dataset.attrs


def on_finer_mesh(values: xr.Dataset) -> xr.Dataset:
    """For a result of `measures.series`: the same of each run on the next finer mesh, or NaN."""
    found = _from_grid(values) if has_meshes(values) else _from_check(values)
    unknown = values.assign({name: values[name] * np.nan for name in values})
    finer = unknown.assign({name: (("run", "time"), found[name]) for name in SERIES})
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
    # One member of a grid may have its labels as attributes.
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


def convergence(dataset: xr.Dataset) -> xr.Dataset:
    """`ds.gb.convergence`."""
    if measures.is_part(dataset) and not has_meshes(dataset):
        raise InputError("the mesh was checked on the whole bar or plane. Select all of x and y.")
    if not is_checked(dataset):
        raise InputError(
            "convergence needs several meshes, and these runs have one. Sweep with the default "
            "mesh, which checks itself, or a grid, as with --dx 0.025,0.0125."
        )
    values = measures.series(in_selected_part(dataset))
    selection.require_unique(values)
    values = values.isel(time=values.time.values > 0)  # a start is the same on every mesh
    counts, finer = values.grain_count.values, on_finer_mesh(values).grain_count.values
    rows = []
    for labels, own in selection.groups(values):
        if not np.isin(values.status[own], selection.FINISHED).any():
            continue
        own = own[np.isfinite(counts[own] + finer[own]).all(axis=1)]
        found: dict[str, Any] = dict.fromkeys(_WINDOW, np.nan)
        if own.size and values.time.size:
            changes = counts[own] - finer[own]
            samples = statistics.independent(changes, values.seed[own], selection.block_of(values))
            early = (values.grain_share[own].mean("run") < FORMED).values
            found = _window(values.time.values, samples, finer[own].mean(axis=0), early)
        rows.append(labels | found | {"seeds": own.size})
    others = [name for name in selection.varied(values) if name != "dx"]
    mesh = {"dx"} & set(values.coords)
    dims = ["model", "alpha", *mesh, *others]
    return selection.over_labels(rows, dims, failed_checks=failed_checks(values))


def failed_checks(runs: xr.Dataset) -> int:
    """How many of these runs failed when the sweep did them again on the finer mesh."""
    records = finer_runs(runs.attrs)[1]
    failed = [record for record in records if record["energy"][-1] is None]
    return len(_with_records(runs, failed)) if failed else 0


def on_undecided(windows: xr.Dataset) -> list[str]:
    """A sentence if there are too few seeds to judge some of these windows."""
    if not (count := int(windows.undecided.sum())):
        return []
    return [
        f"In {count} of {int(windows.undecided.count())} cases the seeds cannot tell whether the "
        f"mesh has converged: a finer one changes the number of grains by over {AGREEMENT:.0%} at "
        "some time, but within the margin of that change. Add seeds."
    ]


def _window(times: Array, changes: Array, level: Array, early: Any) -> dict[str, float]:
    """The longest stretch of times that agree, from paired changes as (seed, time).

    A stretch is a miss if the mean change is too large all through it, and is outside its margin
    somewhere in it. A very few seeds have hardly any margin to go by, so a gross change is judged
    as if their spread were known.
    """
    mean = abs(changes.mean(axis=0))
    too_large = mean > np.maximum(AGREEMENT * level, _GRAINS) * (1 + 1e-9)
    gross = mean >= np.maximum(_GROSS * level, 1)
    reach = stats.t.isf(statistics.LEVEL / 2, max(len(changes) - 1, statistics.FEW))
    beyond_noise = mean > statistics.student_margin(changes, 1.0)
    beyond_noise |= gross & (mean > reach * statistics.standard_error(changes, 1.0))
    agrees = np.ones(times.size, bool)
    for stretch in _stretches(too_large):
        agrees[stretch] = not beyond_noise[stretch].any()
    if not agrees.any():
        return dict.fromkeys(_WINDOW, np.nan) | {"resolved_until": 0.0}

    window = max(_stretches(agrees), key=lambda own: ((~early[own]).sum(), len(own)))
    grains = np.maximum(level, 1)
    worst = max(window, key=lambda at: mean[at] / grains[at])
    margin = statistics.student_margin(changes[:, worst], 1.0)
    found = times[window[0]], times[window[-1]], mean[worst] / grains[worst], margin / grains[worst]
    return dict(zip(_WINDOW, map(float, (*found, too_large[window].any())), strict=True))


def _stretches(chosen: Any) -> list[list[int]]:
    """The places of each unbroken stretch of true values."""
    return [list(own) for true, own in groupby(range(len(chosen)), chosen.__getitem__) if true]


def final_changes(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """For each model, α and quantity: its mean on each mesh from coarse to fine, and its changes.

    A change is the mean over the runs of |finer − coarser|, relative to the coarsest mesh's mean:
    on a fine one, a bar may lose all its boundaries and have no energy left.
    """
    runs = measures.final_values(dataset)
    runs["t_final"] = runs.t_final.where(runs.status == EQUILIBRIUM)
    names = ["model", "alpha", *(name for name in selection.varied(dataset) if name != "dx")]
    rows = []
    for labels, own in runs.groupby(names, sort=False):
        for quantity in QUANTITIES:
            changes = _changes(own.pivot(index="seed", columns="dx", values=quantity))
            rows.append(dict(zip(names, labels, strict=True)) | {"quantity": quantity} | changes)
    return rows


def _changes(by_seed_and_dx: pd.DataFrame) -> dict[str, Any]:
    coarse_to_fine = sorted(by_seed_and_dx.columns, reverse=True)
    values = by_seed_and_dx[coarse_to_fine].dropna()
    means = values.mean()
    steps = values.diff(axis="columns").abs().mean()[coarse_to_fine[1:]]
    changes = steps / max(means[coarse_to_fine[0]], 1e-12)
    return {
        "dx": coarse_to_fine,
        "mean": means.tolist(),
        "change": changes.tolist(),
        "runs": len(values),
    }
