"""The cores and memory that this process may use, within a container's or a batch job's limits."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from gbensemble.errors import InputError
from gbensemble.limits import format_bytes

ROOT = Path("/")


def usable_cores() -> int:
    """The least of the cores it may run on, its control groups' quotas, and SLURM's grant."""
    limits: list[float] = [os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max")  # "max 100000" is no quota
        quota = quota or _numbers(group / "cpu.cfs_quota_us") + _numbers(
            group / "cpu.cfs_period_us"
        )
        if len(quota) == 2:
            limits.append(quota[0] / quota[1])
    if (granted := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdecimal():
        limits.append(int(granted))
    return max(1, math.ceil(min(limits)))


def free_memory() -> int:
    """In bytes. Files that a control group has only cached do not count as used."""
    limits = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        limit = _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes")
        used = _numbers(group / "memory.current") or _numbers(group / "memory.usage_in_bytes")
        if limit:
            limits.append(limit[0] - max(sum(used) - _cached(group), 0))
    if (megabytes := os.environ.get("SLURM_MEM_PER_NODE", "")).isdecimal() and int(megabytes):
        limits.append(int(megabytes) * 2**20 - psutil.Process().memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS"):  # as `ulimit -v` sets it
        process = psutil.Process()
        if (addresses := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(addresses - process.memory_info().vms)
    return int(max(min(limits), 0))


def require_memory(size: int, what: str, way_out: str) -> None:
    """Refuse what would take more than is free. `what` is as in "one run needs"."""
    if size > (free := free_memory()):
        raise InputError(
            f"{what} {format_bytes(size)} of memory, and {format_bytes(free)} is free. {way_out}"
        )


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, in version 1 or 2."""
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        folder = Path(path.lstrip("/"))
        for mount in {controllers, controller if controllers else ""}:
            yield from (ROOT / "sys/fs/cgroup" / mount / part for part in (folder, *folder.parents))


def _cached(group: Path) -> int:
    entries = dict(line.split() for line in _text(group / "memory.stat").splitlines())
    kinds = ("active_file", "inactive_file")
    return sum(int(entries.get(f"total_{kind}", entries.get(kind, 0))) for kind in kinds)


def _numbers(file: Path) -> list[int]:
    return [int(word) for word in _text(file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
