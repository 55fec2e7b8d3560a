"""The product's answer: the two sides at equal time, and whether it has converged."""

import shlex
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gbensemble.analysis import (
    cautions,
    combinations,
    convergence,
    finer_runs,
    measures,
    selection,
    time_ratio,
)
from gbensemble.analysis.comparison import compare_sides, finishing_order, rule_attributes
from gbensemble.analysis.contrast import Contrast, choose_contrast, usual_contrast
from gbensemble.analysis.outcomes import Outcome, having, judge
from gbensemble.analysis.tables import recounted, with_shares
from gbensemble.analysis.times import one_grain_from, telling_times, usual_times
from gbensemble.errors import InputError
from gbensemble.model.grains import USUAL_RULE, GrainRule
from gbensemble.model.names import in_order
from gbensemble.report import findings, tables
from gbensemble.report.commands import check_command, mend_command
from gbensemble.report.summary import Table
from gbensemble.report.verdict import Verdict
from gbensemble.store.attributes import study_of
from gbensemble.study.fit_warnings import on_scales

Titled = tuple[str, Table]


@dataclass(frozen=True)
class Answer:
    """`at`, `by` and `between` are as for `compare`, and `size` is as for `time_ratio`."""

    dataset: xr.Dataset
    at: Any = None
    size: Any = None
    rule: GrainRule = USUAL_RULE
    by: str = "model"
    between: Any = None

    @cached_property
    def contrast(self) -> Contrast:
        return choose_contrast(self.dataset, self.by, self.between)

    @property
    def has_sides(self) -> bool:
        """Whether a comparison was asked for, or else there is a usual one."""
        asked = self.by != "model" or self.between is not None
        return asked or usual_contrast(self.dataset) is not None

    @cached_property
    def loaded(self) -> xr.Dataset:
        """The dataset with its series in memory, as each part of the answer reads them."""
        names = {"grain_count", "grain_share", "energy", "t_final"} & set(self.dataset)
        return self.dataset.assign(selection.read(self.dataset[list(names)]))

    @cached_property
    def compared(self) -> xr.Dataset:
        """The runs on the two sides, or all if there are no sides."""
        return self.contrast.runs(self.loaded) if self.has_sides else self.loaded

    @cached_property
    def counted(self) -> xr.Dataset:
        """Those runs, with their grains counted as asked."""
        return with_shares(recounted(self.compared, self.rule))

    @cached_property
    def _series(self) -> xr.Dataset:
        return measures.series(self.counted).sel(time=usual_times(self.dataset))

    @cached_property
    def one_grain_from(self) -> float:
        """The first of the usual times from which nearly every run has one grain, or infinity."""
        return one_grain_from(self._series)

    @cached_property
    def times(self) -> list[float]:
        """The usual times at which there is something to compare."""
        return telling_times(self._series)

    @cached_property
    def table(self) -> xr.Dataset:
        """The result of `compare`."""
        table = compare_sides(
            self.counted, self.contrast, self.times if self.at is None else self.at
        )
        return table.assign_attrs(rule_attributes(self.rule))

    @cached_property
    def convergence(self) -> xr.Dataset | None:
        """None if no run was done on a finer mesh, or if the meshes are what is compared."""
        known = finer_runs.is_checked(self.counted) and self.table.pairs.any()
        known = known and self.contrast.by != "dx"
        return convergence.windows(self.counted) if known else None

    @cached_property
    def judged(self) -> pd.DataFrame:
        """The outcome for the grain count, in each row of `table`."""
        return judge(self.table, "grain_count", self.convergence)

    @cached_property
    def decisive(self) -> pd.DataFrame:
        """The rows of `judged` that the verdict rests on: each case's finest mesh."""
        return self.judged[self.judged.decisive]

    @cached_property
    def ratios(self) -> xr.Dataset | None:
        """None while there is no pair."""
        size = time_ratio.SIZES if self.size is None else self.size
        return (
            time_ratio.time_ratio(self.counted, self.contrast, size)
            if self.table.pairs.any()
            else None
        )

    @cached_property
    def final(self) -> xr.Dataset:
        """The result of `compare` for the final states."""
        final = compare_sides(self.counted, self.contrast).assign_attrs(self.table.attrs)
        return final.assign_coords(time=float(self.dataset.time.max()))

    def verdict(self) -> str:
        """Two or three sentences for the whole study."""
        checked = 0 if self.convergence is None else int(self.convergence.seeds.max())
        verdict = Verdict(self.decisive, self.table, self.compared, checked)
        return " ".join(verdict.sentences() + verdict.on_the_rule(self._by_other_rule))

    def _by_other_rule(self, time: float) -> xr.Dataset | None:
        """The number of grains at one time with another grain angle, if profiles tell it."""
        rule = self.rule._replace(angle=selection.equation_in(self.dataset).other_grain_angle)
        if rule == self.rule or not self.dataset.attrs.get("profiles"):
            return None
        try:
            return compare_sides(self.compared, self.contrast, time, rule, ["grain_count"])
        except InputError as error:  # the stored counts still stand
            warnings.warn(f"the grain rule is not checked: {error}", stacklevel=2)
            return None

    def lead(self) -> Titled:
        """The table to read first."""
        title = f"{self.contrast.gap} in grains, ± its 95 % interval"
        return title, tables.over_time(self.table, self.judged)

    def notes(self, shown: xr.Dataset | None = None) -> list[str]:
        """What to know beside the lead table, or beside all metrics of a result of `compare`."""
        said = []
        if self.at is None and self.times[-1] < self.one_grain_from < np.inf:
            said.append(f"By t = {self.one_grain_from:.4g} nearly every run is a single grain.")
        said += cautions.cautions(
            self.table.sel(metric=["grain_count"]) if shown is None else shown
        )
        if self.convergence is not None:
            said += cautions.on_undecided(self.convergence)
        if self.dataset.attrs.get("profiles") == 0:
            said.append("No profiles are kept, so the grains cannot be counted by another rule.")
        if "data" in self.dataset.coords and "by_data" in self.dataset.attrs:
            said += on_scales(
                study_of(combination.attrs) for _, combination in combinations.split(self.compared)
            )
        shown_models = set(np.ravel(self.compared.model))
        if self.between is None and (others := set(np.ravel(self.dataset.model)) - shown_models):
            example = "--between " + shlex.quote(f"{self.contrast.first},{min(others)}")
            said.append(f"To compare {' or '.join(in_order(others))}, give, say, {example}.")
        return said

    def commands(self, *, portable: bool = False) -> list[str]:
        """What checks the mesh, or runs finer ones where the result has not converged.

        A `portable` one names no folder of this machine.
        """
        dataset = selection.as_runs(self.compared)
        dataset = dataset.drop_encoding() if portable else dataset
        if "table_angles" not in next(combinations.split(dataset))[1].attrs:
            return []
        if len(doubtful := having(self.decisive, Outcome.NOT_CONVERGED)):
            runs = dataset.isel(run=np.isin(dataset.alpha, doubtful.get("alpha", dataset.alpha)))
            return [f"To run finer meshes: {mend_command(runs)}"]
        is_quoted = self.decisive.low.notnull().any() or selection.is_grown_map(dataset)
        if self.decisive.mesh_error.isnull().all() and is_quoted:
            return [f"To check the mesh: {check_command(dataset)}"]
        return []

    def ratio_table(self) -> list[Titled]:
        """The time ratio, if there is one."""
        first, second = self.contrast.labels
        title = f"{second}'s time over {first}'s to reach a mean grain size, and its 95 % interval"
        return (
            []
            if self.ratios is None
            else [(title, tables.time_ratios(self.ratios, self.convergence))]
        )

    def window_table(self) -> list[Titled]:
        """When the meshes agree, if there are several."""
        title = "When the mean number of grains agrees with that on a finer mesh"
        return [] if self.convergence is None else [(title, tables.windows(self.convergence))]

    def metric_tables(self, result: xr.Dataset) -> dict[str, Titled]:
        """Each metric of `table` or of `final` that has pairs, in full."""
        return {
            metric: (
                findings.metric_name(result, metric),
                tables.in_full(result, metric, self.convergence),
            )
            for metric in result.metric.values.tolist()
            if result.pairs.sel(metric=metric).any()
        }

    def final_finding(self, metric: str) -> str:
        """What the final states show, as far as the meshes agree on it."""
        words = [findings.finding(self.final, metric, self.convergence)]
        if metric == "t_final":
            order = finishing_order(self.loaded, self.contrast)
            words += findings.finishing_order(order, self.contrast)
        return " ".join(words)

    def sentences(self, metric: str = "grain_count") -> list[str]:
        """A paragraph for each α."""
        return findings.findings_over_time(self.table, metric, self.convergence)

    def as_json(self) -> dict[str, Any]:
        """All of it, for programs."""
        return {
            "answer": self.verdict(),
            "over_time": records(self.table),
            "findings_over_time": self.sentences() + self.commands(),
            "time_ratio": records(self.ratios),
            "convergence": records(self.convergence),
        }


def records(result: xr.Dataset | None) -> list[dict[str, Any]]:
    """A result as a list of rows."""
    if result is None:
        return []
    result = result.drop_vars(name for name in result.coords if name not in result.dims)
    frame = result.to_dataframe(next(iter(result.values())).dims)
    frame = frame.reset_index()
    return list(frame[selection.worth_showing(frame, result)].to_dict("records"))
