"""The few sentences that answer a whole study.

The first can be quoted by a reader who knows only what a table, a model, a seed and a time are.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import measures, outcomes, selection
from gbensemble.analysis.cautions import on_unlike_starts
from gbensemble.analysis.contrast import Contrast, contrast_of
from gbensemble.analysis.outcomes import Outcome, case_names, having
from gbensemble.energy.names import CUSPED, FITS, described, in_order, label
from gbensemble.grid import SIDES
from gbensemble.report.findings import spans
from gbensemble.report.scales import UNSCALED, Scales
from gbensemble.report.summary import named
from gbensemble.report.tables import decimals

_WHY_NOT = {
    Outcome.NOT_CONVERGED: (
        "The result has not converged with the mesh, so there is nothing to quote yet."
    ),
    Outcome.TOO_EARLY: "Grains have not formed by these times, so there is nothing to compare yet.",
    Outcome.ONE_BLOCK: "The rows cut the same grains, so nothing can be tested.",
    Outcome.ONE_PAIR: "There is only one pair, so nothing can be tested. Add seeds.",
    Outcome.NO_PAIR: "No seed has finished on both sides, so nothing can be tested.",
}

_NO_NOISE = (
    "Without noise there is only one pair, so nothing can be tested. For an interval, sweep a new "
    "--store with, say, --noise 1 --seeds 20."
)
_ONE_MAP = "One map is one sample, so the difference has no interval, and may be chance"


class Verdict:
    """From the decisive rows of `outcomes.judge`, for the grain count in a dataset's table."""

    def __init__(
        self,
        rows: pd.DataFrame,
        table: xr.Dataset,
        dataset: xr.Dataset,
        checked_seeds: int,
        scales: Scales,
    ) -> None:
        self.time, self.length, self.when = scales.time, scales.length, scales.when
        self.equation = selection.equation_in(dataset)
        self.checked_seeds, self.contrast = checked_seeds, contrast_of(table)
        self.first, self.second = _in_words(self.contrast)
        self.rows, self.dataset, self.case = rows, dataset, case_names(table)
        self.tested = having(rows, *outcomes.TESTED)
        self.more, self.fewer = having(rows, Outcome.HIGHER), having(rows, Outcome.LOWER)
        self.found = having(rows, Outcome.HIGHER, Outcome.LOWER)
        self.cases, self.table = len(rows.drop_duplicates(self.case)), table

    @property
    def quoted(self) -> pd.DataFrame:
        is_annealed = selection.is_annealed(self.dataset)
        best = self.rows.time.max() if is_annealed else self.equation.quoted_time
        return outcomes.quoted(self.rows, selection.block_of(self.dataset), best)

    @property
    def quoted_time(self) -> float:
        """The time of the quoted rows, or else the last."""
        return float(self.rows.time.max() if self.tested.empty else self.quoted.time.iloc[0])

    def sentences(self) -> list[str]:
        if apart := on_unlike_starts(self.table):
            return apart
        if self._is_one_map:
            first, second = self._of_one_map(), f"{_ONE_MAP}; {self._on_the_mesh(self.rows)}"
            return [_capital(f"{self._opening()}{first}."), f"{second}."]
        if set(self.rows.outcome) == {Outcome.ONE_PAIR} and not selection.seeds_differ(
            self.dataset
        ):
            return [_NO_NOISE]
        if self.tested.empty:
            return [next(words for why, words in _WHY_NOT.items() if why in set(self.rows.outcome))]
        if outcomes.is_chance(self.rows, selection.block_of(self.dataset)):
            first, scope = self._no_difference(), self._on_chance()
        elif self.more.empty or self.fewer.empty:
            first, scope = self._one_way()
        else:
            first, scope = self._both_ways(), ""
        opening = self._opening()
        second = "; ".join(filter(None, [scope, self._on_the_mesh(self.tested)]))
        return [_capital(f"{opening}{first}."), _capital(f"{second}.")]

    def on_the_rule(self, recount: Callable[[float], xr.Dataset | None]) -> list[str]:
        """A sentence if the other grain angle, which `recount` takes, leaves a quoted interval."""
        if self.tested.empty and not self._is_one_map:
            return []
        time = self.quoted_time
        if (table := recount(time)) is None:
            return []
        first, angle = self.table.attrs.get("grain_angle"), self.equation.other_grain_angle
        other = self.equation.words.other_grain_rule.format(
            angle=angle, first=first or self.equation.grain_angle
        )
        if self._is_one_map:
            return [_capital(f"{other}, {self.contrast.gap} is {_counts(table.difference, '+')}.")]
        moved = outcomes.outside_intervals(self.quoted, table)
        if moved.empty:
            return []
        among = f" in {len(moved)} of {len(self.quoted)} cases" if len(self.quoted) > 1 else ""
        return [
            f"The grain rule moves this{among}: {other}, {self.contrast.gap} "
            f"{self.when(time)} is "
            f"{_amount(moved.difference, outcomes.margins(moved), '+z')} grains."
        ]

    @property
    def _is_one_map(self) -> bool:
        return selection.is_grown_map(self.dataset) and set(self.rows.outcome) == {Outcome.ONE_PAIR}

    def _of_one_map(self) -> str:
        last = self.rows[self.rows.time == self.rows.time.max()]
        first, second = (_counts(last[column]) for column in self.contrast.columns)
        return (
            f"{self.second} leaves {second} grains of this map "
            f"{self.when(self.quoted_time)}, and {self.first} leaves {first}"
        )

    def _opening(self) -> str:
        """What a reader needs to know of the study, to quote its result."""
        where = " ".join(
            filter(None, [self._space(), self._alpha(), self.equation.words.in_answer])
        )
        return "".join(f"{words}, " for words in (self._tables(), where) if words)

    def _values(self, name: str) -> list[Any]:
        """The values of a setting among the runs, or none if it is what the sides differ in."""
        values = self.dataset.coords.get(name, self.dataset.attrs.get(name))
        return [] if values is None or name == self.contrast.by else np.unique(values).tolist()

    def _tables(self) -> str:
        if not np.isin(self.dataset.model, FITS).any():
            return ""
        names, arches, words = self._values("data"), self._values("arch"), []
        if names:
            words.append(
                f"on these {len(names)} tables" if names[1:] else f"on the table {names[0]}"
            )
        if "data" in arches and CUSPED in self.dataset.model:
            words.append(f"with {named({'arch': arches})}")
        return " ".join(words)

    def _space(self) -> str:
        kind = "volume" if selection.is_volume(self.dataset) else "plane"
        if self.contrast.by in SIDES.values():
            return f"in a {kind}" if selection.is_plane(self.dataset) else "on a bar"
        extents = (np.unique(side) * self.length.factor for side in measures.extents(self.dataset))
        sides = " by ".join(_span(side.tolist()) for side in extents) + self.length.symbol
        is_plane = selection.is_plane(self.dataset)
        return f"in a {kind} of {sides}" if is_plane else f"on a bar of length {sides}"

    def _alpha(self) -> str:
        alphas = self._values("alpha")
        return (
            f"at α = {_span(alphas)}"
            if alphas and selection.has_setting(self.dataset, "alpha")
            else ""
        )

    def _level(self, rows: pd.DataFrame) -> str:
        """The count that a difference is of."""
        counts = rows[self.contrast.columns[0]]
        least, most = f"{counts.min():.1f}", f"{counts.max():.1f}"
        return f"{self.contrast.labels[0]} has {least if least == most else f'{least} to {most}'}"

    def _seeds(self, rows: pd.DataFrame) -> str:
        least, most = rows.pairs.min(), rows.pairs.max()
        count = f"{least:,}" if least == most else f"{least:,} to {most:,}"
        if "tiles" in self.dataset.attrs:
            return f"{count} tiles of the map"
        return f"{count} {'rows of the map' if 'rows_in_block' in self.dataset.attrs else 'seeds'}"

    def _no_difference(self) -> str:
        quoted = self.quoted
        digits = decimals(outcomes.margins(quoted).min())
        return (
            f"{self._seeds(quoted)} cannot tell {self.second} from {self.first}: "
            f"{self.when(self.quoted_time)} {self.contrast.gap} is between "
            f"{quoted.low.min():+.{digits}f} "
            f"and {quoted.high.max():+.{digits}f} grains, where {self._level(quoted)}"
        )

    def _on_chance(self) -> str:
        if not (found := len(self.found)):
            return ""
        return f"{found} of {len(self.tested)} intervals leave out 0, as 1 in 20 does by chance"

    def _one_way(self) -> tuple[str, str]:
        """The finding, and how far it holds."""
        quoted = self.quoted
        pace, more = ("more slowly", "more") if self.fewer.empty else ("faster", "fewer")
        amount = _amount(quoted.difference.abs(), outcomes.margins(quoted))
        among = "" if len(quoted) == self.cases else f" in {len(quoted)} of {self.cases} cases"
        finding = (
            f"{self.second} coarsens {pace} than {self.first}{among}: "
            f"{self.when(self.quoted_time)} it has {amount} {more} grains, on average over "
            f"{self._seeds(quoted)}, where {self._level(quoted)}"
        )
        if among:
            at_that_time = self.rows[self.rows.time == quoted.time.iloc[0]]
            return finding, f"that holds {self._where(quoted, at_that_time)}"
        times = self.found.groupby("time").size().reindex(np.unique(self.rows.time)) == self.cases
        each = " for each α" if self.case == ["alpha"] else " in each case"
        when = spans(times.index.tolist(), times.tolist(), self.time)
        return finding, f"the sign holds at t = {when}{each if self.cases > 1 else ''}"

    def _both_ways(self) -> str:
        more, fewer = (self._where(rows, self.found) for rows in (self.more, self.fewer))
        return (
            f"neither{' model' * (self.contrast.by == 'model')} always coarsens faster: over "
            f"{self._seeds(self.found)}, {self.second} has more grains than {self.first} {more}, "
            f"and fewer {fewer}"
        )

    def _where(self, chosen: pd.DataFrame, among: pd.DataFrame) -> str:
        """The simplest thing that tells these rows from the others."""
        others = among.drop(chosen.index)
        for name in (*self.case, "time"):
            if chosen[name].isin(others[name]).any():
                continue
            if name not in ("alpha", "time"):
                return "for " + named({name: np.unique(chosen[name]).tolist()})
            places = np.unique(self.rows[name])
            scale = self.time if name == "time" else UNSCALED
            where = spans(places.tolist(), np.isin(places, chosen[name]).tolist(), scale)
            return f"for α = {where}" if name == "alpha" else f"at t = {where}"
        if len(chosen.drop_duplicates(self.case)) > 1:
            return f"in {len(chosen)} of {len(self.tested)} comparisons"
        case = {name: chosen[name].iloc[0] for name in self.case if self.rows[name].nunique() > 1}
        times = ", ".join(map(self.time.of, chosen.time))
        return f"for {named(case)} at t = {times}"

    def _on_the_mesh(self, rows: pd.DataFrame) -> str:
        if not having(self.rows, Outcome.NOT_CONVERGED).empty:
            return "the values in parentheses have not converged with the mesh"
        measured = rows.dropna(subset="mesh_error")
        if measured.empty:
            return "it is unchecked whether the result has converged with the mesh"
        cases = len(measured.drop_duplicates(self.case))
        where = "" if cases == self.cases else f" in {cases} of the {self.cases} cases"
        seeds = f"{self.checked_seeds:,} seed{'s' * (self.checked_seeds != 1)}"
        tried = f"a finer mesh, tried on {seeds}{where},"
        moved = f"moved the differences by {measured.mesh_error.mean():.2f} grains on average"
        result = moved if measured.mesh_error.any() else "left the differences as they were"
        if self.checked_seeds == 1 and selection.seeds_differ(self.dataset):
            result += ", but one seed cannot tell whether the mesh is fine enough"
        return f"{tried} {result}"


