"""Waits out a remote service that is busy for a moment."""

import asyncio
import errno
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from zarr.storage import WrapperStore

Result = TypeVar("Result")
PAUSES = (0.5, 1, 2, 4, 8, 15)  # in seconds, before each new try


def is_passing(error: BaseException) -> bool:
    """Whether the service asked for patience, as with 503 Slow Down, or dropped the connection."""
    answer = getattr(error.__cause__ or error, "response", None)
    status = (
        answer.get("ResponseMetadata", {}).get("HTTPStatusCode") if isinstance(answer, dict) else 0
    )
    dropped = getattr(error, "errno", None) in (errno.ECONNRESET, errno.ETIMEDOUT)
    return dropped or status in (429, 500, 502, 503, 504)


def patiently(call: Callable[[], Result]) -> Result:
    """The result of a call that may safely be repeated."""
    for pause in PAUSES:
        try:
            return call()
        except OSError as error:
            if not is_passing(error):
                raise
        time.sleep(pause)
    return call()


async def _patiently(call: Callable[[], Awaitable[Result]]) -> Result:
    for pause in PAUSES:
        try:
            return await call()
        except OSError as error:
            if not is_passing(error):
                raise
        await asyncio.sleep(pause)
    return await call()


class PatientStore(WrapperStore[Any]):
    """A Zarr store that does the same for its chunks."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return await _patiently(lambda: self._store.get(key, prototype, byte_range))

    async def set(self, key: str, value: Any) -> None:
        await _patiently(lambda: self._store.set(key, value))

    async def delete(self, key: str) -> None:
        await _patiently(lambda: self._store.delete(key))

    def with_read_only(self, read_only: bool = False) -> "PatientStore":
        return PatientStore(self._store.with_read_only(read_only))
