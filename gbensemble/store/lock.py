"""One writer to a store.

The writer leaves a claim in the store, with a random token. Tasks check that token while they
compute and before they write, so withdrawing it stops them, on any machine. What keeps a second
writer out is, for a folder, a lock that the system frees when its process dies, and for a URL, the
claim itself, which is renewed while the writer lives.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from gbensemble.errors import InputError, SweepError
from gbensemble.store.location import Location

CLAIM = ".gbens-writer"
RENEWAL_SECONDS = 2.0
# A remote claim that stays unchanged for this long belongs to a dead writer.
EXPIRY_SECONDS = 20.0


def read_claim(location: Location) -> dict[str, Any] | None:
    content = location.read(CLAIM)
    try:
        return None if content is None else dict(json.loads(content))
    except (TypeError, ValueError):
        return {}


def holds(location: Location, token: str) -> bool:
    return (read_claim(location) or {}).get("token") == token


def require(location: Location, token: str) -> None:
    if not holds(location, token):
        raise SweepError(f"{location.name} is no longer held by this sweep. Run it again.")


class Claim:
    def __init__(self, location: Location) -> None:
        self.location = location
        self.token = uuid.uuid4().hex
        self.inherited = False  # whether the last writer died without clearing up
        self._withdrawn = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def stake(self) -> None:
        location = self.location
        last = read_claim(location)
        self.inherited = last is not None
        if location.remote and last is not None and _is_alive(location, last):
            raise _busy(location)
        try:
            self._write(exclusive=last is None)
        except FileExistsError:
            raise _busy(location) from None
        if location.remote:
            self._renewer.start()

    def withdraw(self) -> None:
        if self._withdrawn.is_set():
            return
        self._withdrawn.set()
        if self._renewer.is_alive():
            self._renewer.join(3)
        with suppress(Exception):  # if the store is out of reach, the next writer clears the claim
            if holds(self.location, self.token):
                self.location.delete(CLAIM)

    def _write(self, *, exclusive: bool = False) -> None:
        claim = {"token": self.token, "host": _host(), "pid": os.getpid(), "time": time.time()}
        self.location.write(CLAIM, json.dumps(claim).encode(), exclusive=exclusive)

    def _renew(self) -> None:
        while not self._withdrawn.wait(RENEWAL_SECONDS):
            with suppress(Exception):  # a passing network fault: the next renewal may get through
                if not holds(self.location, self.token):
                    return
                self._write()


@contextmanager
def sole_writer(location: Location) -> Iterator[Claim]:
    with ExitStack() as stack:
        if not location.remote:
            stack.enter_context(_system_lock(location))
        claim = Claim(location)
        stack.callback(claim.withdraw)
        claim.stake()
        yield claim


@contextmanager
def _system_lock(location: Location) -> Iterator[None]:
    import filelock

    # Beside the store, since it must also cover making and replacing it.
    store = Path(location.url)
    store.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(store.with_name(f".{store.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _busy(location) from None
    try:
        yield
    finally:
        lock.release()


def _host() -> str:
    return f"{socket.gethostname()} booted at {psutil.boot_time():.0f}"


def _is_alive(location: Location, claim: dict[str, Any]) -> bool:
    """Whether a remote claim is renewed. No two clocks are compared."""
    if claim.get("host") == _host():
        try:
            if psutil.Process(claim["pid"]).status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
    deadline = time.monotonic() + EXPIRY_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.2)
        if read_claim(location) != claim:
            return True
    return False


def _busy(location: Location) -> InputError:
    return InputError(
        f"{location.name}: another sweep is writing to it. Wait for that one, or use another store."
    )
