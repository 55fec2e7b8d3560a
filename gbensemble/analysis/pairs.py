"""A pair is the SED and the CED run of one seed, α and member of a grid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gbensemble.analysis import members, selection
from gbensemble.errors import InputError
from gbensemble.store.members import Labels


class Pairs(NamedTuple):
    """The pairs at one α, by rising seed. `sed` and `ced` are rows along `run`."""

    alpha: float
    seeds: NDArray[np.int64]
    sed: NDArray[np.intp]
    ced: NDArray[np.intp]


def has_both_models(dataset: xr.Dataset) -> bool:
    """Whether there is anything to compare."""
    return set(np.ravel(dataset.model)) >= {"sed", "ced"}


def pairs_of(runs: xr.Dataset) -> Iterator[tuple[Labels, list[Pairs]]]:
    """Each member's labels, and at each of its α the pairs in which both runs have finished."""
    selection.require_unique(runs)
    frame = selection.label_frame(runs).assign(row=np.arange(runs.sizes["run"]))
    frame["done"] = np.isin(runs.status, selection.FINISHED)
    if missing := {"sed", "ced"} - set(frame.model):
        raise InputError(
            f"there are no {missing.pop().upper()} runs to compare. "
            "Sweep with --model both to add them."
        )
    for labels, member in members.split_frame(frame, selection.varied(runs)):
        found = []
        for alpha, own in member.groupby("alpha"):
            sed, ced = (own[own.done & (own.model == model)] for model in ("sed", "ced"))
            seeds, of_sed, of_ced = np.intersect1d(sed.seed, ced.seed, return_indices=True)
            found.append(Pairs(alpha, seeds, sed.row.values[of_sed], ced.row.values[of_ced]))
        yield labels, found
