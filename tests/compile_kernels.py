"""Fills the kernels' disk cache, so that no two test workers compile the same one."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import gbensemble as gb

BAR, PLANE = np.zeros((1, 9)), np.zeros((1, 9, 9))
JOBS = [(PLANE, {"equation": "phase-field"})]
JOBS += [(PLANE, {"step_tolerance": tolerance}) for tolerance in (1e-3, 1e-4)]
JOBS += [
    (BAR.repeat(runs, axis=0), {"method": method, "scheme": scheme})
    for method, scheme, runs in product(["implicit", "rosenbrock"], ["integrated", "paper"], [8, 1])
]


def compile_for(job):
    theta, settings = job
    gb.simulate(theta, t_end=1e-6, snapshots=1, **settings)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(compile_for, JOBS))
