"""Ensemble studies of a continuum grain boundary model, with smooth and cusped energies.

The names here and the `ds.gb` accessor are the public interface. Subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.6.0"

from gbensemble import accessor as _accessor  # noqa: F401  (registers ds.gb)

if TYPE_CHECKING:
    from gbensemble.analysis.comparison import compare
    from gbensemble.energy.own_models import own_model
    from gbensemble.ensemble.simulate import energy_density, random_profiles, simulate
    from gbensemble.ensemble.sweep import sweep
    from gbensemble.store.read import open_store
    from gbensemble.units import Units

__all__ = [
    "Units",
    "compare",
    "energy_density",
    "open_store",
    "own_model",
    "random_profiles",
    "simulate",
    "sweep",
]

# Loaded on first use, so that `gbens --help` need not wait for SciPy, Zarr, Dask or numba.
_HOMES = {
    "Units": "units",
    "compare": "analysis.comparison",
    "energy_density": "ensemble.simulate",
    "open_store": "store.read",
    "own_model": "energy.own_models",
    "random_profiles": "ensemble.simulate",
    "simulate": "ensemble.simulate",
    "sweep": "ensemble.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gbensemble' has no attribute {name!r}")
    return getattr(import_module(f"gbensemble.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
