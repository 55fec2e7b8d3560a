"""What programs written against a release rely on. Entries may be added here, but never removed."""

import inspect
import json
from types import SimpleNamespace

import pytest
import typer

import gbensemble as gb
from gbensemble.cli import app

TABLE = "data angle_column energy_column angle_unit energy_scale min_depth"
START = (
    "length amplitude layer smooth ripple noise scan position_column orientation_column "
    "position_unit orientation_unit wrap boundary_width phase min_confidence height initial_size "
    "y_column segment_angle min_points"
)
SOLVER = (
    "dx boundary t_end tolerance snapshots times method backend step_tolerance max_steps form "
    "allow_ill_posed scheme refine equation least_energy"
)

# Each function's leading arguments, in order and with their defaults, and then its keywords.
FUNCTIONS = {
    "Units": ("boundary_width mobility=None density_scale=None epsilon=None", ""),
    "compare": ("dataset at=None", "min_size grain_angle by between metrics"),
    "energy_density": ("model data='al-110'", TABLE),
    "open_store": ("store", ""),
    "own_model": ("name phi span", ""),
    "random_profiles": ("seeds length=100 dx=0.1 amplitude=3.141592653589793", ""),
    "simulate": (
        "theta0 alpha=0.37 model='sed' data='al-110'",
        f"seeds profiles {TABLE} {SOLVER}",
    ),
    "sweep": (
        "store alpha=None seeds=None",
        f"client workers overwrite repair progress mesh_check model profiles "
        f"{TABLE} {START} {SOLVER}",
    ),
    "units.from_alpha": ("boundary_width mobility density_scale alpha", ""),
    "units.metres": ("length", ""),
    "units.seconds": ("time", ""),
    "units.joules_per_square_metre": ("energy", ""),
    "gb.grid": ("", ""),
    "gb.slope": ("final=False", ""),
    "gb.grain_size": ("", ""),
    "gb.grains": ("time=None min_size=0.0", ""),
    "gb.boundaries": ("time=None min_size=0.0", ""),
    "gb.growth_exponent": ("window", ""),
    "gb.size_distribution": ("bins=12 min_size=0.0", ""),
    "gb.time_ratio": ("size=(5,10)", "by between"),
    "gb.convergence": ("", ""),
    "gb.survival": ("", ""),
    "gb.labels": ("min_size=0.0", "grain_angle"),
    "gb.fates": ("min_size=0.0", "grain_angle"),
    "gb.plot": ("metric='grain_count' ax=None", ""),
    "gb.plot.comparison": ("metric='grain_count' ax=None", ""),
    "gb.plot.atlas": ("alpha=None time=None ax=None", "by between"),
    "gb.plot.coarsening": ("alpha=None min_size=0.0 ax=None", "by between"),
    "gb.plot.fits": ("ax=None", ""),
    "gb.plot.history": ("alpha=None ax=None", ""),
    "gb.plot.sizes": ("alpha=None min_size=0.0 ax=None", ""),
    "gb.plot.slopes": ("alpha=None min_size=0.0 ax=None", ""),
    "gb.plot.misorientations": ("alpha=None min_size=0.0 ax=None", "time grain_angle units"),
    "gb.plot.maps": ("alpha=None seed=None ax=None", "time units"),
    "gb.plot.mean_area": ("alpha=None min_size=0.0 ax=None", "time grain_angle units"),
    "gb.plot.relative_sizes": ("alpha=None min_size=0.0 ax=None", "time grain_angle units"),
    "gb.plot.sides": ("alpha=None min_size=0.0 ax=None", "time grain_angle units"),
    "gb.plot.area_rates": ("alpha=None min_size=0.0 ax=None", "time grain_angle units"),
    "gb.plot.boundary_shares": ("alpha=None min_size=0.0 ax=None", "time grain_angle units"),
    "gb.plot.profiles": ("alpha=None seed=None ax=None", ""),
    "gb.plot.spacetime": ("alpha=None seed=None ax=None", ""),
}

# Each command's number of arguments, and its options.
STUDY = f"json alpha model no_allow_ill_posed {TABLE} {START} {SOLVER}"
COMMANDS = {
    "sweep": (1, f"store workers scheduler overwrite repair seeds profiles no_profiles {STUDY}"),
    "status": (1, "verify json"),
    "compare": (1, "json alpha seeds at size min_size grain_angle details final by between"),
    "plot": (2, "out o format alpha seed model metric min_size by between"),
    "report": (1, "out o title by between"),
    "export": (2, "out o time min_size profiles no_profiles overwrite alpha seeds model"),
    "run": (0, f"seed store out o overwrite mobility density_scale epsilon {STUDY}"),
    "energy": (1, f"out o figure no_figure json {TABLE}"),
    "reproduce": (1, f"out o json {TABLE}"),
    "mesh-check": (1, f"seeds {STUDY}"),
}

