"""Pictures of faults by where they come from: over time, and as an execution graph."""

from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from mustache.output.pictures import label_ranks
from traces.analysis.demands import Demands, Grouping

_COLOURS = [colour for i, colour in enumerate(map(colormaps["tab10"], range(10))) if i != 7]
_OTHERS = "0.7"  # so the palette's own grey is left out
_PLACES = {"program": "#b5e0b0", "library": "#fdd0a2"}
_MOST_POINTS = 200_000


def grouped_faults(demands: Demands, grouping: Grouping, cold: bool) -> Figure:
    """Address over time. The largest groups get a colour each."""
    groups = demands.groups(grouping)
    times = np.flatnonzero(cold | ~demands.first_uses())
    blocks, ranks = np.unique(demands.events["block"], return_inverse=True)
    counts = np.bincount(groups[times], minlength=1)
    largest = np.argsort(-counts, kind="stable")[: min(len(_COLOURS), np.count_nonzero(counts))]
    # At random, since every nth fault could fall in step with a loop.
    shown = np.random.default_rng(0).permutation(times)[:_MOST_POINTS]

    figure = Figure(figsize=(12, 5.5), layout="constrained")
    axes = figure.subplots()
    style = {"s": np.clip(1e5 / max(1, len(shown)), 1, 12), "linewidths": 0, "rasterized": True}
    others = shown[~np.isin(groups[shown], largest)]
    axes.scatter(others, ranks[others], color=_OTHERS, **style)
    keys: list[tuple[ColorType, str]] = []
    for group, colour in zip(largest, _COLOURS, strict=False):
        own = shown[groups[shown] == group]
        axes.scatter(own, ranks[own], color=colour, **style)
        keys.append((colour, f"{_name(demands, grouping, groups, group)} ({counts[group]:,})"))
    if rest := np.count_nonzero(counts) - len(largest):
        keys.append((_OTHERS, f"{rest:,} more ({len(times) - counts[largest].sum():,})"))
    figure.legend(
        handles=[Line2D([], [], color=c, marker="o", ls="", label=label) for c, label in keys],
        loc="outside right center",
        title=f"{'PC' if grouping == 'pc' else 'call stack'} (count)",
        frameon=False,
        fontsize=8,
    )
    label_ranks(axes, blocks, demands.trace.info.block_size)
    sample = f", {len(shown):,} of {len(times):,} shown" if len(shown) < len(times) else ""
    axes.set_title(Path(demands.trace.name).name + sample, parse_math=False)
    axes.set_xlabel(f"{'faults' if demands.are_faults else 'references'} so far")
    return figure


def _name(demands: Demands, grouping: Grouping, groups: np.ndarray, group: int) -> str:
    if grouping == "pc":
        return f"{demands.events['pc'][np.argmax(groups == group)]:#x}"
    inner = demands.stacks().distinct[group][:2]
    return f"{group}: " + " from ".join(f"{pc:#x}" for pc in inner)


def _places(graph: nx.DiGraph) -> dict[str, tuple[int, int]]:
    """Columns by depth of call, and a row for each leaf of a spanning tree."""
    # Recursion makes cycles. A depth-first order breaks them, and then calls point rightwards.
    order = list(nx.dfs_postorder_nodes(graph))[::-1]
    depths: dict[str, int] = {}
    tree = nx.DiGraph()
    for node in order:
        callers = [caller for caller in graph.predecessors(node) if caller in depths]
        parent = max(callers, key=depths.__getitem__, default="")
        depths[node] = depths.get(parent, -1) + 1
        tree.add_edge(parent, node)
    places, row = {}, 0
    for node in list(nx.dfs_preorder_nodes(tree, ""))[1:]:
        places[node] = (depths[node], row)
        row += not tree.out_degree(node)
    return places


def graph_picture(graph: nx.DiGraph, title: str) -> Figure:
    """Callers are on the left. An edge's width grows with the logarithm of its faults."""
    places = _places(graph)
    columns, rows = np.max(list(places.values()), axis=0) + 1
    figure = Figure(figsize=(max(7, 1.35 * columns), 1.2 + 0.45 * rows), layout="constrained")
    axes = figure.subplots()
    most = max(faults for _, faults in graph.nodes(data="faults"))
    for caller, callee, faults in graph.edges(data="faults"):
        (x, y), (to_x, to_y) = places[caller], places[callee]
        arrow = {
            "arrowstyle": "-|>",
            "color": "0.35",
            "alpha": 0.7,
            "linewidth": 0.3 + 3 * np.log1p(faults) / np.log1p(most),
            # A straight line along a row would seem to join the nodes that it passes.
            "connectionstyle": f"arc3,rad={0.2 if y == to_y and to_x != x + 1 else 0}",
        }
        axes.annotate("", (to_x - 0.33, to_y), (x + 0.33, y), arrowprops=arrow)
    for name, node in graph.nodes(data=True):
        own = node["own_faults"]
        box = {"boxstyle": "round", "fc": _PLACES[node["place"]], "lw": 1.2 if own else 0}
        label = f"{name}\n{own:,} fault{'s' * (own > 1)}" if own else name
        axes.text(*places[name], label, ha="center", va="center", fontsize=6.5, bbox=box)
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.4, -0.6))
    axes.set_title(title, parse_math=False)
    axes.set_axis_off()
    keys = [Line2D([], [], color=c, marker="s", ls="", label=place) for place, c in _PLACES.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    return figure
