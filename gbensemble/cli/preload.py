"""Imported by the process that local workers are forked from, so they start ready to compute."""

import gc

gc.disable()

import distributed  # noqa: E402, F401

import gbensemble.cli  # noqa: E402
import gbensemble.ensemble.blocks  # noqa: E402

gbensemble.simulate([[0.0] * 3] * 2)  # loads the default kernel, or compiles it

gc.freeze()
gc.enable()
