"""One seed's runs in motion."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.animation import AbstractMovieWriter, FuncAnimation
from matplotlib.figure import Figure
from PIL import Image

from gbensemble.analysis.selection import is_plane, read
from gbensemble.energy.names import label
from gbensemble.ensemble.resources import require_memory
from gbensemble.report.figures import planes, single, style
from gbensemble.report.output import MARK, writing

_MOST_FRAMES, _FRAMES_A_SECOND, _DPI = 80, 4, 200
_BYTES_A_PIXEL = 4  # of each frame, in any writer: Matplotlib's, or ours with its copies


def animate(pairs: list[xr.Dataset], look: style.Look) -> FuncAnimation:
    """A frame for each snapshot."""
    longest = max(pairs, key=lambda pair: float(pair.t_final.max()))
    frames = single.snapshots(longest, _MOST_FRAMES)
    axes, draw = (planes.scene if is_plane(longest) else _lines)(pairs, frames, look)
    figure = style.figure_of(axes)
    plt.close(figure)  # or a notebook would show a still beside it
    pixels = int(figure.get_size_inches().prod() * _DPI**2)
    way_out = "Select fewer runs, as with --model or --data."
    require_memory(len(frames) * pixels * _BYTES_A_PIXEL, "the movie's frames need", way_out)

    def show(frame: int) -> list[Any]:
        draw(frame)
        figure.suptitle(look.moment(np.asarray(longest.time)[frames[frame]]), fontsize="small")
        return []

    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the panels would jump from frame to frame
    return FuncAnimation(figure, show, len(frames), interval=1000 / _FRAMES_A_SECOND)


def _lines(
    pairs: list[xr.Dataset], frames: Any, look: style.Look
) -> tuple[style.Axes, Callable[[int], None]]:
    """A panel for each combination, with all models in it, and a function that shows a frame."""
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

    def show(frame: int) -> None:
        for (line, run), clock in zip(lines, clocks, strict=True):
            line.set_ydata(run.theta[frame])
            clock.set_text(
                f"{label(str(run.model.values))}: {float(run.grain_count[frame]):.0f} grains"
            )

    return axes, show


class _Frames(AbstractMovieWriter):
    """Keeps each frame with a palette, in a quarter of the memory that Matplotlib's own takes."""

    def setup(self, fig: Figure, outfile: Any, dpi: float | None = None) -> None:
        super().setup(fig, outfile, dpi)
        self.images: list[Image.Image] = []

    def grab_frame(self, **options: Any) -> None:
        pixels = io.BytesIO()
        self.fig.savefig(pixels, format="rgba", dpi=self.dpi, **options)
        image = Image.frombuffer("RGBA", self.frame_size, pixels.getvalue(), "raw", "RGBA", 0, 1)
        self.images.append(image.convert("P", palette=Image.Palette.ADAPTIVE))

    def finish(self) -> None:
        pass


def as_gif(animation: FuncAnimation, dpi: int = _DPI) -> bytes:
    """With the mark that lets it be redrawn."""
    frames, gif = _Frames(_FRAMES_A_SECOND), io.BytesIO()
    animation.save("unwritten.gif", writer=frames, dpi=dpi)
    first, *others = frames.images
    timing = {"duration": 1000 // _FRAMES_A_SECOND, "loop": 0}
    first.save(gif, "gif", save_all=True, append_images=others, comment=MARK, **timing)
    return gif.getvalue()


def save(animation: FuncAnimation, path: Path) -> None:
    """Write a GIF."""
    with writing(path) as partial:
        partial.write_bytes(as_gif(animation))
