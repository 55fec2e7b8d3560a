"""The saved states of long runs, from which a killed sweep goes on."""

import hashlib
import io
import time
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gbensemble import __version__
from gbensemble.equations.problem import Runs
from gbensemble.store.attributes import fixed_settings
from gbensemble.store.location import Location
from gbensemble.study.study import Study

# Within an array, where neither xarray nor zarr looks.
SAVED = "status/gbens-saved"
# A state is saved after so many seconds, or after so many times as long as the last saving took.
SECONDS_APART, _TIMES_THE_COST = 20.0, 40


class SavedRuns:
    """The `SavedStates` of a task's runs. Each is a zip archive, whose checksums show damage."""

    def __init__(
        self, location: Location, study: Study, runs: Runs, has_snapshots: Callable[[int], bool]
    ) -> None:
        """`has_snapshots` tells whether the store still holds so many of a run's first ones."""
        self.location, self.runs, self.has_snapshots = location, runs, has_snapshots
        self.study = repr((__version__, fixed_settings(study), study.cell_parts))
        self.due, self.keys = time.monotonic() + SECONDS_APART, set[str]()

    def _key(self, row: int) -> str:
        run = f"{self.study} {self.runs.model[row]} {self.runs.seed[row]}"
        return f"{SAVED}/{hashlib.sha256(run.encode()).hexdigest()[:16]}.npz"

    def is_due(self) -> bool:
        return time.monotonic() >= self.due

    def save(self, row: int, state: dict[str, Any]) -> None:
        began, content = time.monotonic(), io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, values in state.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values)
        self.keys.add(self._key(row))
        self.location.write(self._key(row), content.getvalue())
        now = time.monotonic()
        self.due = now + max(SECONDS_APART, _TIMES_THE_COST * (now - began))

    def load(self, row: int) -> dict[str, Any] | None:
        if (content := self.location.read(self._key(row))) is None:
            return None
        self.keys.add(self._key(row))
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = {name: io.BytesIO(archive.read(name)) for name in archive.namelist()}
            state = {name.removesuffix(".npy"): np.load(one) for name, one in members.items()}
            return state if self.has_snapshots(int(state["snapshots"])) else None
        except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, RuntimeError):
            return None

    def delete(self) -> None:
        """Remove the states, once their runs' results are safe."""
        for key in self.keys:
            self.location.delete(key)
