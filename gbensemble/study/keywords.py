"""Written by `python -m gbensemble.study.signatures`, for editors. Do not edit."""

# fmt: off
# ruff: noqa: E501

from collections.abc import Sequence
from typing import Literal, TypedDict

from gbensemble.arguments import Column, Layers, Models, Numbers, Path, Scan, Seeds, Table


class DensityKeywords(TypedDict, total=False):
    angle_column: Column | None
    energy_column: Column | None
    angle_unit: Literal["deg", "rad"] | None
    duplicates: Literal["lowest", "mean"] | None
    energy_scale: float | None
    min_depth: float | None
    cusp_width: float | None
    cutoff_angle: float | None
    arch: Literal["parabola", "data"] | None


class SimulateKeywords(TypedDict, total=False):
    equation: Literal["orientation", "phase-field"] | None
    angle_column: Column | None
    energy_column: Column | None
    angle_unit: Literal["deg", "rad"] | None
    duplicates: Literal["lowest", "mean"] | None
    energy_scale: float | None
    min_depth: float | None
    cusp_width: float | None
    cutoff_angle: float | None
    arch: Literal["parabola", "data"] | None
    dx: float | None
    refine: int | Literal["auto"] | None
    boundary: Literal["guided", "clamped", "pinned", "free", "periodic"] | None
    t_end: float | None
    snapshots: int | None
    times: Numbers | None
    profiles: bool | None
    backend: Literal["numba", "numpy"] | None
    scheme: Literal["integrated", "paper"] | None
    tolerance: float | None
    method: Literal["auto", "implicit", "rosenbrock", "explicit"] | None
    step_tolerance: float | None
    max_steps: int | None
    form: Literal["flux", "j2"] | None
    allow_ill_posed: bool | None
    particles: float | None
    particle_size: float | None
    axis: str | Sequence[float] | None
    special: Path | None
    least_energy: float | None
    mobility_law: Literal["equal", "humphreys"] | None
    twin_mobility: float | None
    boundary_mobility: float | None
    anneal: float | None
    boundary_width: float | None


class SweepKeywords(TypedDict, total=False):
    model: Models | None
    equation: Literal["orientation", "phase-field"] | None
    data: Table | Sequence[Table] | None
    angle_column: Column | None
    energy_column: Column | None
    angle_unit: Literal["deg", "rad"] | None
    duplicates: Literal["lowest", "mean"] | None
    energy_scale: Numbers | None
    min_depth: Numbers | None
    cusp_width: Numbers | None
    cutoff_angle: Numbers | None
    arch: Literal["parabola", "data"] | Sequence[Literal["parabola", "data"]] | None
    length: Numbers | None
    height: Numbers | None
    initial_size: Numbers | None
    scan: Scan | None
    crop: str | Sequence[Sequence[float]] | None
    position_column: Column | None
    y_column: Column | None
    orientation_column: Column | None
    position_unit: Literal["m", "mm", "um", "nm"] | None
    orientation_unit: Literal["deg", "rad"] | None
    symmetry: str | None
    phase: Column | None
    min_confidence: float | None
    wrap: float | None
    boundary_width: float | None
    dx: Numbers | None
    refine: int | Literal["auto"] | None
    boundary: Literal["guided", "clamped", "pinned", "free", "periodic"] | Sequence[Literal["guided", "clamped", "pinned", "free", "periodic"]] | None
    t_end: float | None
    snapshots: int | None
    times: Numbers | None
    profiles: bool | None
    backend: Literal["numba", "numpy"] | None
    amplitude: Numbers | None
    layer: Layers | None
    smooth: float | None
    ripple: str | Sequence[float] | None
    noise: Numbers | None
    scheme: Literal["integrated", "paper"] | Sequence[Literal["integrated", "paper"]] | None
    tolerance: Numbers | None
    method: Literal["auto", "implicit", "rosenbrock", "explicit"] | Sequence[Literal["auto", "implicit", "rosenbrock", "explicit"]] | None
    step_tolerance: Numbers | None
    max_steps: int | None
    form: Literal["flux", "j2"] | None
    allow_ill_posed: bool | None
    depth: Numbers | None
    texture: str | Sequence[str] | None
    texture_spread: Numbers | None
    particles: Numbers | None
    particle_size: Numbers | None
    axis: str | Sequence[float] | None
    special: Path | None
    least_energy: Numbers | None
    mobility_law: Literal["equal", "humphreys"] | Sequence[Literal["equal", "humphreys"]] | None
    twin_mobility: Numbers | None
    boundary_mobility: Numbers | None
    anneal: Numbers | None
    segment_angle: float | None
    min_points: int | None
    max_gap: int | None
    tiles: str | Sequence[int] | None


class SelectionKeywords(TypedDict, total=False):
    alpha: Numbers | None
    seeds: Seeds | None
    model: Models | None
    least_energy: Numbers | None
    data: Table | Sequence[Table] | None
    energy_scale: Numbers | None
    min_depth: Numbers | None
    cusp_width: Numbers | None
    cutoff_angle: Numbers | None
    arch: Literal["parabola", "data"] | Sequence[Literal["parabola", "data"]] | None
    length: Numbers | None
    height: Numbers | None
    initial_size: Numbers | None
    amplitude: Numbers | None
    noise: Numbers | None
    dx: Numbers | None
    scheme: Literal["integrated", "paper"] | Sequence[Literal["integrated", "paper"]] | None
    boundary: Literal["guided", "clamped", "pinned", "free", "periodic"] | Sequence[Literal["guided", "clamped", "pinned", "free", "periodic"]] | None
    tolerance: Numbers | None
    method: Literal["auto", "implicit", "rosenbrock", "explicit"] | Sequence[Literal["auto", "implicit", "rosenbrock", "explicit"]] | None
    step_tolerance: Numbers | None
    depth: Numbers | None
    texture_spread: Numbers | None
    particles: Numbers | None
    particle_size: Numbers | None
    twin_mobility: Numbers | None
    boundary_mobility: Numbers | None
    anneal: Numbers | None
    texture: str | Sequence[str] | None
    mobility_law: Literal["equal", "humphreys"] | Sequence[Literal["equal", "humphreys"]] | None
