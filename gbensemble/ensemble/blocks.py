"""A block is the runs that share chunks. One task owns it: reads it, fills it and writes it."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from gbensemble.ensemble.solving import solve_runs
from gbensemble.model import Array
from gbensemble.solver.control import FAILED, PENDING
from gbensemble.store import lock, variables
from gbensemble.store.attributes import study_of
from gbensemble.store.layout import TASK_BYTES
from gbensemble.store.location import Location
from gbensemble.study.study import Runs

Mask = NDArray[np.bool_]


class Blocks:
    """The result arrays of one store."""

    def __init__(self, location: Location, mode: Any = "r") -> None:
        group: Any = zarr.open_group(location.url, mode=mode, use_consolidated=True)
        start = group["start"][:] if "start" in group else None
        self.study = study_of(dict(group.attrs), start)
        self.arrays = {name: group[name] for name in variables.result_variables(self.study)}
        self.size: int = self.arrays["status"].chunks[0]
        self.runs: int = self.arrays["status"].shape[0]
        # The profiles of a run that is too large for memory go to the store as they come.
        large = self.size == 1 and variables.bytes_per_run(self.study) > TASK_BYTES
        self.streamed = "theta" if large and "theta" in self.arrays else ""

    def __iter__(self) -> Iterator[slice]:
        return map(self.starting_at, range(0, self.runs, self.size))

    def starting_at(self, first: int) -> slice:
        return slice(first, min(first + self.size, self.runs))

    def status(self) -> NDArray[np.int8]:
        """The status of all runs. Those in a chunk that cannot be read count as pending."""
        try:
            return np.asarray(self.arrays["status"][:])
        except ValueError:
            return np.concatenate([self._status(block)[0] for block in self])

    def _status(self, block: slice) -> tuple[NDArray[np.int8], bool]:
        try:
            return self.arrays["status"][block], False
        except ValueError:  # how zarr reports a wrong checksum
            return np.zeros(block.stop - block.start, np.int8), True

    def read(self, block: slice) -> tuple[dict[str, Any], Mask]:
        """The block's finished runs, and which of its runs have a missing or corrupt chunk."""
        status, unreadable = self._status(block)
        results = variables.empty_results(self.study, status.size, without=self.streamed)
        damaged = np.full(status.size, unreadable)
        for name, array in self.arrays.items():
            for rows, rest in _chunks(array, status.size):
                if not status[rows].any():
                    continue
                try:
                    values = array[block.start + rows.start : block.start + rows.stop, *rest]
                except ValueError:
                    damaged[rows] |= status[rows] != PENDING
                    continue
                # A missing chunk reads as NaN, which of the finished runs only failed ones hold.
                gaps = np.isnan(values).reshape(len(values), -1).any(axis=1)
                damaged[rows] |= gaps & (status[rows] != PENDING) & (status[rows] != FAILED)
                if name != self.streamed:
                    results[name][rows, *rest] = values
        stale = damaged | (status == PENDING)
        for name, values in results.items():
            values[stale] = self.arrays[name].fill_value
        return results, damaged


def _chunks(array: Any, runs: int) -> Iterator[tuple[slice, tuple[slice, ...]]]:
    """Each chunk within a block, as its rows and its times."""
    times: list[tuple[slice, ...]] = [()]
    if array.ndim == 3:
        step = array.chunks[1]
        times = [(slice(first, first + step),) for first in range(0, array.shape[1], step)]
    for first in range(0, runs, array.chunks[0]):
        for rest in times:
            yield slice(first, min(first + array.chunks[0], runs)), rest


class _Stream:
    """Stands in for the `theta` of a single run, and holds one chunk of it at a time."""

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


def fill_block(
    url: str, token: str, first: int, labels: list[list[Any]], wanted: list[bool]
) -> tuple[int, int]:
    """Compute a block's wanted runs that are pending, and its damaged ones.

    Returns how many were wanted and how many others were recomputed. A second call, even at the
    same time, writes the same bytes.
    """
    location = Location(url)
    blocks = Blocks(location, "r+")
    block, study = blocks.starting_at(first), blocks.study
    results, damaged = blocks.read(block)
    missing = (np.array(wanted) & (results["status"] == PENDING)) | damaged
    if missing.any():
        runs = Runs(np.array(labels[0], object), np.array(labels[1]), np.array(labels[2]))
        stream = {"theta": _Stream(blocks.arrays["theta"], first)} if blocks.streamed else {}
        checked = 0.0

        def checkpoint() -> None:
            nonlocal checked
            if time.monotonic() > checked + (2.0 if location.remote else 0.2):
                lock.require(location, token)
                checked = time.monotonic()

        solve_runs(study, study.starts(labels[2]), runs, missing, results | stream, checkpoint)
        lock.require(location, token)
        for name, values in results.items():
            blocks.arrays[name][block] = values
    return sum(wanted), int((damaged & ~np.array(wanted)).sum())


def find_damage(location: Location) -> NDArray[np.intp]:
    """The runs that have a missing or corrupt chunk."""
    blocks = Blocks(location)
    return np.flatnonzero(np.concatenate([blocks.read(block)[1] for block in blocks]))
