"""What is set against what: two models or two values of a setting, in pairs of runs."""

import math
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gbensemble.analysis import combinations, metrics, selection, statistics
from gbensemble.analysis.tables import in_selected_part
from gbensemble.arguments import Array
from gbensemble.energy import names
from gbensemble.equations import initial
from gbensemble.equations.values import is_list
from gbensemble.errors import InputError
from gbensemble.grid import SIDES
from gbensemble.store.grid.combinations import Labels


class Contrast(NamedTuple):
    """The runs whose label `by` is `second`, against those where it is `first`."""

    by: str = "model"
    first: Any = names.SMOOTH
    second: Any = names.CUSPED
    chosen: bool = False  # else it is the paper's question, which nobody needs to spell out

    @property
    def sides(self) -> tuple[Any, Any]:
        return self.first, self.second

    @property
    def columns(self) -> tuple[str, str]:
        """What a result calls the two means."""
        return ("first", "second") if self.chosen else self.sides

    @property
    def labels(self) -> list[str]:
        """What a reader calls the two sides."""
        if self.by == "model":
            return [names.label(side) for side in self.sides]
        name = self.by.replace("alpha", "α")
        return [side if isinstance(side, str) else f"{name} {side:.10g}" for side in self.sides]

    @property
    def gap(self) -> str:
        """Such as "CED − SED"."""
        return " − ".join(reversed(self.labels))

    @property
    def attributes(self) -> dict[str, Any]:
        """What a result needs, for `contrast_of`."""
        return {"by": self.by, "between": list(self.sides)} if self.chosen else {}

    def combinations(self, dataset: xr.Dataset) -> list[str]:
        """The other labels of the runs, but for α and the seed."""
        return [name for name in ("model", *selection.varied(dataset)) if name != self.by]

    def runs(self, dataset: xr.Dataset) -> xr.Dataset:
        """The dataset without the runs that are on neither side."""
        if np.isin(dataset[self.by], self.sides).all():
            return dataset
        runs = selection.as_runs(dataset)
        return runs.isel(run=np.flatnonzero(np.isin(runs[self.by], self.sides)))


def contrast_of(result: xr.Dataset) -> Contrast:
    """The one that a result is about."""
    if "between" not in result.attrs:
        return Contrast()
    first, second = result.attrs["between"]
    return Contrast(result.attrs["by"], first, second, chosen=True)


def usual_contrast(dataset: xr.Dataset) -> Contrast | None:
    """The two fits if both are there, and else the first two models, if there are two."""
    models = _values(dataset, "model")
    if set(names.FITS) <= set(models):
        return Contrast()
    return Contrast("model", models[0], models[1], chosen=True) if len(models) > 1 else None


def choose_contrast(dataset: xr.Dataset, by: str = "model", between: Any = None) -> Contrast:
    """From a user's values. Without `between`, a setting must have just two values."""
    selection.require(dataset, *selection.LABELS)
    by, labels = str(by).replace("-", "_"), ["model", "alpha", *selection.varied(dataset)]
    labels = selection.worth_showing(labels, dataset)
    if by not in labels:
        raise InputError(
            f"by: {by[:40]} does not vary among these runs. Use {' or '.join(labels)}, or sweep a "
            "grid with several values of a setting."
        )
    values = _values(dataset, by)
    if between is None:
        if by == "model" and (usual := usual_contrast(dataset)):
            return usual
        if len(values) != 2:
            varying = [name for name in labels if len(_values(dataset, name)) > 1]
            raise _which_two(by, values, varying)
        between = values
    asked = list(between) if is_list(between) else str(between).split(",")
    if len(asked) != 2:
        raise InputError(f"between: give two values of {by}, and not {len(asked)}.")
    first, second = (_meant(wanted, by, values) for wanted in asked)
    if first == second:
        raise InputError(f"between: both values are {first}. Give two that differ.")
    return Contrast(by, first, second, chosen=True)


def _values(dataset: xr.Dataset, by: str) -> list[Any]:
    values: list[Any] = np.unique(dataset[by]).tolist()
    return names.in_order(values) if by == "model" else values


def _meant(wanted: Any, by: str, values: list[Any]) -> Any:
    text = str(getattr(wanted, "name", wanted) if callable(wanted) else wanted).strip()
    for spelling in (text, text.lower(), Path(text).name):  # a table is labelled by its file's name
        if spelling in values:
            return spelling
    try:
        return next(value for value in values if math.isclose(value, float(text), rel_tol=1e-7))
    except (TypeError, ValueError, StopIteration):
        raise InputError(
            f"between: no run has the {by} {text[:50]}. They have {_listed(values)}. For two "
            "values of something else, name that in --by."
        ) from None


def _which_two(by: str, values: list[Any], varying: list[str]) -> InputError:
    if len(values) > 2:
        return InputError(
            f"these runs have the {by} {_listed(values)}. Choose two, as with "
            f"--between {shlex.quote(f'{values[0]},{values[1]}')}."
        )
    if by == "model" and values and values[0] in names.FITS:
        (missing,) = set(names.FITS) - set(values)
        return InputError(
            f"there are no {names.label(missing)} runs to compare. "
            "Sweep with --model both to add them."
        )
    instead = f", or compare with --by {varying[0]}" if varying else ""
    return InputError(
        f"these runs have no second {by} to compare with. Sweep or select another{instead}."
    )


