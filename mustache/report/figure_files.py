"""Lays charts out as figures, and saves them as SVG and PDF."""

import io
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mustache.comparison.comparing import Comparison
from mustache.comparison.metrics import Metric
from mustache.comparison.summary import Group
from mustache.report import charts
from mustache.report.output_files import make_folder, write_bytes
from mustache_base.errors import InputError

PAPER_WIDTH = 7.2
"""Inches: both columns of a paper."""

STYLE: Any = {
    "font.size": 8.5,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "text.parse_math": False,  # a name may hold a dollar sign
    "axes.axisbelow": True,
    "axes.edgecolor": charts.BASELINE_COLOUR,
    "svg.fonttype": "none",
    "svg.hashsalt": "gem5-mustache",  # with no date either, equal results give equal files
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), charts.INK),
}


def rendered(figure: Figure, format: str) -> bytes:
    """`STYLE` must be in force from when the figure is made until now."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        if format == "svg":  # its text is drawn in the viewer's fonts
            warnings.filterwarnings("ignore", "Glyph .* missing")
        date = "Date" if format == "svg" else "CreationDate"
        figure.savefig(file, format=format, metadata={date: None})
    return file.getvalue()


def save_figures(comparison: Comparison, folder: str | os.PathLike[str]) -> list[Path]:
    """Write each figure as SVG and as PDF, and return the files."""
    paths = []
    with matplotlib.rc_context(STYLE):
        for name, figure in _figures(comparison.groups):
            make_folder(Path(folder))
            for format in ("svg", "pdf"):
                paths.append(Path(folder, f"{name}.{format}"))
                write_bytes(paths[-1], [rendered(figure, format)])
    if not paths:
        raise InputError(
            "there is no figure to draw: that takes a finished run and its baseline, and at most "
            f"{charts.MOST_POLICIES} policies and {charts.MOST_BENCHMARKS} benchmarks"
        )
    return paths


def _figures(groups: list[Group]) -> Iterator[tuple[str, Figure]]:
    for number, group in enumerate(groups, 1):
        if not charts.can_chart(group):
            continue
        words = re.findall(r"[A-Za-z0-9]+", group.title.replace(",", ""))
        prefix = f"{number}-{'-'.join(words)[:60]}-" if len(groups) > 1 else ""
        if len(group.means) > 1:
            yield f"{prefix}summary", _changes(group, list(group.means))
        for metric in group.means:
            yield prefix + _file_name(metric), _changes(group, [metric])
        for metric, benchmarks in charts.timed_metrics(group):
            yield f"{prefix}{_file_name(metric)}_over_time", _over_time(group, benchmarks, metric)


def _file_name(metric: Metric) -> str:
    """A paper's sources name the file, so it stays the same whether or not any miss merged."""
    return metric.key.replace("_fills", "_misses")


def _changes(group: Group, metrics: list[Metric]) -> Figure:
    figure = Figure(figsize=(PAPER_WIDTH, 0.8 + 1.9 * len(metrics)), layout="constrained")
    for place, metric in enumerate(metrics, 1):
        charts.draw_changes(figure.add_subplot(len(metrics), 1, place), group, metric)
    drawn = {policy for metric in metrics for policy in group.rivals_at(metric)}
    charts.add_legend(figure, group, [policy for policy in group.rivals if policy in drawn])
    return figure


def _over_time(group: Group, benchmarks: list[str], metric: Metric) -> Figure:
    columns = min(3, len(benchmarks))
    rows = -(-len(benchmarks) // columns)
    figure = Figure(figsize=(PAPER_WIDTH, 0.6 + 1.9 * rows), layout="constrained")
    for place, benchmark in enumerate(benchmarks, 1):
        charts.draw_over_time(figure.add_subplot(rows, columns, place), group, benchmark, metric)
    charts.add_legend(figure, group, charts.timed_policies(group, metric))
    return figure
