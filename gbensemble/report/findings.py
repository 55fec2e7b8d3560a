"""A comparison in plain words, for the terminal and the report alike."""

from itertools import groupby

import pandas as pd
import xarray as xr

from gbensemble.analysis import combinations, selection
from gbensemble.analysis.contrast import Contrast, contrast_of
from gbensemble.analysis.metrics import METRICS
from gbensemble.analysis.outcomes import Outcome, case_names
from gbensemble.report.scales import UNSCALED, Scale, Scales
from gbensemble.report.summary import named, symbol

_PINNED = (
    "They depend on the mesh, because the mesh is what pins the boundaries: on a finer one "
    "the bar coarsens further, and the difference can change its sign. The time of equilibrium "
    "mostly measures the setting `tolerance`."
)
OWN_FUNCTIONAL = (
    "Each model's energy is its own functional, so a difference compares the models as well as "
    "the profiles."
)


def on_final_states(dataset: xr.Dataset) -> tuple[str, str]:
    """Their heading, and why to take care with them."""
    if selection.is_pinned(dataset):
        return "Final states, pinned by this mesh", _PINNED
    return "Final states", selection.equation_in(dataset).words.final_states


def metric_name(table: xr.Dataset, metric: str, scales: Scales, scale: Scale = UNSCALED) -> str:
    """What a metric of this result of `compare` is called. `scale` is the metric's."""
    unit = scale.unit if scale.symbol else ""
    if metric not in METRICS:  # a variable of the store
        return metric
    if "time" in table.dims:
        return METRICS[metric].name + unit
    if "time" in table.attrs and metric != "t_final":
        return f"{METRICS[metric].name}{unit} at t = {scales.time.of(table.attrs['time'])}"
    return (METRICS[metric].final_name or METRICS[metric].name) + unit


def finding(table: xr.Dataset, metric: str, rows: pd.DataFrame, scales: Scales) -> str:
    """What the judged rows of a result of `compare` for one time show, across α."""
    verb, parts = "has" if "time" in table.attrs else "ends with", []
    others = [name for name in case_names(table) if name != "alpha"]
    along = "alpha" if "alpha" in selection.worth_showing(map(str, table.coords), table) else "time"
    for labels, case in combinations.split_frame(rows[rows.decisive], others):
        words = _sentences(case, along, metric, verb, contrast_of(table), scales)
        parts.append(f"[{named(labels)}] {words}" if labels else words)
    return " ".join(parts)


def findings_over_time(
    table: xr.Dataset, metric: str, rows: pd.DataFrame, scales: Scales
) -> list[str]:
    """What the judged rows of a result of `compare` with times show: a paragraph for each α."""
    names, paragraphs = selection.worth_showing(case_names(table), table), []
    for labels, case in combinations.split_frame(rows[rows.decisive], names):
        words = _sentences(case, "time", metric, "has", contrast_of(table), scales)
        paragraphs.append(f"{named(labels)}: {words}" if labels else words)
    return paragraphs


def _sentences(
    rows: pd.DataFrame, along: str, metric: str, verb: str, contrast: Contrast, scales: Scales
) -> str:
    """A sentence for each outcome that occurs, with where it does."""
    rows, sentences = rows.sort_values(along), []
    scale = scales.time if along == "time" else UNSCALED
    for outcome in Outcome:
        if (chosen := rows.outcome == outcome).any():
            where = f"{symbol(along)} = {spans(rows[along].tolist(), chosen.tolist(), scale)}"
            sentences.append(_sentence(outcome, rows[chosen], where, metric, verb, contrast))
    return " ".join(sentences)


def _sentence(
    outcome: Outcome, rows: pd.DataFrame, where: str, metric: str, verb: str, contrast: Contrast
) -> str:
    words, verb = METRICS[metric], "reaches equilibrium" if metric == "t_final" else verb
    pair = "pair with a run at equilibrium" if metric == "t_final" else "pair"
    (first, second), both = contrast.labels, "models" if contrast.by == "model" else "two"
    return {
        Outcome.LOWER: f"{second} {verb} {words.lower} than {first} at {where}.",
        Outcome.HIGHER: f"{second} {verb} {words.higher} than {first} at {where}.",
        Outcome.UNCLEAR: f"The data cannot tell the {both} apart at {where}, but they rule out a "
        f"{contrast.gap} outside {rows.low.min():+.3g} to {rows.high.max():+.3g}.",
        Outcome.SAME: f"The {both} agree in every pair at {where}.",
        Outcome.TOO_EARLY: f"Grains have not formed yet at {where}.",
        Outcome.STARTS_APART: f"The sides start apart, so there is no verdict at {where}.",
        Outcome.NOT_CONVERGED: f"The result has not converged with the mesh at {where}.",
        Outcome.ONE_BLOCK: f"The rows cut the same grains, so nothing can be tested at {where}.",
        Outcome.ONE_PAIR: f"There is only one pair at {where}, so nothing can be tested.",
        Outcome.NO_PAIR: f"There is no {pair} at {where}, so nothing can be tested.",
    }[outcome]


def spans(places: list[float], chosen: list[bool], scale: Scale = UNSCALED) -> str:
    """The chosen places, with three or more neighbours as a range."""
    found = []
    for wanted, neighbours in groupby(zip(places, chosen, strict=True), lambda pair: pair[1]):
        texts = [scale.of(place) for place, _ in neighbours]
        if wanted:
            found += [f"{texts[0]} to {texts[-1]}"] if len(texts) > 2 else texts
    return ", ".join(found)


def finishing_order(order: pd.DataFrame, contrast: Contrast) -> list[str]:
    """The rows of `comparison.finishing_order`."""
    sentences = []
    for row in order.to_dict("records"):
        first, second, neither = (row.pop(name) for name in ("first", "second", "neither"))
        sentences.append(
            (f"At {named(row)}, " if row else "")
            + f"{contrast.labels[1]} is first at equilibrium in {second} pairs, "
            f"{contrast.labels[0]} in {first}, and neither by t_end in {neither}."
        )
    return sentences
