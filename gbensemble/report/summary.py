"""What a store holds, in short: its runs and its settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import combinations, metrics, selection, statistics
from gbensemble.energy.names import READ_SHOCKLEY, in_order, label
from gbensemble.equations.initial import unused_settings
from gbensemble.equations.registry import FIELDS
from gbensemble.equations.settings import SCAN
from gbensemble.equations.values import join, parse_series
from gbensemble.equations.variables import STATUSES
from gbensemble.store.attributes import study_of
from gbensemble.study.settings import names_in

Table = tuple[list[str], list[list[str]]]  # headings and rows


def shown(value: Any) -> str:
    """A setting's value as text."""
    if isinstance(value, list):
        return " and ".join(map(shown, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def named(labels: Mapping[str, Any]) -> str:
    """A combination of a grid, such as "data = al-110, dx = 0.05", with any α first."""
    first = sorted(labels, key=lambda name: name != "alpha")
    return ", ".join(f"{symbol(name)} = {shown(labels[name])}" for name in first)


def symbol(name: str) -> str:
    """What a reader calls a label of the runs."""
    return {"alpha": "α", "time": "t"}.get(name, name)


def status_counts(dataset: xr.Dataset) -> dict[str, int]:
    """How many runs have each status."""
    return dict(zip(STATUSES, np.bincount(dataset.status, minlength=4).tolist(), strict=True))


def combination_counts(dataset: xr.Dataset) -> list[dict[str, Any]]:
    """The labels of each combination of a grid, and how many of its runs have each status."""
    runs = selection.label_frame(dataset).assign(status=dataset.status.values)
    parts = combinations.split_frame(runs, selection.varied(dataset))
    return [labels | status_counts(combination) for labels, combination in parts]


def mean_grains(dataset: xr.Dataset) -> Table:
    """The mean final grains ± its standard error, for each combination, α and model."""
    final = metrics.final_values(dataset)
    names = selection.worth_showing([*selection.varied(dataset), "alpha"], dataset)
    models, rows = in_order(final.model), []
    for labels, runs in combinations.split_frame(final, names):
        by_model = [runs[runs.model == model].dropna(subset="grain_count") for model in models]
        means = [_mean_and_error(part, selection.block_of(dataset)) for part in by_model]
        rows.append([*map(shown, labels.values()), *means])
    return [*map(symbol, names), *map(label, models)], rows


def _mean_and_error(runs: Any, block: int) -> str:
    runs = runs.sort_values("seed")
    samples = statistics.independent(runs.grain_count, runs.seed, block)
    if len(samples) < 2:
        return f"{runs.grain_count.mean():.2f}" if len(runs) else "–"
    return f"{runs.grain_count.mean():.2f} ± {samples.std(ddof=1) / np.sqrt(len(samples)):.2f}"


def series_form(values: Sequence[float]) -> str:
    """The shortest way to write exactly these rising values, as for --alpha."""
    forms = [join(values)]
    if len(values) > 2:
        span = join([values[0], values[-1]], ":")
        ranges = [span, f"{span}:{len(values)}"]
        if values[0] > 0:
            ranges.append(f"{span}:{len(values)}:log")
        forms += [form for form in ranges if parse_series(form) == tuple(values)]
    return min(forms, key=len)


def seeds_form(seeds: Sequence[int]) -> str:
    """The shortest way to write exactly these rising seeds."""
    if seeds[-1] - seeds[0] == len(seeds) - 1:
        return f"{seeds[0]}:{seeds[-1] + 1}".removeprefix("0:")
    return ",".join(map(str, seeds))


def shown_settings(dataset: xr.Dataset) -> dict[str, str]:
    """The settings that matter for these runs, with all values of the varied ones."""
    settings = {name: shown(value) for name, value in dataset.attrs.items()}
    for name, field in FIELDS.items():
        if field.annotation is bool and name in settings:
            settings[name] = str(bool(dataset.attrs[name]))
    unused = [] if "scan" in settings else names_in(SCAN)
    unused += [name for name in FIELDS if not selection.has_setting(dataset, name)]
    if selection.has_setting(dataset, "texture") and not selection.varied(dataset):
        needs = study_of(dataset.attrs).settings.needs()
        unused = [name for name in unused if not needs.get(name, ("", False))[1]]
        unused += [name for name, (_, is_met) in needs.items() if not is_met]
    unused += unused_settings(selection.initial_kind(dataset))
    unused += [] if READ_SHOCKLEY in dataset.model.values else ["cutoff_angle"]
    if "times" in settings:
        settings["times"] = series_form(np.atleast_1d(dataset.attrs["times"]).tolist())
        unused.append("snapshots")
    for name in selection.varied(dataset):
        settings[name] = ", ".join(map(shown, np.unique(dataset[name]).tolist()))
    settings["alpha"] = series_form(np.unique(dataset.alpha).tolist())
    settings["seeds"] = seeds_form(np.unique(dataset.seed).tolist())
    settings["model"] = ", ".join(in_order(dataset.model.values))
    return {n: settings[n] for n in FIELDS if n in settings and n not in unused}
