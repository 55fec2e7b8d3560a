"""The colours of a map: one for each θ, or those of the inverse pole figure for Euler angles."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import make_axes
from matplotlib.colors import LinearSegmentedColormap, Normalize

from gbensemble.model import Array
from gbensemble.report.figures import style
from gbensemble.report.figures.style import Axes

# Viridis without its dark end, against which no boundary would show.
_OF_THETA = LinearSegmentedColormap.from_list("θ", colormaps["viridis"](np.linspace(0.2, 1, 64)))
_CUBIC = ("cubic", "m-3")
# How often a direction comes back in a turn about c. A lower class has the key of the one above it.
_FOLDS = {"hexagonal": 6, "6/m": 6, "-3": 6, "tetragonal": 4, "4/m": 4}


class ByAngle:
    """For the range of θ that these values have."""

    def __init__(self, theta: Array) -> None:
        self.norm = Normalize(theta.min(), theta.max())

    def __call__(self, theta: Array) -> Array:
        return np.asarray(_OF_THETA(self.norm(theta))[..., :3])

    def add_key(self, axes: Axes) -> None:
        key = ScalarMappable(self.norm, _OF_THETA)
        axes.flat[0].figure.colorbar(key, ax=axes, label=style.ORIENTATION, aspect=30, shrink=0.8)


class InversePoleFigure:
    """Red, green and blue say which of the crystal's directions is normal to the map."""

    def __init__(self, symmetry: str) -> None:
        self.is_cubic, self.wedge = symmetry in _CUBIC, np.pi / _FOLDS.get(symmetry, 2)
        self.corners = np.array([[0, 0, 1], [1, 0, 0], [np.cos(self.wedge), np.sin(self.wedge), 0]])
        self.names = ["c", "a", f"{np.degrees(self.wedge):.0f}° from a"]
        if self.is_cubic:
            self.corners = np.array([[0, 0, 1], [1, 0, 1] / np.sqrt(2), [1, 1, 1] / np.sqrt(3)])
            self.names = ["001", "101", "111"]

    def __call__(self, euler: Array) -> Array:
        _, tilt, second = np.moveaxis(euler, -1, 0)
        x, y, z = np.sin(tilt) * np.sin(second), np.sin(tilt) * np.cos(second), np.cos(tilt)
        if self.is_cubic:
            y, x, z = np.sort(np.abs([x, y, z]), axis=0)
        else:
            around = abs((np.arctan2(y, x) + self.wedge) % (2 * self.wedge) - self.wedge)
            x, y, z = np.hypot(x, y) * np.cos(around), np.hypot(x, y) * np.sin(around), abs(z)
        return self._mixed(self._weights(x, y, z))

    def _weights(self, x: Array, y: Array, z: Array) -> Array:
        """Of the key's three corners in a direction. Within the key, none is negative."""
        return np.asarray(np.stack([x, y, z], axis=-1) @ np.linalg.inv(self.corners))

    def _mixed(self, weights: Array) -> Array:
        lightened = np.sqrt(weights.clip(min=0))
        return np.asarray(lightened / lightened.max(axis=-1, keepdims=True))

    def add_key(self, axes: Axes) -> None:
        """In the stereographic projection, in the place of a colour bar."""
        key = make_axes(list(axes.flat), fraction=0.25 / np.atleast_2d(axes).shape[1], aspect=1)[0]
        places = self.corners[:, :2] / (1 + self.corners[:, 2:])
        right, top = places.max(axis=0)
        u, v = np.meshgrid(np.linspace(0, right, 200), np.linspace(0, top, 200))
        weights = self._weights(2 * u, 2 * v, 1 - u**2 - v**2)
        image = np.dstack([self._mixed(weights), (weights > -1e-9).all(axis=-1)])
        key.imshow(image, origin="lower", extent=(0, right, 0, top))
        for name, place, side in zip(self.names, places, ("top", "top", "bottom"), strict=True):
            key.text(place[0], place[1], name, fontsize=style.SMALL, ha="center", va=side)
        key.set_title("along z", fontsize=style.SMALL, pad=12)
        key.set_axis_off()


Colours = Any  # either of those
