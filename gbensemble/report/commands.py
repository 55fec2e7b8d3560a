"""The commands that make a dataset's runs again."""

import math
import os
import re
import shlex
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import combinations, selection
from gbensemble.energy.names import FITS, TAKEN, in_order
from gbensemble.equations.registry import FIELDS
from gbensemble.equations.settings import Settings
from gbensemble.equations.values import join
from gbensemble.report.summary import seeds_form, series_form
from gbensemble.store.attributes import fixed_settings, study_of
from gbensemble.store.grid.combinations import Labels, combination_name, holds
from gbensemble.study.settings import VARIABLE_NUMBERS

# Meshes coarser than this seldom agree with one of half their size.
_FINE = 0.03


def repeat_commands(dataset: xr.Dataset, store_name: str) -> list[str]:
    """The sweeps that make exactly these runs: one, unless the store was extended unevenly."""
    parts = list(combinations.split(dataset))
    holders: dict[tuple[str, ...], list[Labels]] = {}
    for labels, combination in parts:
        for runs in _run_options(combination):
            holders.setdefault(runs, []).append(labels)
    fixed = fixed_options(parts[0][1], without=selection.varied(dataset))
    return [
        shlex.join(["gbens", "sweep", *runs, *varied, *fixed, "--store", store_name])
        for runs, labels in sorted(holders.items(), key=lambda entry: -len(entry[1]))
        for varied in _varied_options(labels)
    ]


def check_command(dataset: xr.Dataset) -> str:
    """The command that runs the same cases on their finest mesh, and on finer ones."""
    studies = [study_of(combination.attrs) for _, combination in combinations.split(dataset)]
    finest = min(study.settings.dx for study in studies)
    meshes = [finest / 2**k for k in range(3 if finest > _FINE else 2)]
    # Where the runs refine their mesh, mesh-check finds the meshes to try.
    refined = studies[0].settings.refine != 1 and "dx" not in dataset.coords
    return shlex.join(["gbens", "mesh-check", *_same_cases(dataset, [] if refined else meshes)])


def mend_command(dataset: xr.Dataset) -> str:
    """The sweep of these runs on the two finest meshes that its equation can afford."""
    finest = math.inf
    for _, combination in combinations.split(dataset):
        study = study_of(combination.attrs)
        recipes = [
            study.recipe(case["model"], case["alpha"]) for case, _ in selection.groups(combination)
        ]
        halvings = round(math.log2(max(recipe.refine for recipe in recipes)))
        finest = min(finest, study.settings.dx / 2**halvings)
    meshes = [finest / 2**k for k in (study.equation.halvings - 1, study.equation.halvings)]
    words = _same_cases(dataset, meshes, without=["refine"])
    return shlex.join(
        ["gbens", "sweep", *words, "--no-profiles", "--store", _beside(dataset, "finer")]
    )


def anew_command(dataset: xr.Dataset) -> str:
    """The sweep of these runs into a new store, and so by today's rules."""
    meshes = np.unique(dataset.dx).tolist() if "dx" in dataset.coords else []
    words = _same_cases(dataset, meshes) + ["--no-profiles"] * (not dataset.attrs["profiles"])
    return shlex.join(["gbens", "sweep", *words, "--store", _beside(dataset, "anew")])


def _beside(dataset: xr.Dataset, ending: str) -> str:
    """The name of another store."""
    store = re.sub(r"(\.zarr)?/*$", "", dataset.encoding.get("store", "stores/sweep"), count=1)
    return f"{store}-{ending}.zarr"


def _same_cases(dataset: xr.Dataset, meshes: list[float], without: Sequence[str] = ()) -> list[str]:
    """The options for these runs on other meshes, or with none given on their own."""
    parts = list(combinations.split(dataset))
    first, varied = parts[0][1], [name for name in selection.varied(dataset) if name != "dx"]
    words = list(_alpha_option(np.unique(dataset.alpha).tolist(), dataset))
    words += ["--seeds", seeds_form(np.unique(dataset.seed).tolist())]
    words += _model_option(np.ravel(dataset.model))
    words += option("dx", meshes) if meshes else []
    sources = {
        combination.attrs["data"]: _source(combination, labels, dataset)
        for labels, combination in parts
    }
    words += option("data", sorted(sources.values()))
    for name in (name for name in varied if name != "data"):
        words += option(name, sorted({labels[name] for labels, _ in parts}))
    words += option("scan", _scan_source(dataset)) if "scan" in dataset.attrs else []
    without = [*without, *varied, "data", "scan", "profiles", *(["dx"] if meshes else [])]
    if first.attrs.get("method") == "rosenbrock":
        without.append("method")  # the default is the one that can afford a fine mesh
    return words + fixed_options(first, without)


