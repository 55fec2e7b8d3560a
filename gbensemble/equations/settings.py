"""The settings that all equations have. Each equation adds its own, in a subclass.

Keywords, options, TOML keys and a store's attributes are views of these classes.
"""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from gbensemble import limits
from gbensemble.arguments import ScanSource
from gbensemble.crystal.symmetry import SYMMETRIES, laue_class
from gbensemble.equations import initial, values
from gbensemble.inputs.quantities import unit_named
from gbensemble.text import printable


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("is not a number. Give one")
    return values.as_written(value)


def _unit(value: Any) -> Any:
    return unit_named(str(value)) or value


def lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def as_equation_name(value: Any) -> Any:
    """In the usual spelling."""
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


def _laue_class(value: Any) -> Any:
    return laue_class(str(value))


def _refinement(value: Any) -> int | str:
    text = str(value).strip().lower().removesuffix(".0")
    if text != "auto" and not (text.isdecimal() and 1 <= int(text[:20]) <= limits.CELLS):
        raise ValueError(f"is not auto, or a whole number from 1 to {limits.CELLS:,}")
    return text if text == "auto" else int(text)


Number = Annotated[float, BeforeValidator(_no_truth_value), Field(allow_inf_nan=False, le=1e30)]
Positive = Annotated[Number, Field(gt=0), Field(ge=1e-30)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_no_truth_value), Field(ge=1, le=2**62)]
ColumnName = Annotated[str, BeforeValidator(str)]
AngleUnit = Annotated[Literal["deg", "rad"], BeforeValidator(_unit)]
Symmetry = Literal[*SYMMETRIES]  # type: ignore[valid-type]
Series = tuple[float, ...]
Refusals = list[tuple[Any, str]]  # whether each way of being wrong applies, and what to say then

ENSEMBLE = "Runs"
EQUATION = "Equation"
TABLE = "Energy table"
INITIAL = "Initial condition"
SCAN = "Line scan or EBSD map"
SOLVER = "Solver"


# How a setting that a grid may vary takes several values.
NUMBERS, NAMES = "numbers", "names"


def setting(default: Any, group: str, description: str, varies: str = "") -> Any:
    return Field(
        default,
        title=group,
        description=description,
        validate_default=True,
        json_schema_extra={"varies": varies},
    )


