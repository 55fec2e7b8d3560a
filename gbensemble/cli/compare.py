"""gbens compare, and how other commands print the same answer."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gbensemble.arguments import Path
from gbensemble.cli.console import note, print_json, print_line, print_table, print_text
from gbensemble.cli.options import (
    DEFAULT_STORE,
    Against,
    Anneal,
    At,
    Between,
    By,
    Final,
    GrainAngle,
    Json,
    MinSize,
    Size,
    Store,
    seconds_between,
    select,
    with_selection,
)

if TYPE_CHECKING:
    import xarray as xr

    from gbensemble.report.answer import Answer, Titled


@with_selection(without=["anneal"])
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
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Add this one, such as twin_share or low_angle_share."),
    ] = None,
    against: Against = None,
    anneal: Anneal = None,
    final: Final = False,
    size: Size = None,
    min_size: MinSize = 0.0,
    grain_angle: GrainAngle = None,
    json: Json = False,
) -> None:
    """Compare CED with SED, or any two things, at equal times."""
    from gbensemble.analysis.selection import is_pinned, rule_for
    from gbensemble.report.answer import Answer

    seconds = seconds_between(anneal, against, settings)
    dataset = select(store, settings, dask=False)
    if against:
        _print_against(dataset, against, seconds, json)
        return
    asked = [name.strip() for names in metric or () for name in names.split(",")]
    rule = rule_for(dataset, min_size, grain_angle)
    answer = Answer(dataset, at, size, rule, by, between, metrics_asked=asked)
    if json:
        _print_as_json(answer)
        return
    more = answer.ratio_table() if details or size else []
    if details:
        more += [*answer.window_table(), *answer.metric_tables(answer.table).values()]
    more += answer.metric_tables(answer.asked).values() if asked else []
    final = final or (is_pinned(answer.dataset) and at is None)
    print_answer(answer, more, final=final, all_metrics=details)


def _print_against(dataset: "xr.Dataset", later: Path, seconds: float | None, json: bool) -> None:
    from gbensemble.report import tables
    from gbensemble.report.scales import scales_of

    found = dataset.gb.against(later, seconds)
    if json:
        print_json({"against": found.drop_vars("alpha").to_dataframe().to_dict("records")})
        return
    title, table = tables.against(found, scales_of(dataset, None))
    print_table(title, *table)
    print_text(tables.ON_AGAINST)


def print_answer(
    answer: "Answer", more: list["Titled"], *, final: bool = False, all_metrics: bool = False
) -> None:
    """The verdict and its table, then `more` tables, and then what is to be known about them."""
    from gbensemble.report import findings, tables

    print_text(answer.verdict())
    print()
    shown = [answer.lead(), *answer.remark_tables(), *more]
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