def _source(combination: xr.Dataset, labels: Labels, dataset: xr.Dataset) -> str:
    """What gives a combination's table from this folder: its name, or else the store."""
    name, store = str(combination.attrs["data"]), dataset.encoding.get("store", "")
    needs_store = not set(np.ravel(combination.model)) <= set(TAKEN)  # only it has a user's own φ
    if not os.path.isdir(os.path.expanduser(store)):
        return "STORE" if needs_store else name
    if holds(combination.attrs, name) and not needs_store:
        return name
    return (
        os.path.join(store, combination_name(labels)) if "grid" in dataset.encoding else str(store)
    )


def _scan_source(dataset: xr.Dataset) -> str:
    """The way to the scan from this folder if it is where it was, and else its name."""
    name, store = str(dataset.attrs["scan"]), os.path.expanduser(dataset.encoding.get("store", ""))
    if not os.path.isdir(store) or "scan_folder" not in dataset.attrs:
        return name
    seen_from = [os.path.realpath(store), *["combination"] * ("grid" in dataset.encoding)]
    path = os.path.normpath(os.path.join(*seen_from, dataset.attrs["scan_folder"], name))
    return os.path.relpath(path) if os.path.isfile(path) else name


def fixed_options(combination: xr.Dataset, without: list[str]) -> list[str]:
    """The options for the table, and for each other setting that is not at its default.

    `without` names the settings that the command gives in another way.
    """
    study = study_of(combination.attrs)
    defaults = {name: field.default for name, field in FIELDS.items()}
    defaults |= {"data": None, "energy_scale": study.table.default_scale}
    defaults |= _implied(study.settings, without)
    if study.settings.scan:
        without = [*without, "length", "depth"]  # the scan sets them
    if selection.is_annealed(combination):
        without = [*without, "t_end"]
    words = []
    for name, value in fixed_settings(study).items():
        if value is not None and value != defaults[name] and name not in without:
            words += option(name, value)
    return words


def _implied(settings: Settings, given_elsewhere: list[str]) -> dict[str, Any]:
    """The defaults that follow from the command's other options."""
    kind = type(settings)
    mesh = {"dx"} if "dx" in given_elsewhere or settings.dx != kind.usual_dx else set()

    def usual(name: str, given: set[str]) -> Any:
        return dict(kind.model_construct(given, **dict(settings)).completed()).get(name)

    following = {"scheme": usual("scheme", mesh), "refine": usual("refine", {*mesh, "scheme"})}
    if len(settings.sides) == 3:
        following["snapshots"] = usual("snapshots", set())
    return kind.defaults(dict(settings)) | {"dx": kind.usual_dx} | following


def _run_options(combination: xr.Dataset) -> list[tuple[str, ...]]:
    """--alpha, --seeds and --model, for each sweep that a combination's runs take."""
    alphas_by_seeds: dict[tuple[str, str], list[float]] = {}
    for labels, rows in selection.groups(combination):
        seeds = seeds_form(combination.seed.values[rows].tolist())
        alphas_by_seeds.setdefault((labels["model"], seeds), []).append(labels["alpha"])
    models_by_runs: dict[tuple[str, ...], list[str]] = {}
    for (model, seeds), alphas in alphas_by_seeds.items():
        runs = (*_alpha_option(alphas, combination), "--seeds", seeds)
        models_by_runs.setdefault(runs, []).append(model)
    return [(*runs, *_model_option(models)) for runs, models in models_by_runs.items()]


def _alpha_option(alphas: list[float], dataset: xr.Dataset) -> tuple[str, ...]:
    return ("--alpha", series_form(alphas)) if selection.has_setting(dataset, "alpha") else ()


def _model_option(models: Iterable[str]) -> list[str]:
    names = in_order(models)
    return [] if names == list(FITS) else ["--model", ",".join(names)]


def _varied_options(labels: list[Labels]) -> list[list[str]]:
    """One set of options if these combinations are a whole product, and else one for each."""
    values = {name: sorted({combination[name] for combination in labels}) for name in labels[0]}
    if math.prod(map(len, values.values())) == len(labels):
        return [[word for name in values for word in option(name, values[name])]]
    return [
        [word for name in combination for word in option(name, combination[name])]
        for combination in labels
    ]


def option(name: str, value: Any) -> list[str]:
    """The words that give a setting this value, or this list of values."""
    flag = "--" + name.replace("_", "-")
    if isinstance(value, bool):
        return [flag if value else f"--no-{flag[2:]}"]
    if name == "times":
        return [flag, series_form(value)]
    values = value if isinstance(value, list) else [value]
    if name == "data":  # the label "t.csv (2)" stands for a second file of that name
        values = [re.sub(r"^(.*) \((\d+)\)$", r"FOLDER-\2/\1", item) for item in values]
    if name in VARIABLE_NUMBERS or isinstance(value, float):
        return [flag, join(values)]
    return [word for item in values for word in (flag, str(item))]
