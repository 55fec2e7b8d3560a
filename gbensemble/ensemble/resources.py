"""The cores and memory that this process may use, within a container's or a batch job's limits."""

import psutil

from gbensemble.errors import InputError
from gbensemble.limits import format_bytes

_LITTLE = 10_000_000  # bytes, which are not worth a check


def usable_cores() -> int:
    """The cores that this process may run on, within its control group's quota."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def free_memory() -> int:
    """In bytes: what the machine has left, and no more than this process's limit leaves."""
    from distributed.system import MEMORY_LIMIT  # slow to import

    within_limit = MEMORY_LIMIT - psutil.Process().memory_info().rss
    return int(max(min(psutil.virtual_memory().available, within_limit), 0))


def require_memory(size: int, what: str, way_out: str) -> None:
    """Refuse what would take more than is free. `what` is as in "one run needs"."""
    if size > _LITTLE and size > (free := free_memory()):
        raise InputError(
            f"{what} {format_bytes(size)} of memory, and {format_bytes(free)} is free. {way_out}"
        )
