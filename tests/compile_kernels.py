"""Fills the kernels' disk cache, so that no two test workers compile the same one."""

import gc
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import gbensemble as gb

BAR, PLANE = np.zeros((1, 9)), np.zeros((1, 9, 9))


def on_bars(method):
    for scheme, runs in product(["integrated", "paper"], [8, 1]):
        yield BAR.repeat(runs, axis=0), {"method": method, "scheme": scheme}


# Kernels that share functions are compiled in one process, which then compiles those only once.
FIRST = [*on_bars("implicit"), (BAR, {"method": "explicit"})]
SECOND = [*on_bars("rosenbrock")]
SECOND += [(PLANE, {"step_tolerance": tolerance}) for tolerance in (1e-3, 1e-4)]
SECOND += [(PLANE, {"equation": "phase-field"})]
FIRST += [(np.zeros((1, 9, 9, 9)), {"equation": "phase-field"})]


def compile_for(jobs):
    gc.set_threshold(100_000)  # as the command does
    for theta, settings in jobs:
        gb.simulate(theta, t_end=1e-6, snapshots=1, **settings)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(compile_for, [FIRST, SECOND]))