def on_gaps(shares: list[dict[str, Any]], scales: Scales, extent: str = "length") -> list[str]:
    """A sentence for a result of `gap_shares`."""
    if not shares:
        return []
    gaps = sorted({tuple(gap) for row in shares for gap in row["gaps"]})
    if not gaps:
        return ["No boundary lies in a gap of the table, as it has none."]
    parts = []
    for model, rows in pd.DataFrame(shares).groupby("model", sort=False):
        parts.append(f"{_per_cent(rows)} with {label(str(model))}")
    time = shares[0]["time"]
    when = "at the end" if time is None else scales.when(time)
    angles = ", ".join(f"{first:g}° to {last:g}°" for first, last in gaps)
    where = "its table" if "data" in shares[0] else f"the table ({angles})"
    return [
        f"The share of the boundary {extent} that lies in a gap of {where}, where the fits are "
        f"only guesses, is {' and '.join(parts)} {when}."
    ]


def on_kinds(shares: list[dict[str, Any]], scales: Scales, extent: str) -> list[str]:
    """A sentence for each kind of boundary in a result of `kind_shares`."""
    said = []
    for metric, of_kind in pd.DataFrame(shares).groupby("metric", sort=False) if shares else ():
        parts = [
            f"{_per_cent(of_kind[of_kind.model == model])} with {label(model)}"
            for model in in_order(of_kind.model)
        ]
        kind = "Twins" if metric == "twin_share" else "Low angles (under 15°)"
        said.append(
            f"{kind} are {_counts(100 * of_kind.start)} % of the boundary {extent} at the start, "
            f"and {' and '.join(parts)} {scales.when(of_kind.time.iloc[0])}."
        )
    return said


