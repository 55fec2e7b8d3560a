"""What a sweep adds to a store, and which of its runs are to be computed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbensemble import limits
from gbensemble.ensemble.blocks import Blocks, Mask
from gbensemble.errors import InputError
from gbensemble.solver.control import PENDING
from gbensemble.store import layout, variables
from gbensemble.store.attributes import difference
from gbensemble.store.location import Location
from gbensemble.study.study import Runs, Study


@dataclass(frozen=True)
class Plan:
    study: Study
    runs: Runs  # those in the store, then the new ones
    stored: int
    wanted: Mask
    finished: Mask
    chunks: dict[str, tuple[int, ...]]
    check: bool  # whether to look for damage under the finished runs too

    @property
    def block(self) -> int:
        return self.chunks["status"][0]

    def tasks(self) -> list[slice]:
        """The blocks with work in them, α by α so that pairs are complete early.

        CED at large α takes longest, so it goes first.
        """
        firsts = np.arange(0, self.wanted.size, self.block)
        busy = np.add.reduceat(self.wanted | (self.finished & self.check), firsts) > 0
        firsts = firsts[busy]
        order = np.lexsort((self.runs.model[firsts] == "sed", -self.runs.alpha[firsts]))
        return [slice(first, first + self.block) for first in firsts[order].tolist()]

    def describe(self, name: str) -> str:
        total, size = self.wanted.size, variables.bytes_per_run(self.study)
        return (
            f"{total:,} runs in {name}, {self.wanted.sum():,} to compute. "
            f"The store will take up to {limits.format_bytes(total * size)}."
        )


def make_plan(study: Study | None, location: Location, *, fresh: bool, repair: bool) -> Plan:
    """Reads and refuses, but writes nothing. Without a study, all of the store's runs are meant."""
    if study is not None and fresh:
        runs = study.runs()
        everything = np.ones(runs.seed.size, bool)
        chunks = layout.chunk_shapes(study, layout.block_size(study, everything.size))
        plan = Plan(study, runs, 0, everything, ~everything, chunks, check=False)
    else:
        plan = _plan_for_existing(study, location, repair)

    if plan.wanted.size > limits.RUNS:
        raise InputError(
            f"{location.name} would hold {plan.wanted.size:,} runs, over the limit of "
            f"{limits.RUNS:,}. Use a second store."
        )
    need = int(plan.wanted.sum()) * variables.bytes_per_run(plan.study)
    if need > (free := location.free_bytes()):
        raise InputError(
            f"{location.name} needs up to {limits.format_bytes(need)}, and its disk has "
            f"{limits.format_bytes(free)} free. Use fewer runs or snapshots, or --no-profiles."
        )
    return plan


def _plan_for_existing(study: Study | None, location: Location, repair: bool) -> Plan:
    runs = layout.stored_runs(layout.open_lazily(location))
    blocks = Blocks(location)
    own, stored = blocks.study, runs.seed.size
    asked = np.ones(stored, bool)
    if study is not None:
        if change := difference(study, own):
            raise InputError(
                f"{location.name} holds another study: {change}. "
                "Match it, use another --store, or replace it with --overwrite."
            )
        requested = study.runs()
        have, want = (pd.MultiIndex.from_arrays(list(labels)) for labels in (runs, requested))
        new = requested.take(~want.isin(have))
        asked = np.r_[have.isin(want), np.ones(new.seed.size, bool)]
        runs = Runs(*(np.r_[old, more] for old, more in zip(runs, new, strict=True)))

    finished = np.zeros(asked.size, bool)
    finished[:stored] = blocks.status() != PENDING
    chunks = {name: array.chunks for name, array in blocks.arrays.items()}
    # A sweep that did not end may have lost power, and with it chunks that it took for written.
    unfinished = bool((asked & ~finished)[:stored].any())
    return Plan(own, runs, stored, asked & ~finished, finished, chunks, repair or unfinished)
