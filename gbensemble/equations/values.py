"""The short forms in which settings are written, such as 0.1:1 and 50:1:1.2."""

import math
import operator
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gbensemble import limits
from gbensemble.arguments import DatasetScan, ScanSource
from gbensemble.crystal.textures import as_texture
from gbensemble.energy import names

_SERIES_ADVICE = "Write 0.37, 0.1,0.37,1, 0.1:1, 0.1:1:4 or 0.01:1:5:log"
_SECONDS = {"s": 1, "min": 60, "h": 3600}
_CLOCK_TIME = re.compile(r"(\d*\.?\d+(?:e[-+]?\d+)?) *(s|min|h)\b", re.IGNORECASE)


def as_written(value: Any) -> Any:
    """A short float of NumPy's as the number that it prints as: 0.1, and not 0.10000000149."""
    if isinstance(value, list):
        return [as_written(item) for item in value]
    if getattr(value, "dtype", None) in (np.float32, np.float16):
        return np.asarray(value).astype(str).astype(float)[()]
    return value


def _items(value: Any, limit: int, separator: str = ",") -> list[Any]:
    if isinstance(value, str):
        value = value.split(separator)
    elif hasattr(value, "__array__"):
        value = np.ravel(as_written(np.asarray(value))).tolist()
    items = list(islice(value, limit + 1)) if isinstance(value, Iterable) else [value]
    if len(items) > limit:
        raise ValueError(f"is over the limit of {limit:,} values. Give fewer")
    if not items or any(isinstance(item, bool) for item in items):
        raise ValueError("holds no number. Give at least one")
    return items


def _numbers(items: Iterable[Any], advice: str) -> list[float]:
    try:
        numbers = [float(as_written(item)) for item in items]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"is malformed. {advice}") from None
    if not all(map(math.isfinite, numbers)):
        raise ValueError(f"is not finite. {advice}")
    return numbers


