"""The energy of Read and Shockley (1950), which is the usual choice in studies of grain growth.

φ(u) = φ_max (u / u_c) (1 − ln(u / u_c))  up to the cut-off u_c, and φ_max beyond it
"""

from functools import lru_cache

import numpy as np

from gbensemble.model import Array
from gbensemble.model.names import READ_SHOCKLEY
from gbensemble.model.own_models import OwnModel, own_model
from gbensemble.model.table import EnergyTable

# A table that ends under this share of its highest energy ends where the crystal repeats.
_SAME_CRYSTAL = 0.01


def read_shockley(table: EnergyTable, scale: float, cutoff: float, cusp_width: float) -> OwnModel:
    """With the table's highest energy and its period, so that only the shape differs from a fit."""
    highest, span = float(table.energies.max()), float(table.angles[-1])
    repeats = bool(table.energies[-1] <= _SAME_CRYSTAL * highest)
    return _model(highest / scale, span, repeats, cutoff, cusp_width)


@lru_cache(maxsize=32)
def _model(highest: float, span: float, repeats: bool, cutoff: float, width: float) -> OwnModel:
    def phi(slope: Array) -> Array:
        angle = np.minimum(slope, span - slope) if repeats else slope
        low = np.clip(angle / cutoff, 1e-300, 1)
        return np.asarray(highest * low * (1 - np.log(low)))

    model = own_model(READ_SHOCKLEY, phi, span).rounded_over(width)
    assert model is not None  # it still has its function
    return model
