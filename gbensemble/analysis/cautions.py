"""What a reader of a result must be told: runs that were left out, and other reasons for care."""

import warnings

import numpy as np
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.analysis.contrast import contrast_of
from gbensemble.analysis.convergence import TOLERANCE
from gbensemble.analysis.statistics import FEW


def on_undecided(windows: xr.Dataset) -> list[str]:
    """A sentence if there are too few seeds to judge some of these windows."""
    if not (count := int(windows.undecided.sum())):
        return []
    if windows.seeds.where(windows.undecided == 1).max() == 1:
        return ["One seed was run on a finer mesh, and cannot show that the mesh has converged."]
    return [
        f"In {count} of {int(windows.undecided.count())} cases the seeds cannot tell whether the "
        f"mesh has converged: a finer one changes the number of grains by over {TOLERANCE:.0%} at "
        "some time, but within the margin of that change. Check the mesh on more seeds."
    ]


def on_unpaired(result: xr.Dataset) -> list[str]:
    """A sentence if the two sides of a result are not paired."""
    if result.attrs.get("paired", True):
        return []
    first, second = contrast_of(result).labels
    return [f"{first} and {second} share no initial conditions, so the intervals are unpaired."]


def on_unlike_starts(result: xr.Dataset) -> list[str]:
    """A sentence if the two sides of a result differ before any time has passed."""
    if "initial_gap" not in result.attrs:
        return []
    gap, contrast = result.attrs["initial_gap"], contrast_of(result)
    known = f" At t = 0, {contrast.gap} is {gap:+.1f} grains." if np.isfinite(gap) else ""
    cause = " Each table's last angle sets the orientations of its Voronoi grains."
    return [
        "The two sides start apart, so a later difference is no finding about coarsening."
        + known
        + (cause if contrast.by == "data" else "")
    ]


def on_failed_checks(count: int) -> list[str]:
    """A sentence if so many runs failed on the finer mesh."""
    said = f"{count:,} runs of the mesh check failed on the finer mesh, and are left out of it."
    return [said] if count else []


def warn_of_cautions(result: xr.Dataset) -> None:
    """For a public function."""
    failed = on_failed_checks(result.attrs.get("failed_checks", 0))
    undecided = on_undecided(result) if "undecided" in result else []
    for sentence in (*on_unpaired(result), *on_unlike_starts(result), *failed, *undecided):
        warnings.warn(sentence, stacklevel=3)


# Their differences have long tails, which take this many pairs to show.
SKEWED, ENOUGH_IF_SKEWED = ("grain_size", "t_final"), 30


# With fewer grains than this, the rare bar of one or two decides the mean grain size.
ENOUGH_GRAINS = 6


def cautions(table: xr.Dataset) -> list[str]:
    """The runs that were left out, and other reasons for care."""
    counts, contrast = table.attrs, contrast_of(table)
    notes = on_unpaired(table) + on_failed_checks(counts["failed_checks"])
    notes += [
        f"{counts[kind]:,} of {counts['runs']:,} runs {text}."
        for kind, text in {
            "pending": "are pending, which drops their pairs",
            "failed": "failed, which drops their pairs",
            "unpaired": f"have no run of the other {contrast.by} with their seed, and are left out",
            "damaged": "have lost data, which drops their pairs. Run `gbens status STORE --verify`",
        }.items()
        if counts[kind]
    ]
    if counts["censored"] and table.pairs.where(table.metric == "t_final", 0).any():
        notes.append(
            f"{counts['censored']:,} of {counts['runs']:,} runs reached t_end before equilibrium "
            "(censored). Their final values are those at t_end, and so is their time: the means "
            "of the time of equilibrium are lower bounds."
        )
    if "min_size" in counts:
        notes.append(f"Grains smaller than {counts['min_size']:g} count as boundary (in widths).")
    if "grain_angle" in counts:
        notes.append(selection.equation_in(table).words.grain_rule.format(counts["grain_angle"]))
    if "grain_count" in table.metric and table.metric.isin(["grain_size", "energy"]).any():
        grains = table.sel(metric="grain_count")
        fewer = grains[list(contrast.columns)].to_dataarray().min("variable")
        if ((fewer < ENOUGH_GRAINS) & (grains.pairs > 1)).any():
            notes.append(
                f"Where under {ENOUGH_GRAINS} grains are left, the intervals of grain size and "
                "energy may be too narrow. Use a greater length, or quote the number of grains."
            )
    return notes + _on_samples(table)


def _on_samples(table: xr.Dataset) -> list[str]:
    block = selection.block_of(table)
    samples = (table.pairs // block).where(table.pairs > 1)
    unit, remedy = ("pairs", "Add seeds") if block == 1 else ("blocks", "Use a larger map")
    notes = []
    if block > 1:
        notes.append(
            "Neighbouring rows of the map cut the same grains, so intervals and tests resample "
            f"blocks of {block} rows."
        )
    if (samples < FEW).any():
        notes.append(f"With fewer than {FEW} {unit}, an interval may be too narrow. {remedy}.")
    elif (samples.where(table.metric.isin(SKEWED)) < ENOUGH_IF_SKEWED).any():
        notes.append(
            f"Grain size and the time of equilibrium are skewed: with fewer than "
            f"{ENOUGH_IF_SKEWED} {unit}, their intervals may be too narrow. {remedy}."
        )
    return notes
