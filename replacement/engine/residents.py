"""The residents of each set in order of use, as kernels keep them for a user's Python policy."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.containers import block_index, queues
from replacement.containers.array_access import at
from replacement.containers.block_index import ABSENT, BlockIndex
from replacement.containers.queues import Queues
from replacement.structure import Structure

SHORT_WALK = 32
"""Links that take less time to follow than a search of the log, with its upkeep."""


class UseLog(NamedTuple):
    """Finds a place far from both ends. A set keeps one only from such a search until it fills.

    Each use takes the next entry of the set's row, and a Fenwick tree counts the entries that are
    still a resident's last use. A row has two for each way, so rebuilding it is rare.
    """

    slots: NDArray[np.int32]  # by set and entry
    tree: NDArray[np.int32]  # likewise
    entries: NDArray[np.int32]  # by slot
    lengths: NDArray[np.int32]  # by set: 0 while it keeps no log


class UseOrder(NamedTuple):
    slots: Queues  # one for each set, least recently used first
    index: BlockIndex  # type: ignore[assignment]  # positions are slots
    sizes: NDArray[np.int32]  # by set
    ways: int
    log: UseLog


def new_order(structure: Structure) -> UseOrder:
    rows = (structure.sets, 2 * structure.ways)
    shapes = (rows, rows, structure.capacity, structure.sets)
    return UseOrder(
        queues.new_queues(structure.capacity, structure.sets),
        block_index.new_index(structure.capacity),
        np.zeros(structure.sets, np.int32),
        structure.ways,
        UseLog(*(np.zeros(shape, np.int32) for shape in shapes)),
    )


@kernel
def _count(log: UseLog, in_set: int, slot: int, change: int) -> None:
    node: Any = np.int64(log.entries[at(slot)])
    while node < log.tree.shape[1]:
        log.tree[at(in_set), at(node)] += change
        node |= node + 1


@kernel
def _append(order: UseOrder, in_set: int, slot: int) -> None:
    queues.append(order.slots, in_set, slot)
    log = order.log
    length = log.lengths[at(in_set)]
    if length == log.slots.shape[1]:
        log.lengths[at(in_set)] = 0
    elif length:
        log.slots[at(in_set), at(length)], log.entries[at(slot)] = slot, length
        log.lengths[at(in_set)] += 1
        _count(log, in_set, slot, 1)


@kernel
def _unlink(order: UseOrder, in_set: int, slot: int) -> None:
    queues.unlink(order.slots, slot)
    if order.log.lengths[at(in_set)]:
        _count(order.log, in_set, slot, -1)


@kernel
def add(order: UseOrder, in_set: int, slot: int, block: int) -> None:
    _append(order, in_set, slot)
    block_index.add(order.index, slot, block)
    order.sizes[at(in_set)] += 1


@kernel
def refresh(order: UseOrder, in_set: int, slot: int) -> None:
    _unlink(order, in_set, slot)
    _append(order, in_set, slot)


@kernel
def remove(order: UseOrder, slot: int) -> None:
    in_set = at(slot) // at(order.ways)
    _unlink(order, in_set, slot)
    block_index.drop(order.index, slot)
    order.sizes[in_set] -= 1


@kernel
def slot_of(order: UseOrder, in_set: int, block: int) -> int:
    """ABSENT unless it is a resident of this set."""
    slot = block_index.find(order.index, block)
    return slot if 0 <= slot - in_set * order.ways < order.ways else ABSENT


@kernel
def walk(order: UseOrder, node: int, steps: int) -> int:
    """Towards the newest, or back if `steps` is negative."""
    links = order.slots.newer if steps > 0 else order.slots.older
    for _ in range(abs(steps)):
        node = links[at(node)]
    return node


@kernel
def _start_log(order: UseOrder, in_set: int) -> None:
    log, size, slot = order.log, order.sizes[in_set], order.slots.nodes + in_set
    for entry in range(size):
        slot = order.slots.newer[at(slot)]
        log.slots[in_set, entry], log.entries[at(slot)] = slot, entry
    for node in range(log.tree.shape[1]):  # it covers the entries from node & (node + 1) to itself
        log.tree[in_set, node] = max(0, min(node + 1, size) - (node & (node + 1)))
    log.lengths[in_set] = size


@kernel
def _search_log(log: UseLog, in_set: int, place: int) -> int:
    entry, span, width = 0, 1, log.tree.shape[1]
    while 2 * span <= width:
        span *= 2
    while span:
        if entry + span <= width:
            count = log.tree[at(in_set), at(entry + span - 1)]
            if count <= place:
                entry, place = entry + span, place - count
        span //= 2
    return log.slots[at(in_set), at(entry)]


@kernel
def slot_at(order: UseOrder, in_set: int, place: int, longest_walk: int) -> int:
    """Of the resident that `place` others were last used before. There must be one."""
    size = order.sizes[at(in_set)]
    steps = place + 1 if 2 * place < size else place - size
    if abs(steps) <= longest_walk:
        return walk(order, order.slots.nodes + in_set, steps)
    if not order.log.lengths[at(in_set)]:
        _start_log(order, in_set)
    return _search_log(order.log, in_set, place)
