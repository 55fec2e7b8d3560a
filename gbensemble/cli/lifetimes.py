"""What `run` and `sweep` add for layers on a bar: when each boundary went."""

from typing import TYPE_CHECKING, Any

from gbensemble.cli.console import note, print_table
from gbensemble.model.units import Units

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def _found(dataset: "xr.Dataset") -> "pd.DataFrame | None":
    from gbensemble.analysis import lifetimes, selection
    from gbensemble.report.histories import NO_PROFILES

    if not lifetimes.applies_to(dataset) or not dataset.status.isin(selection.FINISHED).any():
        return None
    if not dataset.attrs["profiles"]:
        note(NO_PROFILES)
        return None
    return lifetimes.lifetimes(dataset)


def lifetimes_as_json(dataset: "xr.Dataset") -> dict[str, Any]:
    """The key `lifetimes`, if there are any. `gone_by` is null for a boundary that stays."""
    found = _found(dataset)
    return {} if found is None else {"lifetimes": found.to_dict("records")}


def print_lifetimes(dataset: "xr.Dataset", units: Units | None = None) -> None:
    """Print their table, if there are any."""
    from gbensemble.report import histories
    from gbensemble.report.scales import Scales

    if (found := _found(dataset)) is None:
        return
    title, table = histories.lifetimes_table(found, Scales(units))
    print_table(title, *table)
    for sentence in (histories.ON_LIFETIMES, *histories.on_noise(found, dataset)):
        note(sentence)
