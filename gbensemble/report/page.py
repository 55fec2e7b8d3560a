"""One self-contained HTML page about a store."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt

from gbensemble.analysis import members
from gbensemble.analysis.pairs import has_both_models
from gbensemble.errors import InputError
from gbensemble.inputs.energies import BUNDLED
from gbensemble.report import findings, tables
from gbensemble.report.answer import Answer
from gbensemble.report.commands import repeat_commands
from gbensemble.report.figures import KINDS, Plots
from gbensemble.report.figures.style import Axes, figure_of
from gbensemble.report.output import MARK, writing
from gbensemble.report.summary import mean_grains, shown_settings, status_counts
from gbensemble.store.attributes import study_of
from gbensemble.study.fitting import distinct_doubts
from gbensemble.text import printable


def write_report(answer: Answer, store_name: str, path: Path, title: str | None) -> None:
    """The page reads the final profiles at one α and the snapshots of one pair, and no more."""
    dataset = answer.loaded
    page: dict[str, Any] = {"metrics": [], "cautions": [], "figures": {}}
    if has_both_models(dataset):
        table = answer.final
        page["answer"], page["cautions"] = answer, findings.cautions(table)
        page["metrics"] = [
            (
                findings.metric_name(table, metric),
                answer.final_finding(metric),
                tables.in_full(table, metric) if table.pairs.sel(metric=metric).any() else None,
            )
            for metric in findings.METRICS
        ]
    else:
        page["cautions"] = ["This store holds one model only, so there is nothing to compare."]
        page["means"] = mean_grains(answer.counted)

    plots = Plots(dataset)
    for kind, (caption, options) in KINDS.items():
        if kind == "scan" and "scan" not in dataset.attrs:
            continue
        choices = {"min_size": answer.min_size} if "min_size" in options else {}
        try:
            page["figures"][kind] = caption, _embedded(getattr(plots, kind)(**choices))
        except InputError as error:
            page["figures"][kind] = f"No {kind} figure: {error}", None

    studies = [study_of(own.attrs) for _, own in members.split(dataset)]
    page["doubts"] = distinct_doubts(studies)
    credits = {own.attrs["data"]: own.attrs["table_credit"] for _, own in members.split(dataset)}
    final_heading, caveat = findings.on_final_states(dataset)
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
        final_heading=final_heading,
        caveat=caveat.replace("`", ""),
        settings=shown_settings(dataset),
        commands=repeat_commands(dataset, store_name),
    )
    with writing(path) as partial:
        partial.write_text(printable(html), encoding="utf-8")


def _embedded(ax: Axes) -> str:
    figure, image = figure_of(ax), io.BytesIO()
    figure.savefig(image, format="png", dpi=160)
    plt.close(figure)
    return base64.b64encode(image.getvalue()).decode()
