"""The two equations: the paper's, for the orientation, and the phase field.

Each says which settings it takes, what a run starts from, what is stored, and how grains count.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from gbensemble import formats, limits
from gbensemble.equations import initial
from gbensemble.equations.orientation_field.grain_rule import GRAIN_ANGLE
from gbensemble.equations.orientation_field.plane.discretisation import Plane
from gbensemble.equations.orientation_field.settings import defaults, refusals, refusals_of_edges
from gbensemble.equations.orientation_field.space import Profile, Space
from gbensemble.equations.phase_field.grains import PlaneOfIds, PolycrystalPlane
from gbensemble.equations.phase_field.model import WIDTH, BoundaryEnergy
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import Polycrystal

if TYPE_CHECKING:
    from gbensemble.study.settings import Settings
    from gbensemble.study.study import Study


class Equation(ABC):
    name: ClassVar[str]
    in_words: ClassVar[str]  # as the answer names it. The paper's goes without saying.
    unused: ClassVar[tuple[str, ...]]  # the settings that have no meaning in it
    profile: ClassVar[str]  # the variable in which grains are found
    has_grain_ids: ClassVar[bool]  # whether that holds each node's grain, and not its θ
    dx: ClassVar[float]  # by default
    first_snapshot: ClassVar[float]
    quoted_time: ClassVar[float]  # the answer prefers the snapshot nearest this
    grain_angle: ClassVar[float]  # of the stored counts, in degrees
    other_grain_angle: ClassVar[float]  # with which the answer counts again
    rule_in_words: ClassVar[str]  # a sentence, with a place for the angle

    @property
    def has_alpha(self) -> bool:
        return "alpha" not in self.unused

    def plane_for(self, store_format: int) -> type[Plane]:
        """The kind of plane that has its grain rule."""
        return Plane

    @abstractmethod
    def other_rule_in_words(self, angle: float | None) -> str:
        """How `other_grain_angle` counts, for a reader who has seen the count by `angle`."""

    @abstractmethod
    def defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Those that these settings take in place of a bar's."""

    @abstractmethod
    def refusals(self, settings: Settings) -> list[tuple[Any, str]]:
        """Each way in which the settings may not suit it or their space, and what to say then."""

    @abstractmethod
    def starts(self, study: Study, seeds: list[int]) -> Sequence[Profile]:
        """What the solver starts each seed from."""

    @abstractmethod
    def starts_from(self, study: Study, thetas: Any) -> Sequence[Profile]:
        """Likewise for a user's array of θ, as (run, ...)."""

    @abstractmethod
    def check(self, study: Study) -> None:
        """Refuse a study that it cannot solve."""


class Orientation(Equation):
    """The paper's equation, in which grains turn."""

    name, in_words = "orientation", ""
    profile, has_grain_ids = "theta", False
    unused = ("least_energy", "segment_angle", "min_points")
    dx, first_snapshot, quoted_time = 0.1, 1e-4, 1.0
    grain_angle, other_grain_angle = GRAIN_ANGLE, 20.0
    rule_in_words = "A grain turns by at most {:g}° over one width."

    def other_rule_in_words(self, angle: float | None) -> str:
        first = angle or self.grain_angle
        return f"with a grain angle of {self.other_grain_angle:g}° in place of {first:g}°"

    def defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return defaults(given)

    def refusals(self, settings: Settings) -> list[tuple[Any, str]]:
        no_width = settings.height is not None and 0 in settings.alpha
        return [
            *refusals(settings),
            (no_width, "alpha: 0 is ill-posed in a plane. Use a value above 0"),
        ]

    def starts(self, study: Study, seeds: list[int]) -> Any:
        return study.initial_theta(seeds)

    def starts_from(self, study: Study, thetas: Any) -> Any:
        return thetas

    def check(self, study: Study) -> None:
        settings = study.settings
        if (
            settings.initial_condition.random
            and 0 in settings.alpha
            and not settings.allow_ill_posed
        ):
            raise InputError(
                "alpha: 0 with a random initial condition is ill-posed, as that has slopes where "
                "J2 < 0. Use a value above 0."
            )


