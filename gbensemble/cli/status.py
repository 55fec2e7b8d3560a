"""gbens status"""

import shlex
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gbensemble.cli.console import print_json, print_line, print_table, print_text
from gbensemble.cli.options import DEFAULT_STORE, Json, Store, with_selection

if TYPE_CHECKING:
    import xarray as xr


@with_selection()
def status(
    selection: dict[str, Any],
    store: Store = DEFAULT_STORE,
    verify: Annotated[
        bool, typer.Option("--verify", help="Read every chunk, to find missing or corrupt ones.")
    ] = False,
    json: Json = False,
) -> int:
    """Show a store's settings, and its runs by status."""
    from gbensemble.analysis.selection import varied
    from gbensemble.ensemble.blocks import open_verified
    from gbensemble.report import summary
    from gbensemble.store.location import Location
    from gbensemble.store.read import open_results

    dataset = (open_verified if verify else open_results)(Location(store), selection)
    damaged = dataset.damaged.values.nonzero()[0].tolist() if verify else []
    settings, counts = summary.shown_settings(dataset), summary.status_counts(dataset)
    combinations = summary.combination_counts(dataset) if varied(dataset) else []
    if json:
        more = ({"damaged": damaged} if verify else {}) | (
            {"members": combinations} if combinations else {}
        )
        print_json({"store": store, "settings": settings, "runs": counts, **more})
        return 1 if damaged else 0

    print_table(store, ["setting", "value"], settings.items(), left=(0, 1))
    if combinations:
        print_table(
            "", list(combinations[0]), [list(map(summary.shown, m.values())) for m in combinations]
        )
    print_table("", ["status", "runs"], [[k, f"{n:,}"] for k, n in counts.items()], left=(0,))
    _advise(dataset, store, counts["pending"], damaged)
    if verify and not damaged:
        print("Every chunk of every finished run is sound.")
    return 1 if damaged else 0


def _advise(dataset: "xr.Dataset", store: str, pending: int, damaged: list[int]) -> None:
    from gbensemble.analysis.cautions import on_failed_checks
    from gbensemble.analysis.convergence import failed_checks
    from gbensemble.store.variables import explain_failures

    repair = f"gbens sweep --store {shlex.quote(store)} --repair"
    if damaged:
        listed = ", ".join(map(str, damaged[:8])) + (", …" if len(damaged) > 8 else "")
        print(f"{len(damaged):,} runs are damaged, by a missing or corrupt chunk: {listed}.")
        print_line(f"To recompute just those{' and the pending ones' if pending else ''}: {repair}")
        return
    for sentence in explain_failures(dataset) + on_failed_checks(failed_checks(dataset)):
        print_text(sentence)
    if pending:
        print_line(
            f"If no sweep is running, finish the pending runs with the same command, or: {repair}"
        )
