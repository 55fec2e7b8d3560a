"""One seed's profiles in motion."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation
from PIL import Image

from gbensemble.analysis.selection import read
from gbensemble.model.names import label
from gbensemble.report.figures import single, style
from gbensemble.report.output import MARK, writing

_MOST_FRAMES, _FRAMES_A_SECOND = 80, 4


def animate(pairs: list[xr.Dataset], look: style.Look) -> FuncAnimation:
    """A panel for each member, with all models in it, and a frame for each snapshot."""
    longest = max(pairs, key=lambda pair: float(pair.t_final.max()))
    frames = single.snapshots(longest, _MOST_FRAMES)
    lines, clocks = [], []
    with style.facets(None, 1, len(pairs)) as axes:
        for pair, ax in zip(pairs, axes[0], strict=True):
            shown = read(single.thinned(pair)[["theta", "grain_count"]].isel(time=frames))
            for index, run in enumerate(single.by_model(shown)):
                colour = style.colour(str(run.model.values), run.attrs)
                width = 1.2 if ax.lines else 3.0  # so that the first shows under the second
                x = run.x * look.length.factor
                lines.append((ax.plot(x, run.theta[0], color=colour, lw=width)[0], run))
                place = 0.01 + 0.5 * (index % 2), 0.99 - 0.08 * (index // 2)
                clocks.append(ax.text(*place, "", color=colour, va="top", transform=ax.transAxes))
            low, high = float(shown.theta.min()), float(shown.theta.max())
            room = 0.05 * (high - low) or 1.0
            ax.set(
                xlabel=look.position_label,
                ylabel=style.ORIENTATION,
                ylim=(low - room, high + 3 * room),
            )
            style.title(ax, style.heading(pair))
    figure = style.figure_of(axes)

    def show(frame: int) -> list[Any]:
        for (line, run), clock in zip(lines, clocks, strict=True):
            line.set_ydata(run.theta[frame])
            clock.set_text(
                f"{label(str(run.model.values))}: {float(run.grain_count[frame]):.0f} grains"
            )
        figure.suptitle(look.moment(np.asarray(longest.time)[frames[frame]]), fontsize="small")
        return []

    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the panels would jump from frame to frame
    plt.close(figure)  # or a notebook would show a still beside it
    return FuncAnimation(figure, show, len(frames), interval=1000 / _FRAMES_A_SECOND)


def save(animation: FuncAnimation, path: Path) -> None:
    """Write a GIF, with the mark that lets it be redrawn."""
    with writing(path) as marked, TemporaryDirectory() as folder:
        animation.save(f"{folder}/plain.gif", writer="pillow", dpi=200)
        with Image.open(f"{folder}/plain.gif") as image:
            image.save(marked, save_all=True, comment=MARK)
