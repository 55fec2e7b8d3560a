"""gbens mesh-check"""

import math
import tempfile
from typing import TYPE_CHECKING, Any

from gbensemble.cli.compare import print_answer
from gbensemble.cli.console import note, print_json, print_table, print_text
from gbensemble.cli.options import PLACES, Json, StudyFile, from_file, with_settings
from gbensemble.equations import initial
from gbensemble.equations.registry import FIELDS, equation_of
from gbensemble.equations.settings import SCAN
from gbensemble.study.settings import names_in, parse_settings

if TYPE_CHECKING:
    import xarray as xr

_SEEDS = 8


@with_settings(FIELDS, without=["profiles"], seeds=_SEEDS)
def mesh_check(settings: dict[str, Any], study_file: StudyFile = None, json: Json = False) -> int:
    """See what has converged with the mesh.

    The same seeds are run on the meshes that a sweep would take, and on finer ones.
    With one --dx, those are dx, dx/2 and, but for the phase field, dx/4. It may list its own.
    """
    from gbensemble.analysis.contrast import usual_contrast
    from gbensemble.report import mesh_check, summary
    from gbensemble.report.answer import Answer

    # A study's many seeds would take long on the finest mesh, and its store is not used.
    written = {k: v for k, v in from_file(study_file).items() if k not in ("seeds", *PLACES)}
    dataset = _on_meshes(written | settings)
    contrast = usual_contrast(dataset)
    rows = mesh_check.judged(dataset, contrast)
    if failed := summary.status_counts(dataset)["failed"]:
        runs = dataset.sizes["run"]
        note(f"{failed} of {runs} runs failed, and are left out. `gbens run` says why.")
    if json:
        print_json(rows)
    else:
        if contrast:
            answer = Answer(dataset)
            print_answer(answer, answer.window_table())
            print()
        headings, cells = mesh_check.table_of(rows, contrast)
        words = [place for place, name in enumerate(headings) if name in ("model", "", "verdict")]
        print_table(
            "Final values: means over the same seeds"
            + (f", and {contrast.gap} ± its 95 % interval" if contrast else ""),
            headings,
            cells,
            left=words,
        )
        print_text("Of the final states alone:")
        for sentence in mesh_check.sentences(rows):
            print_text(sentence)
    return 1 if failed else 0


def _on_meshes(given: dict[str, Any]) -> "xr.Dataset":
    """Sweep a grid over dx in a temporary store, and read it."""
    from gbensemble.ensemble.sweep import sweep
    from gbensemble.study.grid import choices_of

    given = {"seeds": _default_seeds(given)} | given | {"profiles": False}
    if len(choices_of("dx", given.get("dx"))) == 1:
        given |= {"dx": _meshes_around(given), "refine": 1}
    with tempfile.TemporaryDirectory() as folder:
        dataset = sweep(f"{folder}/meshes.zarr", progress=True, **given).load()
    dataset.encoding.pop("grid", None)  # its profiles have gone with the folder
    return dataset


def _meshes_around(given: dict[str, Any]) -> list[float]:
    """Halvings of dx, from the coarsest mesh that these runs would take to beyond the finest."""
    from gbensemble.study.grid import load_grid

    studies = load_grid(given).studies
    refines = [recipe.refine for study in studies for recipe in study.batches(study.runs())]
    first, last = math.floor(math.log2(min(refines))), math.ceil(math.log2(max(refines))) + 1
    last = max(last, studies[0].equation.halvings)
    return [studies[0].settings.dx / 2**k for k in range(first, last + 1)]


def _default_seeds(given: dict[str, Any]) -> Any:
    """A few random seeds, rows spread over a map, or the one seed that there is."""
    from gbensemble.study.loading import scan_of

    if "scan" in given and "seeds" not in given and 1 in equation_of(given).dimensions:
        scan = scan_of(parse_settings({name: given.get(name) for name in names_in(SCAN)}))
        if scan and scan.theta.ndim == 2 and "height" not in given:
            rows = [row for row in range(len(scan.theta)) if row not in scan.blank_rows]
            return rows[:: math.ceil(len(rows) / _SEEDS)]
    if "tiles" in given:
        return None
    return _SEEDS if initial.kind_of(given).random or {"noise", "particles"} & set(given) else 1
