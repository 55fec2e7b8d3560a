"""What a user says about a map's file, and which of its angles are only marks for no angle."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbensemble import formats
from gbensemble.model import Array

TURN = {"rad": 2 * np.pi, "deg": 360.0}


@dataclass(frozen=True)
class Choices:
    """What the user says about a file's columns."""

    position_column: str | None = None
    orientation_column: str | None = None
    position_unit: str | None = None
    orientation_unit: str | None = None
    y_column: str | None = None
    is_map: bool = False  # whether the file must be one, as for a plane
    angles_repeat: bool = True  # else an angle of any size may be meant
    store_format: int = formats.FORMAT_VERSION  # whose rules of reading apply

    @property
    def is_revised(self) -> bool:
        """Whether a map is read by the present rules, and not by those of an older store."""
        return self.store_format >= formats.REVISED_MAPS


def dummy_points(angles: Array, unit: str | None, choices: Choices) -> NDArray[np.bool_]:
    """Which points, of (point, angle), hold a mark for "not indexed", such as 4π or −999.

    A mark is one value of two turns or more, where all others are within one turn.
    """
    sizes = abs(np.nan_to_num(angles))
    if choices.angles_repeat and choices.store_format >= formats.MAPS_IN_2D:
        largest = sizes.max(initial=0)
        turn = TURN[unit or ("rad" if abs(largest - 4 * np.pi) < 5e-3 else "deg")]
        beyond = sizes > 1.001 * turn
        if largest > 1.999 * turn and np.ptp(angles[beyond]) < 5e-3 and not beyond.all():
            return np.asarray(beyond.any(axis=1))
    return np.zeros(len(angles), bool)
