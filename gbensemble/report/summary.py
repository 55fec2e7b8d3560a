"""What a store holds, in short: its runs, its settings, and the command that makes it."""

import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.store.attributes import fixed_settings, study_of
from gbensemble.store.variables import STATUSES
from gbensemble.study.settings import SCAN, Settings, names_in
from gbensemble.study.values import MODELS, join, parse_series


def status_counts(dataset: xr.Dataset) -> dict[str, int]:
    return dict(zip(STATUSES, np.bincount(dataset.status, minlength=4).tolist(), strict=True))


def mean_grains(dataset: xr.Dataset) -> tuple[list[str], list[list[str]]]:
    """Headings and rows: the mean final grains ± its standard error, for each α and model."""
    final = selection.final_values(dataset)
    models = [model for model in MODELS if model in set(final.model)]
    summary = final.groupby(["alpha", "model"]).grain_count.agg(["mean", "sem", "count"])
    cells = {
        key: (f"{mean:.2f}" if count else "–") + (f" ± {error:.2f}" if count > 1 else "")
        for key, mean, error, count in summary.itertuples()
    }
    rows = [
        [f"{alpha:g}", *(cells.get((alpha, model), "–") for model in models)]
        for alpha in np.unique(final.alpha)
    ]
    return ["α", *(model.upper() for model in models)], rows


def _series(values: Sequence[float]) -> str:
    """The shortest form that gives exactly these values."""
    forms = [join(values)]
    if len(values) > 2:
        span = join([values[0], values[-1]], ":")
        ranges = [span, f"{span}:{len(values)}", *[f"{span}:{len(values)}:log"] * (values[0] > 0)]
        forms += [form for form in ranges if parse_series(form) == tuple(values)]
    return min(forms, key=len)


def _seeds(seeds: Sequence[int]) -> str:
    if seeds[-1] - seeds[0] == len(seeds) - 1:
        return f"{seeds[0]}:{seeds[-1] + 1}".removeprefix("0:")
    return ",".join(map(str, seeds))


def shown_settings(dataset: xr.Dataset) -> dict[str, str]:
    attributes = dict(dataset.attrs)
    unused = [] if "scan" in attributes else names_in(SCAN)
    unused += ["amplitude"] if "start" in dataset else ["smooth", "noise"]
    if "times" in attributes:
        attributes["times"] = _series(attributes["times"])
        unused.append("snapshots")
    shown = {
        "alpha": _series(np.unique(dataset.alpha).tolist()),
        "seeds": _seeds(np.unique(dataset.seed).tolist()),
        "model": ", ".join(model for model in MODELS if model in set(dataset.model.values)),
    }
    for name in Settings.model_fields:
        if name in attributes and name not in unused:
            value = attributes[name]
            text = " ".join(value) if isinstance(value, list) else str(value)
            shown[name] = f"{value:.10g}" if isinstance(value, float) else text
    return shown


def repeat_commands(dataset: xr.Dataset, store_name: str) -> list[str]:
    """The sweeps that make exactly these runs: one, unless the store was extended unevenly."""
    study = study_of(dataset.attrs)
    options = []
    for name, value in fixed_settings(study).items():
        default = Settings.model_fields[name].default
        if name == "energy_scale":
            default = study.table.default_scale
        if value is not None and (value != default or name == "data"):
            options += _option(name, value)

    alphas_by_seeds: dict[tuple[str, str], list[float]] = {}
    seeds = dataset.seed.values
    for model, alpha, rows in selection.groups(dataset):
        alphas_by_seeds.setdefault((model, _seeds(seeds[rows].tolist())), []).append(alpha)
    sweeps: dict[tuple[str, str], list[str]] = {}
    for (model, chosen), alphas in alphas_by_seeds.items():
        sweeps.setdefault((_series(alphas), chosen), []).append(model)
    return [
        shlex.join(
            [
                *("gbens", "sweep", "--alpha", alphas, "--seeds", chosen),
                *(["--model", *models] if len(models) == 1 else []),
                *(*options, "--store", store_name),
            ]
        )
        for (alphas, chosen), models in sweeps.items()
    ]


def _option(name: str, value: Any) -> list[str]:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    if name == "layer":
        return [word for layer in value for word in ("--layer", layer)]
    if name == "times":
        return ["--times", _series(value)]
    return [f"--{flag}", join([value]) if isinstance(value, float) else str(value)]
