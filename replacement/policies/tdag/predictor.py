"""Laird's TDAG sequence predictor, for kernels and, as `Predictor`, for Python.

A tree of contexts. A node stands for the symbols on the path to it, and counts its entries and its
exits to a child. The nodes that match a suffix of the input are listed by depth, and the deepest
with enough exits predicts: P(x) = entries of child x / exits. Symbols are signed 64-bit numbers.

One state holds several independent trees, for users or groups, that draw on one pool of nodes.
When the pool runs out, every tree is forgotten and learning starts again.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mustache_base.compiling import entry_point, kernel
from mustache_base.errors import InputError
from replacement.containers.block_index import hashed

# The paper's settings.
HEIGHT, EXTENDIBILITY, PROJECTION = 11, 20, 50

NODES = 1 << 18
"""The default bound on nodes, roots aside. Each takes about 60 bytes once it is used."""
MAX_NODES = 1 << 26
MAX_HEIGHT = 64

RANKED = 32
"""A node keeps this many of its children in order, and so names at most this many symbols."""

NO_CONTEXT = -1
_NONE = 0  # in a link: node 0 is a root, and so nobody's child

# Positions in Tdag.counters.
USED, RESTARTS = range(2)

_NODE = np.dtype(
    [
        ("symbol", "i8"),
        ("entries", "i8"),
        ("exits", "i8"),
        ("parent", "i4"),
        ("chain", "i4"),  # the next node in the same bucket
        ("best", "i4"),  # the two ends of its ranked children
        ("worst", "i4"),
        ("better", "i4"),  # its neighbours among its parent's ranked children
        ("worse", "i4"),
        ("ranked", "i4"),  # how many children are ranked
    ],
    align=True,
)


class Tdag(NamedTuple):
    nodes: NDArray[np.void]  # node t is the root of tree t
    buckets: NDArray[np.int32]  # finds a node by parent and symbol
    listed: NDArray[np.int32]  # by tree and depth; the last row is scratch space for looking ahead
    depths: NDArray[np.int32]  # by row of `listed`: every depth up to this one has a node
    counters: NDArray[np.int64]
    bits: int
    height: int
    extendibility: int
    projection: int


def new_tdag(
    height: int = HEIGHT,
    extendibility: int = EXTENDIBILITY,
    projection: int = PROJECTION,
    nodes: int = NODES,
    trees: int = 1,
) -> Tdag:
    """A node may grow children after `extendibility` entries, and predict after `projection` exits.

    A root may always grow. The longest context that predicts has `height` - 1 symbols.
    """
    if not 1 <= height <= MAX_HEIGHT:
        raise InputError(f"TDAG's height is from 1 to {MAX_HEIGHT}, not {height}")
    if not height <= nodes <= MAX_NODES:
        raise InputError(f"TDAG takes from {height} (its height) to {MAX_NODES:,} nodes: {nodes:,}")
    if min(extendibility, projection) < 0:
        raise InputError("TDAG's extendibility and projection are counts: give 0 or more")
    if trees < 1:
        raise InputError(f"TDAG needs at least one tree, not {trees}")
    bits = (2 * nodes - 1).bit_length()
    listed = np.zeros((trees + 1, height + 1), np.int32)
    listed[:trees, 0] = np.arange(trees)
    return Tdag(
        np.zeros(trees + nodes, _NODE),
        np.zeros(1 << bits, np.int32),
        listed,
        np.zeros(trees + 1, np.int32),
        np.array([trees, 0], np.int64),
        bits,
        height,
        extendibility,
        max(projection, 1),
    )


@kernel
def _bucket(tdag: Tdag, parent: int, symbol: int) -> int:
    return hashed(symbol + parent * 0x2545F4914F6CDD1D, tdag.bits)


@kernel
def _child(tdag: Tdag, parent: int, symbol: int) -> int:
    node: int = tdag.buckets[_bucket(tdag, parent, symbol)]
    while node != _NONE:
        if tdag.nodes[node]["symbol"] == symbol and tdag.nodes[node]["parent"] == parent:
            break
        node = tdag.nodes[node]["chain"]
    return node


@kernel
def _clear(tdag: Tdag, node: int) -> None:
    record = tdag.nodes[node]
    record["entries"] = record["exits"] = 0
    record["best"] = record["worst"] = record["better"] = record["worse"] = _NONE
    record["ranked"] = 0


@kernel
def _grow(tdag: Tdag, parent: int, symbol: int) -> int:
    node: int = tdag.counters[USED]
    tdag.counters[USED] += 1
    _clear(tdag, node)
    record, bucket = tdag.nodes[node], _bucket(tdag, parent, symbol)
    record["symbol"], record["parent"], record["chain"] = symbol, parent, tdag.buckets[bucket]
    tdag.buckets[bucket] = node
    return node


@kernel
def _restart(tdag: Tdag) -> None:
    trees = len(tdag.depths) - 1
    for tree in range(trees):
        _clear(tdag, tree)
        tdag.depths[tree] = 0
    for bucket in range(len(tdag.buckets)):
        tdag.buckets[bucket] = _NONE
    tdag.counters[USED] = trees
    tdag.counters[RESTARTS] += 1


@kernel
def _link(tdag: Tdag, parent: int, better: int, worse: int) -> None:
    """Make two children neighbours in rank. _NONE stands for that end of the ranking."""
    if better == _NONE:
        tdag.nodes[parent]["best"] = worse
    else:
        tdag.nodes[better]["worse"] = worse
    if worse == _NONE:
        tdag.nodes[parent]["worst"] = better
    else:
        tdag.nodes[worse]["better"] = better


@kernel
def _rank(tdag: Tdag, parent: int, node: int) -> None:
    """Place a child that was just entered. Of two equals, the first to get there ranks higher."""
    nodes = tdag.nodes
    if nodes[parent]["best"] == node:
        return
    entries, better = nodes[node]["entries"], nodes[node]["better"]
    if better != _NONE:
        _link(tdag, parent, better, nodes[node]["worse"])
    elif nodes[parent]["ranked"] < RANKED:
        nodes[parent]["ranked"] += 1
        better = nodes[parent]["worst"]
    else:
        worst = nodes[parent]["worst"]
        if entries <= nodes[worst]["entries"]:
            return
        better = nodes[worst]["better"]
        nodes[worst]["better"] = _NONE
        _link(tdag, parent, better, _NONE)
    while better != _NONE and nodes[better]["entries"] < entries:
        better = nodes[better]["better"]
    worse = nodes[parent]["best"] if better == _NONE else nodes[better]["worse"]
    _link(tdag, parent, better, node)
    _link(tdag, parent, node, worse)


@kernel
def feed(tdag: Tdag, tree: int, symbol: int) -> None:
    """Learn that `symbol` came next."""
    if tdag.counters[USED] + tdag.height > len(tdag.nodes):
        _restart(tdag)
    # A context has been entered no more often than its suffixes, so those that grow are a prefix.
    deepest = min(tdag.depths[tree], tdag.height - 1)
    while deepest and tdag.nodes[tdag.listed[tree, deepest]]["entries"] < tdag.extendibility:
        deepest -= 1
    for depth in range(deepest, -1, -1):
        parent = tdag.listed[tree, depth]
        node = _child(tdag, parent, symbol)
        if node == _NONE:
            node = _grow(tdag, parent, symbol)
        tdag.nodes[parent]["exits"] += 1
        tdag.nodes[node]["entries"] += 1
        _rank(tdag, parent, node)
        tdag.listed[tree, depth + 1] = node
    tdag.depths[tree] = deepest + 1


@kernel
def context(tdag: Tdag, tree: int) -> int:
    """The node that predicts the next symbol, or NO_CONTEXT. Good until the next `feed`."""
    for depth in range(tdag.depths[tree], -1, -1):
        if tdag.nodes[tdag.listed[tree, depth]]["exits"] >= tdag.projection:
            return tdag.listed[tree, depth]
    return NO_CONTEXT


@kernel
def suppose(tdag: Tdag, tree: int, symbol: int) -> int:
    """Look ahead to `symbol` without learning it.

    Returns a number that stands in for `tree` in `context`, `forecast` and `suppose`, though not
    in `feed`, until the next call of `feed`, `forecast` or `suppose`.
    """
    ahead, depth = len(tdag.depths) - 1, 0
    limit = min(tdag.depths[tree] + 1, tdag.height)
    parent = tdag.listed[ahead, 0] = tdag.listed[tree, 0]
    while depth < limit:
        node = _child(tdag, parent, symbol)
        if node == _NONE:
            break
        depth += 1
        parent = tdag.listed[tree, depth]  # read first: `tree` may be `ahead`
        tdag.listed[ahead, depth] = node
    tdag.depths[ahead] = depth
    return ahead


@kernel
def probability(tdag: Tdag, node: int, symbol: int) -> float:
    """That `symbol` follows the `context` given as `node`."""
    child = _NONE if node == NO_CONTEXT else _child(tdag, node, symbol)
    return 0.0 if child == _NONE else tdag.nodes[child]["entries"] / tdag.nodes[node]["exits"]


@kernel
def likeliest(
    tdag: Tdag, node: int, symbols: NDArray[np.int64], probabilities: NDArray[np.float64]
) -> int:
    """Fill both arrays with what follows the `context` given as `node`, likeliest first.

    Returns how many were filled.
    """
    count = 0
    child = _NONE if node == NO_CONTEXT else tdag.nodes[node]["best"]
    while child != _NONE and count < len(symbols):
        symbols[count] = tdag.nodes[child]["symbol"]
        probabilities[count] = tdag.nodes[child]["entries"] / tdag.nodes[node]["exits"]
        child = tdag.nodes[child]["worse"]
        count += 1
    return count


@kernel
def forecast(tdag: Tdag, tree: int, symbols: NDArray[np.int64]) -> int:
    """Fill `symbols` by taking the likeliest one again and again. Nothing is learned.

    Returns how many were filled: all, or none while the root has too few exits.
    """
    for step in range(len(symbols)):
        node = context(tdag, tree)
        if node == NO_CONTEXT:
            return step
        symbols[step] = tdag.nodes[tdag.nodes[node]["best"]]["symbol"]
        tree = suppose(tdag, tree, symbols[step])
    return len(symbols)


@entry_point
def _feed_all(tdag: Tdag, symbols: NDArray[np.int64]) -> None:
    for symbol in symbols:
        feed(tdag, 0, symbol)


_forecast = entry_point(forecast)


class Predictor:
    """One tree. The arguments are those of `new_tdag`."""

    def __init__(self, *settings: int, **named: int) -> None:
        self.state = new_tdag(*settings, **named)

    def feed(self, symbols: ArrayLike) -> None:
        """Learn one symbol, or several in order."""
        _feed_all(self.state, np.array(symbols, np.int64, ndmin=1))

    def forecast(self, steps: int) -> NDArray[np.int64]:
        """The next `steps` symbols, each the likeliest after the last. Empty if unsure."""
        symbols = np.zeros(steps, np.int64)
        return symbols[: _forecast(self.state, 0, symbols)]
