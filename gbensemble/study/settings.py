"""Every setting, once. Keywords, options, TOML keys and a store's attributes are views of this."""

import difflib
import os
import reprlib
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from gbensemble import limits
from gbensemble.crystal.symmetry import laue_class
from gbensemble.equations import base, initial, values
from gbensemble.errors import InputError


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("is not a number. Give one")
    return values.as_written(value)


def _unit(value: Any) -> Any:
    from gbensemble.inputs.quantities import unit_named

    return unit_named(str(value)) or value


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _laue_class(value: Any) -> Any:
    return laue_class(str(value))


def _refinement(value: Any) -> int | str:
    text = str(value).strip().lower().removesuffix(".0")
    if text != "auto" and not (text.isdecimal() and 1 <= int(text[:20]) <= limits.CELLS):
        raise ValueError(f"is not auto, or a whole number from 1 to {limits.CELLS:,}")
    return text if text == "auto" else int(text)


_Number = Annotated[float, BeforeValidator(_no_truth_value), Field(allow_inf_nan=False, le=1e30)]
Positive = Annotated[_Number, Field(gt=0), Field(ge=1e-30)]
NonNegative = Annotated[_Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_no_truth_value), Field(ge=1, le=2**62)]
ColumnName = Annotated[str, BeforeValidator(str)]
AngleUnit = Annotated[Literal["deg", "rad"], BeforeValidator(_unit)]
Symmetry = Literal[
    "cubic",
    "hexagonal",
    "tetragonal",
    "orthorhombic",
    "monoclinic",
    "triclinic",
    "m-3",
    "6/m",
    "4/m",
    "-3",
]
Numbers = tuple[float, ...]

ENSEMBLE, EQUATION, TABLE, INITIAL, SCAN, SOLVER = (
    "Runs",
    "Equation",
    "Energy table",
    "Initial condition",
    "Line scan or EBSD map",
    "Solver",
)


# How a setting that a grid may vary takes several values.
NUMBERS, NAMES = "numbers", "names"


def _setting(default: Any, group: str, description: str, varies: str = "") -> Any:
    return Field(
        default,
        title=group,
        description=description,
        validate_default=True,
        json_schema_extra={"varies": varies},
    )


