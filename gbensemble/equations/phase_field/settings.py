"""The settings of the phase field."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from gbensemble.equations.settings import (
    EQUATION,
    NUMBERS,
    SCAN,
    Count,
    Positive,
    Refusals,
    Settings,
    setting,
)


class PhaseFieldSettings(Settings):
    heading = "Only for the phase field (--equation phase-field)"
    usual_dx, first_snapshot = 0.25, 0.1
    meaningless = ("alpha",)  # a store keeps that label of its runs, as 0

    least_energy: Annotated[Positive, Field(le=1)] = setting(
        0.05, EQUATION, "No boundary has less than this share of the highest energy.", NUMBERS
    )

    segment_angle: Annotated[Positive, Field(le=60)] = setting(
        5.0, SCAN, "In a map, neighbouring points within so many degrees are one grain."
    )
    min_points: Count = setting(
        4, SCAN, "In a map, a grain of fewer points goes to its neighbours."
    )

    @classmethod
    def defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        grains = {} if given.get("scan") else {"initial_size": 6}
        return {"alpha": 0, "t_end": 100, **grains}

    @property
    def is_plane(self) -> bool:
        return True

    @property
    def has_crystals(self) -> bool:
        """Whether grains have Euler angles in the place of θ. A map of those sets the symmetry."""
        return bool(self.scan and self.symmetry)

    def refusals(self) -> Refusals:
        no_plane = self.height is None and self.scan is None
        advice = "the phase field needs a plane. Give height, or a map as scan"
        return [(no_plane, advice), *super().refusals()]
