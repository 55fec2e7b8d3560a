"""A block is the runs that share chunks. One task reads, checks, fills and writes it."""

import time
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gbensemble.arguments import Array
from gbensemble.ensemble.mesh_check import at_half_dx, solve_finer
from gbensemble.ensemble.scheduler.progress import tell
from gbensemble.equations.base import Checkpoint
from gbensemble.equations.problem import Runs
from gbensemble.equations.variables import PENDING
from gbensemble.errors import InputError
from gbensemble.store import lock, variables
from gbensemble.store.arrays import CORRUPT, Group, open_group, stored_study
from gbensemble.store.attributes import Record
from gbensemble.store.layout import foreign_layout, runs_in_memory
from gbensemble.store.location import Location
from gbensemble.store.read import open_combinations, open_results, select_combinations, select_runs
from gbensemble.store.root import require_root
from gbensemble.store.saved import SavedRuns
from gbensemble.study.study import solve_runs

Mask = NDArray[np.bool_]
_BYTES_AT_ONCE = 6_000_000  # what is read or written is copied on the way


class Blocks:
    """The result arrays of one store. Rows are always given as whole blocks."""

    def __init__(self, location: Location, *, writing: bool = False) -> None:
        self.group: Group = open_group(location, writing=writing)
        self.study = stored_study(location, require_root(location), self.group)
        self.described = variables.result_variables(self.study)
        self.arrays: dict[str, Any] = {name: self.group[name] for name in self.described}
        self.size: int = self.arrays["status"].chunks[0]
        self.runs: int = self.arrays["status"].shape[0]
        block_bytes = self.size * variables.bytes_per_run(self.study)
        self.runs_at_once = self.size * max(_BYTES_AT_ONCE // block_bytes, 1)
        # The profiles of a run that is too large for memory go to the store as they come.
        large = self.size == 1 and not runs_in_memory(self.study)
        self.streamed = variables.profile_names(self.study) if large else []

    def __iter__(self) -> Iterator[slice]:
        return _pieces(slice(0, self.runs), self.size)

    def status(self) -> NDArray[np.int8]:
        """The status of all runs. Those in a chunk that cannot be read count as pending."""
        return self._status(slice(0, self.runs))[0]

    def has_results(self) -> bool:
        """Whether any run has finished, or may have."""
        return bool(np.any(self._status(slice(0, self.runs))))

    def _status(self, rows: slice) -> tuple[NDArray[np.int8], Mask]:
        """Each run's status, and whether its chunk is corrupt."""
        count = rows.stop - rows.start
        try:
            return self.arrays["status"][rows], np.zeros(count, bool)
        except CORRUPT:
            if count <= self.size:
                return np.zeros(count, np.int8), np.ones(count, bool)
        status, corrupt = zip(*map(self._status, _pieces(rows, self.size)), strict=True)
        return np.concatenate(status), np.concatenate(corrupt)

    def read(self, block: slice) -> tuple[dict[str, Any], Mask]:
        """The finished runs in these rows, and which rows have a missing or corrupt chunk."""
        status, damaged = self._status(block)
        results = variables.empty_results(self.study, status.size, without=self.streamed)
        for name, array in self.arrays.items():
            for rows, rest in _chunks(array, status.size):
                if not status[rows].any():
                    continue
                try:
                    values = array[block.start + rows.start : block.start + rows.stop, *rest]
                except CORRUPT:
                    damaged[rows] |= status[rows] != PENDING
                    continue
                by_run = values.reshape(len(values), -1)
                lost = variables.is_lost(name, self.described[name], by_run, status[rows, None])
                damaged[rows] |= lost.all(axis=1) if self.described[name].gaps else lost.any(axis=1)
                if name not in self.streamed:
                    results[name][rows, *rest] = values
        stale = damaged | (status == PENDING)
        for name, values in results.items():
            values[stale] = self.arrays[name].fill_value
        return results, damaged

    def has_snapshots(self, run: int, count: int) -> bool:
        """Whether so many of an unfinished run's first profiles are there. Damage raises."""
        return not any(
            variables.is_missing(self.described[name], self.arrays[name][run, index])
            for name in self.streamed
            for index in range(count)
        )

    def read_rows(self, rows: NDArray[np.intp]) -> tuple[dict[str, Any], Mask]:
        """As `read`, for blocks that need not be neighbours."""
        results = variables.empty_results(self.study, rows.size, without=self.streamed)
        damaged = np.zeros(rows.size, bool)
        for span, within in _spans(rows, self.runs_at_once):
            found, damaged[within] = self.read(span)
            for name, values in found.items():
                results[name][within] = values
        return results, damaged

    def write_rows(self, rows: NDArray[np.intp], results: dict[str, Any], changed: Mask) -> None:
        """Write the blocks that hold a changed run, and leave the others' chunks as they are."""
        block = rows // self.size
        touched = np.isin(block, block[changed])
        for name, values in results.items():
            kept = values if touched.all() else values[touched]
            for span, within in _spans(rows[touched], self.runs_at_once):
                self.arrays[name][span] = kept[within]


def _pieces(rows: slice, size: int) -> Iterator[slice]:
    for first in range(rows.start, rows.stop, size):
        yield slice(first, min(first + size, rows.stop))


def _spans(rows: NDArray[np.intp], longest: int) -> Iterator[tuple[slice, slice]]:
    """Unbroken stretches of rising rows: where each is in the store, and where in `rows`."""
    breaks = np.flatnonzero(np.diff(rows) > 1) + 1
    for first, after in zip([0, *breaks], [*breaks, rows.size], strict=True):
        for within in _pieces(slice(first, after), longest):
            yield slice(int(rows[within.start]), int(rows[within.stop - 1]) + 1), within


def _chunks(array: Any, runs: int) -> Iterator[tuple[slice, tuple[slice, ...]]]:
    """Each chunk under so many runs, as its rows and its times."""
    times: list[tuple[slice, ...]] = [()]
    if array.ndim > 2 and "time" in array.metadata.dimension_names:
        times = [(piece,) for piece in _pieces(slice(0, array.shape[1]), array.chunks[1])]
    for rows in _pieces(slice(0, runs), array.chunks[0]):
        for rest in times:
            yield rows, rest


class _Stream:
    """Stands in for the profiles of a single run, and holds one chunk of it at a time."""

    def __init__(self, array: Any, run: int) -> None:
        self.array, self.run = array, run
        self.chunk = np.empty(array.chunks[1:], array.dtype)

    def __setitem__(self, key: tuple[int, int | slice], theta: Array) -> None:
        times = range(self.array.shape[1])
        for index in times[key[1]] if isinstance(key[1], slice) else [key[1]]:
            row = index % len(self.chunk)
            self.chunk[row] = theta
            if row == len(self.chunk) - 1 or index == times[-1]:
                rows = slice(self.run, self.run + 1)
                self.array[rows, index - row : index + 1] = self.chunk[None, : row + 1]


@lru_cache(maxsize=4)
def _opened(url: str, token: str) -> Blocks:
    """A store's layout stays the same for as long as one sweep's token holds."""
    return Blocks(Location(url), writing=True)


def _checker(claimed: Location, token: str, ticket: int) -> Checkpoint:
    """A function that now and then checks that the sweep still holds its store, and reports."""
    checked = 0.0

    def checkpoint(share: float) -> None:
        nonlocal checked
        if time.monotonic() > checked + (2.0 if claimed.remote else 0.2):
            lock.require(claimed, token)
            checked = time.monotonic()
            if share:
                tell(token, ticket, share)

    return checkpoint


def fill_blocks(
    claimed: Location,
    token: str,
    ticket: int,
    threads: int,
    url: str,
    rows: list[int],
    labels: list[list[Any]],
    wanted: list[bool],
) -> tuple[int, int, float]:
    """Compute the wanted runs that are pending, and the damaged ones, in whole blocks of `url`.

    `claimed` is where the sweep's token is: that store, or its grid. Returns how many runs were
    wanted, how many others were recomputed, and the seconds taken. A second call, even at the
    same time, writes the same bytes.
    """
    began, blocks = time.monotonic(), _opened(url, token)
    results, damaged = blocks.read_rows(np.array(rows))
    missing = (np.array(wanted) & (results["status"] == PENDING)) | damaged
    if missing.any():
        runs = _runs(labels)
        stream = {name: _Stream(blocks.arrays[name], rows[0]) for name in blocks.streamed}
        starts = blocks.study.starts(runs.seed.tolist())
        checkpoint = _checker(claimed, token, ticket)
        saved = SavedRuns(Location(url), blocks.study, runs, partial(blocks.has_snapshots, rows[0]))
        solve_runs(
            blocks.study, starts, runs, missing, results | stream, checkpoint, threads, saved
        )
        lock.require(claimed, token)
        blocks.write_rows(np.array(rows), results, missing)
        saved.delete()
    return sum(wanted), int((damaged & ~np.array(wanted)).sum()), time.monotonic() - began


def check_rows(
    claimed: Location, token: str, ticket: int, threads: int, url: str, labels: list[list[Any]]
) -> tuple[list[Record], float]:
    """Do these runs again at dx / 2. Returns their records, and the seconds taken."""
    began, study = time.monotonic(), _opened(url, token).study
    saved = SavedRuns(Location(url), at_half_dx(study), _runs(labels), lambda count: True)
    records = solve_finer(study, _runs(labels), _checker(claimed, token, ticket), threads, saved)
    saved.delete()
    return records, time.monotonic() - began


def _runs(labels: list[list[Any]]) -> Runs:
    models, alphas, seeds = labels
    return Runs(np.array(models, object), np.array(alphas), np.array(seeds))


def find_damage(location: Location) -> NDArray[np.intp]:
    """The runs of one store that have a missing or corrupt chunk."""
    blocks = Blocks(location)
    return np.flatnonzero(np.concatenate([blocks.read(block)[1] for block in blocks]))


_VALUES_AT_ONCE = 4_000_000


def open_verified(location: Location, selection: Mapping[str, Any]) -> xr.Dataset:
    """The selected runs with a variable `damaged`. One whose status is unreadable is pending."""
    combinations = select_combinations(location, require_root(location), selection)
    places = [location.child(name) if name else location for name in combinations]
    if not any(foreign_layout(require_root(place)) for place in places):
        dataset = open_combinations(
            location, combinations, status=lambda place, _: Blocks(place).status()
        )
        damaged = [np.isin(np.arange(Blocks(place).runs), find_damage(place)) for place in places]
    else:
        dataset = open_combinations(location, combinations)
        damaged = [_gaps(open_results(place)) for place in places]
    if "run" not in dataset.dims:
        raise InputError(f"{location.name} is a copy with no dimension `run`. Verify its source.")
    dataset = dataset.assign(damaged=("run", np.concatenate(damaged)))
    return select_runs(location, dataset, selection)


def _gaps(copy: xr.Dataset) -> Mask:
    """In a copy with a layout of its own: the finished runs that cannot be read, or hold NaN."""
    damaged = np.zeros(copy.sizes.get("run", 0), bool)
    for name, array in copy.items():
        if name not in variables.described(copy.attrs) or "run" not in array.dims:
            continue
        size = max(1, _VALUES_AT_ONCE * damaged.size // max(array.size, 1))
        for first in range(0, damaged.size, size):
            rows = slice(first, first + size)
            try:
                damaged[rows] |= variables.lost_runs(copy[[name, "status"]].isel(run=rows)).values
            except CORRUPT:
                damaged[rows] = True
    return damaged
