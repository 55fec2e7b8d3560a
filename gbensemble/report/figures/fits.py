"""The models' energy densities, and the table that some of them fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gbensemble.energy.density import EnergyDensity, Fit
from gbensemble.energy.names import label
from gbensemble.energy.table import EnergyTable
from gbensemble.equations.phase_field.model import BoundaryEnergy
from gbensemble.report.figures.style import Axes, colour, facets, legend_above, title


def draw_fits(
    table: EnergyTable,
    densities: Sequence[EnergyDensity],
    ax: Axes = None,
    attributes: Mapping[str, Any] = {},
    alpha: float = 0.37,
    least_energy: float = 0.0,
) -> Axes:
    """φ and a boundary's energy over the table's points, and under them J.

    That energy is the phase field's with a `least_energy`, and else a relaxed one's at this α.
    """
    with facets(ax, 2) as axes:
        _draw(table, densities, attributes, alpha, least_energy, *axes[:, 0])
    return axes[:, 0]


def _draw(
    table: EnergyTable,
    densities: Sequence[EnergyDensity],
    attributes: Mapping[str, Any],
    alpha: float,
    least_energy: float,
    energy: Axes,
    flux: Axes,
) -> None:
    for density in densities:
        edges = density.pieces.x
        # Evenly along the axis, and within each piece too, or the cusps would be missed.
        within = np.interp(np.arange(0, edges.size - 1, 1 / 16), np.arange(edges.size), edges)
        slope = np.union1d(within, np.linspace(0, edges[-1], 1000))
        style = {"color": colour(density.name, attributes), "label": label(density.name)}
        energy.plot(slope, density(slope), linewidth=1.2, **style)
        flux.plot(slope, density(slope, 1), linewidth=1.2, **style)
        if alpha > 0:
            angles = np.linspace(0, edges[-1], 200)
            relaxed = density.boundary_energy(angles, alpha)
            energy.plot(angles, relaxed, "--", linewidth=1.2, color=style["color"])
        if least_energy:
            floor = BoundaryEnergy(density, least_energy).floor
            energy.axhline(floor, linestyle="--", linewidth=0.8, color=style["color"])
    if least_energy:
        energy.plot([], [], "--", color="0.2", label="least boundary energy")
    if alpha > 0:
        energy.plot([], [], "--", color="0.2", label=f"relaxed boundary, α = {alpha:.3g}")
    if isinstance(first := densities[0], Fit):
        points = table.angles, table.energies / first.scale
        energy.plot(*points, "o", color="0.2", ms=2, label="table")
    wells = np.hstack([(density.wells, density(density.wells)) for density in densities])
    energy.plot(*wells, "o", ms=7, mfc="none", mec="0.2", label="wells")
    energy.set_ylabel("φ, and boundary energy")
    energy.set_ymargin(0.05)
    handles = energy.get_legend_handles_labels()
    legend_above(flux, *handles, columns=3)
    title(energy, table.name[:30])
    flux.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    if least_energy:
        energy.set_ylabel("boundary energy")
        flux.set(xlabel="misorientation (rad)", ylabel="its derivative")
    else:
        flux.set(xlabel="slope u, or misorientation (rad)", ylabel="J = dφ/du")
