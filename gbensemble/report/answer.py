"""The product's answer: the two sides at equal time, and whether it has converged."""

import shlex
import warnings
from collections.abc import Sequence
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
    metal,
    metrics,
    selection,
)
from gbensemble.analysis.comparison import (
    SIZES,
    compare_sides,
    finishing_order,
    rule_attributes,
    time_ratio,
)
from gbensemble.analysis.contrast import Contrast, choose_contrast, usual_contrast
from gbensemble.analysis.growth import gap_shares
from gbensemble.analysis.outcomes import (
    Outcome,
    having,
    judge,
    one_grain_from,
    telling_times,
    usual_times,
)
from gbensemble.analysis.tables import recounted, with_shares
from gbensemble.energy.names import in_order
from gbensemble.errors import InputError, naming
from gbensemble.microstructure.grains import USUAL_RULE, GrainRule
from gbensemble.report import findings, tables
from gbensemble.report.commands import anew_command, check_command, mend_command
from gbensemble.report.scales import Scales, scales_of
from gbensemble.report.summary import Table
from gbensemble.report.verdict import Verdict, on_gaps, on_kinds, on_stopping
from gbensemble.store import legacy
from gbensemble.store.attributes import study_of
from gbensemble.study.fit_warnings import on_scales
from gbensemble.units import Units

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
    units: Units | None = None  # for its sentences and tables. Its datasets keep the model's own.
    metrics_asked: Sequence[str] = ()  # beside the usual ones

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.dataset, self.units)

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
        names = {"grain_count", "grain_share", "energy", "t_final", "inert_share"} & set(
            self.dataset
        )
        return self.dataset.assign(selection.read(self.dataset[list(names)]))

    @cached_property
    def compared(self) -> xr.Dataset:
        """The runs on the two sides, or all if there are no sides."""
        return self.contrast.runs(self.loaded) if self.has_sides else self.loaded

    @cached_property
    def counted(self) -> xr.Dataset:
        """The compared runs, with their grains counted as asked."""
        return with_shares(recounted(self.compared, self.rule))

    @cached_property
    def _series(self) -> xr.Dataset:
        return metrics.series(self.counted).sel(time=usual_times(self.dataset))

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
        known = convergence.is_checked(self.counted) and self.table.pairs.any()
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
        size = SIZES if self.size is None else self.size
        return time_ratio(self.counted, self.contrast, size) if self.table.pairs.any() else None

    @cached_property
    def final(self) -> xr.Dataset:
        """The result of `compare` for the final states."""
        final = compare_sides(self.counted, self.contrast).assign_attrs(self.table.attrs)
        return final.assign_coords(time=float(self.dataset.time.max()))

    @cached_property
    def _verdict(self) -> Verdict:
        checked = 0 if self.convergence is None else int(self.convergence.seeds.max())
        return Verdict(self.decisive, self.table, self.compared, checked, self.scales)

    def verdict(self) -> str:
        """A few sentences for the whole study."""
        sentences = self._verdict.sentences() + self._verdict.on_the_rule(self._by_other_rule)
        return " ".join(sentences + self.remarks())

    @cached_property
    def gap_shares(self) -> list[dict[str, Any]]:
        """The share of the boundaries that the table says nothing of."""
        has_grains = "x" in self.dataset.coords or "grid" in self.dataset.encoding
        if legacy.mended_fault(self.dataset.attrs) or not has_grains:
            return []
        has_time = self.has_sides and self.dataset.attrs.get("profiles")
        try:
            return gap_shares(self.compared, self._verdict.quoted_time if has_time else None)
        except InputError as error:  # the stored counts still stand
            warnings.warn(self.named(f"the table's gaps are not checked: {error}"), stacklevel=2)
            return []

    @cached_property
    def kind_shares(self) -> list[dict[str, Any]]:
        """The shares of twins and of low angles, among crystals."""
        if not (
            self.dataset.attrs.get("profiles") and selection.has_setting(self.dataset, "texture")
        ):
            return []
        time = self._verdict.quoted_time if self.has_sides else float(self.dataset.time.max())
        try:
            return metal.kind_shares(self.compared, time, self.rule)
        except InputError as error:  # the stored counts still stand
            warnings.warn(self.named(f"the twins are not measured: {error}"), stacklevel=2)
            return []

    @cached_property
    def limiting_sizes(self) -> list[dict[str, Any]]:
        """Where particles or pores may stop the growth of any of the models."""
        return (
            metal.limiting_sizes(recounted(self.loaded, self.rule)) if self._has_inert_nodes else []
        )

    @property
    def _has_inert_nodes(self) -> bool:
        return "inert_share" in self.loaded and bool(self.loaded.inert_share.max() > 0)

    @property
    def _has_particles(self) -> bool:
        return bool(
            np.any(self.dataset.coords.get("particles", self.dataset.attrs.get("particles")))
        )

    def remarks(self) -> list[str]:
        """What is to be said of the runs, with or without two sides."""
        extent = "area" if selection.is_volume(self.dataset) else "length"
        return [
            *on_stopping(self.limiting_sizes, self.scales, self._has_particles),
            *on_kinds(
                [] if selection.varied(self.dataset) else self.kind_shares, self.scales, extent
            ),
            *on_gaps(self.gap_shares, self.scales, extent),
        ]

    def remarks_as_json(self) -> dict[str, Any]:
        found = {"table_gap": self.gap_shares, "boundary_kinds": self.kind_shares}
        return {
            name: rows
            for name, rows in (found | {"limiting_size": self.limiting_sizes}).items()
            if rows
        }

    def remark_tables(self) -> list[Titled]:
        """The remarks that have too many numbers for a sentence."""
        found = []
        if self._has_particles and self.limiting_sizes:
            found.append(tables.limiting_sizes(self.limiting_sizes, self.scales))
        if self.kind_shares and selection.varied(self.dataset):
            found.append(tables.kind_shares(self.kind_shares, self.scales))
        return found

    @cached_property
    def asked(self) -> xr.Dataset:
        """The result of `compare` for `metrics_asked`, at the times of `table`."""
        names = metrics.checked_metrics(self.dataset, self.metrics_asked)
        return compare_sides(self.compared, self.contrast, self.table.time.values, self.rule, names)

    def on_earlier_rules(self, *, portable: bool = False) -> list[str]:
        """For an older store: that it keeps the rules that made it, and how to run it anew."""
        if not (fault := legacy.mended_fault({**self.dataset.attrs, **self.dataset.coords})):
            return []
        runs = selection.as_runs(self.loaded)
        return [
            f"This store keeps the rule of the earlier release that made it, in which {fault}. "
            f"To run it anew: {anew_command(runs.drop_encoding() if portable else runs)}"
        ]

    def named(self, advice: str) -> str:
        """With the store's name in its commands."""
        return naming(advice, self.dataset.encoding.get("store", "STORE"))

    def _by_other_rule(self, time: float) -> xr.Dataset | None:
        """The number of grains at one time with another grain angle, if profiles tell it."""
        rule = self.rule._replace(angle=selection.equation_in(self.dataset).other_grain_angle)
        if rule == self.rule or not self.dataset.attrs.get("profiles"):
            return None
        try:
            return compare_sides(self.compared, self.contrast, time, rule, ["grain_count"])
        except InputError as error:  # the stored counts still stand
            warnings.warn(self.named(f"the grain rule is not checked: {error}"), stacklevel=2)
            return None

    def lead(self) -> Titled:
        """The table to read first."""
        title = f"{self.contrast.gap} in grains, ± its 95 % interval"
        return title, tables.over_time(self.table, self.judged, self.scales)

    def notes(self, shown: xr.Dataset | None = None) -> list[str]:
        """What to know beside the lead table, or beside all metrics of a result of `compare`."""
        said = []
        if self.at is None and self.times[-1] < self.one_grain_from < np.inf:
            time = self.scales.time.of(self.one_grain_from)
            said.append(f"By t = {time} nearly every run is a single grain.")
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
            example = shlex.quote(f"{self.contrast.first},{min(others)}")
            names = " or ".join(in_order(others))
            said.append(f"To compare {names}, run, say: gbens compare STORE --between {example}")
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
        if self.convergence is not None and is_quoted and self._has_unchecked_seeds:
            return [f"To check the mesh on all seeds: {check_command(dataset)}"]
        return []

    @property
    def _has_unchecked_seeds(self) -> bool:
        """Whether the seeds that were run on a finer mesh are too few, and the store has more."""
        windows: Any = self.convergence
        checked = windows.seeds.where(windows.undecided == 1).min()
        return bool(checked < np.unique(self.compared.seed).size)

    def ratio_table(self) -> list[Titled]:
        """The time ratio, if there is one."""
        first, second = self.contrast.labels
        title = f"{second}'s time over {first}'s to reach a mean grain size, and its 95 % interval"
        return (
            []
            if self.ratios is None
            else [(title, tables.time_ratios(self.ratios, self.convergence, self.scales))]
        )

    def window_table(self) -> list[Titled]:
        """When the meshes agree, if there are several."""
        title = "When the mean number of grains agrees with that on a finer mesh"
        return (
            []
            if self.convergence is None
            else [(title, tables.windows(self.convergence, self.scales))]
        )

    def metric_tables(self, result: xr.Dataset) -> dict[str, Titled]:
        """Each metric of `table` or of `final` that has pairs, in full."""
        return {
            metric: (
                self.metric_name(result, metric),
                tables.in_full(self._judged(result, metric), result, self.scales),
            )
            for metric in result.metric.values.tolist()
            if result.pairs.sel(metric=metric).any()
        }

    def metric_name(self, result: xr.Dataset, metric: str) -> str:
        """With its unit."""
        scale = self.scales.of_metric(metric, self.dataset)
        return findings.metric_name(result, metric, self.scales, scale)

    def _judged(self, result: xr.Dataset, metric: str) -> pd.DataFrame:
        """The rows of `table` or `final` for one metric, with their outcomes and in its unit."""
        rows = judge(result, metric, self.convergence)
        scale = self.scales.of_metric(metric, self.dataset)
        names = [*self.contrast.columns, "difference", "low", "high", "mesh_error", "mesh_margin"]
        return rows.assign(**{name: rows[name] * scale.factor for name in names})

    def final_finding(self, metric: str) -> str:
        """What the final states show, as far as the meshes agree on it."""
        words = [
            findings.finding(self.final, metric, self._judged(self.final, metric), self.scales)
        ]
        if metric == "t_final":
            order = finishing_order(self.loaded, self.contrast)
            words += findings.finishing_order(order, self.contrast)
        return " ".join(words)

    def sentences(self, metric: str = "grain_count") -> list[str]:
        """A paragraph for each α."""
        return findings.findings_over_time(
            self.table, metric, self._judged(self.table, metric), self.scales
        )

    def as_json(self) -> dict[str, Any]:
        """All of it, for programs."""
        return {
            "answer": self.verdict(),
            "over_time": records(self.table),
            "findings_over_time": self.sentences() + self.commands() + self.on_earlier_rules(),
            "time_ratio": records(self.ratios),
            "convergence": records(self.convergence),
            **self.remarks_as_json(),
            **({"metrics": records(self.asked)} if self.metrics_asked else {}),
        }


def records(result: xr.Dataset | None) -> list[dict[str, Any]]:
    """A result as a list of rows."""
    if result is None:
        return []
    result = result.drop_vars(name for name in result.coords if name not in result.dims)
    frame = result.to_dataframe(next(iter(result.values())).dims)
    frame = frame.reset_index()
    return list(frame[selection.worth_showing(frame, result)].to_dict("records"))
