"""A comparison in plain words and in rows of text, for the terminal and the report alike."""

from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import members, selection
from gbensemble.analysis.statistics import LEVEL
from gbensemble.report.summary import Table, named, shown

MESH_CAVEAT = (
    "Final grain counts depend on the mesh, because the mesh is what pins the boundaries: "
    "on a finer one the bar coarsens further. `gbens mesh-check` shows by how much."
)
HEADINGS = ("α", "SED", "CED", "CED − SED", "95 % interval", "p", "p (Holm)", "effect", "pairs")
_CLAIMS = {
    "grain_count": ("ends with fewer grains", "ends with more grains"),
    "grain_size": ("ends with smaller grains", "ends with larger grains"),
    "energy": ("ends with less energy", "ends with more energy"),
    "t_final": ("reaches equilibrium sooner", "reaches equilibrium later"),
}


def number(value: float, form: str = ".4g") -> str:
    return "–" if np.isnan(value) else format(value, form)


def _cells(table: xr.Dataset, metric: str) -> list[Any]:
    return list(table.sel(metric=metric).to_dataframe().reset_index().itertuples())


def table_of(table: xr.Dataset, metric: str) -> Table:
    """A row for each member and α."""
    parts = members.split_result(table)
    rows = [
        [*map(shown, labels.values()), *row] for labels, own in parts for row in _rows(own, metric)
    ]
    return [*selection.varied(table), *HEADINGS], rows


def finding(table: xr.Dataset, metric: str) -> str:
    """Where the models differ, where the data cannot tell, and how many seeds would."""
    return " ".join(
        (f"[{named(labels)}] " if labels else "") + _finding(own, metric)
        for labels, own in members.split_result(table)
    )


def _rows(table: xr.Dataset, metric: str) -> list[list[str]]:
    return [
        [
            f"{cell.alpha:g}",
            number(cell.sed),
            number(cell.ced),
            number(cell.difference, "+.3g") + (" *" if cell.p_adjusted < LEVEL else "  "),
            "–" if np.isnan(cell.low) else f"{cell.low:+.3g} to {cell.high:+.3g}",
            number(cell.p_value, ".2g"),
            number(cell.p_adjusted, ".2g"),
            number(cell.effect_size, "+.2f"),
            str(cell.pairs),
        ]
        for cell in _cells(table, metric)
    ]


def _finding(table: xr.Dataset, metric: str) -> str:
    cells = _cells(table, metric)
    places: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        if cell.pairs < 2:
            kind = "There is only one pair" if cell.pairs else "There is no pair"
        elif cell.p_adjusted < LEVEL:
            kind = f"CED {_CLAIMS[metric][int(cell.difference > 0)]} than SED"
        elif cell.low == cell.high == 0:
            kind = "The models agree in every pair"
        else:
            kind = "The data cannot tell the models apart"
        places.setdefault(kind, []).append(index)

    sentences = []
    for kind, indices in sorted(places.items()):
        sentence = f"{kind} at α = {_spans([cell.alpha for cell in cells], indices)}"
        if "cannot tell" in kind:
            sentence += _advice([cells[index] for index in indices])
        sentences.append(sentence + (", so nothing can be tested." if " is " in kind else "."))
    return " ".join(sentences)


def _spans(alphas: list[float], indices: list[int]) -> str:
    spans = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return ", ".join(
        f"{alphas[span[0]]:g} to {alphas[span[-1]]:g}"
        if len(span) > 2
        else ", ".join(f"{alphas[index]:g}" for index in span)
        for span in spans
    )


def _advice(cells: list[Any]) -> str:
    needs = [
        f"{float(f'{max(cell.seeds_needed, 1.2 * cell.pairs):.2g}'):,.0f}"
        + (f" at {cell.alpha:g}" if len(cells) > 1 else "")
        for cell in cells
        if cell.seeds_needed < 100_000
    ]
    if not needs:
        return "; any difference there is too small for more seeds to show"
    return f"; if the difference is as large as it looks, seeds needed are about {', '.join(needs)}"


def cautions(table: xr.Dataset) -> list[str]:
    """The runs that were left out, and other reasons for care."""
    counts = table.attrs
    notes = [
        f"{counts[kind]:,} of {counts['runs']:,} runs {text}."
        for kind, text in {
            "pending": "are pending, which drops their pairs",
            "failed": "failed, which drops their pairs",
            "unpaired": "have no run of the other model with their seed, and are left out",
            "damaged": "have lost data, which drops their pairs. Run `gbens status --verify`",
            "censored": "reached t_end before equilibrium (censored). Their pairs are left out of "
            "the time of equilibrium, which thus describes the faster runs only; "
            "their other values are those at t_end",
        }.items()
        if counts[kind]
    ]
    if ((table.pairs > 1) & (table.pairs < 10)).any():
        notes.append("With fewer than 10 pairs, a bootstrap interval is too narrow. Add seeds.")
    return notes
