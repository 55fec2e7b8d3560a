"""What is to be said about a study's table and its two fits."""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from gbensemble.energy.density import Fit, Misfit, misfits, wells_where_sed_is_sharper
from gbensemble.energy.fits import working_min_depth
from gbensemble.energy.names import CUSPED, FITS, SMOOTH, label
from gbensemble.energy.table import SCALED_PEAK, EnergyTable, depths
from gbensemble.equations.settings import EQUATION, TABLE
from gbensemble.errors import InputError
from gbensemble.study.settings import names_in
from gbensemble.study.study import Study

# The angles at which tilt and twist boundaries repeat or mirror themselves, in degrees.
_SYMMETRIC_ENDS = np.array([30, 45, 60, 90, 120, 180, 360])
_MANY_SHALLOW_TROUGHS = 10


def fits_of(study: Study) -> list[Fit]:
    """SED, and CED if the table has such a fit."""
    densities = [study.fit(SMOOTH)]
    with suppress(InputError):
        densities.append(study.fit(CUSPED))
    return densities


def describe(misfit: Misfit, table: EnergyTable) -> str:
    """Such as "0.33 at 15° where the data are 0.6 J/m², a gap of 45% of their range"."""
    data = f"{misfit.data:.3g} {table.unit}".strip()
    return (
        f"{misfit.fit:.3g} at {math.degrees(misfit.angle):.3g}° where the data are {data}, "
        f"a gap of {misfit.share:.0%} of their range"
    )


def on_fits(studies: Iterable[Study]) -> list[str]:
    """The ways in which the fits may misrepresent their tables, each said once."""
    shaping = [
        *names_in(EQUATION, TABLE),
        "texture",
    ]  # the combinations of a grid mostly share these
    distinct = {
        (study.table, repr([dict(study.settings).get(name) for name in shaping])): study
        for study in studies
    }
    said = (sentence for study in distinct.values() for sentence in _on_its_fits(study))
    return list(dict.fromkeys(said))


def _on_its_fits(study: Study) -> list[str]:
    table, settings = study.table, study.settings
    if not set(FITS) & set(settings.model):
        found = study.equation.table_warnings(study, settings.model[0])
        return [f"{table.name}: {sentence}" for sentence in found]
    densities = [fit for fit in fits_of(study) if fit.name in settings.model]
    found = _on_noise(study) + _on_the_end(study)
    found += study.equation.table_warnings(study, densities[0].name)
    for density in densities:
        if large := [misfit for misfit in misfits(density, table) if misfit.large]:
            found.append(
                f"{label(density.name)} misfits the table: it is {describe(large[0], table)}. "
                + _remedy(density.name, study)
            )
    if len(densities) == 2 and (
        wells := wells_where_sed_is_sharper(densities[0], densities[1], settings.cusp_width)
    ):
        places = ", ".join(f"{math.degrees(well):.4g}°" for well in wells[:5])
        found.append(
            f"SED is the sharper fit at {places}, so this is no comparison of smooth with cusped. "
            "With --arch data they differ only by the cusps."
        )
    return [f"{table.name}: {sentence}" for sentence in found]


def _remedy(model: str, study: Study) -> str:
    if model == CUSPED and study.settings.arch == "parabola":
        return "--arch data passes through every point."
    return "Lower --min-depth." if study.settings.min_depth else "Add rows around that angle."


def _on_noise(study: Study) -> list[str]:
    table, small = study.table, 0.03 * float(study.table.energies.max())
    count = int((depths(table) < small).sum())
    if study.settings.min_depth or count < _MANY_SHALLOW_TROUGHS:
        return []
    depth = working_min_depth(table, small, study.settings.cusp_width) or small
    return [
        f"{count} troughs are shallower than {small:.2g} {table.unit}".strip()
        + f", and each counts as a well. If they are noise, set --min-depth {depth:.2g}."
    ]


def _on_the_end(study: Study) -> list[str]:
    """A table that stops on a falling flank gets a well there, by the mirror at its last angle."""
    table, wells = study.table, study.fit(SMOOTH).wells
    last = math.degrees(table.angles[-1])
    symmetric = table.ends_at_same_crystal or abs(_SYMMETRIC_ENDS - last).min() < 1
    if wells[-1] < table.angles[-1] or symmetric:
        return []
    return [
        f"it ends at {last:.4g}° on its way down, which makes a well there and a period of "
        f"{2 * last:.4g}°. If the data only stop short, add a row at the angle where the crystal "
        "repeats, with energy 0."
    ]


def on_spans(studies: Iterable[Study]) -> list[str]:
    """A sentence for each own model whose span is not that of the Voronoi grains' orientations."""
    said = [
        f"{model.name}: its span is {math.degrees(model.period / 2):.4g}°, but the Voronoi grains "
        f"take orientations from 0 to {math.degrees(study.table.angles[-1]):.4g}°, the last angle "
        f"of the table {study.table.name}. To match them, use a table that ends at the span."
        for study in studies
        for model in study.own_models
        if study.settings.initial_size
        and not math.isclose(model.period / 2, study.table.angles[-1], rel_tol=1e-3)
    ]
    return list(dict.fromkeys(said))


def on_scales(studies: Iterable[Study]) -> list[str]:
    """A sentence if tables were each divided by their own scale, and so are not on one."""
    own_scale = [study for study in studies if study.scale == study.table.default_scale]
    if len({study.scale for study in own_scale}) < 2:
        return []
    return [
        f"Each table is scaled to a peak of {SCALED_PEAK}, so only their shapes differ, and not "
        "their heights. To put them on one scale, give --energy-scale."
    ]


def scaling(study: Study) -> str:
    """What is done to the energies of a table that has its own scale."""
    return (
        f"{study.table.name}: its energies are divided by "
        + f"{study.scale:.4g} {study.table.unit}".strip()
        + f", for a peak of {SCALED_PEAK}. So only its shape counts, unless --energy-scale is set."
    )
