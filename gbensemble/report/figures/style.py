"""What all figures share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gbensemble.errors import InputError
from gbensemble.report.output import MARK, check_target, writing
from gbensemble.report.summary import named

# Blue and vermilion from the colour-blind-safe palette of Okabe and Ito.
COLOURS = {"sed": "#0072B2", "ced": "#D55E00"}
FORMATS = (".png", ".svg", ".pdf")
POSITION, ORIENTATION, TIME = "position x / l", "orientation θ (rad)", "time t"

_MOST_MEMBERS = 12

Axes = Any  # one Matplotlib axes, or an array of them


@contextmanager
def facets(ax: Axes | None, panels: int, members: int = 1) -> Iterator[Any]:
    """The caller's axes or new ones, as (panel, member). A new figure is closed on an error."""
    if members > _MOST_MEMBERS:
        raise InputError(
            f"a figure holds {_MOST_MEMBERS} combinations of settings, and these are {members}. "
            "Select some, as with --dx or gb.open_store(store, dx=…)."
        )
    axes = _new_axes(panels, members) if ax is None else np.array(ax, object)
    if axes.size != panels * members:
        raise InputError(f"ax: this figure needs {panels * members} axes, not {axes.size}.")
    unframe(axes)
    try:
        yield axes.reshape(panels, members)
    except BaseException:
        if ax is None:
            plt.close(figure_of(axes))
        raise


def _new_axes(panels: int, members: int) -> Any:
    """Members stand side by side, each with its panels one above the other."""
    columns = 2 if members == 4 else min(members, 3)
    rows = math.ceil(members / columns)
    size = (7 if members == 1 else 6 * columns, rows * (1 + 2.6 * panels))
    all_axes = plt.subplots(
        rows * panels, columns, figsize=size, layout="constrained", squeeze=False
    )[1]
    stacks = [
        all_axes[row * panels : (row + 1) * panels, column]
        for row in range(rows)
        for column in range(columns)
    ]
    for stack in stacks[members:]:
        for panel in stack:
            panel.remove()
    for stack in stacks[:members]:
        for panel in stack[:-1]:
            panel.sharex(stack[-1])
            panel.tick_params(labelbottom=False)
    return np.column_stack(stacks[:members])


def unframe(axes: Axes) -> None:
    """Drop the top and right of each panel's frame."""
    for panel in np.ravel(axes):
        panel.spines[["top", "right"]].set_visible(False)


def handed_back(axes: Any) -> Axes:
    """(panel, member) without the dimensions of size 1, as `plt.subplots` gives axes."""
    return axes.item() if axes.size == 1 else axes.squeeze()


def source(runs: xr.Dataset, *, mesh: bool = True) -> str:
    """Where a panel's runs come from: the table, the mesh, and any other varied setting."""
    attributes = runs.attrs
    names = dict.fromkeys([*(["dx"] if mesh else []), *attributes.get("varied", ())])
    others = {name: attributes[name] for name in names if name != "data" and name in attributes}
    return ", ".join(filter(None, [str(attributes.get("data", ""))[:40], named(others)]))


def heading(runs: xr.Dataset) -> str:
    """`source`, and the runs' α and seeds."""
    alphas, seeds = np.unique(runs.alpha), np.unique(runs.seed)
    words = [source(runs)]
    if alphas.size == 1:
        words.append(f"α = {alphas[0]:.4g}")
    if seeds.size > 1:
        words.append(f"{seeds.size:,} seeds")
    elif "start" not in runs or runs.attrs.get("noise"):
        words.append(f"seed {seeds[0]}")
    return ", ".join(filter(None, words))


def title(ax: Axes, text: str) -> None:
    """Name a panel."""
    ax.set_title(text, loc="left", fontsize="medium", parse_math=False)  # a file name may hold $


def figure_of(ax: Axes) -> Figure:
    """The figure that these axes are in."""
    figure: Figure = np.ravel(ax)[0].figure
    return figure


def save(ax: Axes, path: Path) -> None:
    """Write the figure of these axes, and close it."""
    figure = figure_of(ax)
    try:
        check_target(path, FORMATS)
        with writing(path) as partial:
            figure.savefig(partial, dpi=150, metadata={"Creator": MARK})
    finally:
        plt.close(figure)
