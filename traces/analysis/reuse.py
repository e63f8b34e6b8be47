"""Reuse in a trace: which blocks it has, when each returns, and how deep in the LRU stack."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point
from traces.events import REFERENCE
from traces.trace import Trace

Blocks: TypeAlias = NDArray[np.uint64]

_STRIDE = 1 << 18


def referenced_blocks(trace: Trace) -> Iterator[Blocks]:
    for events in trace.batches():
        yield events["block"][events["kind"] == REFERENCE]


class Distinct:
    """The distinct values among those added, in memory that grows only with their number."""

    def __init__(self) -> None:
        self._parts = [np.zeros(0, np.uint64)]
        self._waiting = 0

    def add(self, values: Blocks) -> None:
        self._parts.append(values.copy())
        self._waiting += len(values)
        if self._waiting > max(_STRIDE, len(self._parts[0])):
            self.sorted()

    def sorted(self) -> Blocks:
        values = np.sort(np.concatenate(self._parts))
        is_first = np.ones(len(values), bool)
        is_first[1:] = values[1:] != values[:-1]
        self._parts, self._waiting = [values[is_first]], 0
        return self._parts[0]


def next_positions(blocks: Blocks) -> NDArray[np.int64]:
    """For each position, the next one that holds the same block, or -1."""
    order = np.argsort(blocks, kind="stable")
    repeats = np.flatnonzero(np.diff(blocks[order]) == 0)
    next_use = np.full(len(blocks), -1)
    next_use[order[repeats]] = order[repeats + 1]
    return next_use


@entry_point
def _stack_distances(
    previous: NDArray[np.int64], superseded: NDArray[np.int32], depths: NDArray[np.int64]
) -> None:
    """`superseded` is a Fenwick tree that marks each position whose block has come again."""
    marks = 0
    for now, last in enumerate(previous):
        if last < 0:
            continue
        marks_after, at = marks, last + 1
        while at > 0:
            marks_after -= superseded[at]
            at &= at - 1
        depths[now] = now - last - marks_after
        at = last + 1
        while at < len(superseded):
            superseded[at] += 1
            at += at & -at
        marks += 1


def reuse_histogram(trace: Trace) -> NDArray[np.int64]:
    """Item d counts the references at depth d of the LRU stack; item 0 counts first references.

    A fully associative LRU cache of c blocks hits exactly those at depths 1 to c.
    """
    histogram = np.zeros(1, np.int64)
    stack = np.zeros(0, np.uint64)  # least recent first; replayed before each stretch
    batches = referenced_blocks(trace)
    while True:
        parts, length = [stack], 0
        for part in batches:
            parts.append(part)
            length += len(part)
            if length >= max(_STRIDE, len(stack)):
                break
        if not length:
            return histogram
        blocks = np.concatenate(parts)
        next_use = next_positions(blocks)
        previous = np.full(len(blocks), -1)
        previous[next_use[next_use >= 0]] = np.flatnonzero(next_use >= 0)
        depths = np.zeros(len(blocks), np.int64)
        _stack_distances(previous, np.zeros(len(blocks) + 1, np.int32), depths)
        counts = np.bincount(depths[len(stack) :], minlength=len(histogram))
        counts[: len(histogram)] += histogram
        histogram, stack = counts, blocks[next_use < 0]
