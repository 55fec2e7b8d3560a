"""The kinds of initial condition: noise, Voronoi grains, layers, and a measured scan.

Each says which settings belong to it, what θ a seed gets, and whether seeds differ. A new kind is a
class in `KINDS`, and its settings are fields of `Settings`.
"""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gbensemble import formats, limits
from gbensemble.arguments import Array
from gbensemble.equations.orientation_field.profiles import Layer, layers_profile
from gbensemble.equations.orientation_field.space import Space, space_of
from gbensemble.errors import InputError
from gbensemble.microstructure.grains import Polycrystal

if TYPE_CHECKING:
    from gbensemble.inputs.scans import Scan
    from gbensemble.study.settings import Settings
    from gbensemble.study.study import Study

# In radians. A smaller step across a periodic edge is far within the grain rule.
_SEAM_STEP = 1e-3


@dataclass(frozen=True)
class InitialCondition(ABC):
    settings: Settings

    name: ClassVar[str]  # as in "it needs …"
    chosen_by: ClassVar[str]  # the setting that asks for this kind
    uses: ClassVar[tuple[str, ...]] = ()  # its other settings
    random: ClassVar[bool] = True  # whether each seed draws a θ of its own from nothing
    needs_file: ClassVar[bool] = False
    follows_table: ClassVar[bool] = False  # whether θ depends on the table's last angle
    straight_boundaries: ClassVar[bool] = False  # no curvature drives those: they need a finer mesh

    @abstractmethod
    def theta(self, study: Study, seeds: list[int]) -> Array:
        """The θ of each seed, as (run, ...)."""

    def polycrystal(self, study: Study, seed: int) -> Polycrystal:
        """The grains of one seed, for the phase field."""
        raise InputError(f"the phase field cannot start from {self.name}. Use Voronoi grains.")

    def shared_theta(self, space: Space, scan: Scan | None) -> Array | None:
        """What all seeds have in common, if anything. A store keeps it as `start`."""
        return None

    def seeds_differ(self, study: Study) -> bool:
        """Whether two seeds give two runs."""
        return True

    def has_kinks(self) -> bool:
        """If so, its energy depends on the mesh."""
        return True

    def check(self, study: Study) -> None:
        """Refuse what cannot be made in this study's space."""
        return None


class Noise(InitialCondition):
    """Random slopes, in which there are no grains yet."""

    name, chosen_by = "random slopes as the initial condition", "amplitude"

    def theta(self, study: Study, seeds: list[int]) -> Array:
        return study.space.noise(seeds, self.settings.amplitude)

    def check(self, study: Study) -> None:
        self.theta(study, [])  # refuses a bar that is too long to draw slopes for


class Voronoi(InitialCondition):
    """Grains around random centres, with orientations up to the table's last angle."""

    name, chosen_by, follows_table = "Voronoi grains", "initial_size", True

    def theta(self, study: Study, seeds: list[int]) -> Array:
        size, span = self._size, study.table.angles[-1]
        return np.array([study.space.voronoi_grains(seed, size, span) for seed in seeds])

    def polycrystal(self, study: Study, seed: int) -> Polycrystal:
        grains: Polycrystal = study.space.voronoi_grains(seed, self._size, study.table.angles[-1])
        return grains

    def has_kinks(self) -> bool:
        return False

    def check(self, study: Study) -> None:
        if (count := study.space.count_of_size(self._size)) > limits.GRAINS:
            raise InputError(
                f"initial_size: {self._size:g} makes {count:,} grains, over the limit of "
                f"{limits.GRAINS:,}. Use larger grains, or a smaller {study.space.name}."
            )

    @property
    def _size(self) -> float:
        return self.settings.initial_size or 0.0


class _Given(InitialCondition):
    """One θ, with any ripple, to which each seed adds its noise."""

    random = False

    @abstractmethod
    def _without_ripple(self, space: Space, scan: Scan | None) -> Array: ...

    def shared_theta(self, space: Space, scan: Scan | None) -> Array:
        theta = self._without_ripple(space, scan)
        if self.settings.ripple:
            amplitude, length = self.settings.ripple
            theta += amplitude * np.sin(space.coordinates["x"] / length)
        return theta

    def theta(self, study: Study, seeds: list[int]) -> Array:
        shared: Any = study.start
        noise = study.space.noise(seeds, self.settings.noise)
        return np.asarray((shared[seeds] if study.is_map else shared) + noise)

    def seeds_differ(self, study: Study) -> bool:
        return bool(self.settings.noise or study.is_map)

    def check(self, study: Study) -> None:
        study.space.noise([], 0.0)  # refuses a bar that is too long to draw slopes for


