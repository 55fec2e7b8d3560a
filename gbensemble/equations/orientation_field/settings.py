"""The settings of the paper's equation."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator

from gbensemble.equations import initial, values
from gbensemble.equations.settings import (
    INITIAL,
    NAMES,
    NUMBERS,
    SOLVER,
    Count,
    NonNegative,
    Positive,
    Refusals,
    Series,
    Settings,
    lower,
    setting,
)


class OrientationSettings(Settings):
    heading = "Only for the paper's equation (the default)"

    amplitude: NonNegative = setting(
        3.141592653589793, INITIAL, "Random slopes are drawn within ± this.", NUMBERS
    )
    layer: Annotated[tuple[Series, ...], PlainValidator(values.parse_layers)] = setting(
        (), INITIAL, "A boundary between flat grains, as centre:width:slope. Repeatable."
    )
    smooth: NonNegative = setting(0, INITIAL, "Rounds the layers' corners over this length.")
    ripple: (
        Annotated[Series, PlainValidator(partial(values.parse_fields, form="amplitude:length"))]
        | None
    ) = setting(None, INITIAL, "amplitude:length adds amplitude × sin(x / length).")
    noise: NonNegative = setting(
        0, INITIAL, "Adds seeded slopes within ± this to layers or a scan.", NUMBERS
    )

    scheme: Annotated[Literal["integrated", "paper"], BeforeValidator(lower)] = setting(
        "integrated",
        SOLVER,
        "integrated, or the paper's stencil, which pins boundaries to the mesh. "
        "With the method explicit, the default is paper.",
        NAMES,
    )
    tolerance: NonNegative = setting(
        1e-3, SOLVER, "A run has reached its steady state when max |dθ/dt| is below this.", NUMBERS
    )
    method: Annotated[
        Literal["auto", "implicit", "rosenbrock", "explicit"], BeforeValidator(lower)
    ] = setting(
        "auto",
        SOLVER,
        "auto takes implicit or rosenbrock for each run. explicit is the paper's method (slow).",
        NAMES,
    )
    step_tolerance: Annotated[Positive, Field(le=1e-3)] = setting(
        1e-3, SOLVER, "Scales the error that a step may make. It can only be tightened.", NUMBERS
    )
    max_steps: Count | None = setting(None, SOLVER, "A run fails after trying this many steps.")
    form: Annotated[Literal["flux", "j2"], BeforeValidator(lower)] = setting(
        "flux", SOLVER, "flux, or the unsound j2 form of the paper's appendix B."
    )
    allow_ill_posed: bool = setting(
        False, SOLVER, "Permit the j2 form, and α = 0 where J2 < 0, with the explicit method."
    )

    @classmethod
    def defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        if given.get("height") is None:
            return {}
        if initial.kind_of(given) in (initial.NOISE, initial.VORONOI):
            return {"t_end": 10, "initial_size": 6}
        return {"t_end": 10}

    def completed(self, others: Mapping[str, list[Any]] = {}) -> Self:
        # The methods of one grid solve the same equations.
        methods = {self.method, *(str(name).lower() for name in others.get("method", []))}
        adapted = self.with_defaults(scheme="paper" if "explicit" in methods else "integrated")
        chooses = adapted.scheme == "integrated" and not self.is_given("dx")
        return adapted.with_defaults(refine="auto" if chooses else 1)

    @property
    def has_kinks(self) -> bool:
        return max(self.alpha) > 0 and not (self.initial_size or self.smooth)

    def recorded(self) -> dict[str, Any]:
        layers = [values.join(layer, ":") for layer in self.layer] or None
        ripple = self.ripple and values.join(self.ripple, ":")
        return super().recorded() | {"layer": layers, "ripple": ripple}

    def needs(self) -> dict[str, tuple[str, bool]]:
        controlled = "a method other than explicit", self.method != "explicit"
        return super().needs() | {"step_tolerance": controlled}

    def refusals(self) -> Refusals:
        # The amplitude has a value by default, so one that is not used is only warned of.
        unused = [
            (name, need)
            for name, need in initial.unused_settings(self.initial_condition).items()
            if name != "amplitude" and getattr(self, name) != type(self).model_fields[name].default
        ]
        return [
            *(self._refusals_in_a_plane() if self.is_plane else []),
            (
                self.boundary == "periodic" and not self.is_plane,
                "boundary periodic is for a plane. Give height, or another boundary",
            ),
            *super().refusals(),
            *(
                (True, f"{name} needs {need}. Give that, or leave {name} out")
                for name, need in unused
            ),
            (
                self.form == "j2" and not self.allow_ill_posed,
                "form j2 is unsound at kinks. To see that, set allow_ill_posed and method explicit",
            ),
            (
                self.form == "j2" and self.is_given("scheme") and self.scheme != "paper",
                "form j2 belongs to the paper's stencil. Leave the scheme out",
            ),
            (
                self.allow_ill_posed and self.method != "explicit",
                "allow_ill_posed needs the paper's method. Set method to explicit",
            ),
        ]

    def _refusals_in_a_plane(self) -> Refusals:
        return [
            (
                self.method not in ("auto", "implicit"),
                f"method {self.method} is for a bar, and a plane has only implicit. Leave it out",
            ),
            (
                self.scheme == "paper",
                "scheme paper is for a bar: the paper has no stencil for a plane. Leave it out",
            ),
            (
                self.form == "j2" or self.allow_ill_posed,
                "form j2 and allow_ill_posed are for a bar, and not for a plane. Leave them out",
            ),
            (
                self.amplitude != math.pi,
                "amplitude is for a bar's random slopes. A plane starts from grains: "
                "set initial_size",
            ),
            (0 in self.alpha, "alpha: 0 is ill-posed in a plane. Use a value above 0"),
        ]
