"""gbens mesh-check"""

from typing import Any

from gbensemble.cli.options import PLACES, Json, StudyFile, from_file, with_settings
from gbensemble.cli.printing import note, print_json, print_table, print_text
from gbensemble.study.settings import Settings

_SEEDS = 8


@with_settings(Settings.model_fields, without=["profiles"], seeds=_SEEDS)
def mesh_check(settings: dict[str, Any], study_file: StudyFile = None, json: Json = False) -> int:
    """Run the same starts at dx, dx/2 and dx/4, and say what has converged."""
    from gbensemble.analysis import meshes
    from gbensemble.report import findings
    from gbensemble.solver.control import FAILED

    written = from_file(study_file)
    # A study's many seeds would take long on the finest mesh, and its store is not used.
    given = {k: v for k, v in written.items() if k not in ("seeds", *PLACES)}
    given |= settings
    repeatable = ("layer" in given or "scan" in given) and "noise" not in given
    results = meshes.run_on_meshes({"seeds": 1 if repeatable else _SEEDS} | given, note)
    rows = meshes.convergence(results)
    if failed := int((results.status == FAILED).sum()):
        note(f"{failed} of {len(results)} runs failed, and are left out. `gbens run` says why.")
    if json:
        print_json(rows)
        return 1 if failed else 0

    dx = rows[0]["dx"]
    print_table(
        "Means over the same starts",
        ["model", "α", "", *(f"dx = {step:g}" for step in dx), "runs", "verdict"],
        [
            [
                row["model"].upper(),
                f"{row['alpha']:g}",
                meshes.QUANTITIES[row["quantity"]],
                *map(findings.number, row["mean"]),
                str(row["runs"]),
                row["verdict"],
            ]
            for row in rows
        ],
        left=(0, 2, 7),
    )
    for quantity, name in meshes.QUANTITIES.items():
        verdicts = [row["verdict"] for row in rows if row["quantity"] == quantity]
        off = sum(verdict not in ("converged", "unknown") for verdict in verdicts)
        if off:
            words = f"has not converged at dx = {dx[0]:g}, in {off} of {len(verdicts)} cases"
        elif "unknown" in verdicts:
            words = "cannot be judged, since runs failed or reached t_end"
        else:
            words = f"has converged at dx = {dx[0]:g}"
        print_text(f"The {'number of ' * (name == 'grains')}{name} {words}.")
    print_text(
        f"Converged means that each halving of dx changes a run by under {meshes.AGREEMENT:.0%} on "
        "average. The mesh is what pins boundaries in this model, so a finer one tends to leave "
        "fewer grains: quote results with their dx."
    )
    return 1 if failed else 0