class PhaseField(Equation):
    """Each grain keeps its orientation, and each boundary has its model's energy."""

    name, in_words = "phase-field", "with the phase field"
    profile, has_grain_ids = "grain", True
    unused = (
        "alpha",
        *initial.settings_of(initial.Noise, initial.Layers),
        *("scheme", "method", "form", "allow_ill_posed"),
        *("tolerance", "step_tolerance", "max_steps"),
    )
    dx, first_snapshot, quoted_time = 0.25, 0.1, 100.0
    grain_angle, other_grain_angle = 0.0, 10.0
    rule_in_words = "Neighbours under {:g}° apart count as one grain."

    def plane_for(self, store_format: int) -> type[Plane]:
        return PolycrystalPlane if store_format >= formats.REVISED_SOLVERS else PlaneOfIds

    def other_rule_in_words(self, angle: float | None) -> str:
        return f"with neighbours under {self.other_grain_angle:g}° apart as one grain"

    def defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        grains = {} if given.get("scan") else {"initial_size": 6}
        return {"alpha": 0, "t_end": 100, **grains}

    def refusals(self, settings: Settings) -> list[tuple[Any, str]]:
        no_plane = settings.height is None and settings.scan is None
        return [
            (no_plane, "the phase field needs a plane. Give height, or a map as scan"),
            *refusals_of_edges(settings),
        ]

    def starts(self, study: Study, seeds: list[int]) -> list[Polycrystal]:
        return [study.settings.initial_condition.polycrystal(study, seed) for seed in seeds]

    def starts_from(self, study: Study, thetas: Any) -> list[Polycrystal]:
        starts = [Polycrystal.of_regions(theta, study.space.periodic) for theta in thetas]
        way_out = "Give each grain one θ, with no ramp or noise, or use a finer mesh."
        self._check_plane(
            study, max(len(start.orientations) for start in starts), "theta0", way_out
        )
        return starts

    def check(self, study: Study) -> None:
        settings = study.settings
        if settings.scan:
            way_out = "Use a smaller dx, or raise segment_angle or min_points."
            self._check_plane(study, self.starts(study, [0])[0].ids.size, "scan", way_out)
        else:
            grains = study.space.count_of_size(settings.initial_size or 0)
            self._check_plane(study, grains, "initial_size", "Use larger grains, or a smaller dx.")

    def _check_plane(self, study: Study, grains: int, source: str, way_out: str) -> None:
        refine = study.settings.refine
        plane = study.space.finer(refine if isinstance(refine, int) else 1)
        if min(plane.shape) < limits.FIELD_SIDE:
            raise InputError(
                f"the plane is {min(plane.shape)} nodes wide, and the phase field needs "
                f"{limits.FIELD_SIDE}. Use a larger plane, or a smaller dx."
            )
        if grains > (most := plane.nodes // limits.FIELD_NODES_A_GRAIN):
            raise InputError(
                f"{source}: it makes {grains:,} grains on {plane.nodes:,} nodes. A boundary is "
                f"{WIDTH} cells wide, so the limit is {most:,}. {way_out}"
            )
        for model in study.settings.model:
            if not study.boundary_energy(model).highest > 0:
                raise InputError(
                    f"model: {model} gives no boundary any energy, so nothing would move in the "
                    "phase field. Leave it out."
                )
            self._check_steps(study.boundary_energy(model), plane, study.settings.t_end)

    def _check_steps(self, energy: BoundaryEnergy, plane: Space, t_end: float) -> None:
        step, at_rest = energy.longest_step(plane.dx), energy.time_to_rest(plane.extents.prod())
        may_go_on = at_rest > limits.FIELD_STEPS * step
        most = limits.FIELD_STEPS if may_go_on else limits.FIELD_STEPS_TO_END
        if t_end > most * step:
            raise InputError(
                f"t_end: {t_end:g} is {t_end / step:.2g} steps away, over the limit of {most:.0e} "
                f"for this plane. Use a t_end of at most {0.9 * most * step:.2g}."
            )


ORIENTATION, PHASE_FIELD = Orientation(), PhaseField()


def equation_of(given: Mapping[Any, Any]) -> Equation:
    """The one that these settings, or the attributes of a dataset, name."""
    return PHASE_FIELD if as_name(given.get("equation")) == PHASE_FIELD.name else ORIENTATION


def as_name(value: Any) -> Any:
    """In the usual spelling."""
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value
