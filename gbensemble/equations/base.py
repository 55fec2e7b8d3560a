"""What an equation does. The store, the sweep, the analyses and the report only call this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol

import numpy as np

from gbensemble.arguments import Array, ScanSource
from gbensemble.conventions import Conventions
from gbensemble.crystal.orientations import least_turn
from gbensemble.energy.density import EnergyDensity
from gbensemble.equations.problem import Problem, Recipe, S, State
from gbensemble.equations.variables import Variable
from gbensemble.grid import Grid
from gbensemble.inputs.points import Choices
from gbensemble.inputs.scans import Scan
from gbensemble.microstructure.grains import GrainRule, Microstructure

# Called several times a second, and may raise. It gets the share that is done of a lone run.
Checkpoint = Callable[[float], None]
# Gives the grains of one snapshot, from its run's model and its values of the
# `snapshot_variables`.
Reader = Callable[[str, Sequence[Any]], Microstructure]


class Words(NamedTuple):
    """How outputs speak of an equation."""

    in_answer: str  # the paper's goes without saying
    about: str  # for the report
    credit: str  # up to the names of the paper's authors
    grain_rule: str  # with a place for the angle
    other_grain_rule: str  # with places for the other `angle` and the `first`
    final_states: str  # why to take care with them
    fit_axes: tuple[str, str, str]  # of the figure of the fits: the angle, the energy, its slope


class Workload(NamedTuple):
    """How a sweep shares out the runs, and what its mesh check may cost."""

    check_share: float  # of the sweep's cost, by an estimate that is about a tenth too low
    free_seconds: float = 20.0  # what the check of a small sweep may take
    one_will_do: bool = True  # whether to check a single seed, where two cost too much
    in_batches: bool = False  # whether several runs go at once, in the lanes of a vector
    among_threads: bool = False  # whether threads can share one run


class SavedStates(Protocol):
    """Where a long run keeps its state, so that it can go on from there if it is killed."""

    def is_due(self) -> bool: ...

    def save(self, row: int, state: dict[str, Any]) -> None:
        """The state's entry `snapshots` says how many have been written."""

    def load(self, row: int) -> dict[str, Any] | None:
        """None unless a sound state was saved."""


class Batch(NamedTuple):
    """Solve the `rows` of `starts` and `alphas` into the same rows of the variables in `out`."""

    starts: Sequence[State]
    alphas: Array
    rows: list[int]
    out: dict[str, Any]
    checkpoint: Checkpoint
    threads: int
    saved: SavedStates | None = None


class Source(NamedTuple):
    """What a dataset has beside its snapshots."""

    grid: Grid  # of the selected nodes
    conventions: Conventions
    attributes: Mapping[str, Any]
    problem: Callable[[], Problem[Any]]  # which fails for runs of several tables


