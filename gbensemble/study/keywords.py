"""Written by `python -m gbensemble.study.signatures`, for editors. Do not edit."""

from typing import Any, TypedDict


class DensityKeywords(TypedDict, total=False):
    angle_column: Any
    energy_column: Any
    angle_unit: Any
    duplicates: Any
    energy_scale: Any
    min_depth: Any
    cusp_width: Any
    arch: Any


class SimulateKeywords(TypedDict, total=False):
    angle_column: Any
    energy_column: Any
    angle_unit: Any
    duplicates: Any
    energy_scale: Any
    min_depth: Any
    cusp_width: Any
    arch: Any
    dx: Any
    refine: Any
    scheme: Any
    boundary: Any
    t_end: Any
    tolerance: Any
    snapshots: Any
    times: Any
    profiles: Any
    method: Any
    backend: Any
    step_tolerance: Any
    max_steps: Any
    form: Any
    allow_ill_posed: Any


class SweepKeywords(TypedDict, total=False):
    model: Any
    data: Any
    angle_column: Any
    energy_column: Any
    angle_unit: Any
    duplicates: Any
    energy_scale: Any
    min_depth: Any
    cusp_width: Any
    arch: Any
    length: Any
    height: Any
    initial_size: Any
    amplitude: Any
    layer: Any
    smooth: Any
    ripple: Any
    noise: Any
    scan: Any
    position_column: Any
    y_column: Any
    orientation_column: Any
    position_unit: Any
    orientation_unit: Any
    symmetry: Any
    phase: Any
    min_confidence: Any
    wrap: Any
    boundary_width: Any
    dx: Any
    refine: Any
    scheme: Any
    boundary: Any
    t_end: Any
    tolerance: Any
    snapshots: Any
    times: Any
    profiles: Any
    method: Any
    backend: Any
    step_tolerance: Any
    max_steps: Any
    form: Any
    allow_ill_posed: Any


class SelectionKeywords(TypedDict, total=False):
    alpha: Any
    seeds: Any
    model: Any
    data: Any
    energy_scale: Any
    min_depth: Any
    cusp_width: Any
    arch: Any
    length: Any
    height: Any
    initial_size: Any
    amplitude: Any
    noise: Any
    dx: Any
    scheme: Any
    boundary: Any
    tolerance: Any
    method: Any
    step_tolerance: Any
