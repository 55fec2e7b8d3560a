"""One writer to a store.

The writer leaves a claim in the store, with a random token. Tasks check that token while they
compute and before they write, so withdrawing it stops them, on any machine. The claim is renewed
while the writer lives, and that keeps a second writer out. For a folder, a lock that the system
frees when its process dies settles the matter at once, among the writers of one machine.
"""

import errno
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
# A claim that stays unchanged for this long belongs to a dead writer.
EXPIRY_SECONDS = 20.0


def read_claim(location: Location) -> dict[str, Any] | None:
    """The claim on a store, if there is one. It is empty if it cannot be read."""
    content = location.read(CLAIM)
    try:
        return None if content is None else dict(json.loads(content))
    except (TypeError, ValueError):
        return {}


def holds(location: Location, token: str) -> bool:
    """Whether the claim on a store has this token."""
    return (read_claim(location) or {}).get("token") == token


def require(location: Location, token: str) -> None:
    """Stop a task whose sweep has lost its claim."""
    if not holds(location, token):
        raise SweepError(f"{location.name} is no longer held by this sweep. Run it again.")


class Claim:
    """One sweep's hold on a store."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.token = uuid.uuid4().hex
        self.inherited = False  # whether the last writer died without clearing up
        self._withdrawn = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def stake(self, locked: bool) -> None:
        """`locked` says that the system's lock is ours, so no writer of this machine is alive."""
        last = read_claim(self.location)
        self.inherited = last is not None
        if last is not None and _is_alive(self.location, last, locked):
            raise _busy(self.location)
        try:
            self._write(exclusive=last is None)
        except FileExistsError:
            raise _busy(self.location) from None
        self._renewer.start()

    def withdraw(self) -> None:
        """Give the store up, which stops the tasks that still run."""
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
    """Hold the store, or refuse if another sweep does."""
    location.require_literal()
    with ExitStack() as stack:
        locked = False
        if not location.remote:
            store = Path(location.url)
            store.mkdir(parents=True, exist_ok=True)
            locked = _lock(store, location, stack)
            # Release 0.1 locks this file instead, and does not renew its claim.
            _lock(store.with_name(f".{store.name}.lock"), location, stack)
        claim = Claim(location)
        stack.callback(claim.withdraw)
        claim.stake(locked)
        yield claim


def _lock(path: Path, location: Location, stack: ExitStack) -> bool:
    """Lock a file or folder until `stack` closes. False if there is none, or the system cannot."""
    try:
        import fcntl

        descriptor = os.open(path, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        if getattr(error, "errno", None) == errno.EWOULDBLOCK:
            raise _busy(location) from None
        return False
    return True


def _host() -> str:
    return f"{socket.gethostname()} booted at {psutil.boot_time():.0f}"


def _is_alive(location: Location, claim: dict[str, Any], locked: bool) -> bool:
    """Whether a claim's writer still renews it. No two clocks are compared."""
    if locked and (not claim or str(claim.get("host")).startswith(f"{socket.gethostname()} ")):
        return False
    if claim.get("host") == _host():
        try:
            if psutil.Process(claim["pid"]).status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
        if not location.remote:
            return True  # even if it is suspended
    deadline = time.monotonic() + EXPIRY_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.2)
        if read_claim(location) != claim:
            return True
    return False


def _busy(location: Location) -> InputError:
    return InputError(
        f"{location.name}: another sweep is writing to it. Wait for that one, or use another "
        f"store. If you are sure that none is running, delete {location.name.rstrip('/')}/{CLAIM}."
    )
