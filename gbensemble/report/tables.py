"""Results as rows of text, for the terminal and the report alike."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import combinations, growth, lifetimes, selection, snapshots, statistics
from gbensemble.analysis.contrast import contrast_of
from gbensemble.analysis.outcomes import Outcome, case_names, reaches_outside, with_windows
from gbensemble.energy.names import in_order, label
from gbensemble.microstructure.grains import GrainRule
from gbensemble.report.scales import Scales
from gbensemble.report.summary import Table, named, shown, symbol
from gbensemble.study.settings import VARIABLE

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


def _with_margin(value: float, margin: float, form: str = ".3g") -> str:
    of_margin = form if form.endswith("f") else ".2g"
    return number(value, form) + (f" ± {margin:{of_margin}}" if np.isfinite(margin) else "")


def _labelled(rows: list[dict[str, Any]], headings: list[str], cells: list[list[str]]) -> Table:
    """Rows of results, with their models and varied settings in front."""
    keys = [name for name in rows[0] if name in VARIABLE]
    labels = [[*(shown(row[key]) for key in keys), label(row["model"])] for row in rows]
    return [*keys, "model", *headings], [a + b for a, b in zip(labels, cells, strict=True)]


def limiting_sizes(rows: list[dict[str, Any]], scales: Scales) -> tuple[str, Table]:
    """A title and a table, for a result of `metal.limiting_sizes`."""
    factor, unit = scales.length
    cells = [
        [
            _with_margin(row["size"] * factor, row["margin"] * factor),
            "not yet" if np.isnan(row["stopped_by"]) else scales.moment(row["stopped_by"]),
            f"{row['gain']:+.1%}",
            number(row["mesh_change"], "+.0%"),
        ]
        for row in rows
    ]
    headings = [f"size{unit}", "stopped by", "gain in the last half", "at dx / 2"]
    return "The last mean grain size, ± its 95 % interval", _labelled(rows, headings, cells)


def kind_shares(rows: list[dict[str, Any]], scales: Scales) -> tuple[str, Table]:
    """A title and a table, for a result of `metal.kind_shares`."""
    cells = [
        [
            row["metric"],
            f"{100 * row['start']:.1f}",
            _with_margin(100 * row["share"], 100 * row["margin"], ".1f"),
        ]
        for row in rows
    ]
    headings = ["", "at the start", scales.when(rows[0]["time"])]
    return "Kinds of boundary in %, ± the 95 % interval", _labelled(rows, headings, cells)


def against(found: xr.Dataset, scales: Scales) -> tuple[str, Table]:
    """A title and a table, for a result of `ds.gb.against`: the means over each model's seeds."""
    frame, rows, cells = found.to_dataframe(), [], []
    factors = {
        "time": scales.time.factor,
        "boundary_mobility": 1,
        "agreement": 100,
        "agreement_of_start": 100,
    }
    for labels, runs in combinations.split_frame(frame, [*selection.varied(found), "model"]):
        rows.append(labels)
        cells.append([f"{runs.time.count()} of {len(runs)}"])
        for name, factor in factors.items():
            values = runs[name].dropna().to_numpy() * factor
            mean, margin = statistics.mean_with_margin(values) if values.size else (np.nan, np.nan)
            cells[-1].append(_with_margin(float(mean), float(margin)))
    headings = ["runs that match", f"time{scales.time.unit}", "mobility (m⁴/J s)"]
    headings += ["agreement (%)", "of the start (%)"]
    return "Against the later map, ± the 95 % interval", _labelled(rows, headings, cells)


ON_AGAINST = (
    "At that time the runs have the later map's mean grain size. The agreement is the share of "
    "points that then have its orientation. A model that does not beat the agreement of the start "
    "has predicted nothing. The mobility needs --anneal, and its mesh error is not checked."
)