STATISTICS = (
    "sed ced difference low high p_value p_adjusted effect_size pairs seeds_needed mesh_error"
)
METRICS = "grain_count grain_size energy t_final"
STATUSES = "pending equilibrium reached_t_end failed"
UNITS = "--boundary-width 2e-9 --mobility 1e-8 --density-scale 5e8 --epsilon 4e-14"
# The keys of each command's JSON, by the key that they stand under. "" is the top.
JSON_KEYS = {
    "sweep --seeds 1 --length 3 --workers 1": {
        "": "store runs mean_final_grains",
        "runs": STATUSES,
        "mean_final_grains": "model alpha grain_count",
    },
    "status STORE --verify": {
        "": "store settings runs damaged",
        "runs": STATUSES,
        "settings": "alpha seeds model data energy_scale length dx t_end tolerance method",
    },
    "compare STORE": {
        "": "table findings runs pending failed censored damaged unpaired",
        "table": f"metric alpha {STATISTICS}",
        "findings": METRICS,
    },
    f"run --layer 2:1:1.2 --length 4 {UNITS}": {
        "": "store figure runs",
        "runs": "model alpha status grains_before grains_after energy_before energy_after t_final "
        "t_final_s grain_size_m energy_J_m2",
    },
    "energy --no-figure": {
        "": "data reading points unit energy_scale wells",
        "wells": "angle_deg angle_rad energy phi depth barrier_left barrier_right",
    },
    "reproduce fig3": {"": "case claim paper measured verdict"},
    "mesh-check --length 3 --seeds 2": {"": "model alpha quantity dx mean change runs verdict"},
}


@pytest.mark.parametrize("path", FUNCTIONS)
def test_functions_keep_their_arguments(path, small_store):
    names = {name: getattr(gb, name) for name in gb.__all__}
    function = SimpleNamespace(
        **names, gb=gb.open_store(small_store).gb, units=gb.Units(1, 1, 1, 1)
    )
    for name in path.split("."):
        function = getattr(function, name)
    parameters = inspect.signature(function).parameters
    positional = [
        p.name if p.default is p.empty else f"{p.name}={p.default!r}".replace(" ", "")
        for p in parameters.values()
        if p.kind is p.POSITIONAL_OR_KEYWORD
    ]
    leading, keywords = (text.split() for text in FUNCTIONS[path])
    assert positional[: len(leading)] == leading
    assert all("=" in added for added in positional[len(leading) :])
    assert set(keywords) <= set(parameters)


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_keep_their_options(name):
    parameters = typer.main.get_command(app).commands[name].params
    options = [p for p in parameters if p.param_type_name == "option"]
    flags = {flag for option in options for flag in option.opts + option.secondary_opts}
    arguments, names = COMMANDS[name]
    assert len(parameters) - len(options) >= arguments
    assert {f"-{n}" if len(n) == 1 else f"--{n.replace('_', '-')}" for n in names.split()} <= flags


@pytest.mark.parametrize("command", JSON_KEYS, ids=lambda command: command.split()[0])
@pytest.mark.usefixtures("blank_figures")
def test_json_keeps_its_keys(command, small_store, gbens):
    printed = json.loads(gbens(*command.replace("STORE", str(small_store)).split(), "--json")[1])
    for place, keys in JSON_KEYS[command].items():
        part = printed[place] if place else printed
        for row in part if isinstance(part, list) else [part]:
            assert set(keys.split()) <= set(row)


def test_results_keep_their_shape(small_store):
    ds = gb.open_store(small_store)
    table = gb.compare(ds)
    assert set(STATISTICS.split()) <= set(table)
    assert {variable.dims for variable in table.values()} == {("metric", "alpha")}
    assert table.metric.values.tolist() == METRICS.split()
    labels = ["model", "alpha", "seed"]
    assert list(ds.gb.grains()) == [*labels, "position", "size", "orientation", "grain"]
    columns = ["position", "width", "slope", "misorientation", "nearest_well", "grain_a", "grain_b"]
    assert list(ds.gb.boundaries()) == [*labels, *columns]
    assert {"exponent", "low", "high", "seeds", "stopped"} <= set(ds.gb.growth_exponent((0.01, 1)))
    sizes = {"share", "margin", "distance", "p_value", "p_adjusted", "pairs"}
    assert sizes <= set(ds.gb.size_distribution())
    phi = gb.energy_density("ced")
    assert (phi.wells.size, phi(0.0), phi(0.0, 1)) == (5, 0, 0)