def on_stopping(sizes: list[dict[str, Any]], scales: Scales, has_particles: bool) -> list[str]:
    """A sentence for a result of `limiting_sizes`. A map's pores seldom stop growth."""
    rows = pd.DataFrame(sizes)
    if not sizes or (stopped := rows.dropna(subset="stopped_by")).empty:
        going_on = (
            "Growth may not have stopped yet, so the grain size is no limit. Sweep for longer."
        )
        return [going_on] * (has_particles and bool(sizes))
    factor = scales.length.factor
    amount = _span(np.unique((stopped["size"] * factor).round(1)).tolist())
    if stopped.margin.notnull().all():
        amount = _amount(stopped["size"] * factor, stopped.margin * factor, most_digits=2)
    moved = stopped.mesh_change.abs().max()
    if not np.isnan(moved):
        mesh = f"dx / 2 moved that by up to {moved:.0%}"
    elif "dx" in rows and rows.dx.nunique() > 1:
        mesh = f"these runs differ in their mesh, and the finest has dx = {rows.dx.min():g}"
    else:
        mesh = "a finer mesh, which was not tried, may pin more strongly"
    among = "" if len(stopped) == len(rows) else f" in {len(stopped)} of {len(rows)} cases"
    return [
        f"Growth has stopped{among} by {scales.moment(stopped.stopped_by.max())}, at a mean grain "
        f"size of {amount}{scales.length.symbol}; {mesh}."
    ]


