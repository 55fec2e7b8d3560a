"""The θ that runs start from: noise, Voronoi grains, layers, or a measured scan."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gbensemble import limits
from gbensemble.arguments import Array
from gbensemble.equations import initial
from gbensemble.equations.orientation_field.settings import OrientationSettings
from gbensemble.equations.problem import Problem
from gbensemble.errors import InputError
from gbensemble.grid import Grid, mesh
from gbensemble.inputs.scans import Scan
from gbensemble.microstructure.grains import voronoi_cells

# A random start has one slope for each such length, whatever the mesh.
RANDOM_SPACING = 0.1
# Voronoi grains are blurred by this standard deviation, which is that of a ramp one width wide.
_BLUR = 12**-0.5
# In radians. A smaller step across a periodic edge is far within the grain rule.
_SEAM_STEP = 1e-3


class Layer(NamedTuple):
    centre: float
    width: float
    slope: float


def initial_theta(problem: Problem[OrientationSettings], seeds: list[int]) -> Array:
    """The θ of each seed, as (run, ...)."""
    settings, grid = problem.settings, problem.space
    if settings.initial_condition is initial.NOISE:
        return noise(grid, seeds, settings.amplitude)
    if size := settings.initial_size:
        return np.array(
            [voronoi_theta(grid, seed, size, problem.table.angles[-1]) for seed in seeds]
        )
    shared: Any = problem.start
    own_noise = noise(grid, seeds, settings.noise)
    return np.asarray((shared[seeds] if problem.is_map else shared) + own_noise)


def shared_theta(settings: OrientationSettings, grid: Grid, scan: Scan | None) -> Array:
    """The scan or the layers, with any ripple. In a plane, layers run along y."""
    x, layers = grid.coordinates["x"], [Layer(*layer) for layer in settings.layer]
    if scan:
        theta = scan.on_mesh(**grid.coordinates)
    else:
        theta = layers_profile(x, layers, settings.smooth) + np.zeros(grid.shape)
    if settings.ripple:
        amplitude, length = settings.ripple
        theta += amplitude * np.sin(x / length)
    return theta


def check_seam(problem: Problem[OrientationSettings]) -> None:
    """In a periodic plane, layers must bring θ back to where it began."""
    along_x = shared_theta(problem.settings, Grid(problem.space.cells[-1:], problem.space.dx), None)
    if abs(step := along_x[-1] - along_x[0]) <= _SEAM_STEP:
        return
    cause = (
        f"layer: θ changes by {step:.3g} along the periodic plane, which makes a step where "
        "its edges join"
    )
    if not problem.conventions.periodic_layers:
        warnings.warn(f"{cause}. The store keeps that initial condition.", stacklevel=2)
        return
    ripple = ", fit whole waves of the ripple into the length" if problem.settings.ripple else ""
    raise InputError(f"{cause}. Add a layer that turns θ back{ripple}, or use boundary guided.")


def noise(grid: Grid, seeds: list[int], amplitude: float) -> Array:
    """A θ for each seed, with random slopes within ± `amplitude`."""
    if grid.ndim == 1:
        return random_slopes(seeds, grid.cells[0], grid.dx, amplitude)
    raster, reach = _raster(grid), amplitude * RANDOM_SPACING / 2
    shape = [nodes.size for nodes in raster]
    drawn = (np.random.default_rng(seed).uniform(-reach, reach, shape) for seed in seeds)
    return np.array([_sampled(grid, values, raster) for values in drawn])


def voronoi_theta(grid: Grid, seed: int, size: float, span: float) -> Array:
    """Grains of this mean size around random centres, with orientations from 0 to `span`."""
    from scipy.ndimage import gaussian_filter

    raster = _raster(grid)
    nearest, orientations = voronoi_cells(grid, seed, size, span, raster)
    blur = [_BLUR / (nodes[1] - nodes[0]) for nodes in raster]
    mode = "wrap" if grid.periodic else "mirror"
    return _sampled(grid, gaussian_filter(orientations[nearest], blur, mode=mode), raster)


def _raster(grid: Grid) -> list[Array]:
    """The nodes on which random fields are drawn. They are the same for all fine meshes."""
    counts = np.ceil(grid.extents / max(RANDOM_SPACING, grid.dx) - 1e-9).astype(int)
    return [
        np.linspace(0, side, count + 1)[: count + (not grid.periodic)]
        for side, count in zip(grid.extents, counts.clip(min=2), strict=True)
    ]


def _sampled(grid: Grid, values: Array, given_at: list[Array]) -> Array:
    """Values on other nodes, interpolated linearly onto the grid's."""
    for axis, nodes in enumerate(grid.coordinates.values()):
        period = grid.extents[axis] if grid.periodic else None
        along = given_at[axis]
        values = np.apply_along_axis(_interpolated, axis, values, nodes, along, period)
    return values


def _interpolated(values: Array, nodes: Array, given_at: Array, period: float | None) -> Array:
    return np.asarray(np.interp(nodes, given_at, values, period=period))


def random_slopes(seeds: Iterable[int], cells: int, dx: float, amplitude: float) -> Array:
    """θ(0) = 0 and slopes uniform in ±amplitude, as (run, node)."""
    count = math.ceil(cells * dx / RANDOM_SPACING * (1 - 1e-12))
    if count > 10 * limits.CELLS:
        raise InputError(f"length {cells * dx:g} is too long for random slopes. Use 1e6 or less.")
    corners, nodes = mesh(count, RANDOM_SPACING), mesh(cells, dx)
    seeds = list(seeds)
    profiles = np.empty((len(seeds), cells + 1))
    for profile, seed in zip(profiles, seeds, strict=True):
        slopes = np.random.default_rng(seed).uniform(-amplitude, amplitude, count)
        profile[:] = np.interp(nodes, corners, np.r_[0.0, np.cumsum(slopes * RANDOM_SPACING)])
    return profiles


def layers_profile(x: Array, layers: Sequence[Layer], smooth: float = 0.0) -> Array:
    """Flat grains joined by layers. With `smooth`, the slope turns on as tanh(x / smooth)."""

    def ramp(distance: Array) -> Array:
        if smooth == 0:
            return np.maximum(distance, 0.0)
        return smooth / 2 * np.logaddexp(0.0, 2 * distance / smooth)

    theta = np.zeros_like(x)
    for centre, width, slope in layers:
        if centre - width / 2 < -1e-9 or centre + width / 2 > x[-1] + 1e-9:
            raise InputError(
                f"layer {centre:g}:{width:g}:{slope:g} reaches outside the bar, 0 to {x[-1]:g}. "
                "Move it, or use a longer length."
            )
        inside = np.minimum(x - centre, width / 2 + 40 * smooth)  # keeps the far grain exactly flat
        theta += slope * (ramp(inside + width / 2) - ramp(inside - width / 2))
    return theta
