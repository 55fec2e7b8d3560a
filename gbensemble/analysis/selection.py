"""Brings any selection from a dataset into the shape that the analyses work on."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.equations import initial
from gbensemble.equations.base import Equation
from gbensemble.equations.problem import snapshot_times
from gbensemble.equations.registry import USUAL, applies, equation_of, settings_class
from gbensemble.equations.values import from_clock, parse_series
from gbensemble.equations.variables import EQUILIBRIUM, REACHED_END
from gbensemble.errors import VERIFY, InputError
from gbensemble.grid import SIDES
from gbensemble.microstructure.grains import GrainRule, grain_rule
from gbensemble.store import legacy, variables
from gbensemble.store.arrays import CORRUPT
from gbensemble.store.read import ready_to_save
from gbensemble.study.settings import VARIABLE, bad_value

LABELS = ["model", "alpha", "seed"]
FINISHED = [EQUILIBRIUM, REACHED_END]


def varied(dataset: xr.Dataset) -> list[str]:
    """The settings that label a grid's runs. A plain store has none."""
    return [name for name in VARIABLE if name in dataset.coords]


def is_pinned(dataset: xr.Dataset) -> bool:
    """Whether any run has the paper's stencil, whose final states are held by the mesh."""
    if "scheme" in dataset.coords:
        return bool((dataset.scheme == "paper").any())
    return bool(legacy.completed(dataset.attrs).get("scheme") == "paper")


def is_plane(dataset: xr.Dataset) -> bool:
    """Whether the runs have a height, which in a grid may be each one's own."""
    has_height = "height" in dataset.attrs or "height" in dataset.coords
    return has_height or 1 not in equation_in(dataset).dimensions


def is_volume(dataset: xr.Dataset) -> bool:
    """Whether the runs have a depth too. `is_plane` is true of them as well."""
    return "depth" in dataset.attrs or "depth" in dataset.coords


def initial_kind(dataset: xr.Dataset) -> initial.Kind:
    """The kind of initial condition that the runs have."""
    return initial.kind_of({**dataset.attrs, **dataset.coords})


def seeds_differ(dataset: xr.Dataset) -> bool:
    """Whether another seed gives another run. If not, one run is all that there is to know."""
    given = {**dataset.attrs, **dataset.coords}
    adds_to_start = any(np.any(given.get(name)) for name in ("noise", "particles"))
    has_parts = "rows_in_block" in given or "sample_origins" in given
    return initial_kind(dataset).random or adds_to_start or has_parts


def equation_in(dataset: xr.Dataset) -> Equation[Any]:
    """The equation that these runs, or a result from them, are of."""
    return equation_of(dataset.attrs)


def has_setting(dataset: xr.Dataset, name: str) -> bool:
    """False for a setting that has no meaning in the equation of these runs."""
    return applies(name, dataset.attrs)


def is_grown_map(dataset: xr.Dataset) -> bool:
    """Whether the runs start from a measured map that was cut into grains."""
    return "scan" in dataset.attrs and has_setting(dataset, "segment_angle")


def scan_origin(dataset: xr.Dataset, seed: Any = None) -> dict[str, Any]:
    """Where x = 0, y = 0 and z = 0 are in a map's own coordinates, in boundary widths.

    A tile's depends on its seed. That may be an array, and is by default the first run's.
    """
    origin = dataset.attrs.get("scan_origin", ())
    if "sample_origins" in dataset.attrs:
        each = np.reshape(dataset.attrs["sample_origins"], (-1, 2 + is_volume(dataset)))
        origin = each[np.ravel(dataset.seed)[0] if seed is None else seed].T
    return dict.fromkeys(SIDES, 0.0) | dict(zip(SIDES, origin, strict=False))


def one_value(dataset: xr.Dataset, name: str) -> Any:
    """A setting's value, or None unless all these runs have the same."""
    values = (
        np.unique(dataset[name]).tolist() if name in dataset.coords else [dataset.attrs.get(name)]
    )
    return values[0] if len(values) == 1 else None


def is_annealed(dataset: xr.Dataset) -> bool:
    """Whether the runs end at a time that was given in seconds."""
    return "anneal" in dataset.attrs or "anneal" in dataset.coords


def seconds_per_time(dataset: xr.Dataset) -> float | None:
    """What a unit of the coordinate `time` lasts, if that is known and the same for all runs."""
    if is_annealed(dataset):
        anneal = one_value(dataset, "anneal")
        return anneal and float(anneal / dataset.attrs["t_end"])
    names = "boundary_width", "boundary_mobility", "energy_scale"
    width, mobility, scale = (one_value(dataset, name) for name in names)
    return float(width**2 / (mobility * scale)) if width and mobility and scale else None


