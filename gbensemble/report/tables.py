"""Results as rows of text, for the terminal and the report alike."""

from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.statistics import LEVEL
from gbensemble.report.outcomes import resolved_until
from gbensemble.report.summary import Table, shown

_HEADINGS = ("SED", "CED", "CED − SED", "95 % interval", "p", "p (Holm)", "effect", "pairs")


def number(value: float, form: str = ".4g") -> str:
    """A number as text, and NaN as a dash."""
    return "–" if np.isnan(value) else format(value, form)


def _records(result: xr.Dataset, order: list[str]) -> list[dict[str, Any]]:
    return list(result.to_dataframe().reset_index().sort_values(order).to_dict("records"))


def _flagged(text: str, row: dict[str, Any], time: float, convergence: xr.Dataset | None) -> str:
    """In parentheses, if the mesh of this row no longer resolves that time."""
    return f"({text.strip()})" if time > resolved_until(convergence, row) else text


def _p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else number(value, ".2g")


def _star(row: dict[str, Any]) -> str:
    return " *" if row["p_adjusted"] < LEVEL else "  "


def in_full(table: xr.Dataset, metric: str, convergence: xr.Dataset | None = None) -> Table:
    """A result of `compare`, with a row for each member, α and time."""
    keys = [*selection.varied(table), "alpha", *(["time"] if "time" in table.dims else [])]
    rows = [
        [
            *(number(row[key]) if key == "time" else shown(row[key]) for key in keys),
            number(row["sed"]),
            number(row["ced"]),
            _flagged(
                number(row["difference"], "+.3g") + _star(row), row, row.get("time", 0), convergence
            ),
            "–" if np.isnan(row["low"]) else f"{row['low']:+.3g} to {row['high']:+.3g}",
            _p_value(row["p_value"]),
            _p_value(row["p_adjusted"]),
            number(row["effect_size"], "+.2f"),
            str(row["pairs"]),
        ]
        for row in _records(table.sel(metric=metric), keys)
    ]
    return [*(_symbol(key) for key in keys), *_HEADINGS], rows


def _symbol(key: str) -> str:
    return {"alpha": "α", "time": "t"}.get(key, key)


def _mesh_last(result: xr.Dataset) -> list[str]:
    """The keys of a row, so that the meshes of one case stand together."""
    varied = selection.varied(result)
    return [*(name for name in varied if name != "dx"), "alpha", *({"dx"} & set(varied))]


def _across(keys: list[str], columns: list[str], cells: list[tuple[dict[str, Any], str]]) -> Table:
    """Cells side by side, in a row for each combination of `keys`."""
    rows: dict[tuple[str, ...], list[str]] = {}
    for row, text in cells:
        rows.setdefault(tuple(shown(row[key]) for key in keys), []).append(text)
    return [*map(_symbol, keys), *columns], [[*labels, *texts] for labels, texts in rows.items()]


def over_time(table: xr.Dataset, convergence: xr.Dataset | None) -> Table:
    """CED − SED in grains, with a column for each time."""
    keys, cells = _mesh_last(table), []
    for row in _records(table.sel(metric="grain_count"), [*keys, "time"]):
        text = number(row["difference"], "+.1f")
        if np.isfinite(row["high"]):
            text += f" ± {row['high'] - row['difference']:.1f}"
        cells.append((row, _flagged(text + _star(row), row, row["time"], convergence)))
    return _across(keys, [f"t = {time:.4g}" for time in table.time.values], cells)


def time_ratios(ratios: xr.Dataset, convergence: xr.Dataset | None) -> Table:
    """With a column for each size."""
    keys, cells = _mesh_last(ratios), []
    for row in _records(ratios, [*keys, "size"]):
        text = number(row["ratio"], ".2f")
        if np.isfinite(row["low"]):
            text += f" [{row['low']:.2f}, {row['high']:.2f}]"
        cells.append((row, _flagged(text, row, max(row["sed"], row["ced"]), convergence)))
    return _across(keys, [f"size {size:g}" for size in ratios["size"].values], cells)


def resolved_times(convergence: xr.Dataset) -> Table:
    """With a column for each model. The finest mesh has nothing to be set against."""
    keys, sed_first = _mesh_last(convergence), convergence.sortby("model", ascending=False)
    rows = _records(sed_first.isel(dx=slice(1, None)), keys)
    models = sed_first.model.values.tolist()
    rows.sort(key=lambda row: ([row[key] for key in keys], models.index(row["model"])))
    cells = [(row, number(row["resolved_until"], ".4g")) for row in rows]
    return _across(keys, [model.upper() for model in models], cells)
