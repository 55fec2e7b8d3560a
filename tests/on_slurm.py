"""The SLURM recipe of the manual, with a job cancelled. `make test-slurm` starts this."""

import re
import subprocess
import sys
from pathlib import Path

from processes import assert_same_bits, finished_runs, started, wait_until

import gbensemble as gb

STORE, SEEDS = "stores/large.zarr", 40

manual = (Path(__file__).parents[1] / "docs" / "clusters.md").read_text("utf-8")
recipe = manual.split("## SLURM")[1].split("```python")[1].split("```")[0]
recipe, resized = re.subn(r"JOBS, CORES, SEEDS = .*", f"JOBS, CORES, SEEDS = 2, 1, {SEEDS}", recipe)
assert resized == 1


def running_jobs():
    listing = ["squeue", "--noheader", "--states=RUNNING", "--format=%i"]
    return subprocess.run(listing, capture_output=True, text=True, check=True).stdout.split()


with started([sys.executable, "-c", recipe], stdout=None, stderr=None) as sweep:
    wait_until(lambda: len(running_jobs()) == 2 and finished_runs(STORE) > 2 * SEEDS, 300)
    subprocess.run(["scancel", running_jobs()[0]], check=True)
    wait_until(lambda: len(running_jobs()) == 1)
    assert finished_runs(STORE) < 20 * SEEDS, "the sweep ended before the job did"
    assert sweep.wait() == 0
wait_until(lambda: not running_jobs())
assert_same_bits(gb.open_store(STORE), gb.sweep("alone.zarr", alpha="0.1:1", seeds=SEEDS))
print("The recipe works on SLURM, and a cancelled job changes no bit.")
