"""The arrays that `simulate` starts from: plain ones, masked ones, and xarray's with labels."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gbensemble.arguments import Array
from gbensemble.errors import InputError


class Labelled(NamedTuple):
    """θ with its axes in order and rising, and the settings that its labels imply."""

    theta: Array
    settings: dict[str, Any]


def floats(name: str, value: Any) -> Array:
    """With NaN for what is masked."""
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(value, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name}: not an array of numbers. Give one, with equal rows.") from None


def read_array(theta0: Any) -> Labelled:
    """One array, or a list with one for each run."""
    if isinstance(theta0, xr.DataArray):
        return _from_xarray(theta0)
    if not isinstance(theta0, list | tuple) or not any(np.ndim(run) for run in theta0[:1]):
        return Labelled(floats("theta0", theta0), {})
    runs = [read_array(run) for run in theta0]
    implied: dict[str, Any] = {}
    for run in runs:
        for name, value in run.settings.items():
            if implied.setdefault(name, value) != value:
                raise InputError(f"theta0: its runs differ in {name}. Simulate each by itself.")
    return Labelled(floats("theta0", [run.theta for run in runs]), implied)


def marks_gaps(theta0: Any) -> bool:
    """Whether its NaN are meant: it has a mask, or is xarray's, which has no other."""
    runs = theta0 if isinstance(theta0, list | tuple) else [theta0]
    return any(isinstance(run, np.ma.MaskedArray | xr.DataArray) for run in runs)


def _from_xarray(theta: xr.DataArray) -> Labelled:
    space: list[str] = [dim for dim in ("z", "y", "x") if dim in theta.dims]
    if theta.ndim == 3 and "time" in theta.dims and space == ["x"]:
        raise InputError(
            "theta0: it has both runs and times. Select one time, or take theta_final."
        )
    theta = theta.transpose(..., *space)
    placed = [dim for dim in space if dim in theta.coords and theta.sizes[dim] > 1]
    if any(theta[dim].dtype.kind not in "fiu" for dim in placed):
        raise InputError("theta0: its positions are no numbers. Give them in boundary widths.")
    if placed:
        theta = theta.sortby(placed)
    if origins := [f"{dim} = {theta[dim].values[0]:g}" for dim in placed if theta[dim][0] != 0]:
        warnings.warn(
            f"theta0: the result's positions count from {', '.join(origins)}.", stacklevel=2
        )
    spacings = {f"spacing of {dim}": _spacing(theta[dim]) for dim in placed}
    return Labelled(floats("theta0", theta.values), spacings | _boundary(theta, placed))


def _spacing(nodes: xr.DataArray) -> float:
    steps = np.diff(nodes.values.astype(float))
    if not steps.min() > 0 or np.ptp(steps) > 0.01 * steps.mean():
        raise InputError(
            f"theta0: its {nodes.name} is not evenly spaced. Interpolate it onto a mesh that is."
        )
    return float(f"{steps.mean():.{6 if nodes.dtype == np.float32 else 12}g}")


def _boundary(theta: xr.DataArray, placed: list[str]) -> dict[str, str]:
    """The boundary condition of the run which this θ is from, unless it is only a part of it."""
    if not placed or any(theta[dim].attrs.get("nodes") != theta.sizes[dim] for dim in placed):
        return {}
    if "y" in theta.coords and "y" not in placed:  # one row of a plane
        return {}
    names = np.unique(theta.coords.get("boundary", theta[placed[0]].attrs.get("boundary")))
    return {"boundary": ",".join(names)}
