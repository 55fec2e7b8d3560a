"""A user's own model, or Read and Shockley's. It is written down as numbers, and never as code."""

import json
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from gbensemble.arguments import Array
from gbensemble.energy.approximation import ACCURACY, MOST_PIECES, Curve, approximate
from gbensemble.energy.density import EnergyDensity
from gbensemble.energy.fits import CUSP_WIDTH
from gbensemble.energy.names import READ_SHOCKLEY, TAKEN
from gbensemble.energy.table import SCALED_PEAK, EnergyTable
from gbensemble.errors import InputError

_NAME = re.compile(r"[^\W_]([\w .+()-]{0,38}[\w.+()-])?")
_LEAST_SPAN, _MOST_SPAN = 0.01, 100


class OwnModel(EnergyDensity):
    """`cusp_width` is None if φ has no corner, and `curve` if it was read from a store."""

    def __init__(
        self, name: str, pieces: PPoly, cusp_width: float | None, curve: Curve | None = None
    ) -> None:
        self.cusp_width, self.curve = cusp_width, curve
        self.samples = pieces.x[:-1] + np.diff(pieces.x) * np.linspace(1e-9, 1 - 1e-9, 9)[:, None]
        narrow = np.diff(pieces.x) <= 1.01 * max(cusp_width or 0, CUSP_WIDTH)
        j, j2 = (abs(pieces(self.samples, order)) for order in (1, 2))
        sharp = j2.max(axis=0) > 0.2 * j.max() / max(cusp_width or 0, CUSP_WIDTH)
        wells = _wells(pieces)
        # A φ that goes on rising, as u² does, is measured over the slopes that boundaries have.
        slopes = np.linspace(0, min(max(np.pi, *wells, 0), pieces.x[-1]), 2001)
        strength = float(np.ptp(pieces(slopes))) / SCALED_PEAK
        super().__init__(name, pieces, wells, narrow & sharp, strength if strength > 1e-12 else 1.0)

    def rounded_over(self, cusp_width: float) -> "OwnModel | None":
        """With this width at its corners. That is None if it would take the lost function."""
        if self.cusp_width in (None, cusp_width):
            return self
        return _from_curve(self.curve, cusp_width) if self.curve else None

    def same_phi(self, other: "OwnModel") -> bool:
        """Whether both can be the pieces of one function."""
        ours, theirs = (m(np.c_[self.samples, other.samples]) for m in (self, other))
        alike = abs(ours - theirs).max() <= 3 * ACCURACY * np.ptp(ours)
        return bool(alike and np.isclose(self.period, other.period, rtol=1e-12, atol=0))


def own_model(name: str, phi: Callable[[Array], ArrayLike], span: float) -> OwnModel:
    """A model with your own φ, to give to `sweep` or `simulate` as `model`.

    φ is used as it is given: not scaled, and not refitted to troughs. It is made even, with the
    period 2 × `span`. Each corner is rounded over the study's `cusp_width`, and elsewhere
    polynomial pieces follow φ within a millionth of its range. A store keeps those pieces, so it
    can be extended and repaired without the function.

    Parameters
    ----------
    name : str
        Labels its runs, as "sed" and "ced" do theirs.
    phi : callable
        Takes an array of slopes from 0 to `span`, and returns φ at each.
    span : float
        The last slope, in radians over one boundary width.

    Returns
    -------
    callable
        As from `energy_density`.

    Examples
    --------
    >>> arch = gb.own_model("arch", lambda u: 2 * np.sin(2 * u), span=np.pi / 2)
    >>> ds = gb.sweep("stores/own.zarr", model=["sed", arch], seeds=20)
    """
    _check_name(name)
    if not callable(phi):
        raise InputError(
            f"{name}: phi is no function. For values at some slopes, give one that interpolates "
            "them, such as scipy.interpolate.PchipInterpolator(slopes, values)."
        )
    if not isinstance(span, Real) or not _LEAST_SPAN <= float(span) <= _MOST_SPAN:
        raise InputError(
            f"{name}: span is {span!r}. Give the last slope, in radians, from {_LEAST_SPAN} to "
            f"{_MOST_SPAN}."
        )
    return _from_curve(Curve(name, phi, float(span)), CUSP_WIDTH)


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"name: {name!r:.50} cannot name a model. Use up to 40 letters, digits, spaces and "
            ". + - _ ( ), with a letter or digit first."
        )
    if name.lower() in TAKEN:
        raise InputError(f"name: {name} is taken, as are {', '.join(TAKEN)}. Choose another.")


@lru_cache(maxsize=8)
def _from_curve(curve: Curve, cusp_width: float) -> OwnModel:
    width = cusp_width if curve.corners else None
    return OwnModel(curve.name, approximate(curve, cusp_width), width, curve)


def _wells(pieces: PPoly) -> Array:
    """The minima that are deeper than the pieces' own error."""
    from scipy.signal import find_peaks

    roots = pieces.derivative().roots(extrapolate=False)
    level = np.unique(np.r_[pieces.x, roots[np.isfinite(roots)]])
    values = pieces(level)
    mirrored = np.pad(values, values.size - 1, "reflect")
    found = find_peaks(-mirrored, prominence=10 * ACCURACY * np.ptp(values) + 1e-300)[0]
    found -= values.size - 1
    return np.asarray(level[found[(found >= 0) & (found < values.size)]])


def as_text(models: Iterable[OwnModel]) -> str:
    """JSON, with each piece's coefficients in falling powers of u − its left edge."""
    distinct = {(model.name, model.cusp_width or 0): model for model in models}
    records = [
        {
            "name": model.name,
            "cusp_width": model.cusp_width,
            "edges": model.pieces.x.tolist(),
            "coefficients": model.pieces.c.T.tolist(),
        }
        for _, model in sorted(distinct.items())
    ]
    return json.dumps(records, separators=(",", ":"))


@lru_cache(maxsize=32)
def from_text(text: str) -> tuple[OwnModel, ...]:
    """The inverse of `as_text`. It checks all that the kernels take on trust."""
    models = []
    for record in json.loads(text):
        _check_name(record["name"])
        edges, powers = (np.array(record[key], float) for key in ("edges", "coefficients"))
        rising = edges[0] == 0 and (np.diff(edges) > 0).all() and edges[-1] <= _MOST_SPAN
        shaped = powers.shape == (edges.size - 1, 6) and len(powers) <= MOST_PIECES
        if not (rising and shaped and np.isfinite(powers).all()):
            raise ValueError("its pieces make no φ")
        width = record["cusp_width"] and float(record["cusp_width"])
        models.append(OwnModel(record["name"], PPoly(powers.T, edges), width))
    return tuple(models)


# The energy of Read and Shockley (1950), which is the usual choice in studies of grain growth.
#
# φ(u) = φ_max (u / u_c) (1 − ln(u / u_c))  up to the cut-off u_c, and φ_max beyond it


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