def _listed(values: list[Any]) -> str:
    return ", ".join(map(str, values[:20])) + ", …" * (len(values) > 20)


# With another value of one of these, a seed gives another initial condition.
CHANGE_THE_INITIAL_CONDITION = (*SIDES.values(), *initial.settings_of(*initial.KINDS))


@dataclass(frozen=True)
class Pairs:
    """The two sides at one α, as rows along `run`, by rising seed.

    If they are `paired`, the two rows at one place have one start. Else they are two samples.
    """

    alpha: float
    first: NDArray[np.intp]
    second: NDArray[np.intp]
    paired: bool
    seeds: NDArray[np.int64]  # of all runs
    block: int

    @property
    def rows(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return self.first, self.second

    @property
    def count(self) -> int:
        """How many pairs there are, or runs on the smaller side."""
        return min(self.first.size, self.second.size)

    def known(self, values: Array) -> "Pairs":
        """Without the runs that have a NaN among these values, as (run, ...), or their partners."""
        sound: Any = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
        first, second = sound[self.first], sound[self.second]
        if self.paired:
            first = second = first & second
        return replace(self, first=self.first[first], second=self.second[second])

    def means(self, values: Array) -> list[Any]:
        """The mean on each side."""
        return [values[rows].mean(axis=0) for rows in self.rows]

    def samples(self, values: Array) -> list[Array]:
        """The independent observations on each side."""
        return [
            statistics.independent(values[side], self.seeds[side], self.block) for side in self.rows
        ]

    def differences(self, values: Array) -> Array:
        """Second − first for each independent observation, if the sides are paired."""
        differences = values[self.second] - values[self.first]
        return statistics.independent(differences, self.seeds[self.first], self.block)


def are_paired(runs: xr.Dataset, contrast: Contrast) -> bool:
    """Whether the two sides share starts, in each combination and at each α."""
    return all(pairs.paired for _, by_alpha in pairs_of(runs, contrast) for pairs in by_alpha)


def pairs_of(runs: xr.Dataset, contrast: Contrast) -> Iterator[tuple[Labels, list[Pairs]]]:
    """Each combination's labels, and its finished runs at each α. By α, there is one entry."""
    selection.require_unique(runs)
    frame = selection.label_frame(runs).sort_values("seed")  # its index holds the rows
    done, side_of = np.isin(runs.status, selection.FINISHED), runs[contrast.by].values
    seeds, block = runs.seed.values, selection.block_of(runs)
    for labels, combination in combinations.split_frame(frame, contrast.combinations(runs)):
        by_alpha: Any = (
            [(0.0, combination)] if contrast.by == "alpha" else combination.groupby("alpha")
        )
        found = []
        for alpha, case in by_alpha:
            rows = case.index.to_numpy()
            first, second = (rows[side_of[rows] == side] for side in contrast.sides)
            paired = _share_starts(set(seeds[first]), set(seeds[second]), contrast)
            first, second = first[done[first]], second[done[second]]
            if paired:
                first = first[np.isin(seeds[first], seeds[second])]
                second = second[np.isin(seeds[second], seeds[first])]
            found.append(Pairs(alpha, first, second, paired, seeds, block))
        yield labels, found


def _share_starts(first: set[int], second: set[int], contrast: Contrast) -> bool:
    """For each side's seeds. A side with none is waiting for its partners, and is no sample."""
    return contrast.by not in CHANGE_THE_INITIAL_CONDITION and bool(
        first & second or not (first and second)
    )


def initial_gap(runs: xr.Dataset, contrast: Contrast) -> dict[str, float]:
    """If they do, the attribute `initial_gap`: the widest gap in grains, or NaN without t = 0."""
    if contrast.by in ("model", "alpha"):  # neither has any part in a start
        return {}
    spans_differ = _spans_differ(runs, contrast)
    if 0 not in runs.time:
        return (
            {"initial_gap": np.nan}
            if spans_differ or contrast.by in CHANGE_THE_INITIAL_CONDITION
            else {}
        )

    at_start = metrics.series(in_selected_part(runs.sel(time=[0])))
    counts, gaps = at_start.grain_count.values[:, 0], []
    for _, by_alpha in pairs_of(at_start, contrast):
        for pairs in (pairs.known(counts) for pairs in by_alpha):
            if not pairs.count:
                continue
            first, second = pairs.means(counts)
            # Starts that are drawn alike may still be a grain apart, by chance or by their mesh.
            chance = 0.0
            if contrast.by not in CHANGE_THE_INITIAL_CONDITION:
                one, other = pairs.samples(counts)
                chance = statistics.estimate_unpaired(one, other, step=1).margin
                if pairs.paired:
                    chance = float(statistics.student_margin(pairs.differences(counts), 1))
            if spans_differ or abs(second - first) > chance:
                gaps.append(float(second - first))
    return {"initial_gap": max(gaps, key=abs)} if gaps else {}


def _spans_differ(runs: xr.Dataset, contrast: Contrast) -> bool:
    """Whether Voronoi grains take their orientations from tables that end at other angles."""
    if contrast.by != "data" or selection.initial_kind(runs) is not initial.VORONOI:
        return False
    spans = [combination.attrs["table_angles"][-1] for _, combination in combinations.split(runs)]
    return not np.allclose(spans, spans[0], rtol=1e-3)
