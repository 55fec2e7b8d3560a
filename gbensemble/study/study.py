"""Settings with their files read: all that is needed to compute any run."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gbensemble import __version__
from gbensemble.errors import InputError
from gbensemble.inputs.energies import load_table, warn_of_noise
from gbensemble.inputs.scans import read_scan
from gbensemble.model import Array, starts
from gbensemble.model.density import EnergyDensity
from gbensemble.model.equation import BOUNDARIES
from gbensemble.model.table import EnergyTable
from gbensemble.solver.control import Rules, explicit_step
from gbensemble.solver.driver import Solver
from gbensemble.study.settings import ENSEMBLE, SCAN, Settings, names_in, parse_settings
from gbensemble.study.values import join

FORMAT_VERSION = 1

# These say how a file is read. What was read is compared instead, so a file may move or be resaved.
_READING = {"data", "angle_column", "energy_column", "angle_unit", *names_in(SCAN)}


class Runs(NamedTuple):
    """The coordinates along `run`."""

    model: NDArray[np.object_]
    alpha: Array
    seed: NDArray[np.int64]

    def take(self, rows: Any) -> "Runs":
        return Runs(self.model[rows], self.alpha[rows], self.seed[rows])


def read_table(settings: Settings) -> EnergyTable:
    table = load_table(
        settings.data, settings.angle_column, settings.energy_column, settings.angle_unit
    )
    if not settings.min_depth:
        warn_of_noise(table)
    return table


@dataclass(frozen=True, eq=False)
class Study:
    settings: Settings
    table: EnergyTable
    start: Array | None = None  # the layers or the scan on the mesh, without noise
    scan_reading: str = ""

    @classmethod
    def load(cls, settings: Settings) -> Self:
        """Read the files, and refuse whatever would go wrong later."""
        study = cls(settings, read_table(settings))
        if settings.scan is not None:
            study = study._with_scan()
        x = study.x
        if settings.layer:
            layers = [starts.Layer(*layer) for layer in settings.layer]
            study = replace(study, start=starts.layered_start(x, layers, settings.smooth))
        if settings.ripple and study.start is not None:
            height, length = settings.ripple
            study = replace(study, start=study.start + height * np.sin(x / length))
        if settings.random and 0 in settings.alpha and not settings.allow_ill_posed:
            raise InputError(
                "alpha: 0 with random starts is ill-posed, as they have slopes where J2 < 0. "
                "Use a value above 0."
            )
        if not (settings.random or settings.noise) and len(settings.seeds) > 1:
            raise InputError("seeds: without noise all seeds give one run. Set noise, or one seed.")
        study.starts([0])
        for model in settings.model:
            study.density(model)
        return study

    def _with_scan(self) -> Self:
        settings = self.settings
        options = {name: getattr(settings, name) for name in names_in(SCAN)}
        scan = read_scan(options.pop("scan"), **options)
        span = float(scan.x[-1])
        length = float(f"{np.rint(span / settings.dx) * settings.dx:.12g}")
        if "length" in settings.model_fields_set and settings.length != length:
            raise InputError(f"length: the scan sets it, to {length:g}. Leave it out.")
        try:
            x = starts.mesh(starts.count_cells(length, settings.dx), settings.dx)
        except InputError as error:
            raise InputError(
                f"{settings.scan}: it is {span:g} boundary widths long, and {error} "
                "Check --boundary-width too."
            ) from None
        settings = settings.model_copy(update={"length": length})
        start = np.interp(x, scan.x, scan.theta)
        return replace(self, settings=settings, start=start, scan_reading=scan.reading)

    @cached_property
    def x(self) -> Array:
        dx = self.settings.dx
        return starts.mesh(starts.count_cells(self.settings.length, dx), dx)

    @cached_property
    def times(self) -> Array:
        end, chosen = self.settings.t_end, self.settings.times
        if chosen is None:
            spaced = np.geomspace(end, 1e-4 if end > 1e-4 else end / 1e3, self.settings.snapshots)
            chosen = tuple(float(f"{time:.12g}") for time in spaced)
        return np.unique([0.0, *(time for time in chosen if time < end * (1 - 1e-11)), end])

    @property
    def scale(self) -> float:
        return self.settings.energy_scale or self.table.default_scale

    def runs(self) -> Runs:
        """Each model at each α with each seed. Neighbours are alike, so batches end together."""
        settings = self.settings
        shape = len(settings.model), len(settings.alpha), len(settings.seeds)
        model, alpha, seed = np.indices(shape).reshape(3, -1)
        return Runs(
            np.array(settings.model, dtype=object)[model],
            np.array(settings.alpha)[alpha],
            np.array(settings.seeds, dtype=np.int64)[seed],
        )

    def starts(self, seeds: Sequence[int]) -> Array:
        cells, dx = self.x.size - 1, self.settings.dx
        if self.start is None:
            return starts.random_start(seeds, cells, dx, self.settings.amplitude)
        return self.start + starts.random_start(seeds, cells, dx, self.settings.noise)

    def density(self, model: str) -> EnergyDensity:
        return EnergyDensity(model, self.table, self.scale, self.settings.min_depth)

    def solver(self, model: str) -> Solver:
        settings = self.settings
        # Far more than any sound run takes: it only keeps a stuck one from hanging.
        patience = 10**10 if settings.method == "explicit" else 10**6 + 200 * self.x.size
        rules = Rules(
            settings.dx,
            *BOUNDARIES[settings.boundary],
            settings.tolerance,
            settings.step_tolerance,
            settings.max_steps or int(patience * (1e-3 / settings.step_tolerance) ** 0.25),
            settings.allow_ill_posed,
            settings.form == "j2",
        )
        return Solver(self.density(model), rules, self.times, settings.method, settings.backend)

    def solve(
        self,
        profiles: Array,
        runs: Runs,
        wanted: NDArray[np.bool_],
        out: dict[str, Any],
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        """Solve the wanted rows into `out`."""
        for model in sorted(set(runs.model[wanted])):
            rows = np.flatnonzero(wanted & (runs.model == model)).tolist()
            self.solver(model).solve(profiles, runs.alpha, rows, out, checkpoint)

    def warn_if_slow(self, runs: Runs) -> None:
        """Give an estimate before a long job with the explicit method."""
        settings = self.settings
        if settings.method != "explicit":
            return
        span = min(settings.t_end, 20.0) if settings.tolerance else settings.t_end
        steps = 0.0
        for model in set(runs.model):
            density, alphas = self.density(model), runs.alpha[runs.model == model]
            j2 = float(density(density.wells, 2).max())
            steps += alphas.size * span / explicit_step(float(alphas.mean()), j2, settings.dx)
        seconds = steps * (3.5e-9 * self.x.size if settings.backend == "numba" else 2e-4)
        if seconds > 60:
            warnings.warn(
                f"the explicit method takes about {steps:.1e} steps to bring these runs to "
                f"t = {span:g}: roughly {seconds / 60:,.0f} min on one core. "
                "The default method, rosenbrock, is far faster.",
                stacklevel=3,
            )

    def fixed_settings(self) -> dict[str, Any]:
        """The settings that all runs share, as JSON values."""
        settings = self.settings
        fixed = {name: value for name, value in settings if name not in names_in(ENSEMBLE)}
        return fixed | {
            "data": self.table.name,
            "energy_scale": self.scale,
            "layer": [join(layer, ":") for layer in settings.layer] or None,
            "ripple": settings.ripple and join(settings.ripple, ":"),
            "scan": settings.scan and settings.scan.name,
            "times": settings.times and list(settings.times),
        }

    def attributes(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "gbensemble_version": __version__,
            **{name: value for name, value in self.fixed_settings().items() if value is not None},
            "table_angles": self.table.angles.tolist(),
            "table_energies": self.table.energies.tolist(),
            "table_unit": self.table.unit,
            "table_credit": self.table.credit,
        }

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any], start: Array | None = None) -> Self:
        """The study of a dataset, but for which runs it holds. No file is read."""
        if "table_angles" not in attributes:
            raise InputError("the dataset has lost its attributes. Select with keep_attrs=True.")
        given = {name: attributes[name] for name in Settings.model_fields if name in attributes}
        angles, energies = (np.array(attributes[f"table_{key}"]) for key in ("angles", "energies"))
        origins = tuple(f"point {point + 1}" for point in range(angles.size))
        notes = attributes["data"], attributes["table_unit"], attributes["table_credit"]
        table = EnergyTable(angles, energies, origins, *notes)
        return cls(parse_settings(given), table, start)

    def difference(self, stored: "Study") -> str | None:
        """The first setting in which a store's study differs from this one, in words."""
        tables = [np.r_[study.table.angles, study.table.energies] for study in (self, stored)]
        if not np.array_equal(*tables):
            return f"data: the table {stored.table.name} there differs from {self.table.name} here"
        theirs = stored.fixed_settings()
        for name, ours in self.fixed_settings().items():
            if name not in _READING and ours != theirs[name]:
                there, here = ("not set" if v is None else v for v in (theirs[name], ours))
                return f"{name} is {there} there and {here} here"
        profiles = [np.empty(0) if study.start is None else study.start for study in (self, stored)]
        if profiles[0].shape != profiles[1].shape or np.any(abs(profiles[0] - profiles[1]) > 1e-12):
            return "scan: the starting profile differs"
        return None
