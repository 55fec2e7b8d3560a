"""Real `gbens` processes, for the tests that signal or kill them."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

import gbensemble as gb

GBENS = [sys.executable, "-m", "gbensemble"]
# Three blocks of runs, and so several tasks.
STUDY = {"alpha": 0.3, "seeds": 24, "length": 20, "model": "ced"}
GRID = {
    "alpha": [0.37, 1],
    "seeds": 6,
    "length": 10,
    "dx": [0.1, 0.05],
    "data": ["al-110", "al-100"],
}


def sweep_arguments(store, *more, **changes):
    options = [f"--{name}={value}" for name, value in (STUDY | changes).items()]
    return ["sweep", "--store", str(store), *options, *map(str, more)]


def sweep_command(store, *more, **changes):
    return [*GBENS, *sweep_arguments(store, *more, **changes)]


def finish(command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


@contextmanager
def started(command, **options):
    """A process in a group of its own, which is killed on the way out."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(command, text=True, start_new_session=True, **streams) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)  # a condition may take much of a core
    return result


def finished_runs(store):
    try:
        return int((gb.open_store(store).status > 0).sum())
    except ValueError:
        return 0


def alive_in_group(group):
    alive = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, ProcessLookupError):
            if os.getpgid(process.pid) == group and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def assert_same_bits(one, other):
    assert set(one.variables) == set(other.variables)
    for name in one.variables:
        ours, theirs = one[name].values, other[name].values
        if ours.dtype.kind in "OTU":
            assert ours.tolist() == theirs.tolist(), name
        else:
            assert ours.tobytes() == theirs.tobytes(), name


def stamps(path):
    return {file: file.stat().st_mtime_ns for file in path.rglob("*") if file.is_file()}
