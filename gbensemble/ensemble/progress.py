"""How a sweep reports on itself, on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Takes the number of runs done, and the share of the expected cost that they stand for.
Counter = Callable[[int, float], None]


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class Progress:
    """Says nothing unless it is `shown`."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown

    def say(self, message: str) -> None:
        """Print a line."""
        if self.shown:
            print(message, file=sys.stderr, flush=True)

    @contextmanager
    def counting(self, total: int) -> Iterator[Counter]:
        """Count up to so many runs: with a bar on a terminal, and else in plain lines."""
        if self.shown and total and sys.stderr.isatty():
            with _bar(total) as counter:
                yield counter
        else:
            yield self._lines(total)

    def _lines(self, total: int) -> Counter:
        began, said = time.monotonic(), -float("inf")

        def line(done: int, share: float) -> None:
            nonlocal said
            gone = time.monotonic() - began
            if done == total or gone > said + max(5, gone / 20):
                said = gone
                left = gone * (1 - share) / share if done < total else 0
                self.say(f"{done:,}/{total:,} runs, {_clock(gone)} gone, {_clock(left)} left")

        return line


@contextmanager
def _bar(total: int) -> Iterator[Counter]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        f"{{task.fields[runs]:,}}/{total:,} runs,",
        progress.TimeElapsedColumn(),
        "gone,",
        progress.TimeRemainingColumn(),
        "left",
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), refresh_per_second=2, speed_estimate_period=3600
    ) as bar:
        task = bar.add_task("", total=1, runs=0)
        bar.update(task, advance=1e-9)  # so that the speed is measured from now
        yield lambda done, share: bar.update(
            task, completed=1 if done == total else share, runs=done
        )
