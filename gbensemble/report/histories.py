"""Tables of how grains and boundaries ended."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import growth, lifetimes, selection, snapshots, statistics
from gbensemble.energy.names import in_order, label
from gbensemble.microstructure.grains import GrainRule
from gbensemble.report.scales import Scales
from gbensemble.report.summary import Table, named, shown, symbol

NO_PROFILES = "When each boundary went is not known, as --no-profiles keeps no θ over time."
ON_LIFETIMES = (
    "A boundary has gone when no slope over 10° is left of it. For closer bounds, keep more "
    "snapshots, with --snapshots or --times."
)


def _between(after: float, by: float, if_never: str) -> str:
    if math.isnan(after):
        return "–"
    return f"{if_never} {after:.3g}" if by == math.inf else f"{after:.3g} to {by:.3g}"


def lifetimes_table(found: pd.DataFrame, scales: Scales) -> tuple[str, Table]:
    """A title and a table, for a result of `lifetimes`."""
    # The columns before `layer` label the runs. Those that vary tell the table's rows apart.
    labels = found.columns[: found.columns.get_loc("layer")].drop(["model", "seed"])
    keys = [name for name in labels if found[name].nunique() > 1]
    several_seeds, rows = found.seed.nunique() > 1, []
    for model in in_order(found.model):
        for (*case, layer), runs in found[found.model == model].groupby([*keys, "layer"]):
            cells = _lifetime_cells(runs, scales.time.factor, several_seeds)
            rows.append([label(model), *map(shown, case), scales.length.of(layer, 6), *cells])
    when = f"t when it went{scales.time.unit}"
    headings = ["model", *map(symbol, keys), "layer at", "starting angle (rad)"]
    headings += [f"median {when}", "95 % interval", "gone in"] if several_seeds else [when]
    return "Lifetimes of the boundaries", (headings, rows)


def _lifetime_cells(runs: pd.DataFrame, unit_of_time: float, several_seeds: bool) -> list[str]:
    median = {name: time * unit_of_time for name, time in lifetimes.median_lifetime(runs).items()}
    cells = [_spread(runs.misorientation), _between(median["after"], median["by"], "not by")]
    if several_seeds:
        cells.append(_between(median["low"], median["high"], "over"))
        cells.append(f"{np.isfinite(runs.gone_by).sum()} of {len(runs)}")
    return cells


def _spread(angles: Any) -> str:
    least, most = f"{angles.min():.2f}", f"{angles.max():.2f}"
    return least if least == most else f"{least} to {most}"


def on_noise(found: pd.DataFrame, dataset: xr.Dataset) -> list[str]:
    """A sentence if noise has changed the misorientations that the layers start with."""
    if not np.any(dataset.coords.get("noise", dataset.attrs.get("noise"))):
        return []
    return [
        "The noise adds up along each grain, so it changes the misorientation that a layer starts "
        f"with. Here that is {_spread(abs(found.misorientation))} rad, which sets much of its "
        "lifetime."
    ]


def fates_table(chosen: list[xr.Dataset], rule: GrainRule) -> tuple[Table, list[str]]:
    """For the finished runs of each combination at one α. And any cautions."""
    rows: list[list[str]] = []
    cautions: list[str] = []
    for runs in chosen:
        case = named({name: runs.attrs[name] for name in runs.attrs["varied"]})
        for model in in_order(runs.model.values):
            counts = growth.fate_counts(runs.isel(run=runs.model.values == model), rule)
            samples = statistics.independent(counts, counts.index, selection.block_of(runs))
            margins = statistics.student_margin(samples, 1.0)  # NaN for one seed
            cells = [
                f"{mean:.1f} ± {margin:.1f}" if margin > 0 else f"{mean:g}"
                for mean, margin in zip(samples.mean(axis=0), margins, strict=True)
            ]
            rows.append([", ".join(filter(None, [label(model), case])), *cells])
        cautions += filter(None, [snapshots.on_spacing(runs)])
    return (["model", *growth.FATES], rows), list(dict.fromkeys(cautions))
