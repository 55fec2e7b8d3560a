"""What a comparison shows at each α and time, once the meshes have had their say."""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.statistics import LEVEL
from gbensemble.store.members import Labels


class Outcome(Enum):
    LOWER = auto()  # CED is
    HIGHER = auto()
    UNCLEAR = auto()
    SAME = auto()  # in every pair
    ONE_MESH_ONLY = auto()  # one of the two finest meshes shows a difference, and the other none
    MESH_DECIDES = auto()
    ONE_BLOCK = auto()  # of a map's rows
    ONE_PAIR = auto()
    NO_PAIR = auto()


class Cell(NamedTuple):
    """One α and time. The numbers are those of the finest mesh."""

    alpha: float
    time: float
    outcome: Outcome
    low: float
    high: float
    pairs: int


class Line(NamedTuple):
    """The cells of one α, and of one value of each varied setting but dx."""

    labels: Labels
    alpha: float
    meshes: tuple[float, ...]  # the two finest that have pairs, the finest last. None in a store.
    converged_until: float
    cells: list[Cell]


def resolved_until(convergence: xr.Dataset | None, labels: Labels) -> float:
    """Up to when both models have converged, at these labels with α and dx.

    The finest mesh is trusted for as long as the one before it. It is NaN where that is unknown.
    """
    if convergence is None:
        return np.nan
    place = {name: labels[name] for name in map(str, convergence.dims) if name != "model"}
    if any(value not in convergence[name].values for name, value in place.items()):
        return np.nan
    dx = place.pop("dx")
    known = convergence.resolved_until.sel(place).min("model", skipna=False).dropna("dx")
    at_least_as_coarse = known.sel(dx=known.dx >= dx)
    return float(at_least_as_coarse[0]) if at_least_as_coarse.size else np.nan


def judge(table: xr.Dataset, metric: str, convergence: xr.Dataset | None = None) -> list[Line]:
    """A line for each α of a result of `compare`."""
    frame = table.sel(metric=metric).to_dataframe().reset_index()
    frame = frame.assign(**{name: np.nan for name in ("dx", "time") if name not in frame})
    others = [name for name in selection.varied(table) if name != "dx"]
    lines = []
    for key, own in frame.groupby([*others, "alpha"]):
        labels, alpha = dict(zip(others, key[:-1], strict=True)), key[-1]
        meshes = sorted(set(own.dx[own.pairs > 0].dropna()), reverse=True)[-2:]
        until = np.nan
        if len(meshes) == 2:
            until = resolved_until(convergence, labels | {"alpha": alpha, "dx": meshes[0]})
        kept = own[own.dx.isin(meshes)] if meshes else own.drop_duplicates("time")
        cells = []
        for time, rows in kept.sort_values("dx").groupby("time", dropna=False):
            finest, *coarser = rows.itertuples()
            outcome = _on_one_mesh(finest)
            if coarser:
                outcome = Outcome.MESH_DECIDES if time > until else _on_both(outcome, coarser[0])
            cells.append(Cell(alpha, time, outcome, finest.low, finest.high, finest.pairs))
        lines.append(Line(labels, alpha, tuple(meshes), until, cells))
    return lines


def _on_one_mesh(row: Any) -> Outcome:
    if np.isnan(row.low):
        return {0: Outcome.NO_PAIR, 1: Outcome.ONE_PAIR}.get(row.pairs, Outcome.ONE_BLOCK)
    if row.p_adjusted < LEVEL:
        return Outcome.HIGHER if row.difference > 0 else Outcome.LOWER
    return Outcome.SAME if row.low == row.high == 0 else Outcome.UNCLEAR


def _on_both(finest: Outcome, coarser_row: Any) -> Outcome:
    coarser, differences = _on_one_mesh(coarser_row), {Outcome.LOWER, Outcome.HIGHER}
    if {finest, coarser} == differences:
        return Outcome.MESH_DECIDES
    if finest != coarser and {finest, coarser} & differences:
        return Outcome.ONE_MESH_ONLY
    return finest