class Settings(BaseModel):
    """The settings of one study. A field's title is its group.

    α, seeds and model vary within a study. Other settings have one value here: see `grid`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    alpha: Annotated[Numbers, PlainValidator(values.parse_series)] = _setting(
        0.37,
        ENSEMBLE,
        "α, the weight of the penalty on kinks: boundaries are about √α wide. "
        "Write 0.37, a list 0.1,0.37,1, or a range 0.1:1 (10 values), 0.1:1:4 or 0.01:1:5:log.",
    )
    seeds: Annotated[tuple[int, ...], PlainValidator(values.parse_seeds)] = _setting(
        20,
        ENSEMBLE,
        "The random initial conditions, or a map's rows (all by default). "
        "100 is 0 to 99, 100:200 is 100 to 199, 3,7 is those two.",
    )
    model: Annotated[tuple[str, ...], PlainValidator(values.parse_models)] = _setting(
        "both",
        ENSEMBLE,
        "sed (the smooth fit), ced (the cusped fit), both, read-shockley, none (φ = 0), or a "
        "model of your own. Write several as sed,none.",
    )

    equation: Annotated[Literal["orientation", "phase-field"], BeforeValidator(base.as_name)] = (
        _setting(
            "orientation",
            EQUATION,
            "orientation is the paper's. In phase-field, boundaries have the fit's energy. That "
            "needs a plane, and has the defaults dx 0.25 and t_end 100.",
        )
    )
    least_energy: Annotated[Positive, Field(le=1)] = _setting(
        0.05,
        EQUATION,
        "In the phase field, no boundary has less than this share of the highest energy.",
        NUMBERS,
    )

    data: Any = _setting(
        "al-110",
        TABLE,
        "The table of boundary energies: your own file, paper, or a metal (al, au, cu, ni) and an "
        "axis (100, 110, 111), as cu-110.",
        NAMES,
    )
    angle_column: ColumnName | None = _setting(None, TABLE, "Its name, or its number from 1.")
    energy_column: ColumnName | None = _setting(None, TABLE, "Its name, or its number from 1.")
    angle_unit: AngleUnit | None = _setting(None, TABLE, "deg or rad, if the file does not say.")
    duplicates: Annotated[Literal["lowest", "mean"], BeforeValidator(_lower)] | None = _setting(
        None, TABLE, "lowest or mean, for an angle that has several energies."
    )
    energy_scale: Positive | None = _setting(
        None, TABLE, "Divides the energies. By default it puts the highest at 2.1.", NUMBERS
    )
    min_depth: NonNegative = _setting(
        0, TABLE, "Least depth of a well, in J/m² (or the table's own unit).", NUMBERS
    )
    cusp_width: Annotated[Positive, Field(ge=1e-6, le=1)] = _setting(
        0.01, TABLE, "The width over which each cusp is rounded, in radians.", NUMBERS
    )
    cutoff_angle: Annotated[Positive, Field(ge=2, le=90)] = _setting(
        15.0, TABLE, "The angle at which the model read-shockley levels off, in degrees.", NUMBERS
    )
    arch: Annotated[Literal["parabola", "data"], BeforeValidator(_lower)] = _setting(
        "parabola",
        TABLE,
        "CED between its cusps: the paper's parabola, or data to pass through every point.",
        NAMES,
    )

    length: Positive = _setting(
        100, INITIAL, "The length of the bar or the plane, in boundary widths.", NUMBERS
    )
    height: Positive | None = _setting(
        None, INITIAL, "Makes the study a plane, of this height. A map is cropped to it.", NUMBERS
    )
    initial_size: Annotated[Positive, Field(ge=1)] | None = _setting(
        None,
        INITIAL,
        "Start each seed from its own Voronoi grains of this mean size. In a plane, 6 by default.",
        NUMBERS,
    )
    amplitude: NonNegative = _setting(
        3.141592653589793, INITIAL, "Random slopes are drawn within ± this.", NUMBERS
    )
    layer: Annotated[tuple[Numbers, ...], PlainValidator(values.parse_layers)] = _setting(
        (), INITIAL, "A boundary between flat grains, as centre:width:slope. Repeatable."
    )
    smooth: NonNegative = _setting(0, INITIAL, "Rounds the layers' corners over this length.")
    ripple: (
        Annotated[Numbers, PlainValidator(partial(values.parse_fields, form="amplitude:length"))]
        | None
    ) = _setting(None, INITIAL, "amplitude:length adds amplitude × sin(x / length).")
    noise: NonNegative = _setting(
        0, INITIAL, "Adds seeded slopes within ± this to layers or a scan.", NUMBERS
    )

    scan: Path | None = _setting(
        None,
        SCAN,
        "Start from this line scan, or from each row of this map (.ctf, .ang, .h5, .h5oina or "
        "columns). A plane takes the map whole.",
    )
    position_column: ColumnName | None = _setting(None, SCAN, "Its name, or its number from 1.")
    y_column: ColumnName | None = _setting(None, SCAN, "Likewise, for the y of a map.")
    orientation_column: ColumnName | None = _setting(None, SCAN, "Its name, or its number from 1.")
    position_unit: Annotated[Literal["m", "mm", "um", "nm"], BeforeValidator(_unit)] | None = (
        _setting(None, SCAN, "m, mm, um or nm, if the file does not say.")
    )
    orientation_unit: AngleUnit | None = _setting(None, SCAN, "deg or rad, likewise.")
    symmetry: Annotated[Symmetry, BeforeValidator(_laue_class)] | None = _setting(
        None, SCAN, "cubic, hexagonal, tetragonal, …, for Euler angles, if the file does not say."
    )
    phase: ColumnName | None = _setting(
        None, SCAN, "Of a map with several, the phase to take: its number or name."
    )
    min_confidence: Annotated[_Number, Field(ge=0)] = _setting(
        0.1, SCAN, "Points of a lower confidence index count as unindexed."
    )
    wrap: NonNegative = _setting(360, SCAN, "Degrees after which orientations repeat; 0 for never.")
    segment_angle: Annotated[Positive, Field(le=60)] = _setting(
        5.0, SCAN, "For the phase field: neighbouring points within so many degrees are one grain."
    )
    min_points: Count = _setting(
        4, SCAN, "For the phase field: a grain of fewer points goes to its neighbours."
    )
    boundary_width: Positive | None = _setting(None, SCAN, "The width l of a boundary, in metres.")

    dx: Positive = _setting(
        0.1, SOLVER, "The mesh on which θ is kept. If given, it is the solver's mesh too.", NUMBERS
    )
    refine: Annotated[int | str, PlainValidator(_refinement)] = _setting(
        "auto",
        SOLVER,
        "The solver's mesh is dx over this whole number. auto takes one that is fine enough, "
        "and on a bar has coarser cells within grains. "
        "With dx or the paper's scheme, the default is 1.",
    )
    scheme: Annotated[Literal["integrated", "paper"], BeforeValidator(_lower)] = _setting(
        "integrated",
        SOLVER,
        "integrated, or the paper's stencil, which pins boundaries to the mesh. "
        "With the method explicit, the default is paper.",
        NAMES,
    )
    boundary: Annotated[
        Literal["guided", "clamped", "pinned", "free", "periodic"], BeforeValidator(_lower)
    ] = _setting(
        "guided",
        SOLVER,
        "The boundary condition. On a bar guided, clamped, pinned or free, and in a plane guided "
        "or periodic.",
        NAMES,
    )
    t_end: Positive = _setting(
        1000, SOLVER, "A run stops at this time at the latest. In a plane, 10 by default."
    )
    tolerance: NonNegative = _setting(
        1e-3, SOLVER, "A run has reached its steady state when max |dθ/dt| is below this.", NUMBERS
    )
    snapshots: Annotated[Count, Field(le=limits.SNAPSHOTS)] = _setting(
        36, SOLVER, "How many log-spaced times follow t = 0."
    )
    times: (
        Annotated[Numbers, PlainValidator(partial(values.parse_series, limit=limits.SNAPSHOTS + 1))]
        | None
    ) = _setting(None, SOLVER, "Snapshot times, written like α. 0 and t_end are added.")
    profiles: bool = _setting(True, SOLVER, "Keep θ at each snapshot.")
    method: Annotated[
        Literal["auto", "implicit", "rosenbrock", "explicit"], BeforeValidator(_lower)
    ] = _setting(
        "auto",
        SOLVER,
        "auto takes implicit or rosenbrock for each run. explicit is the paper's method (slow).",
        NAMES,
    )
    backend: Annotated[Literal["numba", "numpy"], BeforeValidator(_lower)] = _setting(
        "numba", SOLVER, "numba or numpy (slow)."
    )
    step_tolerance: Annotated[Positive, Field(le=1e-3)] = _setting(
        1e-3,
        SOLVER,
        "Scales the error that a step may make. It can only be tightened.",
        NUMBERS,
    )
    max_steps: Count | None = _setting(None, SOLVER, "A run fails after trying this many steps.")
    form: Annotated[Literal["flux", "j2"], BeforeValidator(_lower)] = _setting(
        "flux", SOLVER, "flux, or the unsound j2 form of the paper's appendix B."
    )
    allow_ill_posed: bool = _setting(
        False, SOLVER, "Permit the j2 form, and α = 0 where J2 < 0, with the explicit method."
    )

    @property
    def initial_condition(self) -> initial.InitialCondition:
        """Noise, Voronoi grains, layers or a scan."""
        return initial.kind_of(dict(self))(self)

    @property
    def solves(self) -> base.Equation:
        """The equation that is named."""
        return base.equation_of({"equation": self.equation})

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy with other defaults, for the settings that were not given."""
        unset = {name: v for name, v in defaults.items() if name not in self.model_fields_set}
        return self.model_construct(set(self.model_fields_set), **(dict(self) | unset))

    def with_default_scheme(self, scheme: str) -> Self:
        """As `with_defaults`, and with the default of `refine` that follows from the scheme."""
        adapted = self.with_defaults(scheme=scheme)
        chooses = adapted.scheme == "integrated" and "dx" not in adapted.model_fields_set
        return adapted.with_defaults(refine="auto" if chooses else 1)

    @model_validator(mode="before")
    @classmethod
    def _with_defaults_of_its_equation(cls, given: dict[str, Any]) -> dict[str, Any]:
        equation = base.equation_of(given)
        if unused := [name for name in equation.unused if name in given]:
            raise ValueError(
                f"{unused[0]} has no meaning in the equation {equation.name}. Leave it out, or "
                "choose the other equation"
            )
        return equation.defaults(given) | given

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        runs = len(self.alpha) * len(self.seeds) * len(self.model)
        for wrong, message in (
            *self.solves.refusals(self),
            (
                runs > limits.RUNS,
                f"{runs:,} runs are over the limit of {limits.RUNS:,} a store. Split the study",
            ),
            (
                self.times and self.times[-1] > self.t_end * (1 + 1e-11),
                f"times go beyond t_end = {self.t_end:g}. Raise t_end",
            ),
            *initial.refusals(self),
            (
                self.form == "j2" and not self.allow_ill_posed,
                "form j2 is unsound at kinks. To see that, set allow_ill_posed and method explicit",
            ),
            (
                self.form == "j2" and "scheme" in self.model_fields_set and self.scheme != "paper",
                "form j2 belongs to the paper's stencil. Leave the scheme out",
            ),
            (
                self.allow_ill_posed and self.method != "explicit",
                "allow_ill_posed needs the paper's method. Set method to explicit",
            ),
        ):
            if wrong:
                raise ValueError(message)
        return self


