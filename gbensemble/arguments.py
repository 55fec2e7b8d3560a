"""The types of arrays and of the public functions' arguments, for editors and type checkers."""

import os
import pathlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray


class OwnModel(Protocol):
    """A result of `gb.own_model`."""

    name: str

    def rounded_over(self, cusp_width: float) -> object: ...


class Dataset(Protocol):
    """xarray's."""

    @property
    def data_vars(self) -> object: ...


@dataclass(frozen=True, eq=False)
class DatasetScan:
    """A map that is given as an xarray Dataset, where a file's path would stand."""

    dataset: Any
    name: str = "the Dataset"

    def __str__(self) -> str:
        return self.name


Array: TypeAlias = NDArray[np.float64]
Labels: TypeAlias = NDArray[np.int32]  # a number for each node or cell, with 0 for none
Path: TypeAlias = str | os.PathLike[str]
Scan: TypeAlias = Path | Dataset
ScanSource: TypeAlias = pathlib.Path | DatasetScan
# One number or several. Text is a list such as "0.1,0.37", or a range such as "0.1:1".
Numbers: TypeAlias = float | Iterable[float] | str
# A count from 0, a range, a list, or text such as "100:200".
Seeds: TypeAlias = int | Iterable[int] | str
# A column's name, or its number from 1.
Column: TypeAlias = str | int
# A bundled name, a file or a store; (radians, energies); or (function, last angle).
Table: TypeAlias = Path | tuple[ArrayLike, ArrayLike] | tuple[Callable[[float], float], float]
Model: TypeAlias = str | OwnModel
Models: TypeAlias = Model | Sequence[Model] | NDArray[np.object_] | NDArray[np.str_]
# "centre:width:slope" or those three numbers, and for several layers a list of either.
Layers: TypeAlias = str | Sequence[float] | Sequence[str | Sequence[float]]
# Two models, or two values of a setting.
Between: TypeAlias = str | Sequence[Model | Path | float]
Time: TypeAlias = float | Literal["auto"]
