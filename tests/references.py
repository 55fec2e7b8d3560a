"""The results of independent solvers, which take about half an hour.

`python -m tests.references` computes them again.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np

import gbensemble as gb
from benchmarks import lsoda
from gbensemble.equations.orientation_field.bar import discretisation
from gbensemble.equations.orientation_field.grains import count_grains
from gbensemble.paper.cases import FIG7, FIG8
from gbensemble.paper.lab import Lab
from tests import thin_film

FILE = Path(__file__).parent / "fixtures" / "references.json"
CASES = list(product(["sed", "ced"], [0.1, 0.37, 1]))
TIMES, LONG_TIMES = [0.1, 1, 10], [0.01, 0.1, 1, 10, 100]
LONG_CASES = list(product([0.1, 0.05, 0.025], ["sed", "ced"]))
# The solver's mesh at each α, by default and with the paper's stencil.
MESHES = {
    "integrated": {0.1: 0.1 / 8, 0.37: 0.1 / 4, 1: 0.1 / 3},
    "paper": dict.fromkeys([0.1, 0.37, 1], 0.1),
}
LAYERS = {
    ("fig7", "sed"): FIG7,
    # Centred on a node, this layer is on a saddle of CED's energy, and rounding picks its fate.
    ("fig7", "ced"): FIG7 | {"layer": "50.02:1:1.2"},
    ("fig8", "sed"): FIG8,
    ("fig8", "ced"): FIG8,
}


def at_rest(scheme, data, length, model, alpha, seeds=range(4)):
    """Grains, F and the time of equilibrium for each seed, at atol 1e-7."""
    phi, dx, ends = (
        gb.energy_density(model, data),
        MESHES[scheme][alpha],
        discretisation.BOUNDARIES["guided"],
    )
    rows = []
    for start in gb.random_profiles(seeds, length, dx):
        theta, time, _ = lsoda.solve(np.array(start), alpha, phi, dx, atol=1e-7, scheme=scheme)
        energy = discretisation.energy(theta, alpha, phi, dx, ends, scheme == "integrated")
        rows.append([int(count_grains(theta, dx)), float(energy), time])
    return rows


def on_the_way(scheme, model):
    """Grains and F as (seed, time, 2), on a bar of length 10 with dx = 0.025, at atol 1e-6."""
    phi, starts = gb.energy_density(model), np.array(gb.random_profiles(24, 10, 0.025))
    return [lsoda.through(start, 0.37, phi, 0.025, TIMES, scheme=scheme) for start in starts]


def mean_grains(dx, model):
    """Of 40 seeds on a bar of length 100, at each of LONG_TIMES and atol 1e-5."""
    phi, starts = gb.energy_density(model), np.array(gb.random_profiles(40, dx=dx))
    runs = [lsoda.through(start, 0.37, phi, dx, LONG_TIMES, atol=1e-5) for start in starts]
    return np.mean(runs, axis=0)[:, 0]


def at_first(scheme, model, t_end):
    """θ of four short bars at an early time, at atol 1e-9."""
    phi, starts = gb.energy_density(model), gb.random_profiles(4, 3, 0.025)
    settings = {"dx": 0.025, "t_end": t_end, "tolerance": 0, "scheme": scheme}
    return [lsoda.solve(start, 0.37, phi, atol=1e-9, **settings).theta for start in starts]


def by_fourier(name):
    """F and the standard deviation of θ as (time, 2), for the thin film."""
    return thin_film.by_fourier()


def final_state(model, method, settings):
    """F, the time of equilibrium, and then θ at each node, on the paper's table and stencil."""
    run = Lab({"data": "paper"}).run("", model, method=method, **settings)
    return np.r_[run.energy, run.time, run.data.theta_final]


def by_forward_euler(figure, model):
    """With the paper's own method, which takes millions of steps."""
    return final_state(model, "explicit", LAYERS[figure, model])


AT_REST = [("paper", "al-110", 100), ("paper", "al-100", 12), ("integrated", "al-110", 12)]
JOBS = [partial(at_rest, *bar, *case) for bar in AT_REST for case in CASES]
JOBS += [partial(on_the_way, *case) for case in product(MESHES, ["sed", "ced"])]
JOBS += [partial(at_first, *case, 0.01) for case in product(MESHES, ["sed", "ced"])]
JOBS += [partial(mean_grains, *case) for case in LONG_CASES]
JOBS += [partial(by_fourier, "thin film")]
JOBS += [partial(by_forward_euler, *case) for case in LAYERS]


def _key(arguments):
    return " ".join(map(str, arguments))


@cache
def known(*arguments):
    """What the job gave for these arguments."""
    return np.array(json.loads(FILE.read_text())[_key(arguments)])


def _line(job):
    return f'"{_key(job.args)}": {json.dumps(np.round(job(), 7).tolist())}'


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        lines = list(pool.map(_line, JOBS))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
