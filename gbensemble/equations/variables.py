"""How a stored variable is described, and the results that every equation gives."""

from typing import Any, NamedTuple

import numpy as np

# The values of `status`, `failure` and `method_used`.
PENDING, EQUILIBRIUM, REACHED_END, FAILED = range(4)
NO_FAILURE, STALLED, ILL_POSED, OUT_OF_STEPS = range(4)
STATUSES = ("pending", "equilibrium", "reached_t_end", "failed")
FAILURES = ("none", "stalled", "ill_posed", "out_of_steps")
METHODS = ("none", "rosenbrock", "implicit", "explicit")


class Variable(NamedTuple):
    dims: tuple[str, ...]  # in which x stands for all dimensions of the grid
    dtype: str
    fill: Any  # what a missing chunk reads as
    long_name: str
    units: str = "1"
    flags: tuple[str, ...] = ()
    notes: tuple[tuple[str, Any], ...] = ()  # more attributes
    gaps: bool = False  # whether a sound snapshot may hold the fill value too, at inert nodes

    @property
    def attributes(self) -> dict[str, Any]:
        flags = {"flag_values": list(range(len(self.flags))), "flag_meanings": " ".join(self.flags)}
        described = {"long_name": self.long_name, "units": self.units, **dict(self.notes)}
        return described | (flags if self.flags else {})


START = Variable(("x",), "float64", np.nan, "orientation at the start, without noise", "rad")
THETA = {
    "theta": Variable(("run", "time", "x"), "float32", np.nan, "orientation", "rad"),
    "theta_final": Variable(("run", "x"), "float64", np.nan, "final orientation", "rad"),
}
# Status goes last: a run is finished only once all its data is on disk.
RESULTS = {
    "energy": Variable(("run", "time"), "float64", np.nan, "total energy"),
    "grain_count": Variable(("run", "time"), "float64", np.nan, "number of grains"),
    "grain_share": Variable(("run", "time"), "float64", np.nan, "share that is grain"),
    "t_final": Variable(("run",), "float64", np.nan, "time at which the run stopped"),
    "steps": Variable(("run",), "float64", np.nan, "accepted time steps"),
    "dx_used": Variable(("run",), "float64", np.nan, "the solver's mesh"),
    "failure": Variable(("run",), "int8", 0, "cause of failure", flags=FAILURES),
    "method_used": Variable(("run",), "int8", 0, "time stepping method", flags=METHODS),
    "status": Variable(("run",), "int8", 0, "status", flags=STATUSES),
}
