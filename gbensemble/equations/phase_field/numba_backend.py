"""The compiled phase field: its arrays, and the threads that share a volume."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gbensemble.arguments import Array, Labels
from gbensemble.equations.phase_field import junctions, kernels, tiles
from gbensemble.equations.phase_field.pairs import Material, material_of
from gbensemble.equations.phase_field.properties import Properties
from gbensemble.equations.phase_field.steps import Scratch
from gbensemble.equations.phase_field.tiles import FULL, NODES, RESERVED
from gbensemble.microstructure.grains import Microstructure

_TILES_A_THREAD = 2000  # with fewer, waking a thread costs more than it saves
# Blocks come and go. After so many steps they are put in the order of their tiles again, so that
# the CPU can foresee what it will read.
_STEPS_TO_TIDY = 256


class ListIsFull(Exception):
    """More grains have met in one tile than it has slots, or in all than the pool has blocks."""


class Field:
    """As that of `numpy_backend`, with room for so many grains in each tile."""

    def __init__(
        self,
        start: Microstructure,
        properties: Properties,
        slots: int,
        revised: bool = True,
        threads: int = 1,
    ) -> None:
        self.shape, self.grains, self.taken = start.grid.shape, start.count, 0
        self.mesh = tiles.mesh_of(start.labels > 0, start.grid.periodic)
        self.material = material_of(start.orientations, properties, revised)
        self.lists = tiles.empty_lists(self.mesh, slots, not properties.is_equally_mobile)
        self.block_size = len(self.mesh.sheets) * NODES
        threads = max(min(threads, self.lists.counts.size // _TILES_A_THREAD), 1)
        self.scratches = [
            Scratch(
                tiles.aligned_zeros(junctions.work_size(slots)),
                tiles.aligned_zeros(slots * self.block_size),
                np.zeros(slots + 1, np.int64),
                np.zeros((slots**2, 2), np.int64),
            )
            for _ in range(threads)
        ]
        ids = np.array(start.labels, np.int32, order="C", ndmin=3)
        if not kernels.load(*self._arrays, ids):
            raise ListIsFull
        self._tidy()

    @property
    def _arrays(self) -> tuple[tiles.Lists, tiles.Mesh, Material]:
        return self.lists, self.mesh, self.material

    @property
    def _now(self) -> Any:
        return self.lists.fields[self.taken % 2]

    def advance(self, rate: float, steps: int, heed: Callable[[], None] = lambda: None) -> bool:
        if self.taken >= self.next_tidying:
            self._tidy()
        if len(self.shape) == 2:
            heed()
            self._advance_plane(rate, steps)
        else:
            self._advance_volume(rate, steps, heed)
        if self.material.revised:
            kernels.drop_vanished(self.lists, self.mesh, self._now, np.zeros(self.grains, bool))
        return kernels.prune(*self._arrays, self._now, self.scratches[0].sums)

    def _advance_plane(self, rate: float, steps: int) -> None:
        # Tiles with as many grains go together, so that the CPU can foresee its branches.
        counts = self.lists.counts.reshape(self.mesh.order.shape).astype(np.uint8)
        firsts = np.arange(0, counts.size, counts.shape[1])
        self.mesh.order[:] = firsts[:, None] + np.argsort(counts, axis=1, kind="stable")
        if not kernels.advance_plane(*self._arrays, self.scratches[0], rate, self.taken, steps):
            raise ListIsFull
        self.taken += steps

    def _advance_volume(self, rate: float, steps: int, heed: Callable[[], None]) -> None:
        """Each thread takes some rows. The lists change only between steps, and in one order."""
        costs = np.cumsum((self.lists.counts[self.mesh.order] ** 2).sum(axis=1))
        shares = np.arange(1, len(self.scratches)) / len(self.scratches)
        parts = np.split(self.mesh.order, np.searchsorted(costs, shares * costs[-1]))
        has_reached = np.zeros(self.lists.counts.size, bool)

        def step(scratch: Scratch, rows: Any) -> None:
            kernels.step_volume(*self._arrays, scratch, rate, self.taken, rows, has_reached)

        with ThreadPoolExecutor(len(parts)) as helpers:
            for _ in range(steps):
                heed()
                others = helpers.map(step, self.scratches[1:], parts[1:])
                step(self.scratches[0], parts[0])
                list(others)
                self.taken += 1
                if not kernels.spread_from(*self._arrays, self._now, np.flatnonzero(has_reached)):
                    raise ListIsFull

    def measure(self) -> tuple[Labels, Array]:
        ids, densities = np.empty(self.shape, np.int32), np.empty(self.shape, np.float32)
        in_3d = (array.reshape(-1, *self.shape[-2:]) for array in (ids, densities))
        kernels.measure(*self._arrays, self._now, self.scratches[0], *in_3d)
        return ids, densities  # type: ignore[return-value]

    def state(self) -> dict[str, Any]:
        entries = self._entries()
        blocks = self.lists.blocks[entries]
        return {
            "counts": self.lists.counts.copy(),
            "grains": self.lists.grains[entries],
            "has_block": blocks != FULL,
            "fields": self._now.reshape(-1, self.block_size)[blocks[blocks != FULL]],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        lists, fields = self.lists, state["fields"]
        after_last = RESERVED + len(fields)
        if state["counts"].max() > len(lists.grains) or after_last >= len(lists.spare):
            raise ListIsFull
        lists.counts[:] = state["counts"]
        entries, has_block = self._entries(), state["has_block"]
        lists.grains[entries] = state["grains"]
        lists.blocks[entries] = np.where(has_block, RESERVED - 1 + np.cumsum(has_block), FULL)
        lists.fields[:, RESERVED * self.block_size : after_last * self.block_size] = fields.ravel()
        tiles.free_from(lists, after_last)
        kernels.link_all(*self._arrays)

    def _entries(self) -> tuple[Any, Any]:
        """The slot and the tile of each entry in the lists, row by row."""
        in_order = np.sort(self.mesh.order, axis=1).ravel()
        counts = self.lists.counts[in_order]
        firsts = np.repeat(np.cumsum(counts) - counts, counts)
        return np.arange(firsts.size) - firsts, np.repeat(in_order, counts)

    def _tidy(self) -> None:
        self.restore(self.state())
        self.next_tidying = self.taken + _STEPS_TO_TIDY
