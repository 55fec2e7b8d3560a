"""The colours of an inverse pole figure, which say which direction of a crystal is along z."""

import numpy as np

from gbensemble.arguments import Array
from gbensemble.crystal.symmetry import SYMMETRIES


class InversePoleFigure:
    """Red, green and blue are the `corners` of the symmetry's standard triangle."""

    def __init__(self, symmetry: str) -> None:
        self.is_cubic = SYMMETRIES[symmetry].rotations in ("O", "T")
        self.wedge = np.pi / SYMMETRIES[symmetry].folds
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
        return self.mixed(self.weights(x, y, z))

    def weights(self, x: Array, y: Array, z: Array) -> Array:
        """The weights of the corners in a direction. Within the triangle, none is negative."""
        return np.asarray(np.stack([x, y, z], axis=-1) @ np.linalg.inv(self.corners))

    def mixed(self, weights: Array) -> Array:
        lightened = np.sqrt(weights.clip(min=0))
        return np.asarray(lightened / lightened.max(axis=-1, keepdims=True))
