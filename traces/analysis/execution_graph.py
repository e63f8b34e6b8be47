"""The calls that lead to a trace's faults: a node for each PC, an edge from caller to callee."""

from itertools import pairwise

import networkx as nx
import numpy as np

from mustache_base.errors import InputError
from traces.analysis.demands import Demands

_LIBRARIES = 0x7000_0000_0000  # x86-64 Linux maps shared libraries above this, and programs below


def execution_graph(demands: Demands, cold: bool = True, most: int | None = None) -> nx.DiGraph:
    """Of the `most` stacks with the most faults. Without `cold`, a page's first is left out.

    `faults` counts those whose stack holds the node or edge, once however deep it recurses.
    `own_faults` counts those at the node itself.
    """
    numbers, stacks = demands.groups("stack"), demands.stacks().distinct
    counts = np.bincount(numbers if cold else numbers[~demands.first_uses()])
    graph = nx.DiGraph()
    for number in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)][:most]:
        path, faults = stacks[number][::-1], int(counts[number])
        names = [f"{pc:#x}" for pc in path]
        for name, pc in dict(zip(names, path, strict=True)).items():
            if name not in graph:
                place = "library" if pc >= _LIBRARIES else "program"
                graph.add_node(name, place=place, faults=0, own_faults=0)
            graph.nodes[name]["faults"] += faults
            graph.nodes[name]["own_faults"] += faults * (pc == path[-1])
        for call in dict.fromkeys(pairwise(names)):
            graph.add_edge(*call, faults=graph.edges.get(call, {"faults": 0})["faults"] + faults)
    if not graph:
        raise InputError(f"{demands.trace.name} has only cold faults, so --no-cold leaves none")
    return graph
