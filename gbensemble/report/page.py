"""One self-contained HTML page about a store."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
from matplotlib.animation import FuncAnimation

from gbensemble.analysis import combinations, selection
from gbensemble.analysis.against import Match, as_dataset
from gbensemble.analysis.comparison import rule_attributes
from gbensemble.analysis.metrics import USUAL_METRICS
from gbensemble.analysis.selection import equation_in, is_pinned, is_plane
from gbensemble.energy.names import FITS, in_order
from gbensemble.errors import InputError
from gbensemble.inputs.energies import BUNDLED
from gbensemble.report import findings, tables
from gbensemble.report.answer import Answer
from gbensemble.report.commands import repeat_commands
from gbensemble.report.figures import Plots, animation, columns, crystals, kinds
from gbensemble.report.figures.growth import TooFewGrains
from gbensemble.report.figures.kinds import ANIMATION, KINDS, kinds_in_a_report
from gbensemble.report.figures.style import Axes, Look, figure_of
from gbensemble.report.output import MARK, writing
from gbensemble.report.summary import mean_grains, shown_settings, status_counts
from gbensemble.store.attributes import study_of
from gbensemble.study.fit_warnings import on_fits, on_spans
from gbensemble.text import printable


def write_report(
    answer: Answer,
    store_name: str,
    path: Path,
    title: str | None,
    final: bool = False,
    against: list[Match] | None = None,
) -> None:
    """The page reads the profiles of one α and one time, those of one pair, and no more."""
    dataset = answer.loaded
    page: dict[str, Any] = {"figures": _figures(answer)}
    if answer.has_sides:
        page |= _comparison(answer, final or is_pinned(dataset))
    else:
        page["means"] = mean_grains(answer.counted)

    page |= _fates(answer)
    page["remark_tables"] = answer.remark_tables()
    if against:
        page["against"] = tables.against(as_dataset(against), answer.scales)
        reasons = dict.fromkeys(match.values["reason"] for match in against)
        page["against_notes"] = [
            tables.ON_AGAINST,
            *(f"In some runs, {one}" for one in reasons if one),
        ]
        drawn = crystals.draw_against(against, Look(**vars(answer.scales)), dataset.attrs, None)
        page["against_figure"] = kinds.ON_AGAINST, _embedded(drawn)

    studies = [study_of(runs.attrs) for _, runs in combinations.split(dataset)]
    models = in_order(dataset.model.values)
    fitted = set(FITS) & set(models)
    page["warnings"] = (on_fits(studies) if fitted else []) + on_spans(studies)
    page["warnings"] += [*studies[0].scan_warnings, *answer.on_earlier_rules(portable=True)]
    page["warnings"] += [] if answer.has_sides else answer.remarks()
    credits = {study.table.name: study.table.credit for study in studies if fitted}
    final_heading, caveat = findings.on_final_states(dataset)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gbensemble.report", "."), autoescape=True, trim_blocks=True
    )
    html = environment.get_template("page.html").render(
        **page,
        title=title or _title(answer, list(credits)),
        fitted=fitted,
        own_models=sorted(
            {model.name for study in studies for model in study.own_models} & set(models)
        ),
        mark=MARK,
        one_combination=len(studies) == 1,
        credits=credits,
        own_tables=[name for name in credits if name not in BUNDLED],
        attrs=dataset.attrs,
        words=equation_in(dataset).words,
        counts=status_counts(dataset),
        final_heading=final_heading,
        caveat=caveat.replace("`", ""),
        units=answer.scales.units,
        settings=shown_settings(dataset),
        commands=repeat_commands(dataset, store_name),
    )
    with writing(path) as partial:
        partial.write_text(printable(html), encoding="utf-8")


def _title(answer: Answer, tables: list[str]) -> str:
    if answer.has_sides and answer.contrast.chosen:
        return "Grain growth: " + " against ".join(reversed(answer.contrast.labels))
    return (
        f"Smooth against cusped boundary energy: {', '.join(tables)}" if tables else "Grain growth"
    )


def _comparison(answer: Answer, with_final: bool) -> dict[str, Any]:
    metrics = answer.metric_tables(answer.table).values()
    details = [*answer.ratio_table(), *answer.window_table(), *metrics]
    titled = answer.metric_tables(answer.final) if with_final else {}
    final = [
        (answer.metric_name(answer.final, name), answer.final_finding(name), titled.get(name))
        for name in (USUAL_METRICS if with_final else ())
    ]
    notes = [*tables.legend([answer.lead()[1]]), *answer.notes()]
    more = tables.legend([rows for _, rows in (*details, *titled.values())])
    more += [*answer.notes(answer.final if with_final else answer.table), findings.OWN_FUNCTIONAL]
    return {
        "answer": answer,
        "notes": notes,
        "mesh_commands": answer.commands(portable=True),
        "details": details,
        "final": final,
        "more_notes": [sentence for sentence in more if sentence not in notes],
    }


def _fates(answer: Answer) -> dict[str, Any]:
    """How a plane's grains ended, at the α that the figures show."""
    dataset = answer.loaded
    if not is_plane(dataset) or not dataset.attrs["profiles"]:
        return {}
    try:
        chosen = columns.at_alpha(dataset, None, profiles=True)
        table, cautions = tables.fates_table(chosen, answer.rule)
    except InputError as error:
        return {"fate_cautions": [f"No table of fates: {error}"]}
    case = (
        f", at α = {float(chosen[0].alpha[0]):.4g}"
        if selection.has_setting(dataset, "alpha")
        else ""
    )
    return {"fates": table, "fates_case": case, "fate_cautions": cautions}


def _figures(answer: Answer) -> dict[str, tuple[str, str | None]]:
    """Each one's caption and image, or why there is none."""
    given = {"units": answer.units, "time": "auto", **rule_attributes(answer.rule)}
    given |= {"by": answer.by, "between": answer.between}
    plots = Plots(answer.loaded)
    figures: dict[str, tuple[str, str | None]] = {}
    for kind in kinds_in_a_report(answer.compared, answer.has_sides):
        caption, options = KINDS.get(kind, ANIMATION)
        try:
            drawn = getattr(plots, kind)(**{name: given[name] for name in given if name in options})
            figures[kind] = caption, _embedded(drawn)
        except TooFewGrains as error:
            figures[kind] = f"This study is too small for {kind}: {error}", None
        except InputError as error:
            figures[kind] = f"No {kind} figure: {error}", None
    return figures


def _embedded(drawn: Axes | FuncAnimation) -> str:
    """As the source of an image."""
    if isinstance(drawn, FuncAnimation):
        return f"data:image/gif;base64,{base64.b64encode(animation.as_gif(drawn, 130)).decode()}"
    figure, image = figure_of(drawn), io.BytesIO()
    figure.savefig(image, format="png", dpi=240)
    plt.close(figure)
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
