"""Our version of each figure of the paper."""

import matplotlib.pyplot as plt
import numpy as np

from gbensemble.paper.lab import Lab, Run
from gbensemble.report.figures import fits, single, style
from gbensemble.report.figures.style import Axes


def draw(case: str, lab: Lab) -> Axes:
    if case in ("fig3", "fig4"):
        study = lab.study()
        return fits.draw_fits(study.table, [study.density("sed" if case == "fig3" else "ced")])
    if case == "fig10":
        return lab.ensemble.gb.plot.sizes()
    if case == "conclusion":
        return lab.resolved.gb.plot.coarsening()
    if case == "fig9":
        axes = plt.subplots(2, 2, figsize=(13, 6.5), layout="constrained")[1]
        lab.ensemble.gb.plot.profiles(ax=axes[:, 0])
        lab.ensemble.gb.plot.history(ax=axes[:, 1])
        return axes

    rows = len(lab.runs)
    size = (13, 0.4 + 2.7 * rows)
    axes = plt.subplots(rows, 3, figsize=size, layout="constrained", squeeze=False)[1]
    for run, row in zip(lab.runs, axes, strict=True):
        style.unframe(row)
        if run.failed:
            style.title(row[0], f"{run.label}: the run failed")
        else:
            _draw_run(
                run,
                row,
                widths=case in ("fig13", "fig14"),
                even=case in ("appendix-b", "appendix-c"),
            )
    return axes


def _draw_run(run: Run, row: Axes, *, widths: bool, even: bool) -> None:
    """θ, then u or the layer's width, then F. `even` is for snapshots that are evenly spaced."""
    data, colour = run.data, style.colour(str(run.data.model.values), {})
    profile, middle, energy = row
    x = data.x.values
    centres = (x[1:] + x[:-1]) / 2
    layers = np.array([layer.split(":") for layer in data.attrs["layer"]], float)
    reach = 2.5 + layers[:, 1].max() / 2
    around = layers[:, 0].min() - reach, layers[:, 0].max() + reach
    single.draw_profile(data, profile, style.PLAIN, run.label)
    profile.set(xlabel=style.PLAIN.position_label, xlim=around)

    shown = slice(0, int(np.searchsorted(data.time, float(data.t_final))) + 1)
    times = np.minimum(data.time.values[shown], float(data.t_final))
    if widths:
        middle.plot(times, run.widths[shown], color=colour)
        middle.set(xlabel=style.PLAIN.time_label, ylabel="width of the layer / l")
    else:
        middle.plot(centres, run.slopes[0], color="0.7", lw=0.8, label="start")
        middle.plot(centres, run.slopes[-1], color=colour, label="end")
        middle.set(xlabel=style.PLAIN.position_label, ylabel="slope u", xlim=around)
        middle.legend(frameon=False, fontsize="small")
    first = 0 if even else 1
    marker = "o" if times.size < 4 else ""
    energy.plot(times[first:], data.energy.values[shown][first:], color=colour, marker=marker)
    energy.set(
        xlabel=style.PLAIN.time_label,
        ylabel="energy F",
        xscale="linear" if even or widths else "log",
    )
    energy.ticklabel_format(axis="y", useOffset=False)