class Equation(ABC, Generic[S]):
    words: ClassVar[Words]
    dimensions: ClassVar[tuple[int, ...]]  # of the grids that it can have
    has_inert_nodes: ClassVar[bool] = False
    quoted_time: ClassVar[float]  # the answer prefers the snapshot nearest this
    grain_angle: ClassVar[float]  # of the stored counts, in degrees
    other_grain_angle: ClassVar[float]  # with which the answer counts again
    halvings: ClassVar[int]  # of dx, that a fuller check of the mesh can afford

    # Setting up

    @abstractmethod
    def read_scan(self, path: ScanSource, settings: S, choices: Choices) -> Scan:
        """Read a line scan or a map."""

    @abstractmethod
    def shared_start(self, settings: S, grid: Grid, scan: Scan | None) -> State:
        """What all seeds start from, where the initial condition is not random."""

    @abstractmethod
    def starts(self, problem: Problem[S], seeds: list[int]) -> Sequence[State]:
        """The state that each seed starts from."""

    @abstractmethod
    def starts_from(self, problem: Problem[S], thetas: Any, seeds: list[int]) -> Sequence[State]:
        """The states for a user's array of θ, as (run, ...)."""

    @abstractmethod
    def check(self, problem: Problem[S]) -> None:
        """Refuse a problem that it cannot solve."""

    def table_warnings(self, problem: Problem[S], model: str) -> list[str]:
        """The ways in which its boundaries depart from this fit of the table."""
        return []

    # Solving

    @abstractmethod
    def recipe(self, problem: Problem[S], model: str, alpha: float) -> Recipe:
        """What is "auto" follows from the run's own settings alone, and not from its batch."""

    @abstractmethod
    def workload(self, grid: Grid) -> Workload: ...

    @abstractmethod
    def seconds(self, problem: Problem[S], recipe: Any, alphas: Array) -> Array:
        """Each run's time on one recent core, to within a factor of about three."""

    @abstractmethod
    def bytes_a_node(self, problem: Problem[S], recipe: Any, runs: int) -> int:
        """The memory of the solver's work arrays, for a batch of so many runs."""

    def solver_warnings(self, problem: Problem[S], batches: Mapping[Any, Array]) -> list[str]:
        """What to know before solving. `batches` has the runs' α for each recipe."""
        return []

    @abstractmethod
    def compile(self, problem: Problem[S], recipe: Any) -> None:
        """Put every kernel that such runs may need into the disk cache."""

    @abstractmethod
    def solve(self, problem: Problem[S], recipe: Any, batch: Batch) -> None: ...

    # Storing

    @abstractmethod
    def variables(
        self, attributes: Mapping[str, Any], conventions: Conventions
    ) -> dict[str, Variable]:
        """All that its store may hold, beside the coordinates and `RESULTS`."""

    @abstractmethod
    def results(self, problem: Problem[S]) -> dict[str, Variable]:
        """The variables that `solve` can fill, in the order of writing."""

    def dimension_sizes(self, problem: Problem[S]) -> dict[str, int]:
        """The sizes of any dimensions of those that are its own."""
        return {}

    @abstractmethod
    def stored_start(self, problem: Problem[S]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The arrays and the attributes in which a store keeps what all seeds start from."""

    @abstractmethod
    def start_of(
        self, grid: Grid, arrays: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> State:
        """The inverse of `stored_start`."""

    # Measuring

    @abstractmethod
    def snapshot_variables(self, attributes: Mapping[str, Any], final: bool) -> tuple[str, ...]:
        """The variables that make up a snapshot. Grains are found in the first."""

    @abstractmethod
    def reader(self, source: Source, rule: GrainRule) -> Reader: ...

    @abstractmethod
    def first_grains(self, source: Source, arrays: Mapping[str, Any]) -> Microstructure:
        """The grains in those stored arrays, where `start` may be one of its rows."""

    @abstractmethod
    def slope_function(self) -> Callable[[Grid, Array], Array]:
        """A function from θ at a grid's nodes to its slope on the cells."""

    def loses_track(self, times: Array, counts: Array, shares: Array) -> int | None:
        """The snapshot after which grains cannot be followed, by their counts as (run, time)."""
        return None

    def periods(self, problem: Problem[S], density: EnergyDensity) -> tuple[float, ...]:
        """The turns by which its misorientations are folded."""
        return ()

    def angle_range(self, problem: Problem[S], models: list[str]) -> tuple[float, Array]:
        """The largest misorientation, and the special ones up to it: the lowest in energy first."""
        lasts, wells, energies = [], [], []
        for density in map(problem.density, models):
            periods = self.periods(problem, density)
            lasts.append(min([density.period, *periods]) / 2)
            wells += least_turn(density.wells, periods).tolist()
            energies += density(density.wells).tolist()
        return max(lasts), np.array(wells)[np.argsort(energies, kind="stable")]

    @abstractmethod
    def boundary_energies(
        self, problem: Problem[S], density: EnergyDensity, alpha: float, angles: Array
    ) -> dict[str, Array]:
        """What a boundary costs at these misorientations, under its name in a figure."""

    # If a boundary has the energy of one angle of the table: (problem, model, misorientations) to
    # those angles.
    angles_in_table: Callable[[Any, str, Array], Array] | None = None
