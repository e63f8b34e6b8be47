"""Draws a group's charts on Matplotlib's axes."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from mustache.comparison.metrics import MISSES, SPEEDUP, Metric
from mustache.comparison.run import Timeline
from mustache.comparison.summary import Group, Ratio
from mustache.report.changes import INTERVAL, outcome

MOST_POLICIES, MOST_BENCHMARKS = 20, 40
"""Beyond these a chart cannot be read."""

INK, BASELINE_COLOUR = "#30363d", "#9aa1ab"
# Okabe and Ito's colours, which readers with colour blindness can tell apart, and then others.
_COLOURS = [
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5d3a9b", "#222222"),
    *(to_hex(colormaps["tab20b"](i)) for i in (6, 13, 9, 2, 17, 4, 15, 8, 0, 19, 11, 12)),
]


def can_chart(group: Group) -> bool:
    return len(group.policies) <= MOST_POLICIES and len(group.benchmarks) <= MOST_BENCHMARKS


def colours_of(group: Group) -> dict[str, str]:
    others = [policy for policy in group.policies if policy != group.baseline]
    return {group.baseline: BASELINE_COLOUR} | dict(zip(others, _COLOURS, strict=False))


def _wrapped(name: str, width: int) -> str:
    """SVG cannot hold control characters."""
    printable = "".join(letter if letter.isprintable() else "?" for letter in name)
    return textwrap.fill(printable, width, max_lines=3, placeholder="...")


def add_legend(figure: Figure, group: Group, policies: Sequence[str]) -> None:
    colours = colours_of(group)
    labels = [_wrapped(policy, 60) for policy in policies]
    columns = max(1, min(4, int(figure.get_figwidth() * 12 / (max(map(len, labels)) + 6))))
    handles = [Patch(color=colours[policy]) for policy in policies]
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def bar_rows(group: Group, metric: Metric) -> list[tuple[str, list[Ratio | None]]]:
    """Each benchmark with its rivals' ratios, and then their means."""
    rivals = group.rivals_at(metric)
    rows = [
        (benchmark, [group.ratio(benchmark, policy, metric) for policy in rivals])
        for benchmark in group.benchmarks
    ]
    if len(rows) > 1:
        means = group.means[metric].by_policy
        rows.append(("geometric mean", [means.get(policy) for policy in rivals]))
    return rows


def _extent(ratio: Ratio | None) -> tuple[float, float, float]:
    """The end of its bar, and those of its whisker."""
    if ratio is None:
        return np.nan, np.nan, np.nan
    low, high = ratio.interval or (ratio.low, ratio.high)
    return ratio.value, low, high


