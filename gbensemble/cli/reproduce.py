"""gbens reproduce"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gbensemble.cli.console import note, print_json, print_table, print_text
from gbensemble.cli.options import Json, with_settings
from gbensemble.equations.settings import TABLE
from gbensemble.errors import InputError
from gbensemble.study.settings import names_in

if TYPE_CHECKING:
    from gbensemble.paper.claims import Claim


@with_settings(names_in(TABLE), data="paper")
def reproduce(
    settings: dict[str, Any],
    cases: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="CASE", help="fig3 to fig15, appendix-a to -c, or conclusion. By default, all."
        ),
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="Folder for the figures.")] = Path(
        "figures/paper"
    ),
    json: Json = False,
) -> None:
    """Run the paper's cases, and check each of its claims."""
    from gbensemble.paper.cases import CASES
    from gbensemble.paper.lab import Lab, draw
    from gbensemble.report.figures import style
    from gbensemble.store.variables import explain_failures

    chosen = list(dict.fromkeys(case.lower() for case in cases or CASES))
    if unknown := [case for case in chosen if case not in CASES]:
        raise InputError(f"unknown case {unknown[0]!r}. Use {', '.join(CASES)}.")
    lab = Lab({"data": "paper"} | settings)
    name = lab.study().table.name
    out.mkdir(parents=True, exist_ok=True)

    rows = []
    for case in chosen:
        note(f"Running {case}")
        lab.runs.clear()
        rows += [_row(case, claim, name) for claim in CASES[case](lab)]
        for run in lab.runs:
            for sentence in explain_failures(run.data.expand_dims("run")):
                note(f"{case}, {run.label}: {sentence}")
        style.save(draw(case, lab), out / f"{case}.png")

    source = (
        "The table `paper` is a reconstruction from the paper's text, not its measured data."
        if name == "paper"
        else f"The table is {name}, neither the paper's own nor our reconstruction of it."
    )
    closing = f"{_tally(rows)} {source} Figures are in {out}."
    if json:
        print_json(rows)
        note(closing)
    else:
        print_table("", list(rows[0]), [list(row.values()) for row in rows], left=range(6))
        print_text(closing)


def _row(case: str, claim: "Claim", table: str) -> dict[str, Any]:
    from gbensemble.paper.claims import Evidence

    read_back_elsewhere = claim.evidence is Evidence.READ_BACK and table != "paper"
    return {
        "case": case,
        "claim": claim.claim,
        "paper": claim.paper,
        "measured": claim.measured,
        "verdict": "agrees" if claim.agrees else "differs",
        "evidence": Evidence.INDEPENDENT if read_back_elsewhere else claim.evidence,
    }


def _tally(rows: list[dict[str, Any]]) -> str:
    """How many claims agree. Those that could hardly fail are counted apart."""
    from gbensemble.paper.claims import Evidence

    tests = [row["verdict"] for row in rows if row["evidence"] is Evidence.INDEPENDENT]
    others = [row["verdict"] for row in rows if row["evidence"] is not Evidence.INDEPENDENT]
    tally = f"{tests.count('agrees')} of {len(tests)} independent claims agree."
    if others:
        tally += (
            f" So do {others.count('agrees')} of {len(others)} that hold by construction or read "
            "back values put into the table, which is no evidence."
        )
    return tally
