"""What all figures share."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from gbensemble.errors import InputError
from gbensemble.report.output import MARK, check_target, writing

# Blue and vermilion from the colour-blind-safe palette of Okabe and Ito.
COLOURS = {"sed": "#0072B2", "ced": "#D55E00"}
FORMATS = (".png", ".svg", ".pdf")
POSITION, ORIENTATION, TIME = "position x / l", "orientation θ (rad)", "time t"

Axes = Any  # one Matplotlib axes, or an array of them


def panels(ax: Axes | None, count: int = 1, height: float = 2.7, **options: Any) -> list[Any]:
    """The caller's axes, or new ones, one above the other."""
    if ax is None:
        size = (7, 1 + height * count)
        ax = plt.subplots(count, figsize=size, layout="constrained", sharex=True, **options)[1]
    axes = list(np.ravel(ax))
    if len(axes) != count:
        raise InputError(f"ax: this figure needs {count} axes, not {len(axes)}.")
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def handed_back(axes: list[Any]) -> Axes:
    return axes[0] if len(axes) == 1 else np.array(axes)


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", parse_math=False)  # a file name may hold $


def figure_of(ax: Axes) -> Figure:
    figure: Figure = np.ravel(ax)[0].figure
    return figure


def save(ax: Axes, path: Path) -> None:
    figure = figure_of(ax)
    try:
        check_target(path, FORMATS)
        with writing(path) as partial:
            figure.savefig(partial, dpi=150, metadata={"Creator": MARK})
    finally:
        plt.close(figure)
