"""Crystal directions as people write them, and the special boundaries that turn about one."""

import re
from typing import NamedTuple, Self

_ADVICE = "Write 1,1,0, or for a hexagonal crystal four indices such as 1,1,-2,0"


def parse_indices(text: str) -> tuple[float, ...]:
    """From such as 1,1,0, <110> or [2 -1 -1 0]."""
    bare = text.replace("−", "-").strip(" '[]<>⟨⟩()")
    words = (
        re.findall(r"-?\d", bare) if re.fullmatch(r"(-?\d)+", bare) else re.split(r"[ ,;/]+", bare)
    )
    if len(words) not in (3, 4) or not all(re.fullmatch(r"[-+]?\d{1,6}(\.\d*)?", w) for w in words):
        raise ValueError(f"is no direction. {_ADVICE}")
    indices = tuple(map(float, words))
    if not any(indices):
        raise ValueError(f"has no length. {_ADVICE}")
    if len(indices) == 4 and abs(sum(indices[:3])) > 1e-6:
        raise ValueError(f"has four indices, whose first three must add up to 0. {_ADVICE}")
    return indices


class SpecialRow(NamedTuple):
    axis: tuple[float, ...]
    degrees: float
    energy: float  # in J/m², or else in the unit of the table
    mobility: float = 1.0
    name: str = ""

    @property
    def is_twin(self) -> bool:
        return "twin" in self.name.lower()

    def checked(self) -> Self:
        """Raises a ValueError that goes on from the row's name."""
        if not 0 < abs(self.degrees) < 360:
            raise ValueError(f"has the angle {self.degrees:g}°. Give one between 0° and 360°")
        if not 0 <= self.energy < 1e30:
            raise ValueError(f"has the energy {self.energy:g}. Give 0 or more")
        if not 0 <= self.mobility <= 1:
            raise ValueError(
                f"has the mobility {self.mobility:g}. Give it as a share of a general boundary's, "
                "from 0 to 1"
            )
        return self
