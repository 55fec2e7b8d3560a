"""What is set against what: two models, or two values of a setting."""

import math
import shlex
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gbensemble.analysis import selection
from gbensemble.errors import InputError
from gbensemble.model import names
from gbensemble.study.values import is_list


class Contrast(NamedTuple):
    """The runs whose label `by` is `second`, against those where it is `first`."""

    by: str = "model"
    first: Any = names.SMOOTH
    second: Any = names.CUSPED
    chosen: bool = False  # else it is the paper's question, which nobody needs to spell out

    @property
    def sides(self) -> tuple[Any, Any]:
        return self.first, self.second

    @property
    def columns(self) -> tuple[str, str]:
        """What a result calls the two means."""
        return ("first", "second") if self.chosen else self.sides

    @property
    def labels(self) -> list[str]:
        """What a reader calls the two sides."""
        if self.by == "model":
            return [names.label(side) for side in self.sides]
        name = self.by.replace("alpha", "α")
        return [side if isinstance(side, str) else f"{name} {side:.10g}" for side in self.sides]

    @property
    def gap(self) -> str:
        """Such as "CED − SED"."""
        return " − ".join(reversed(self.labels))

    @property
    def attributes(self) -> dict[str, Any]:
        """What a result needs, for `contrast_of`."""
        return {"by": self.by, "between": list(self.sides)} if self.chosen else {}

    def combinations(self, dataset: xr.Dataset) -> list[str]:
        """The other labels of the runs, but for α and the seed."""
        return [name for name in ("model", *selection.varied(dataset)) if name != self.by]

    def runs(self, dataset: xr.Dataset) -> xr.Dataset:
        """The dataset without the runs that are on neither side."""
        if np.isin(dataset[self.by], self.sides).all():
            return dataset
        runs = selection.as_runs(dataset)
        return runs.isel(run=np.flatnonzero(np.isin(runs[self.by], self.sides)))


def contrast_of(result: xr.Dataset) -> Contrast:
    """The one that a result is about."""
    if "between" not in result.attrs:
        return Contrast()
    first, second = result.attrs["between"]
    return Contrast(result.attrs["by"], first, second, chosen=True)


def usual_contrast(dataset: xr.Dataset) -> Contrast | None:
    """The two fits if both are there, and else the first two models, if there are two."""
    models = _values(dataset, "model")
    if set(names.FITS) <= set(models):
        return Contrast()
    return Contrast("model", models[0], models[1], chosen=True) if len(models) > 1 else None


def choose_contrast(dataset: xr.Dataset, by: str = "model", between: Any = None) -> Contrast:
    """From a user's values. Without `between`, a setting must have just two values."""
    selection.require(dataset, *selection.LABELS)
    by, labels = str(by).replace("-", "_"), ["model", "alpha", *selection.varied(dataset)]
    labels = selection.worth_showing(labels, dataset)
    if by not in labels:
        raise InputError(
            f"by: {by[:40]} does not vary among these runs. Use {' or '.join(labels)}, or sweep a "
            "grid with several values of a setting."
        )
    values = _values(dataset, by)
    if between is None:
        if by == "model" and (usual := usual_contrast(dataset)):
            return usual
        if len(values) != 2:
            raise _which_two(by, values)
        between = values
    asked = list(between) if is_list(between) else str(between).split(",")
    if len(asked) != 2:
        raise InputError(f"between: give two values of {by}, and not {len(asked)}.")
    first, second = (_meant(wanted, by, values) for wanted in asked)
    if first == second:
        raise InputError(f"between: both values are {first}. Give two that differ.")
    return Contrast(by, first, second, chosen=True)


def _values(dataset: xr.Dataset, by: str) -> list[Any]:
    values: list[Any] = np.unique(dataset[by]).tolist()
    return names.in_order(values) if by == "model" else values


def _meant(wanted: Any, by: str, values: list[Any]) -> Any:
    text = str(getattr(wanted, "name", wanted) if callable(wanted) else wanted).strip()
    for spelling in (text, text.lower(), Path(text).name):  # a table is labelled by its file's name
        if spelling in values:
            return spelling
    try:
        return next(value for value in values if math.isclose(value, float(text), rel_tol=1e-7))
    except (TypeError, ValueError, StopIteration):
        raise InputError(
            f"between: no run has the {by} {text[:50]}. They have {_listed(values)}. For two "
            "values of something else, name that in --by."
        ) from None


def _which_two(by: str, values: list[Any]) -> InputError:
    if len(values) > 2:
        return InputError(
            f"these runs have the {by} {_listed(values)}. Choose two, as with "
            f"--between {shlex.quote(f'{values[0]},{values[1]}')}."
        )
    if by == "model" and values and values[0] in names.FITS:
        (missing,) = set(names.FITS) - set(values)
        return InputError(
            f"there are no {names.label(missing)} runs to compare. "
            "Sweep with --model both to add them."
        )
    return InputError(f"these runs have no second {by} to compare with. Sweep or select another.")


def _listed(values: list[Any]) -> str:
    return ", ".join(map(str, values[:20])) + ", …" * (len(values) > 20)
