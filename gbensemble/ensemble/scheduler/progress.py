"""How a sweep reports on itself, on stderr, and how a task tells it how far a long run is."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from gbensemble.text import printable

# Takes the number of runs done, with the shares of those under way, and the seconds that are left.
Counter = Callable[[float, float], None]


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _runs(done: float) -> str:
    return f"{done:,.{2 if done % 1 else 0}f}"


class Forecast:
    """The time left, from what the tasks were expected to cost and what the finished ones took."""

    def __init__(self, expected: float) -> None:
        self.expected, self.began = expected, time.monotonic()
        self.expected_of_done = self.taken = 0.0

    def add(self, expected: float, taken: float) -> None:
        """Count a finished task."""
        self.expected_of_done += expected
        self.taken += taken

    def seconds_left(self, threads: int, reported: float = 0.0) -> float:
        """The tasks that are still running are partly done, which matters most at the start.

        Where they say how far they are, `reported` is what that much was expected to cost.
        """
        if reported:
            done = self.expected_of_done + reported
            return max(self.expected - done, 0) * (time.monotonic() - self.began) / done
        threads = max(threads, 1)
        work_left = (self.expected - self.expected_of_done) * self.taken / self.expected_of_done
        under_way = threads * (time.monotonic() - self.began) - self.taken
        return max(work_left - min(max(under_way, 0), work_left / 2), 0) / threads


class Progress:
    """Says nothing unless it is `shown`."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown

    def say(self, message: str) -> None:
        """Print a line. A reader that has gone away is no reason to stop."""
        if self.shown:
            with suppress(BrokenPipeError):
                print(printable(message), file=sys.stderr, flush=True)

    def alert(self, message: str) -> None:
        """Say why nothing moves, even if progress is not shown."""
        if self.shown:
            self.say(message)
        else:
            warnings.warn(message, stacklevel=2)

    @contextmanager
    def counting(self, total: int) -> Iterator[Counter]:
        """Count up to so many runs: with a bar on a terminal, and else in plain lines."""
        # A notebook's stream may call itself a terminal, but Rich would need ipywidgets there.
        if self.shown and total and sys.stderr.isatty() and "ipykernel" not in sys.modules:
            with _bar(total) as counter:
                yield counter
        else:
            yield self._lines(total)

    def _lines(self, total: int) -> Counter:
        began, said, last = time.monotonic(), -float("inf"), 0.0

        def line(done: float, left: float) -> None:
            nonlocal said, last
            gone = time.monotonic() - began
            if last < done == total or gone > said + max(5, gone / 20):
                said, last = gone, done
                self.say(f"{_runs(done)}/{total:,} runs, {_clock(gone)} gone, {_clock(left)} left")

        return line


@contextmanager
def _bar(total: int) -> Iterator[Counter]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        f"{{task.fields[runs]}}/{total:,} runs,",
        progress.TimeElapsedColumn(),
        "gone, {task.fields[left]} left",
    )
    began = time.monotonic()
    with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=2) as bar:
        task = bar.add_task("", total=1, runs=0, left="-:--:--")

        def move(done: float, left: float) -> None:
            gone = time.monotonic() - began
            bar.update(task, completed=gone / (gone + left), runs=_runs(done), left=_clock(left))

        yield move


# For each sweep of this process, by its token: the share that is done of each task.
_SHARES: dict[str, dict[int, float]] = {}


def _topic(token: str) -> str:
    return f"gbens-{token}"


def tell(token: str, ticket: int, share: float) -> None:
    """For a task. It never waits for an answer."""
    if (shares := _SHARES.get(token)) is not None:
        shares[ticket] = share
    elif "distributed" in sys.modules:
        with suppress(ValueError):  # this is no worker
            sys.modules["distributed"].get_worker().log_event(_topic(token), [ticket, float(share)])


@contextmanager
def listening(token: str, client: Any) -> Iterator[dict[int, float]]:
    """For a sweep. Yields the shares by ticket, which change as the tasks go on."""
    shares = _SHARES[token] = {}
    if client is not None:
        client.subscribe_topic(_topic(token), lambda event: shares.update([event[1]]))
    try:
        yield shares
    finally:
        del _SHARES[token]
        if client is not None:
            with suppress(Exception):  # the scheduler may be lost
                client.unsubscribe_topic(_topic(token))
