"""The settings of the phase field."""

import math
import warnings
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from gbensemble.crystal import textures
from gbensemble.equations.phase_field import notation
from gbensemble.equations.settings import (
    EQUATION,
    INITIAL,
    NAMES,
    NUMBERS,
    SCAN,
    Count,
    NonNegative,
    Positive,
    Refusals,
    Settings,
    lower,
    setting,
)
from gbensemble.equations.values import from_clock
from gbensemble.errors import InputError
from gbensemble.inputs.indices import SpecialRow

VOLUME_SNAPSHOTS = 13  # four in each power of ten, to keep the store small
Share = Annotated[NonNegative, Field(le=1)]


class PhaseFieldSettings(Settings):
    heading = "Only for the phase field (--equation phase-field)"
    usual_dx, first_snapshot = 0.25, 0.1
    meaningless = ("alpha",)  # a store keeps that label of its runs, as 0

    depth: Positive | None = setting(
        None, INITIAL, "Makes the study a volume, of this depth.", NUMBERS
    )
    texture: Annotated[str, BeforeValidator(textures.as_texture)] = setting(
        textures.FIBRE,
        INITIAL,
        "Of Voronoi grains: fibre (all turned about the table's axis), random, cube, goss, brass, "
        "copper, s, Euler angles such as 35/45/0, or a mixture such as cube:3+random:1.",
        NAMES,
    )
    texture_spread: Annotated[NonNegative, Field(le=45)] = setting(
        10.0, INITIAL, "The rms angle of the grains from their component, in degrees.", NUMBERS
    )
    particles: Share = setting(
        0, EQUATION, "The share of the area or volume that is in round inert particles.", NUMBERS
    )
    particle_size: Positive = setting(1, EQUATION, "Their diameter, in boundary widths.", NUMBERS)

    axis: Annotated[str, BeforeValidator(notation.as_axis)] | None = setting(
        None,
        EQUATION,
        "The table's tilt axis, such as 1,1,0. Bundled tables know theirs. With none, a "
        "boundary's energy sees only its angle.",
    )
    special: Annotated[str, BeforeValidator(notation.as_special)] | None = setting(
        None,
        EQUATION,
        "A file of further special boundaries: axis, angle, energy, and perhaps mobility and name.",
    )
    least_energy: Annotated[Positive, Field(le=1)] = setting(
        0.05, EQUATION, "No boundary has less than this share of the highest energy.", NUMBERS
    )
    mobility_law: Annotated[Literal["equal", "humphreys"], BeforeValidator(lower)] = setting(
        "equal", EQUATION, "equal, or humphreys for slow low-angle boundaries.", NAMES
    )
    twin_mobility: Share = setting(1, EQUATION, "Multiplies the mobility of twins.", NUMBERS)
    boundary_mobility: Positive | None = setting(
        None, EQUATION, "Of a general boundary, in m⁴/(J s). It puts times in seconds.", NUMBERS
    )
    anneal: Annotated[Positive, BeforeValidator(from_clock)] | None = setting(
        None, EQUATION, "How long, in seconds or as 10min or 2h. It takes t_end's place.", NUMBERS
    )

    segment_angle: Annotated[Positive, Field(le=60)] = setting(
        5.0, SCAN, "In a map, neighbouring points within so many degrees are one grain."
    )
    min_points: Count = setting(
        4, SCAN, "In a map, a grain of fewer points goes to its neighbours."
    )
    max_gap: Count = setting(
        5, SCAN, "In a map, an unindexed region over so many steps across is inert, not filled."
    )
    tiles: Annotated[str, BeforeValidator(notation.as_tiles)] | None = setting(
        None, SCAN, "Cuts a map into parts along x and y, such as 2x5. Each is a seed."
    )

    @classmethod
    def defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        grains = {} if given.get("scan") else {"initial_size": 6}
        end = {} if given.get("anneal") else {"t_end": 100}
        return {"alpha": 0, **end, **grains}

    @property
    def is_plane(self) -> bool:
        return True

    @property
    def sides(self) -> list[float]:
        return [*super().sides, *([self.depth] if self.depth else [])]

    @property
    def has_texture(self) -> bool:
        """Whether each seed draws whole crystals."""
        return bool(self.initial_size) and self.texture != textures.FIBRE

    @property
    def crystal_symmetry(self) -> str | None:
        """None if grains have θ in the place of Euler angles. A map of those sets `symmetry`."""
        if self.has_texture:
            return self.symmetry or "cubic"
        return self.symmetry if self.scan else None

    @property
    def has_crystals(self) -> bool:
        return self.crystal_symmetry is not None

    @property
    def special_rows(self) -> list[SpecialRow]:
        return notation.special_rows(self.special) if self.special else []

    @property
    def seeds_add_to_start(self) -> bool:
        return self.is_given("particles")

    def completed(self, others: Mapping[str, list[Any]] = {}) -> Self:
        few = {"snapshots": VOLUME_SNAPSHOTS} if self.depth else {}  # a map may have set it
        return super().completed(others).with_defaults(**few)

    def timed(self, energy_scale: float, energy_unit: str) -> Self:
        if not self.boundary_mobility:
            return self
        if not self.boundary_width:
            raise InputError(
                "boundary_mobility needs the unit of length. Give --boundary-width in metres, "
                "or for a map --position-unit."
            )
        if not energy_unit:
            warnings.warn("the table's energies have no unit, and count as J/m².", stacklevel=2)
        if not self.anneal:
            return self
        t_end = self.anneal * self.boundary_mobility * energy_scale / self.boundary_width**2
        if self.is_given("t_end") and not math.isclose(t_end, self.t_end, rel_tol=1e-9):
            raise InputError(f"anneal sets t_end, to {t_end:.6g}. Leave one of them out.")
        if self.times and self.times[-1] > t_end * (1 + 1e-11):
            raise InputError(
                f"times are in the model's units, and this anneal ends at {t_end:.6g}. Give "
                "earlier ones, or leave them out."
            )
        return self.model_copy(update={"t_end": float(f"{t_end:.12g}")})

    def needs(self) -> dict[str, tuple[str, bool]]:
        has_components = self.has_texture and self.texture != textures.RANDOM
        return super().needs() | {
            "texture": ("Voronoi grains", bool(self.initial_size)),
            "texture_spread": ("a texture with components", has_components),
            "symmetry": ("a scan or a texture", bool(self.scan) or self.has_texture),
            "particle_size": ("particles", bool(self.particles)),
            "boundary_width": ("nothing", True),
        }

    def refusals(self) -> Refusals:
        components = textures.components(self.texture) if self.has_texture else []
        is_rolled = any(component.name in textures.ROLLING for component in components)
        return [
            (
                self.height is None and self.scan is None,
                "the phase field needs a plane. Give height, and for a volume depth too, or a map",
            ),
            (
                self.anneal and not self.boundary_mobility,
                "anneal needs boundary_mobility, in m⁴/(J s), to tell how far grains grow. Give it",
            ),
            (
                self.boundary_mobility and self.boundary_mobility > 1e-3,
                "boundary_mobility is in m⁴/(J s), where a hot metal has 1e-16 to 1e-6. Convert it",
            ),
            (
                is_rolled and self.crystal_symmetry != "cubic",
                f"texture {self.texture} is one of cubic crystals. Give its Euler angles instead",
            ),
            *super().refusals(),
        ]
