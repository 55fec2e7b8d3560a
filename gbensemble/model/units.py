"""Between physical units and the non-dimensional model, as in section 2 of the paper."""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

from gbensemble.errors import InputError


@dataclass(frozen=True)
class Units:
    """A material's scales, in SI: x = l x̃, t = t̃ / (M B) and α = 2 ε² / (B l⁴).

    The conversions take numbers, NumPy arrays or xarray objects.
    """

    boundary_width: float  # l, in m
    mobility: float  # M, in m³ / (J s)
    density_scale: float  # B, in J / m³
    epsilon: float  # ε, in (J m)^½

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (1e-50 < value < 1e50 or (field.name == "epsilon" and value == 0)):
                raise InputError(
                    f"{field.name}: {value} is out of range. Give a positive SI value."
                )

    @classmethod
    def from_alpha(
        cls, boundary_width: float, mobility: float, density_scale: float, alpha: float
    ) -> Self:
        """With the ε that gives this α."""
        cls(boundary_width, mobility, density_scale, 0.0)  # checks them
        if not 0 <= alpha < math.inf:
            raise InputError(f"alpha: {alpha} is out of range. Use 0 or more.")
        epsilon = boundary_width**2 * math.sqrt(alpha * density_scale / 2)
        return cls(boundary_width, mobility, density_scale, epsilon)

    @property
    def alpha(self) -> float:
        return 2 * self.epsilon**2 / (self.density_scale * math.pow(self.boundary_width, 4))

    def metres(self, length: Any) -> Any:
        return length * self.boundary_width

    def seconds(self, time: Any) -> Any:
        return time / (self.mobility * self.density_scale)

    def joules_per_square_metre(self, energy: Any) -> Any:
        """F per unit of the bar's cross-section."""
        return energy * self.density_scale * self.boundary_width
