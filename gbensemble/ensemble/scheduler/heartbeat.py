"""How a task tells its sweep how far a long run has got: directly, or through Dask's scheduler."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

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
            sys.modules["distributed"].get_worker().log_event(_topic(token), [ticket, share])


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