def draw_changes(axes: Axes, group: Group, metric: Metric, *, upright: bool = True) -> None:
    """Bars from the baseline, with whiskers and a cross where there is no ratio.

    A whisker with caps is a confidence interval. A plain one spans the seeds.
    """
    rows, colours, rivals = bar_rows(group, metric), colours_of(group), group.rivals_at(metric)
    width = min(0.82 / len(rivals), 0.3)
    for i, policy in enumerate(rivals):
        places = np.arange(len(rows)) + (i - (len(rivals) - 1) / 2) * width
        ratios = [each[i] for _, each in rows]
        value, low, high = 100 * (np.array([_extent(ratio) for ratio in ratios]).T - 1)
        has, varies = ~np.isnan(value), (high > low) & np.isfinite(high)
        capped = varies & np.array([bool(ratio and ratio.interval) for ratio in ratios])
        shades = [
            to_rgba(colours[policy], 0.35 if outcome(metric, ratio) == "inconclusive" else 1)
            for ratio in filter(None, ratios)
        ]
        bars, whiskers = (axes.bar, axes.vlines) if upright else (axes.barh, axes.hlines)
        edge = colours[policy] if group.region_methods else "none"  # it names a pale bar's policy
        bars(places[has], value[has], 0.9 * width, color=shades, edgecolor=edge, zorder=2)
        whiskers(places[varies], low[varies], high[varies], color=INK, linewidth=0.8, zorder=3)
        for ends in (low[capped], high[capped]):
            sides = places[capped] - width / 5, places[capped] + width / 5
            (axes.hlines if upright else axes.vlines)(ends, *sides, INK, linewidth=0.8, zorder=3)
        crosses = (places[~has], np.zeros(np.count_nonzero(~has)))
        axes.plot(*crosses[:: 1 if upright else -1], "x", color=colours[policy], markersize=4)

    across, along = (axes.xaxis, axes.yaxis) if upright else (axes.yaxis, axes.xaxis)
    room = max(9, int(axes.figure.bbox.width / axes.figure.dpi * 13 / len(rows)))
    crowded = upright and len(rows) > 10
    labels = [_wrapped(name, room if upright and not crowded else 14) for name, _ in rows]
    across.set_ticks(range(len(rows)), labels, rotation=90 if crowded else 0)
    along.set_major_locator(MaxNLocator(6 if upright else 4, steps=[1, 2, 5, 10]))
    along.set_major_formatter(FuncFormatter(lambda x, _: f"{round(x, 9):+,g}%" if x else "0"))
    better = "higher" if metric is SPEEDUP else "lower"
    sense = f"{'by rates; ' * group.has_rates}{better} is better"
    along.set_label_text(f"{metric.title} vs {_wrapped(group.baseline, 24)}\n({sense})")
    if group.region_methods:  # on the chart itself, which may be shown without the report
        kind = "spread over SimPoints" if "simpoint" in group.region_methods else f"{INTERVAL}s"
        notes = f"whiskers: {kind}", "pale bars: inconclusive"
        axes.set_title(("; " if upright else "\n").join(notes), loc="right", fontsize=7.5, pad=3)
    along.grid(color="#e3e6ea", linewidth=0.7)
    axes.use_sticky_edges = False
    (axes.axhline if upright else axes.axvline)(0, color=INK, linewidth=0.8, zorder=4)
    if len(rows) > 1:
        span = axes.axvspan if upright else axes.axhspan
        span(len(rows) - 1.5, len(rows) - 0.5, color="#f1f3f5", zorder=0)
    low, high = axes.get_ylim() if upright else axes.get_xlim()
    # Rounding noise must not be stretched to look like a result.
    limits, ends = (min(low, -0.1), max(high, 0.1)), (-0.5, len(rows) - 0.5)
    axes.set(xlim=ends if upright else limits, ylim=limits if upright else ends[::-1])
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


def timelines(group: Group, benchmark: str, metric: Metric) -> dict[str, Timeline]:
    """By policy, each from its first run that has at least two points."""
    found: dict[str, Timeline] = {}
    idle = set(group.rivals) - set(group.rivals_at(metric))
    for policy in (policy for policy in group.policies if policy not in idle):
        cell = group.cells.get((benchmark, policy))
        for run in cell.finished if cell else ():
            if run.timeline and len(run.timeline.misses.get(metric.key, ())) > 1:
                found.setdefault(policy, run.timeline)
    return found


def timed_metrics(group: Group) -> Iterator[tuple[Metric, list[str]]]:
    """Each with the benchmarks to draw. A timeline of an earlier release has no fills."""
    for metric in group.miss_metrics if can_chart(group) else ():
        lines = (run.timeline.misses for run in group.runs if run.timeline)
        if metric.is_fills and not all(metric.key in each for each in lines):
            metric = MISSES[metric.structure]
        if benchmarks := [each for each in group.benchmarks if timelines(group, each, metric)]:
            yield metric, benchmarks


def timed_policies(group: Group, metric: Metric) -> list[str]:
    drawn = {policy for each in group.benchmarks for policy in timelines(group, each, metric)}
    return [policy for policy in group.policies if policy in drawn]


def miss_rates(timeline: Timeline, key: str) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the intervals in which work was done, and the misses per 1,000 within each."""
    work, misses = np.array([0, *timeline.work]), np.array([0, *timeline.misses[key]])
    moved = np.concatenate(([True], np.diff(work) > 0))
    return work[moved], 1000 * np.diff(misses[moved]) / np.diff(work[moved])


def draw_over_time(axes: Axes, group: Group, benchmark: str, metric: Metric) -> None:
    colours = colours_of(group)
    for policy, timeline in timelines(group, benchmark, metric).items():
        edges, rates = miss_rates(timeline, metric.key)
        width = 3.2 if policy == group.baseline else 1.1
        if len(rates) < 16:
            axes.stairs(rates, edges, baseline=None, color=colours[policy], linewidth=width)
        else:
            axes.plot((edges[:-1] + edges[1:]) / 2, rates, color=colours[policy], linewidth=width)
    unit = "references" if group.kind == "replay" else "instructions"
    axes.set_title(_wrapped(benchmark, 34), loc="left", fontsize=10)
    axes.set(xlabel=unit, ylabel=f"{metric.noun} per 1,000")
    axes.set_xlim(left=0)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.locator_params(nbins=4)
    axes.grid(axis="y", color="#e3e6ea", linewidth=0.7)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
