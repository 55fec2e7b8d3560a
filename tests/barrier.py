"""Holds a sweep half-way, so that a test can disturb it there and need not race it.

Dask loads this file into each worker, and calls `dask_setup`.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

from gbensemble.ensemble import blocks
from gbensemble.store.location import Location


class Barrier:
    def __init__(self, file):
        self.file = file
        self.hold_after(1)

    def hold_after(self, runs):
        self.file.write_text(str(runs))

    def lift(self):
        self.file.unlink()


def dask_setup(worker):
    file, fill_blocks = Path(os.environ["BARRIER_FILE"]), blocks.fill_blocks

    def held(claimed, token, ticket, threads, url, *rest):
        with suppress(FileNotFoundError):
            runs = int(file.read_text())
            if (blocks.Blocks(Location(url)).status() > 0).sum() >= runs:
                while file.exists():
                    time.sleep(0.02)
        return fill_blocks(claimed, token, ticket, threads, url, *rest)

    blocks.fill_blocks = held
