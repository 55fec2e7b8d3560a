"""gbens compare, and how other commands print the same answer."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gbensemble.cli.console import note, print_json, print_line, print_table, print_text
from gbensemble.cli.options import (
    DEFAULT_STORE,
    At,
    Between,
    By,
    Final,
    GrainAngle,
    Json,
    MinSize,
    Size,
    Store,
    select,
    with_selection,
)

if TYPE_CHECKING:
    from gbensemble.report.answer import Answer, Titled


@with_selection()
def compare(
    settings: dict[str, Any],
    store: Store = DEFAULT_STORE,
    at: At = None,
    by: By = "model",
    between: Between = None,
    details: Annotated[
        bool,
        typer.Option("--details", help="Add the time ratio, the mesh's errors, size and energy."),
    ] = False,
    final: Final = False,
    size: Size = None,
    min_size: MinSize = 0.0,
    grain_angle: GrainAngle = None,
    json: Json = False,
) -> None:
    """Compare CED with SED, or any two things, at equal times."""
    from gbensemble.analysis.selection import is_pinned, rule_for
    from gbensemble.report.answer import Answer

    dataset = select(store, settings, dask=False)
    answer = Answer(dataset, at, size, rule_for(dataset, min_size, grain_angle), by, between)
    if json:
        _print_as_json(answer)
        return
    more = answer.ratio_table() if details or size else []
    if details:
        more += [*answer.window_table(), *answer.metric_tables(answer.table).values()]
    final = final or (is_pinned(answer.dataset) and at is None)
    print_answer(answer, more, final=final, all_metrics=details)


def print_answer(
    answer: "Answer", more: list["Titled"], *, final: bool = False, all_metrics: bool = False
) -> None:
    """The verdict and its table, then `more` tables, and then what is to be known about them."""
    from gbensemble.report import findings, tables

    print_text(answer.verdict())
    print()
    shown = [answer.lead(), *more]
    for title, rows in shown:
        print_table(title, *rows)
    if final:
        shown += _print_final_states(answer)
    notes = answer.notes(answer.final if final else answer.table if all_metrics else None)
    notes += [findings.OWN_FUNCTIONAL] if final or all_metrics else []
    for sentence in tables.legend([rows for _, rows in shown]) + notes:
        print_text(answer.named(sentence))
    for command in answer.commands() + answer.on_earlier_rules():
        print_line(command)


def _print_final_states(answer: "Answer") -> list["Titled"]:
    from gbensemble.report import findings

    print_text(". ".join(findings.on_final_states(answer.dataset)))
    print()
    titled = answer.metric_tables(answer.final)
    for metric in answer.final.metric.values.tolist():
        if metric in titled:
            print_table(titled[metric][0], *titled[metric][1])
        print_text(f"{answer.metric_name(answer.final, metric)}: {answer.final_finding(metric)}")
        print()
    return list(titled.values())


def _print_as_json(answer: "Answer") -> None:
    from gbensemble.analysis.cautions import cautions
    from gbensemble.report.answer import records

    at_end = answer.at is None
    table = answer.final if at_end else answer.table
    words = {
        metric: answer.final_finding(metric) if at_end else " ".join(answer.sentences(metric))
        for metric in table.metric.values.tolist()
    }
    print_json({"table": records(table), "findings": words, **table.attrs, **answer.as_json()})
    for caution in cautions(table):
        note(answer.named(caution))
