"""Between physical units and the non-dimensional model, as in section 2 of the paper."""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

from gbensemble.errors import InputError


@dataclass(frozen=True)
class Units:
    """A material's scales, in SI: x = l x̃, t = t̃ / (M B) and α = 2 ε² / (B l⁴).

    The conversions take numbers, NumPy arrays or xarray objects. For lengths alone,
    `boundary_width` is enough, and figures then keep the model's own times and energies.
    """

    boundary_width: float  # l, in m
    mobility: float | None = None  # M, in m³ / (J s)
    density_scale: float | None = None  # B, in J / m³
    epsilon: float | None = None  # ε, in (J m)^½

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if not (1e-50 < value < 1e50 or (field.name == "epsilon" and value == 0)):
                raise InputError(
                    f"{field.name}: {value} is out of range. Give a positive SI value."
                )
        if (self.mobility is None) != (self.density_scale is None):
            raise InputError("mobility and density_scale set the time together. Give both or none.")

    @property
    def lengths_only(self) -> bool:
        """Whether there are no scales for time and energy."""
        return self.mobility is None

    def _given(self, name: str) -> float:
        value: float | None = getattr(self, name)
        if value is None:
            raise InputError(f"{name}: these units lack it. Give it to Units.")
        return value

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
        return (
            2
            * self._given("epsilon") ** 2
            / (self._given("density_scale") * math.pow(self.boundary_width, 4))
        )

    def metres(self, length: Any) -> Any:
        return length * self.boundary_width

    def seconds(self, time: Any) -> Any:
        return time / (self._given("mobility") * self._given("density_scale"))

    def joules_per_square_metre(self, energy: Any) -> Any:
        """F per unit of the bar's cross-section."""
        return energy * self._given("density_scale") * self.boundary_width