class Settings(BaseModel):
    """The settings of one study. A field's title is its group.

    α, seeds and model vary within a study. Other settings have one value here: see `study.grid`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")
    heading: ClassVar[str]  # over the equation's own settings, in the help
    usual_dx: ClassVar[float] = 0.1
    first_snapshot: ClassVar[float] = 1e-4
    meaningless: ClassVar[tuple[str, ...]] = ()  # shared settings that the equation refuses

    alpha: Annotated[Series, PlainValidator(values.parse_series)] = setting(
        0.37,
        ENSEMBLE,
        "α, the weight of the penalty on kinks: boundaries are about √α wide. "
        "Write 0.37, a list 0.1,0.37,1, or a range 0.1:1 (10 values), 0.1:1:4 or 0.01:1:5:log.",
    )
    seeds: Annotated[tuple[int, ...], PlainValidator(values.parse_seeds)] = setting(
        20,
        ENSEMBLE,
        "The random initial conditions, or a map's rows (all by default). "
        "100 is 0 to 99, 100:200 is 100 to 199, 3,7 is those two.",
    )
    model: Annotated[tuple[str, ...], PlainValidator(values.parse_models)] = setting(
        "both",
        ENSEMBLE,
        "sed (the smooth fit), ced (the cusped fit), both, read-shockley, none (φ = 0), "
        "isotropic (in the phase field), or a model of your own. Write several as sed,none.",
    )

    equation: Annotated[
        Literal["orientation", "phase-field"], BeforeValidator(as_equation_name)
    ] = setting(
        "orientation",
        EQUATION,
        "orientation is the paper's. In phase-field, boundaries have the fit's energy. That "
        "needs a plane, and has the defaults dx 0.25 and t_end 100.",
    )

    data: Any = setting(
        "al-110",
        TABLE,
        "The table of boundary energies: your own file, paper, or a metal (al, au, cu, ni) and an "
        "axis (100, 110, 111), as cu-110.",
        NAMES,
    )
    angle_column: ColumnName | None = setting(None, TABLE, "Its name, or its number from 1.")
    energy_column: ColumnName | None = setting(None, TABLE, "Its name, or its number from 1.")
    angle_unit: AngleUnit | None = setting(None, TABLE, "deg or rad, if the file does not say.")
    duplicates: Annotated[Literal["lowest", "mean"], BeforeValidator(lower)] | None = setting(
        None, TABLE, "lowest or mean, for an angle that has several energies."
    )
    energy_scale: Positive | None = setting(
        None, TABLE, "Divides the energies. By default it puts the highest at 2.1.", NUMBERS
    )
    min_depth: NonNegative = setting(
        0, TABLE, "Least depth of a well, in J/m² (or the table's own unit).", NUMBERS
    )
    cusp_width: Annotated[Positive, Field(ge=1e-6, le=1)] = setting(
        0.01, TABLE, "The width over which each cusp is rounded, in radians.", NUMBERS
    )
    cutoff_angle: Annotated[Positive, Field(ge=2, le=90)] = setting(
        15.0, TABLE, "The angle at which the model read-shockley levels off, in degrees.", NUMBERS
    )
    arch: Annotated[Literal["parabola", "data"], BeforeValidator(lower)] = setting(
        "parabola",
        TABLE,
        "CED between its cusps: the paper's parabola, or data to pass through every point.",
        NAMES,
    )

    length: Positive = setting(
        100, INITIAL, "The length of the bar or the plane, in boundary widths.", NUMBERS
    )
    height: Positive | None = setting(
        None, INITIAL, "Makes the study a plane, of this height. A map is cropped to it.", NUMBERS
    )
    initial_size: Annotated[Positive, Field(ge=1)] | None = setting(
        None,
        INITIAL,
        "Start each seed from its own Voronoi grains of this mean size. In a plane, 6 by default.",
        NUMBERS,
    )

    scan: Annotated[ScanSource, PlainValidator(values.as_scan)] | None = setting(
        None,
        SCAN,
        "Start from this line scan, or from each row of this map (.ctf, .ang, .h5, .h5oina, "
        ".dream3d or columns). A plane or a volume takes the map whole.",
    )
    crop: Annotated[str, BeforeValidator(values.as_crop)] | None = setting(
        None, SCAN, "Take a part of the map, in its own coordinates: x0:x1,y0:y1, and any z0:z1."
    )
    position_column: ColumnName | None = setting(None, SCAN, "Its name, or its number from 1.")
    y_column: ColumnName | None = setting(None, SCAN, "For the y of a map: its name or number.")
    orientation_column: ColumnName | None = setting(None, SCAN, "Its name, or its number from 1.")
    position_unit: Annotated[Literal["m", "mm", "um", "nm"], BeforeValidator(_unit)] | None = (
        setting(None, SCAN, "m, mm, um or nm, if the file does not say.")
    )
    orientation_unit: AngleUnit | None = setting(
        None, SCAN, "deg or rad, if the file does not say."
    )
    symmetry: Annotated[Symmetry, BeforeValidator(_laue_class)] | None = setting(
        None, SCAN, "cubic, hexagonal, tetragonal, …, for a texture or if the file does not say."
    )
    phase: ColumnName | None = setting(
        None, SCAN, "Of a map with several, the phase to take: its number or name."
    )
    min_confidence: Annotated[Number, Field(ge=0)] = setting(
        0.1, SCAN, "Points of a lower confidence index count as unindexed."
    )
    wrap: NonNegative = setting(360, SCAN, "Degrees after which orientations repeat; 0 for never.")
    boundary_width: Positive | None = setting(None, SCAN, "The width l of a boundary, in metres.")

    dx: Positive = setting(
        0.1, SOLVER, "The mesh on which θ is kept. If given, it is the solver's mesh too.", NUMBERS
    )
    refine: Annotated[int | str, PlainValidator(_refinement)] = setting(
        "auto",
        SOLVER,
        "The solver's mesh is dx over this whole number. auto takes one that is fine enough, "
        "and on a bar has coarser cells within grains. "
        "With dx or the paper's scheme, the default is 1.",
    )
    boundary: Annotated[
        Literal["guided", "clamped", "pinned", "free", "periodic"], BeforeValidator(lower)
    ] = setting(
        "guided",
        SOLVER,
        "The boundary condition. On a bar guided, clamped, pinned or free, and in a plane guided "
        "or periodic.",
        NAMES,
    )
    t_end: Positive = setting(
        1000, SOLVER, "A run stops at this time at the latest. In a plane, 10 by default."
    )
    snapshots: Annotated[Count, Field(le=limits.SNAPSHOTS)] = setting(
        36, SOLVER, "How many log-spaced times follow t = 0."
    )
    times: (
        Annotated[Series, PlainValidator(partial(values.parse_series, limit=limits.SNAPSHOTS + 1))]
        | None
    ) = setting(None, SOLVER, "Snapshot times, written like α. 0 and t_end are added.")
    profiles: bool = setting(True, SOLVER, "Keep θ at each snapshot.")
    backend: Annotated[Literal["numba", "numpy"], BeforeValidator(lower)] = setting(
        "numba", SOLVER, "numba or numpy (slow)."
    )

    @classmethod
    def takes(cls, name: str) -> bool:
        """Whether a setting has a meaning in this equation."""
        return name in cls.model_fields and name not in cls.meaningless

    @classmethod
    def defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults that differ from the fields' own, beside the given settings."""
        return {}

    def completed(self, others: Mapping[str, list[Any]] = {}) -> Self:
        """With the defaults that follow from the given settings, or from a grid's `others`."""
        return self.with_defaults(dx=self.usual_dx, refine=1 if self.is_given("dx") else "auto")

    def is_given(self, name: str) -> bool:
        return name in self.model_fields_set

    @property
    def is_plane(self) -> bool:
        return self.height is not None

    @property
    def sides(self) -> list[float]:
        """The length, and any height and depth."""
        return [self.length, *([self.height] if self.height else [])]

    @property
    def seeds_add_to_start(self) -> bool:
        """Whether each seed adds something of its own to layers or a scan."""
        return bool(dict(self).get("noise"))

    def timed(self, energy_scale: float, energy_unit: str) -> Self:
        """With any `t_end` that follows from physical settings, once the table is known."""
        return self

    @property
    def has_kinks(self) -> bool:
        """Whether the energy of the initial condition depends on the mesh."""
        return False

    @property
    def initial_condition(self) -> initial.Kind:
        """Noise, Voronoi grains, layers or a scan."""
        return initial.kind_of(dict(self))

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy with other defaults, for the settings that were not given."""
        unset = {name: v for name, v in defaults.items() if name not in self.model_fields_set}
        return self.model_construct(set(self.model_fields_set), **(dict(self) | unset))

    def recorded(self) -> dict[str, Any]:
        """The settings that all runs share, as JSON values."""
        fields = type(self).model_fields
        fixed = {name: value for name, value in self if fields[name].title != ENSEMBLE}
        scan = self.scan and printable(self.scan.name)
        return fixed | {"scan": scan, "times": self.times and list(self.times)}

    def needs(self) -> dict[str, tuple[str, bool]]:
        """For each setting that has an effect only beside others: those, and if they are there."""
        unused = initial.unused_settings(self.initial_condition)
        return {name: (need, False) for name, need in unused.items()}

    def refusals(self) -> Refusals:
        """Each way in which the settings may not go together."""
        runs = len(self.alpha) * len(self.seeds) * len(self.model)
        asked = [kind.chosen_by for kind in initial.kinds_asked(dict(self))]
        return [
            (
                self.is_plane and self.boundary not in ("guided", "periodic"),
                f"boundary {self.boundary} is for a bar. In a plane use guided or periodic",
            ),
            (
                self.boundary == "periodic" and self.scan,
                "a measured map does not repeat, so a plane from one is not periodic. Use guided",
            ),
            (
                runs > limits.RUNS,
                f"{runs:,} runs are over the limit of {limits.RUNS:,} a store. Split the study",
            ),
            (
                self.times and self.times[-1] > self.t_end * (1 + 1e-11),
                f"times go beyond t_end = {self.t_end:g}. Raise t_end",
            ),
            (len(asked) > 1, f"{' and '.join(asked)} are each an initial condition. Give one"),
        ]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for wrong, message in self.refusals():
            if wrong:
                raise ValueError(message)
        return self
