"""How a sweep reports on itself, on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


class Progress:
    def __init__(self, shown: bool) -> None:
        self.shown = shown

    def say(self, message: str) -> None:
        if self.shown:
            print(message, file=sys.stderr, flush=True)

    @contextmanager
    def counting(self, total: int) -> Iterator[Callable[[int], None]]:
        """Yields a function that takes the number of runs done: a bar, or else plain lines."""
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        if self.shown and total and (console.is_terminal or console.is_jupyter):
            columns = (
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                "runs,",
                progress.TimeElapsedColumn(),
                "gone,",
                progress.TimeRemainingColumn(),
                "left",
            )
            with progress.Progress(
                *columns, console=console, refresh_per_second=2, speed_estimate_period=3600
            ) as bar:
                task = bar.add_task("", total=total)
                yield lambda done: bar.update(task, completed=done)
            return

        began, said = time.monotonic(), -float("inf")

        def line(done: int) -> None:
            nonlocal said
            gone = time.monotonic() - began
            if done and (done == total or gone > said + max(5, gone / 20)):
                said = float("inf") if done == total else gone
                left = gone * (total - done) / done
                self.say(f"{done:,}/{total:,} runs, {_clock(gone)} gone, {_clock(left)} left")

        yield line