def has_crystals(dataset: xr.Dataset) -> bool:
    """Whether the grains of all these runs have Euler angles."""
    textures = np.unique(dataset.texture).tolist() if "texture" in dataset.coords else []
    each = [dataset.attrs | {"texture": texture} for texture in textures] or [dataset.attrs]
    return all("euler" in equation_in(dataset).snapshot_variables(one, False) for one in each)


def as_plane(dataset: xr.Dataset) -> xr.Dataset:
    """A section through a volume, as the runs of a plane. Any other dataset stays as it is.

    The attribute `section` then says which of the volume's axes are its x and its y.
    """
    kept = [dim for dim in SIDES if dim in dataset.dims]
    if len(kept) != 2 or not is_volume(dataset) or not set(SIDES) <= set(dataset.coords):
        return dataset
    (cut,), places = set(SIDES) - set(kept), [list(SIDES).index(dim) for dim in kept]
    sides = [np.max(dataset.coords.get(SIDES[dim], dataset.attrs.get(SIDES[dim]))) for dim in kept]
    plane = dataset.drop_vars([cut, *SIDES.values()], errors="ignore")
    plane = plane.rename({old: new for old, new in zip(kept, "xy", strict=True) if old != new})
    plane.attrs = {name: value for name, value in dataset.attrs.items() if name != "depth"}
    for name in {"scan_origin", "sample_origins"} & set(plane.attrs):
        plane.attrs[name] = np.reshape(plane.attrs[name], (-1, 3))[:, places].ravel().tolist()
    plane.encoding = {name: value for name, value in dataset.encoding.items() if name != "grid"}
    return plane.assign_attrs(length=float(sides[0]), height=float(sides[1]), section="".join(kept))


def own_axes(dataset: xr.Dataset) -> dict[str, str]:
    """What x and y are called in the volume of which this is a section."""
    return dict(zip("xy", dataset.attrs.get("section", "xy"), strict=True))


def equation_attribute(dataset: xr.Dataset) -> dict[str, str]:
    """What a result from these runs needs for `equation_in`."""
    name = dataset.attrs.get("equation", USUAL)
    return {} if name == USUAL else {"equation": name}


def worth_showing(names: Iterable[str], dataset: xr.Dataset) -> list[str]:
    """These labels, without an α that has no meaning."""
    return [name for name in names if has_setting(dataset, name)]


def rule_for(dataset: xr.Dataset, min_size: float, grain_angle: float | None) -> GrainRule:
    """From a user's values."""
    return grain_rule(min_size, grain_angle, equation_in(dataset).grain_angle)


def profile_names(dataset: xr.Dataset) -> tuple[str, str]:
    """The variables in which grains are found: at each snapshot, and at the end."""
    over_time, final = (snapshot_variables(dataset, final)[0] for final in (False, True))
    return over_time, final


def snapshot_variables(dataset: xr.Dataset, final: bool) -> tuple[str, ...]:
    """All the variables that make up a snapshot, or the final state."""
    return equation_in(dataset).snapshot_variables(dataset.attrs, final)


def block_of(dataset: xr.Dataset) -> int:
    """How many neighbouring seeds make one independent observation: more than one for a map."""
    return int(dataset.attrs.get("rows_in_block", 1))


def cut_off_at(dataset: xr.Dataset) -> float | None:
    """The last time of a selection that ends before its runs do. It then holds no final state."""
    if "time" not in dataset.coords or "t_end" not in dataset.attrs:
        return None
    if not dataset.time.size:
        raise InputError("the selection holds no snapshot. Widen its times.")
    last = float(dataset.time.max())
    return last if last < dataset.attrs["t_end"] * (1 - 1e-9) else None


def with_times(runs: xr.Dataset) -> xr.Dataset:
    """`time` as a rising dimension, even in a selection of one time."""
    require(runs, "time")
    if "time" in runs.dims:
        return runs if runs.indexes["time"].is_monotonic_increasing else runs.sortby("time")
    ours = variables.described(runs.attrs)
    series = [name for name in ours if "time" in ours[name].dims and name in runs.data_vars]
    time = [float(runs.time)]
    timed = {name: runs[name].drop_vars("time").expand_dims(time=time, axis=1) for name in series}
    return runs.drop_vars([*series, "time"]).assign(timed)


