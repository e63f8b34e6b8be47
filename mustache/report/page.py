"""The report: one HTML file that asks nothing of the network."""

import base64
import os
from pathlib import Path
from typing import Any

import matplotlib
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from gem5_configs.overlay import PACKAGE_VERSION
from mustache.comparison.comparing import Comparison
from mustache.comparison.metrics import Metric
from mustache.comparison.summary import Group
from mustache.report import charts
from mustache.report.figure_files import STYLE, rendered
from mustache.report.output_files import write_bytes
from mustache.report.table import change_entry, cores_table, results_table, stats_table, table_notes
from mustache.report.verdict import mean_notes, verdicts


def save_page(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("template")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with matplotlib.rc_context(STYLE):
        sections = [_section(group) for group in comparison.groups]
    page = environment.get_template("page.html").render(
        comparison=comparison,
        sections=sections,
        change_entry=change_entry,
        charts=charts,
        version=PACKAGE_VERSION,
    )
    write_bytes(Path(path), [page.encode(errors="replace")])


def _section(group: Group) -> dict[str, Any]:
    drawn = charts.can_chart(group)
    over_time = {
        metric: {each: _panel(group, each, metric) for each in benchmarks}
        for metric, benchmarks in charts.timed_metrics(group)
    }
    return {
        "group": group,
        "verdicts": verdicts(group),
        "notes": mean_notes(group),
        "colours": charts.colours_of(group) if drawn else {},
        "changes": {
            metric: [_changes(group, metric, upright) for upright in (True, False)]
            for metric in group.means
            if drawn
        },
        "over_time": over_time,
        "results": results_table(group),
        "cores": cores_table(group),
        "stats": stats_table(group),
        "table_notes": table_notes(group),
    }


def _image(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(rendered(figure, 'svg')).decode()}"


def _changes(group: Group, metric: Metric, upright: bool) -> str:
    """On a phone the bars lie on their sides."""
    size = 10.0, 2.7 if len(group.benchmarks) < 10 else 3.6
    if not upright:
        row = 0.2 + 0.06 * len(group.rivals_at(metric))
        size = 3.4, 0.8 + row * len(charts.bar_rows(group, metric))
    figure = Figure(figsize=size, layout="constrained")
    charts.draw_changes(figure.subplots(), group, metric, upright=upright)
    return _image(figure)


def _panel(group: Group, benchmark: str, metric: Metric) -> str:
    figure = Figure(figsize=(3.3, 2.1))
    axes = figure.add_axes((0.18, 0.2, 0.77, 0.66))  # fixed, so that the panels line up
    charts.draw_over_time(axes, group, benchmark, metric)
    return _image(figure)
