"""Imported by the process that local workers are forked from, so they start ready to compute."""

import gc

gc.disable()

import distributed  # noqa: E402, F401

import gbensemble.cli  # noqa: E402
import gbensemble.ensemble.blocks  # noqa: E402

for method in ("rosenbrock", "implicit"):  # loads the default kernels, or compiles them
    gbensemble.simulate([[0.0] * 3] * 2, method=method)

gc.freeze()
gc.enable()