def nearest_times(dataset: xr.Dataset, wanted: Any, name: str = "at") -> list[float]:
    """The snapshots nearest these times, which are written like α."""
    try:
        is_text = isinstance(wanted, str)
        asked = parse_series(from_clock(wanted, seconds_per_time(dataset)) if is_text else wanted)
    except ValueError as error:
        raise bad_value(name, wanted, str(error)) from None
    times = np.atleast_1d(dataset.time)
    nearest = [float(times[abs(times - time).argmin()]) for time in asked]
    for time, found in zip(asked, nearest, strict=True):
        if not found / 2 <= time <= found * 2 or (nearest.count(found) > 1 and time != found):
            said = f"{name}: the snapshot nearest t = {time:g} is at {found:g}."
            if seconds_per_time(dataset):
                said += " Those are the model's times. Write seconds as 300s."
            warnings.warn(said, stacklevel=3)
    return sorted(set(nearest))


def require(dataset: xr.Dataset, *needed: str) -> None:
    """Name a variable that is missing, and how to get it."""
    for name in needed:
        if name in dataset.variables:
            continue
        advice, (over_time, final) = "Select it too.", profile_names(dataset)
        if name.startswith("theta") and has_crystals(dataset):
            advice = "Its grains have Euler angles: see grain and euler."
        elif name in (over_time, final) and varied(dataset) and "x" not in dataset.coords:
            advice = "Its runs are on several meshes: open one, as in gb.open_store(store, dx=…)."
        elif name == over_time:
            advice = f"It was made with --no-profiles, and has only {final}."
        raise InputError(f"the dataset has no {name}. {advice}")


def as_runs(dataset: xr.Dataset, *needed: str) -> xr.Dataset:
    """The needed variables and `status`, along one dimension `run`, with the labels in memory."""
    for final, profile in enumerate(profile_names(dataset)):
        needed += snapshot_variables(dataset, bool(final)) if profile in needed else ()
    if "grain_count" in needed and "inert_share" in dataset:  # the grains' size needs both
        needed += ("inert_share",)
    needed = tuple(dict.fromkeys(needed))
    require(dataset, *LABELS, "status", *needed)
    require_consistent(dataset)
    names = LABELS + varied(dataset)
    runs = dataset[["status", *needed]] if needed else dataset
    if spread := [name for name in names if name in runs.dims]:
        runs = runs.stack(run=spread).reset_index("run")
    elif "run" not in runs.dims:
        runs = runs.expand_dims("run")
    labels = {name: ("run", _column(runs.variables[name], runs.sizes["run"])) for name in names}
    # Status is read before any data, so a store that is still filling shows no half-written run.
    status = read(runs.variables["status"])
    runs = runs.drop_vars(["run", *names], errors="ignore").assign_coords(labels)
    runs["status"] = status
    if any("run" in variable.dims[1:] for variable in runs.variables.values()):
        runs = runs.transpose("run", ...)
    runs.encoding = dataset.encoding
    return runs


def _column(label: xr.Variable, runs: int) -> np.ndarray:
    values = np.broadcast_to(label.values, runs)
    return values if values.dtype.kind in "fiu" else values.astype(object)


def read(lazy: Any) -> Any:
    """Compute a lazy dataset or array, and say so if a chunk is damaged."""
    try:
        return lazy.compute()
    except CORRUPT as error:
        if not re.search("checksum|blosc", str(error)):
            raise
        raise InputError(f"the store has a damaged chunk. {VERIFY}") from None


def start_of(runs: xr.Dataset, name: str = "start") -> xr.DataArray:
    """The layers or the scan that these runs share, or their Euler angles, in memory."""
    own_dims = ("row", *SIDES, "grain_id", "euler_angle")
    start: xr.DataArray = read(
        runs[name].isel({d: 0 for d in runs[name].dims if d not in own_dims})
    )
    return start


def finished(runs: xr.Dataset) -> xr.Dataset:
    """The runs that reached equilibrium or `t_end`."""
    done = np.isin(runs.status, FINISHED)
    return runs if done.all() else runs.isel(run=np.flatnonzero(done))


def label_frame(runs: xr.Dataset) -> pd.DataFrame:
    """A row for each run, with its model, α, seed and varied settings."""
    return pd.DataFrame({name: runs.variables[name].values for name in LABELS + varied(runs)})


def require_unique(runs: xr.Dataset) -> None:
    """Refuse two runs with the same labels, which could not be told apart."""
    labels = label_frame(runs)
    if labels.duplicated().any():
        twin = labels[labels.duplicated()].iloc[0]
        raise InputError(
            f"{twin.model} at α = {twin.alpha:g} with seed {twin.seed} appears twice. Give each "
            "run its own seed, or sweep a grid to compare settings."
        )


