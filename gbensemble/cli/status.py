"""gbens status"""

import shlex
from typing import Annotated

import typer

from gbensemble.cli.options import Json, Store
from gbensemble.cli.printing import print_json, print_table, print_text


def status(
    store: Store,
    verify: Annotated[
        bool, typer.Option("--verify", help="Read every chunk, to find missing or corrupt ones.")
    ] = False,
    json: Json = False,
) -> int:
    """Show a store's settings, and its runs by status."""
    from gbensemble.ensemble.blocks import Blocks, find_damage
    from gbensemble.report import summary
    from gbensemble.store.layout import open_lazily, open_results
    from gbensemble.store.location import Location
    from gbensemble.store.variables import explain_failures

    location = Location(store)
    damaged = []
    if verify:
        dataset = open_lazily(location).assign(status=("run", Blocks(location).status()))
        damaged = find_damage(location).tolist()
    else:
        dataset = open_results(location)
    settings, counts = summary.shown_settings(dataset), summary.status_counts(dataset)
    if json:
        checked = {"damaged": damaged} if verify else {}
        print_json({"store": store, "settings": settings, "runs": counts, **checked})
        return 1 if damaged else 0

    print_table(store, ["setting", "value"], settings.items(), left=(0, 1))
    print_table("", ["status", "runs"], [[k, f"{n:,}"] for k, n in counts.items()], left=(0,))
    repair = f"gbens sweep --store {shlex.quote(store)} --repair"
    if damaged:
        listed = ", ".join(map(str, damaged[:8])) + (", …" if len(damaged) > 8 else "")
        print(f"{len(damaged):,} runs are damaged, by a missing or corrupt chunk: {listed}.")
        print(
            f"To recompute just those{' and the pending ones' * bool(counts['pending'])}: {repair}"
        )
        return 1
    for sentence in explain_failures(dataset):
        print_text(sentence)
    if counts["pending"]:
        print(
            f"If no sweep is running, finish the pending runs with the same command, or: {repair}"
        )
    if verify:
        print("Every chunk of every finished run is sound.")
    return 0