def _varying(kind: str) -> list[str]:
    fields = Settings.model_fields.items()
    return [name for name, field in fields if field.json_schema_extra == {"varies": kind}]


VARIABLE_NUMBERS, VARIABLE_NAMES = _varying(NUMBERS), _varying(NAMES)
# All settings that a grid may vary. Its combinations and its dimensions follow this order.
VARIABLE = [name for name in Settings.model_fields if name in VARIABLE_NUMBERS + VARIABLE_NAMES]
# The settings that take a list within one study.
_LISTS = ("alpha", "seeds", "model", "data", "layer", "ripple", "times")


def names_in(*groups: str) -> list[str]:
    """The names of the settings in these groups."""
    return [name for name, field in Settings.model_fields.items() if field.title in groups]


def parse_settings(given: Mapping[str, Any], allowed: list[str] | None = None) -> Settings:
    """Validate the settings of one study, of which None means the default. The error is one line.

    `allowed` limits which settings may be given.
    """
    refuse_unknown(given, allowed or list(Settings.model_fields))
    if values.is_list_of_tables(given.get("data")):
        raise _too_many("data")
    for name, value in given.items():
        if name not in _LISTS and values.is_list(value):
            raise _too_many(name)
    try:
        settings = Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as failure:
        raise _explained(failure.errors()[0], given) from None
    settings = settings.with_defaults(dx=settings.solves.dx)
    return settings.with_default_scheme("paper" if settings.method == "explicit" else "integrated")


