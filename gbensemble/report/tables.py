"""Results as rows of text, for the terminal and the report alike."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.contrast import contrast_of
from gbensemble.analysis.outcomes import Outcome, case_names, reaches_outside, with_windows
from gbensemble.energy.names import label
from gbensemble.report.scales import Scales
from gbensemble.report.summary import Table, shown, symbol

# Each mark, and what it means.
MARKS = {
    Outcome.NOT_CONVERGED: ("({})", "This value has not converged with the mesh."),
    Outcome.STARTS_APART: ("{{{}}}", "The sides start apart, so this is no finding."),
    Outcome.TOO_EARLY: (
        "[{}]",
        "Grains fill under half the space, so this counts zero crossings of the slope.",
    ),
}


def number(value: float, form: str = ".4g") -> str:
    """A number as text, and NaN as a dash."""
    return "–" if np.isnan(value) else format(value, form)


def decimals(margin: float, value: float = np.nan) -> int:
    """Enough of them to show a margin, and on which side of 0 its interval ends."""
    for digits in range(1, 4):
        rounded = round(margin, digits)
        if margin >= 0.95 * 10.0**-digits and rounded != round(abs(value), digits):
            return digits
    return 1 if np.isnan(margin) else 4


def _marked(text: str, outcome: Outcome) -> str:
    return MARKS[outcome][0].format(text) if outcome in MARKS else text


def _keys(result: xr.Dataset) -> list[str]:
    """The labels of a row, so that the meshes of one case stand together."""
    keys = [*case_names(result), *({"dx"} & set(selection.varied(result)))]
    return selection.worth_showing(keys, result)


def in_full(judged: pd.DataFrame, table: xr.Dataset, scales: Scales) -> Table:
    """The judged rows of a result of `compare`: one for each combination, α and time."""
    keys = [*_keys(table), *(["time"] if "time" in table.dims else [])]
    contrast = contrast_of(table)
    rows = [
        [
            *(scales.time.of(row[key]) if key == "time" else shown(row[key]) for key in keys),
            *(number(row[column]) for column in contrast.columns),
            _marked(number(row["difference"], "+.3g"), row["outcome"]),
            "–" if np.isnan(row["low"]) else f"{row['low']:+.3g} to {row['high']:+.3g}",
            number(row["mesh_error"], ".2g")
            + (f" ± {row['mesh_margin']:.2g}" if np.isfinite(row["mesh_margin"]) else ""),
            str(row["pairs"]),
        ]
        for row in judged.to_dict("records")
    ]
    count = "pairs" if table.attrs.get("paired", True) else "seeds"
    headings = [*contrast.labels, contrast.gap, "95 % interval", "mesh error", count]
    return [*map(symbol, keys), *headings], rows


def _across(keys: list[str], columns: list[str], cells: list[tuple[Any, str]]) -> Table:
    """Cells side by side, in a row for each combination of `keys`."""
    rows: dict[tuple[str, ...], list[str]] = {}
    for row, text in cells:
        rows.setdefault(tuple(shown(getattr(row, key)) for key in keys), []).append(text)
    return [*map(symbol, keys), *columns], [[*labels, *texts] for labels, texts in rows.items()]


def over_time(table: xr.Dataset, judged: pd.DataFrame, scales: Scales) -> Table:
    """The difference in grains, with a column for each time."""
    cells = []
    row: Any
    for row in judged.itertuples():
        margin = row.high - row.difference
        digits = decimals(margin, row.difference)
        text = number(row.difference, f"+z.{digits}f")
        text += f" ± {margin:.{digits}f}" if np.isfinite(margin) else ""
        cells.append((row, _marked(text, row.outcome)))
    return _across(
        _keys(table), [f"t = {scales.time.of(time)}" for time in table.time.values], cells
    )


def time_ratios(ratios: xr.Dataset, convergence: xr.Dataset | None, scales: Scales) -> Table:
    """With a column for each size."""
    keys, cells = _keys(ratios), []
    rows = ratios.to_dataframe().reset_index().sort_values([*keys, "size"])
    row: Any
    for row in with_windows(rows, convergence).itertuples():
        text = number(row.ratio, ".2f")
        if np.isfinite(row.low):
            text += f", {row.low:.2f} " + (f"to {row.high:.2f}" if row.high < np.inf else "or more")
        outside = reaches_outside(row, ratios)
        cells.append((row, _marked(text, Outcome.NOT_CONVERGED) if outside else text))
    return _across(
        keys, [f"size {scales.length.of(size, 6)}" for size in ratios["size"].values], cells
    )


def windows(convergence: xr.Dataset, scales: Scales) -> Table:
    """With a row for each model and case that has a finer mesh."""
    keys = [key for key in _keys(convergence) if key != "model"]
    rows = convergence.to_dataframe().reset_index().dropna(subset="resolved_until")
    cells = [
        [
            *(shown(row[key]) for key in keys),
            label(row["model"]),
            "none"
            if row["resolved_until"] == 0
            else " to ".join(
                scales.time.of(row[end]) for end in ("resolved_from", "resolved_until")
            ),
            f"{number(row['change'], '.0%')} ± {number(row['margin'], '.0%')}".removesuffix(" ± –"),
            f"{row['seeds']:.0f}",
            "the seeds cannot tell" if row["undecided"] == 1 else "",
        ]
        for row in rows.iloc[::-1].sort_values(keys, kind="stable").to_dict("records")
    ]
    return [*map(symbol, keys), "model", "times", "largest change", "seeds", ""], cells


def legend(shown_tables: list[Table]) -> list[str]:
    """What the marks mean that these tables have."""
    cells = [cell for _, rows in shown_tables for row in rows for cell in row]
    return [
        f"{mark.format('…')} {meaning}"
        for mark, meaning in MARKS.values()
        if any(cell[:1] + cell[-1:] == mark.format("") for cell in cells)
    ]