def _in_words(contrast: Contrast) -> list[str]:
    """The two sides, for a sentence that names the second first."""
    if contrast.by == "model":
        noun = "one" if contrast.second in FITS else "model"
        return [described(contrast.first, noun), described(contrast.second)]
    if contrast.by == "data":
        return [f"the table {side}" for side in contrast.sides]
    return [f"a run with {named({contrast.by: side})}" for side in contrast.sides]


def _span(values: list[float]) -> str:
    """Rising values, as one, two or a range."""
    if len(values) > 2:
        return f"{values[0]:.6g} to {values[-1]:.6g}"
    return " and ".join(f"{value:.6g}" for value in values)


def _per_cent(rows: pd.DataFrame) -> str:
    """The column `share`, with its `margin` if all rows have one."""
    if rows.margin.isnull().any():
        return f"{_counts(100 * rows.share)} %"
    return f"{_amount(100 * rows.share, 100 * rows.margin, most_digits=1)} %"


def _counts(values: Any, sign: str = "") -> str:
    """Such as "12", or "12 to 15" for several cases."""
    ends = (f"{end:{sign}z.0f}" for end in (np.nanmin(values), np.nanmax(values)))
    return " to ".join(dict.fromkeys(ends))


def _amount(
    values: "pd.Series[float]", margins: "pd.Series[float]", sign: str = "", most_digits: int = 4
) -> str:
    """Such as "0.9 to 2.0 (± 0.3)"."""
    digits = min(max(map(decimals, margins, values)), most_digits)
    least, most = (f"{value:{sign}.{digits}f}" for value in (values.min(), values.max()))
    margin = f"{margins.max():.{digits}f}"
    return f"{least} ± {margin}" if least == most else f"{least} to {most} (± {margin})"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
