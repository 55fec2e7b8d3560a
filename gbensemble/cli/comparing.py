"""gbens compare, and how other commands print the same answer."""

from typing import TYPE_CHECKING, Any

from gbensemble.cli.options import At, Json, MinSize, Size, Store, select, with_selection
from gbensemble.cli.printing import note, print_json, print_line, print_table, print_text

if TYPE_CHECKING:
    import xarray as xr

    from gbensemble.report.answer import Answer


@with_selection(without=["model"])
def compare(
    settings: dict[str, Any],
    store: Store,
    at: At = None,
    size: Size = None,
    min_size: MinSize = 0.0,
    json: Json = False,
) -> None:
    """Compare CED with SED: over time, and in their final states."""
    from gbensemble.report import findings
    from gbensemble.report.answer import Answer, records

    answer = Answer(select(store, settings, dask=False), at, size, min_size)
    table = answer.final if at is None else answer.table
    words = {
        metric: answer.final_finding(metric) if at is None else " ".join(answer.sentences(metric))
        for metric in table.metric.values.tolist()
    }
    if json:
        print_json({"table": records(table), "findings": words, **table.attrs, **answer.as_json()})
        for caution in findings.cautions(table):
            note(caution)
        return
    print_answer(answer, details=True)
    if at is None:
        print_text(". ".join(findings.on_final_states(answer.dataset)))
        print()
    _print_metrics(table, words, answer.convergence)
    for caution in findings.cautions(table):
        print_text(caution)


def print_answer(answer: "Answer", *, details: bool = False) -> None:
    """The comparison over time, and whether the mesh decides it."""
    for title, rows in [answer.lead(), *(answer.details() if details else [])]:
        print_table(title, *rows)
    print_text(answer.key())
    print()
    for sentence in answer.sentences():
        print_text(sentence)
    for sentence in answer.unchecked():
        print_line(f"\n{sentence}")
    print()


def _print_metrics(table: "xr.Dataset", words: dict[str, str], convergence: Any) -> None:
    from gbensemble.report import findings, tables

    for metric, finding in words.items():
        name = findings.metric_name(table, metric)
        if table.pairs.sel(metric=metric).any():
            print_table(name, *tables.in_full(table, metric, convergence))
        print_text(f"{name}: {finding}")
        print()
