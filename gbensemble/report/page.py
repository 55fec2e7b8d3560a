"""One self-contained HTML page about a store."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import xarray as xr

from gbensemble.analysis import members
from gbensemble.analysis.comparison import METRICS, compare
from gbensemble.errors import InputError
from gbensemble.inputs.energies import BUNDLED
from gbensemble.report import findings
from gbensemble.report.commands import repeat_commands
from gbensemble.report.figures import KINDS, Plots
from gbensemble.report.figures.style import Axes, figure_of
from gbensemble.report.output import MARK, writing
from gbensemble.report.summary import mean_grains, shown_settings, status_counts


def write_report(dataset: xr.Dataset, store_name: str, path: Path, title: str | None) -> None:
    """The page reads the final profiles at one α and the snapshots of one pair, and no more."""
    page: dict[str, Any] = {"metrics": [], "cautions": [], "figures": {}}
    if set(dataset.model.values) == {"sed", "ced"}:
        table = compare(dataset)
        page["cautions"] = findings.cautions(table)
        page["metrics"] = [
            (name, findings.finding(table, metric), findings.table_of(table, metric))
            for metric, name in METRICS.items()
        ]
    else:
        page["cautions"] = ["This store holds one model only, so there is nothing to compare."]
        page["means"] = mean_grains(dataset)

    plots = Plots(dataset)
    for kind, (caption, _) in KINDS.items():
        try:
            page["figures"][kind] = caption, _embedded(getattr(plots, kind)())
        except InputError as error:
            page["figures"][kind] = f"No {kind} figure: {error}", None

    credits = {own.attrs["data"]: own.attrs["table_credit"] for _, own in members.split(dataset)}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gbensemble.report", "."), autoescape=True, trim_blocks=True
    )
    html = environment.get_template("page.html").render(
        **page,
        title=title or f"Smooth against cusped boundary energy: {', '.join(credits)}",
        mark=MARK,
        credits=credits,
        own_tables=[name for name in credits if name not in BUNDLED],
        attrs=dataset.attrs,
        counts=status_counts(dataset),
        caveat=findings.MESH_CAVEAT.replace("`", ""),
        settings=shown_settings(dataset),
        commands=repeat_commands(dataset, store_name),
    )
    with writing(path) as partial:
        partial.write_text(html, encoding="utf-8")


def _embedded(ax: Axes) -> str:
    figure, image = figure_of(ax), io.BytesIO()
    figure.savefig(image, format="png", dpi=160)
    plt.close(figure)
    return base64.b64encode(image.getvalue()).decode()