def refuse_unknown(names: Iterable[str], allowed: list[str]) -> None:
    """Name the first setting that is not allowed, and the one that was probably meant."""
    if unknown := [name for name in names if name not in allowed]:
        close = difflib.get_close_matches(unknown[0].lower(), allowed, 1)
        advice = f"Did you mean {close[0]}?" if close else f"The settings are {', '.join(allowed)}."
        raise InputError(f"unknown setting {unknown[0]!r}. {advice}")


def bad_value(name: str, value: Any, cause: str) -> InputError:
    """The error for a setting's value. `cause` goes on from the value: "is too large. …"."""
    shown = os.fspath(value) if isinstance(value, str | Path) else reprlib.repr(value)
    return InputError(f"{name}: {shown[:60] or 'an empty value'} {cause}.")


def _too_many(name: str) -> InputError:
    if name in VARIABLE:
        return InputError(f"{name}: only a sweep takes several values. Give one here.")
    return InputError(
        f"{name}: it cannot vary within a store, so give one value. "
        f"These can: alpha, seeds, model, {', '.join(VARIABLE)}."
    )


def _explained(error: Mapping[str, Any], given: Mapping[str, Any]) -> InputError:
    """One of pydantic's errors, in our words."""
    if error["type"] == "value_error":  # raised by one of our validators
        cause = str(error["ctx"]["error"])
    else:
        cause = error["msg"].replace("Input should", "should")
    if not error["loc"]:
        return InputError(f"{cause}.")
    name = str(error["loc"][0])
    value = given[name]
    if name not in _LISTS and isinstance(value, str) and ("," in value or ":" in value):
        return _too_many(name)
    return bad_value(name, value, cause)
