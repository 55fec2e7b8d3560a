"""Which measured points count: those of one phase, and of enough confidence."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from gbensemble.errors import InputError
from gbensemble.inputs.points import Phase, Points

# Other phases with no more than this share of the points are taken for errors of indexing.
_STRAYS = 0.02


def is_indexed(angles: Any) -> Any:
    """For angles as (..., angle)."""
    return np.isfinite(angles).all(axis=-1)


def _without(points: Points, unwanted: Any) -> Points:
    return replace(points, angles=np.where(unwanted[:, None], np.nan, points.angles))


def confident(file: str, points: Points, least: float) -> tuple[Points, list[str]]:
    """The points with the doubtful ones unindexed, and what was done, in words."""
    if (confidence := points.confidence) is None:
        return points, []
    points = _without(points, confidence < 0)
    indexed = confidence[is_indexed(points.angles)]
    doubtful = int((indexed < least).sum())
    if not doubtful:
        return points, []
    if np.nanmax(indexed) == 0:  # some programs write no other value
        return points, ["its confidence is 0 throughout, and is ignored"]
    if doubtful == indexed.size:
        raise InputError(
            f"{file}: no point has a confidence of {least:g}, and the highest is "
            f"{indexed.max():g}. "
            "Lower --min-confidence."
        )
    said = f"{doubtful:,} point{'s' * (doubtful > 1)} of confidence under {least:g} left out"
    return _without(points, confidence < least), [said]


def of_one_phase(file: str, points: Points, wanted: str | None) -> tuple[Points, Phase | None]:
    """The points with those of other phases unindexed, and the phase, if the file has any."""
    indexed = is_indexed(points.angles)
    if not indexed.any():
        raise InputError(f"{file}: no point is indexed. Check the file.")
    if points.phases is None:
        if wanted is not None:
            raise InputError(f"{file}: it has no column of phases. Leave --phase out.")
        return points, None

    numbers, counts = np.unique(points.phases[indexed], return_counts=True)
    found = {float(n): points.declared.get(n, Phase(f"{n:g}", None)) for n in numbers}
    listed = ", ".join(
        f"{number:g}{'' if phase.name == f'{number:g}' else f' {phase.name}'}: {count:,} points"
        for (number, phase), count in zip(found.items(), counts[:8], strict=False)
    )
    if wanted is not None:
        named = [n for n, phase in found.items() if phase.name.lower() == wanted.strip().lower()]
        matches = [n for n in found if f"{n:g}" == wanted.strip()] or named
        if len(matches) != 1:
            raise InputError(
                f"{file}: {'several phases' if matches else 'no indexed points'} are of the phase "
                f"{wanted!r} ({listed}). Give --phase one of those numbers."
            )
        (number,) = matches
    elif (strays := counts.sum() - counts.max()) > _STRAYS * counts.sum():
        raise InputError(
            f"{file}: it holds several phases ({listed}), and the model has one. Pick one phase "
            "with --phase, by its number or name. The others then count as unindexed."
        )
    else:
        number = float(numbers[counts.argmax()])
        if strays:
            warnings.warn(
                f"{file}: {strays:,} of {counts.sum():,} points are of another phase than "
                f"{found[number].name}, and count as unindexed.",
                stacklevel=2,
            )
    return _without(points, points.phases != number), found[number]