class Layers(_Given):
    """Flat grains, joined by boundaries of given width and slope. In a plane they run along y."""

    name, chosen_by, uses = "layers", "layer", ("smooth", "ripple", "noise")
    straight_boundaries = True

    def _without_ripple(self, space: Space, scan: Scan | None) -> Array:
        layers = [Layer(*layer) for layer in self.settings.layer]
        along_x = layers_profile(space.coordinates["x"], layers, self.settings.smooth)
        return along_x + np.zeros(space.shape)

    def has_kinks(self) -> bool:
        return not self.settings.smooth

    def check(self, study: Study) -> None:
        super().check(study)
        if study.space.periodic:
            self._check_seam(study)

    def _check_seam(self, study: Study) -> None:
        """In a periodic plane, θ must come back to where it began."""
        along_x = self.shared_theta(space_of(study.space.cells[-1:], study.space.dx), None)
        if abs(step := along_x[-1] - along_x[0]) <= _SEAM_STEP:
            return
        cause = (
            f"layer: θ changes by {step:.3g} along the periodic plane, which makes a step where "
            "its edges join"
        )
        if study.store_format < formats.PERIODIC_LAYERS:
            warnings.warn(f"{cause}. The store keeps that initial condition.", stacklevel=2)
            return
        ripple = ", fit whole waves of the ripple into the length" if self.settings.ripple else ""
        raise InputError(f"{cause}. Add a layer that turns θ back{ripple}, or use boundary guided.")


class Measured(_Given):
    """A line scan, the rows of a map, or a whole map in a plane."""

    name, chosen_by, uses = "a scan", "scan", ("ripple", "noise")
    needs_file = True

    def _without_ripple(self, space: Space, scan: Scan | None) -> Array:
        assert scan is not None
        return scan.on_mesh(**space.coordinates)

    def polycrystal(self, study: Study, seed: int) -> Polycrystal:
        assert study.start is not None
        if study.euler is None:
            grains = Polycrystal.of_regions(study.start, periodic=False)
            return replace(grains, periods=study.wrap if study.is_revised else ())
        return Polycrystal(study.start.astype(np.int32), study.euler, self.settings.symmetry)


# Noise is what a study has that asks for no other.
KINDS: tuple[type[InitialCondition], ...] = (Measured, Layers, Voronoi, Noise)


def kinds_asked(given: Mapping[Any, Any]) -> list[type[InitialCondition]]:
    """Those that these settings, or the attributes and coordinates of a dataset, ask for."""
    values = {kind: given.get(kind.chosen_by) for kind in KINDS if kind is not Noise}
    return [kind for kind, value in values.items() if value is not None and not _is_empty(value)]


def _is_empty(value: Any) -> bool:
    return isinstance(value, list | tuple) and not value


def kind_of(given: Mapping[Any, Any]) -> type[InitialCondition]:
    """The one that a study with these settings has."""
    return next(iter(kinds_asked(given)), Noise)


def settings_of(*kinds: type[InitialCondition]) -> list[str]:
    """The names of all settings of these kinds."""
    return list(dict.fromkeys(name for kind in kinds for name in (kind.chosen_by, *kind.uses)))


def unused_settings(kind: type[InitialCondition]) -> dict[str, str]:
    """Those of the other kinds, each with what it would need."""
    return {
        name: " or ".join(other.name for other in KINDS if name in settings_of(other))
        for name in settings_of(*KINDS)
        if name not in settings_of(kind)
    }


def refusals(settings: Settings) -> list[tuple[Any, str]]:
    """Each way in which these settings may not make one initial condition, and what to say then."""
    asked = [kind.chosen_by for kind in kinds_asked(dict(settings))]
    found = [(len(asked) > 1, f"{' and '.join(asked)} are each an initial condition. Give one")]
    for name, need in unused_settings(kind_of(dict(settings))).items():
        # The amplitude has a value by default, so one that is not used is only warned of.
        default = type(settings).model_fields[name].default
        given = name != Noise.chosen_by and getattr(settings, name) != default
        found.append((given, f"{name} needs {need}. Give that, or leave {name} out"))
    return found