def groups(runs: xr.Dataset) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """The labels of each model, α and combination, with its rows in the order of their seeds."""
    names = ["model", "alpha", *varied(runs)]
    for values, rows in label_frame(runs).sort_values("seed").groupby(names):
        yield dict(zip(names, values, strict=True)), rows.index.to_numpy()


def over_labels(rows: list[dict[str, Any]], dims: list[str], **attributes: Any) -> xr.Dataset:
    """Rows of results as a Dataset, with their entries `dims` as its dimensions."""
    if not rows:
        raise InputError("no run has finished yet. Let the sweep go on, or resume it.")
    table: xr.Dataset = pd.DataFrame(rows).set_index(dims).to_xarray()
    return table.assign_attrs(attributes)


def as_grid(dataset: xr.Dataset) -> xr.Dataset:
    """`run` as one dimension for each label."""
    runs = as_runs(dataset)
    require_unique(runs)
    names = LABELS + varied(runs)
    codes = [name for name in ("status", "failure") if name in runs]  # 0 for an absent run
    indexed = runs.set_index(run=names)
    grid = indexed.unstack("run").assign(indexed[codes].unstack("run", fill_value=0))
    grid = ready_to_save(grid.sortby(names[1:]).transpose(*names, ...), names)
    grid.encoding = dataset.encoding
    return grid


def require_consistent(dataset: xr.Dataset) -> None:
    """Refuse a dataset whose coordinates contradict its attributes. No profile is read.

    `xr.concat` of unlike stores keeps the first one's attributes, and joins all their nodes and
    times. So what the first store cannot have had gives it away.
    """
    if "x" in dataset.coords and dataset.x.attrs.get("units") in ("m", b"m"):
        raise InputError(
            "x is in metres, and the analyses take boundary widths. Open the store, or an export "
            "that was made without --boundary-width."
        )
    if cause := _in_labels(dataset) or _in_mesh(dataset) or _in_times(dataset):
        raise InputError(
            f"the dataset mixes unlike studies: {cause}. Joined stores keep only the first one's "
            "settings. Sweep a grid instead, as in gb.sweep(store, dx=[0.1, 0.05])."
        )


def _in_labels(dataset: xr.Dataset) -> str | None:
    for name in VARIABLE:
        if name in dataset.coords and name in dataset.attrs:
            stated = dataset.attrs[name]
            if others := [value for value in np.unique(dataset[name]) if value != stated]:
                return f"its attribute {name} is {stated}, but a run has {others[0]}"
        if name in dataset.coords and f"by_{name}" in dataset.attrs:
            known = json.loads(dataset.attrs[f"by_{name}"])
            if others := [v for v in np.unique(dataset[name]).tolist() if str(v) not in known]:
                return f"a run has the {name} {others[0]}, of which its attributes know nothing"
    return None


def _in_mesh(dataset: xr.Dataset) -> str | None:
    for dim, side in SIDES.items():
        if dim not in dataset.coords or not dataset[dim].size:
            continue
        nodes, end = np.atleast_1d(dataset[dim]), dataset.attrs.get(side)
        dx = dataset.attrs.get("dx") if end or dim == "x" else None  # on a bar, y is a user's
        if end and nodes.max() > end * (1 + 1e-9):
            return f"its {side} is {end:g}, but {dim} reaches {nodes.max():g}"
        if dx and (between := abs(nodes / dx - np.rint(nodes / dx)) > 1e-3).any():
            return f"its dx is {dx:g}, but it has a node at {dim} = {nodes[between][0]:g}"
    return None


def _in_times(dataset: xr.Dataset) -> str | None:
    attributes = dataset.attrs
    if "time" not in dataset.coords or not {"t_end", "snapshots"} <= set(attributes):
        return None
    first = settings_class(attributes).first_snapshot
    conventions = legacy.conventions_of(attributes)
    expected = snapshot_times({**attributes, **dataset.coords}, conventions, first)
    times = np.atleast_1d(dataset.time)
    nearest_above = expected[
        np.searchsorted(expected, times * (1 - 1e-9)).clip(max=expected.size - 1)
    ]
    if (foreign := ~np.isclose(times, nearest_above, rtol=1e-9, atol=0)).any():
        return f"its t_end and snapshots give no snapshot at t = {times[foreign][0]:g}"
    return None
