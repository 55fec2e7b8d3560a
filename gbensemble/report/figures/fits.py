"""The models' energy densities, and the table that some of them fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gbensemble.energy.density import EnergyDensity, Fit
from gbensemble.energy.names import label
from gbensemble.report.figures.style import Axes, colour, facets, legend_above, title
from gbensemble.study.study import Study


def draw_fits(
    study: Study,
    densities: Sequence[EnergyDensity],
    ax: Axes = None,
    attributes: Mapping[str, Any] = {},
    alpha: float = 0.37,
) -> Axes:
    """φ and a boundary's energy in the study's equation over the table, and under them J."""
    with facets(ax, 2) as axes:
        _draw(study, densities, attributes, alpha, *axes[:, 0])
    return axes[:, 0]


def _draw(
    study: Study,
    densities: Sequence[EnergyDensity],
    attributes: Mapping[str, Any],
    alpha: float,
    energy: Axes,
    flux: Axes,
) -> None:
    table, (angle_label, energy_label, flux_label) = study.table, study.equation.words.fit_axes
    for density in densities:
        edges = density.pieces.x
        # Evenly along the axis, and within each piece too, or the cusps would be missed.
        within = np.interp(np.arange(0, edges.size - 1, 1 / 16), np.arange(edges.size), edges)
        slope = np.union1d(within, np.linspace(0, edges[-1], 1000))
        style = {"color": colour(density.name, attributes), "label": label(density.name)}
        energy.plot(slope, density(slope), linewidth=1.2, **style)
        flux.plot(slope, density(slope, 1), linewidth=1.2, **style)
        angles = np.linspace(0, edges[-1], 400)
        of_boundaries = study.equation.boundary_energies(study, density, alpha, angles)
        for energies in of_boundaries.values():
            energy.plot(angles, energies, "--", linewidth=1.2, color=style["color"])
    for name in of_boundaries:
        energy.plot([], [], "--", color="0.2", label=name)
    if isinstance(first := densities[0], Fit):
        points = table.angles, table.energies / first.scale
        energy.plot(*points, "o", color="0.2", ms=2, label="table")
    wells = np.hstack([(density.wells, density(density.wells)) for density in densities])
    energy.plot(*wells, "o", ms=7, mfc="none", mec="0.2", label="wells")
    energy.set_ylabel(energy_label)
    energy.set_ymargin(0.05)
    handles = energy.get_legend_handles_labels()
    legend_above(flux, *handles, columns=3)
    title(energy, table.name[:30])
    flux.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    flux.set(xlabel=angle_label, ylabel=flux_label)