def is_list(value: Any) -> bool:
    """Whether a value is a collection, and no text or single number."""
    return (
        isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def is_list_of_tables(data: Any) -> bool:
    """Whether `data` lists tables. The pair (radians, energies) is one table."""
    if not isinstance(data, list | tuple):
        return False
    return any(map(_is_table, data))


def _is_table(item: Any) -> bool:
    if isinstance(item, str | os.PathLike):
        return True
    return is_list(item) and any(is_list(part) or callable(part) for part in islice(item, 1))


def _rounded(number: float) -> float:
    """So that 0.1 + 0.2 is 0.3."""
    return float(f"{number:.12g}")


def _range(text: str, limit: int) -> list[float]:
    """The values of low:high, low:high:count or low:high:count:log."""
    parts = text.split(":")
    log = len(parts) == 4 and parts[3].strip() == "log"
    numbers = _numbers(parts[:3] if log else parts, _SERIES_ADVICE)
    low, high = numbers[:2]
    count = numbers[2] if len(numbers) > 2 else 10
    if len(numbers) > 3 or count < 2 or count % 1 or low >= high:
        raise ValueError(f"is no rising range with 2 or more values. {_SERIES_ADVICE}")
    if count > limit:
        raise ValueError(f"is over the limit of {limit:,} values. Give fewer")
    if log and low <= 0:
        raise ValueError("cannot be spaced by its logarithm. Start above 0")
    spaced = np.geomspace if log else np.linspace
    return [_rounded(number) for number in spaced(low, high, int(count))]


def parse_numbers(value: Any, limit: int = limits.RUNS) -> list[float]:
    """A number, a list or a range, in the order given."""
    if isinstance(value, str) and ":" in value:
        return _range(value, limit)
    return _numbers(_items(value, limit), _SERIES_ADVICE)


def from_clock(value: Any, seconds: float | None = 1) -> Any:
    """Times such as 300s,10min,2h as text in units of so many `seconds`. All else stays."""

    def converted(time: re.Match[str]) -> str:
        if not seconds:
            raise ValueError(
                "is in seconds, and these runs have no one unit of time. Give a number"
            )
        return repr(_rounded(float(time[1]) * _SECONDS[time[2].lower()]) / seconds)

    if isinstance(value, list | tuple):
        return [from_clock(item, seconds) for item in value]
    return _CLOCK_TIME.sub(converted, value) if isinstance(value, str) else value


def parse_series(value: Any, limit: int = limits.RUNS) -> tuple[float, ...]:
    """As `parse_numbers`, but from 0 up, in rising order, rounded and without repeats."""
    numbers = parse_numbers(value, limit)
    if min(numbers) < 0:
        raise ValueError("holds a negative value. Use 0 or more")
    return tuple(sorted({abs(_rounded(number)) for number in numbers}))


def parse_seeds(value: Any) -> Sequence[int]:
    """A count from 0, a half-open range, or a list."""
    advice = "Write a count such as 100, a range such as 100:200, or a list such as 3,7"
    try:
        if isinstance(value, str) and "," not in value:
            first, _, last = value.rpartition(":")
            value = range(int(first) if ":" in value else 0, int(last))
        elif isinstance(value, str):
            value = [int(item) for item in value.rstrip(", ").split(",")]
        elif not isinstance(value, Iterable | bool):
            value = range(value)
    except (TypeError, ValueError):
        raise ValueError(f"is malformed. {advice}") from None
    if isinstance(value, range) and not value:
        raise ValueError(f"holds no seed. {advice}")
    try:
        seeds = sorted({operator.index(seed) for seed in _items(value, limits.RUNS)})
    except TypeError:
        raise ValueError(f"holds a seed that is no whole number. {advice}") from None
    if seeds[0] < 0 or seeds[-1] >= 2**63:
        raise ValueError("is out of range. Use seeds from 0 to 2^63 − 1")
    return tuple(seeds)


def parse_models(value: Any) -> tuple[str, ...]:
    """The names of these models, in order. Which of them exist is for the study to say."""
    given = [model_name(item) for item in _items(value, limits.RUNS)]
    if not all(given):
        raise ValueError("holds an empty name. Use sed, ced, both or none")
    fits = names.FITS if names.BOTH in given else ()
    return tuple(names.in_order({*given, *fits} - {names.BOTH}))


def model_name(model: Any) -> str:
    """The name of a model that is given by name, or as a result of `own_model`."""
    if hasattr(model, "rounded_over"):
        return str(model.name)
    if callable(model):
        raise ValueError("is a function, and no model yet. Give gb.own_model(name, phi, span)")
    return names.as_name(model)


def parse_fields(value: Any, form: str) -> tuple[float, ...]:
    """The numbers of a form such as centre:width:slope, the second of which is a length."""
    numbers = _numbers(_items(value, 100, ":"), f"Write {form}")
    if len(numbers) != form.count(":") + 1 or numbers[1] <= 0:
        raise ValueError(f"is malformed. Write {form}, with a {form.split(':')[1]} above 0")
    return tuple(numbers)


def parse_layers(value: Any) -> tuple[tuple[float, ...], ...]:
    """One layer or a list of them, each as text or as three numbers."""
    layers = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if layers and isinstance(layers[0], int | float):
        layers = [layers]
    return tuple(parse_fields(layer, "centre:width:slope") for layer in layers)


def join(numbers: Iterable[float], separator: str = ",") -> str:
    """Numbers in a form that parses back to the same values."""
    return separator.join(repr(float(number)).removesuffix(".0") for number in numbers)


def parse_names(value: Any) -> list[str]:
    """Words such as guided or free, from a list or from text with commas."""
    items = list(value) if is_list(value) and not isinstance(value, Mapping) else [value]
    if not items:
        raise ValueError("holds no name. Give at least one")
    found = []
    for item in items:  # one with numbers, such as a mixed texture, may have commas of its own
        text = as_texture(item) if isinstance(item, Mapping) else str(item)
        found += [text] if re.search(r"\d", text) else text.split(",")
    return [name.strip().lower() for name in found]


def as_scan(value: Any) -> ScanSource:
    """A path, or a map in an xarray Dataset."""
    if isinstance(value, DatasetScan) or hasattr(value, "data_vars"):
        return value if isinstance(value, DatasetScan) else DatasetScan(value)
    if not isinstance(value, str | os.PathLike):
        raise ValueError("is no file, and no xarray Dataset. Give one of those")
    return Path(value)


def as_crop(value: Any) -> str:
    """Such as "0:50,10:30", from text or from a pair for each axis."""
    if is_list(value):
        value = ",".join(":".join(map(str, ends)) if is_list(ends) else str(ends) for ends in value)
    crop_ranges(str(value))
    return str(value).replace(" ", "")


def crop_ranges(crop: str | None) -> tuple[tuple[float, float], ...]:
    """The ranges along x, y and any z. An end that is left out is the map's own."""
    advice = "Write x0:x1,y0:y1, each from low to high, such as 0:50,10:30"
    ranges = []
    for text in () if crop is None else crop.replace(" ", "").split(","):
        if text.count(":") != 1:
            raise ValueError(f"is malformed. {advice}")
        low, high = text.split(":")
        ranges.append(tuple(_numbers([low or -1e300, high or 1e300], advice)))
    if crop is not None and (len(ranges) not in (2, 3) or any(low > high for low, high in ranges)):
        raise ValueError(f"is malformed. {advice}")
    return tuple((low, high) for low, high in ranges)
