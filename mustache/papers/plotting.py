"""Draws a reproduction's plots."""

import numpy as np
from matplotlib.figure import Figure

from mustache.papers.reproduction import Plot

MARKERS = "os^vDPX*<>"


def draw(plot: Plot) -> Figure:
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    is_bars = isinstance(plot.x[0], str)
    places, width = np.arange(len(plot.x)), 0.8 / len(plot.series)
    for i, (label, values) in enumerate(plot.series.items()):
        heights = np.array(values, float)  # None leaves a gap
        if is_bars:
            axes.bar(places - 0.4 + (i + 0.5) * width, heights, width, label=label)
        elif plot.points:
            axes.plot(plot.x, heights, ".", markersize=3, label=label)
        else:
            axes.plot(plot.x, heights, marker=MARKERS[i % len(MARKERS)], label=label)
    if is_bars:
        axes.set_xticks(places, map(str, plot.x), rotation=20, ha="right", parse_math=False)
    elif plot.log_x:
        axes.set_xscale("log")
        axes.set_xticks(plot.x, [f"{x:g}" for x in plot.x])
        axes.minorticks_off()
    axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label, axisbelow=True)
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure
