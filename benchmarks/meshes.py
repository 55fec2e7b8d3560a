"""Whether the default mesh is fine enough: each table against a mesh four times finer."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import scipy.stats

from benchmarks.timing import timed
from gbensemble.cli.console import note, print_table
from gbensemble.inputs.energies import BUNDLED

TIMES, FINER = [0.1, 1.0, 10.0], 4
SHARE, GRAINS = 0.05, 0.2  # a mean may be off by the larger of these


def measure(case: tuple[str, float, str, int]) -> tuple[list[str], float]:
    """A row of the table, and its largest error as a share of what is allowed."""
    data, alpha, model, seeds = case
    settings = {"data": data, "alpha": alpha, "model": model, "seeds": seeds}
    settings |= {"t_end": TIMES[-1], "times": TIMES, "profiles": False}
    default = timed(**settings)
    refine = round(0.1 / default["dx_used"])
    finer = timed(**settings, refine=FINER * refine)["grain_count"][:, 1:]
    excess = default["grain_count"][:, 1:] - finer
    allowed = np.maximum(SHARE * finer.mean(axis=0), GRAINS)
    worst = float((abs(excess.mean(axis=0)) / allowed).max())
    columns = zip(finer.mean(axis=0), excess.mean(axis=0), scipy.stats.sem(excess), strict=True)
    cells = [f"{grains:.1f} {mean:+.2f} ± {error:.2f}" for grains, mean, error in columns]
    row = [data, f"{alpha:g}", model.upper(), str(refine), *cells, f"{worst:.0%}"]
    note("  ".join(row))
    return row, worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--data", action="append", help="a table or file (default: all bundled)")
    parser.add_argument("--workers", type=int, help="default: one a core")
    given = parser.parse_args()
    cases = product(given.data or BUNDLED, (0.1, 1.0), ("sed", "ced"), [given.seeds])
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        rows, errors = zip(*pool.map(measure, cases), strict=True)
    title = "Mean grains on the finer mesh, and the default's excess ± its standard error"
    headings = ["table", "α", "model", "refine", *(f"t = {t:g}" for t in TIMES), "of the allowed"]
    print_table(title, headings, list(rows), (0, 2))
    misses = sum(error > 1 for error in errors)
    print(f"{misses} of {len(errors)} cases are off by more than {SHARE:.0%} and {GRAINS} grains.")
    return 1 if misses else 0


if __name__ == "__main__":
    raise SystemExit(main())
