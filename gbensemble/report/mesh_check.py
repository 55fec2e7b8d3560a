"""What `gbens mesh-check` says of the final values on several meshes."""

from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis.comparison import compare_sides
from gbensemble.analysis.contrast import Contrast
from gbensemble.analysis.convergence import TOLERANCE, final_changes
from gbensemble.analysis.selection import worth_showing
from gbensemble.energy.names import label
from gbensemble.report.summary import Table, shown, symbol
from gbensemble.report.tables import number
from gbensemble.study.settings import VARIABLE

_NAMES = {"grain_count": "number of grains", "energy": "energy", "t_final": "time of equilibrium"}


def judged(dataset: xr.Dataset, contrast: Contrast | None) -> list[dict[str, Any]]:
    """The rows of `final_changes`, with the difference on each mesh."""
    rows = final_changes(dataset)
    if contrast:
        table = compare_sides(dataset, contrast)
        for row in (row for row in rows if row["model"] in contrast.sides):
            place = {name: row[name] for name in map(str, table.dims) if name != "metric"}
            compared = table.sel(place).sel(metric=row["quantity"])
            row |= {name: compared[name].values.tolist() for name in ("difference", "low", "high")}
    return [{name: row[name] for name in worth_showing(row, dataset)} for row in rows]


def table_of(rows: list[dict[str, Any]], contrast: Contrast | None) -> Table:
    """The judged rows, with a column for each mesh."""
    varied = [name for name in ("alpha", *VARIABLE) if name in rows[0] and name != "dx"]
    meshes = [f"dx = {dx:g}" for dx in rows[0]["dx"]]
    cells = [
        [
            label(row["model"]),
            *(shown(row[name]) for name in varied),
            _NAMES[row["quantity"]],
            *map(number, row["mean"]),
            str(row["runs"]),
            row["verdict"],
        ]
        for row in rows
    ]
    for row in rows:
        if contrast and row["model"] == contrast.second:
            margins = np.subtract(row["high"], row["difference"])
            pairs = zip(row["difference"], margins, strict=True)
            gaps = [f"{number(gap, '+.3g')} ± {number(margin, '.2g')}" for gap, margin in pairs]
            labels = (shown(row[name]) for name in varied)
            cells.append([contrast.gap, *labels, _NAMES[row["quantity"]], *gaps, "", ""])
    return ["model", *map(symbol, varied), "", *meshes, "runs", "verdict"], cells


def sentences(rows: list[dict[str, Any]]) -> list[str]:
    """One for each quantity, and what they mean."""
    coarsest, said = rows[0]["dx"][0], []
    for quantity, name in _NAMES.items():
        verdicts = [row["verdict"] for row in rows if row["quantity"] == quantity]
        if off := sum(
            verdict in ("settles on finer meshes", "not converged") for verdict in verdicts
        ):
            words = f"has not converged at dx = {coarsest:g}, in {off} of {len(verdicts)} cases"
        elif "unknown" in verdicts:
            words = "cannot be judged, since runs failed or reached t_end, or one seed is too few"
        else:
            words = f"has converged at dx = {coarsest:g}"
        said.append(f"The {name} {words}.")
    return [
        *said,
        f"Converged means that each finer mesh changes a run by under {TOLERANCE:.0%} on average. "
        "A coarse mesh pins the boundaries, so a finer one often leaves fewer grains.",
    ]
