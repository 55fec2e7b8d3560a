"""The product's answer: CED against SED at equal time, and whether the mesh decides it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gbensemble.analysis import delay, meshes, selection
from gbensemble.analysis.comparison import compare, finishing_order
from gbensemble.analysis.tables import recounted
from gbensemble.report import findings, tables
from gbensemble.report.commands import check_command
from gbensemble.report.outcomes import judge
from gbensemble.report.summary import Table

_MOST_TIMES = 6


def usual_times(dataset: xr.Dataset) -> list[float]:
    """All snapshots if they are few, and else the last and those nearest the powers of ten."""
    times = np.unique(dataset.time)
    times = times[times > 0] if times.max() > 0 else times
    if times.size > _MOST_TIMES:
        decades = np.arange(np.ceil(np.log10(times[0]) - 1e-9), np.log10(times[-1] / 2))
        nearest = [times[abs(np.log10(times) - decade).argmin()] for decade in decades]
        times = np.unique([*nearest, times[-1]])[-_MOST_TIMES:]
    return list(times.tolist())


@dataclass(frozen=True)
class Answer:
    """For a dataset with both models. `at` and `size` are as for `compare` and `time_ratio`."""

    dataset: xr.Dataset
    at: Any = None
    size: Any = None
    min_size: float = 0.0

    @cached_property
    def loaded(self) -> xr.Dataset:
        """The dataset with its series in memory, as each part of the answer reads them."""
        return self.dataset.assign(
            selection.read(self.dataset[["grain_count", "energy", "t_final"]])
        )

    @cached_property
    def counted(self) -> xr.Dataset:
        """The dataset with its grains counted as asked."""
        return recounted(self.loaded, self.min_size)

    @cached_property
    def table(self) -> xr.Dataset:
        """The result of `compare`."""
        table = compare(self.counted, usual_times(self.dataset) if self.at is None else self.at)
        return table.assign_attrs({"min_size": self.min_size} if self.min_size else {})

    @cached_property
    def convergence(self) -> xr.Dataset | None:
        """None on one mesh."""
        known = meshes.has_meshes(self.dataset) and self.table.pairs.any()
        return meshes.convergence(self.counted) if known else None

    @cached_property
    def ratios(self) -> xr.Dataset | None:
        """None while there is no pair."""
        size = delay.SIZES if self.size is None else self.size
        return delay.time_ratio(self.counted, size) if self.table.pairs.any() else None

    @cached_property
    def final(self) -> xr.Dataset:
        """The result of `compare` for the final states."""
        return compare(self.counted).assign_attrs(self.table.attrs)

    def final_finding(self, metric: str) -> str:
        """What the final states show, as far as the meshes agree on it."""
        last = self.final.assign_coords(time=float(self.dataset.time.max()))
        words = [findings.finding(last, metric, self.convergence)]
        if metric == "t_final":
            words += findings.finishing_order(finishing_order(self.loaded))
        return " ".join(words)

    def lead(self) -> tuple[str, Table]:
        """The table to read first, with its title."""
        title = "Grains at equal time: CED − SED ± its 95 % interval"
        return title, tables.over_time(self.table, self.convergence)

    def details(self) -> list[tuple[str, Table]]:
        """The time ratio and the convergence table, where there are any, with their titles."""
        found = []
        if self.ratios is not None:
            title = "CED's time over SED's to reach a mean grain size [95 % interval]"
            found.append((title, tables.time_ratios(self.ratios, self.convergence)))
        if self.convergence is not None:
            title = f"Up to when a mesh is within {meshes.AGREEMENT:.0%} of the next finer one"
            found.append((title, tables.resolved_times(self.convergence)))
        return found

    def key(self) -> str:
        """What the marks in the tables mean."""
        stars = "* p < 0.05 after Holm's correction across α and times."
        return stars if self.convergence is None else f"{stars} (…) The mesh has not converged."

    def sentences(self, metric: str = "grain_count") -> list[str]:
        """A paragraph for each α."""
        return findings.findings_over_time(self.table, metric, self.convergence)

    def unchecked(self) -> list[str]:
        """On one mesh, or on meshes that agree at no time: the command that checks further."""
        if not meshes.has_meshes(self.dataset):
            return [
                "This is one mesh, so it is unchecked whether the mesh decides the result. "
                f"To check: {check_command(self.dataset)}"
            ]
        lines = judge(self.table, "grain_count", self.convergence)
        if any(line.converged_until < self.table.time.min() for line in lines):
            return [f"To look for a mesh that is fine enough: {check_command(self.dataset)}"]
        return []

    def as_json(self) -> dict[str, Any]:
        """All of it, for programs."""
        return {
            "over_time": records(self.table),
            "findings_over_time": self.sentences() + self.unchecked(),
            "time_ratio": records(self.ratios),
            "convergence": records(self.convergence),
        }


def records(result: xr.Dataset | None) -> list[dict[str, Any]]:
    """A result as a list of rows."""
    if result is None:
        return []
    frame = result.to_dataframe(next(iter(result.values())).dims)
    return list(frame.reset_index().to_dict("records"))
