"""CLOCK rings in order of block number, for kernels. A slot is in at most one ring.

Each ring is also a treap, so that a block finds its place in logarithmic time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.containers import queues
from replacement.containers.block_index import ABSENT
from replacement.containers.queues import Queues

_LOWER, _HIGHER = range(2)


class SortedClock(NamedTuple):
    order: Queues  # one queue of slots for each ring, by rising block
    hands: NDArray[np.int32]  # by ring: a slot, or ABSENT while the ring is empty
    blocks: NDArray[np.uint64]  # by slot
    children: NDArray[np.int32]  # by node of `order`, and side; a root is _HIGHER than its anchor
    priorities: NDArray[np.int32]  # by slot. They shape the treaps, and change no victim


def new_sorted_clock(slots: int, rings: int) -> SortedClock:
    return SortedClock(
        queues.new_queues(slots, rings),
        np.full(rings, ABSENT, np.int32),
        np.zeros(slots, np.uint64),
        np.full((slots + rings, 2), ABSENT, np.int32),
        np.random.default_rng(0).integers(2**31, size=slots, dtype=np.int32),
    )


@kernel
def _side(clock: SortedClock, node: int, slot: int) -> int:
    return _HIGHER if clock.blocks[slot] > clock.blocks[node] else _LOWER


@kernel
def _next_in_ring(clock: SortedClock, slot: int) -> int:
    after: int = clock.order.newer[slot]
    return after if after < clock.order.nodes else clock.order.newer[after]


@kernel
def add(clock: SortedClock, ring: int, slot: int, block: int) -> None:
    clock.blocks[slot] = np.uint64(block)
    children = clock.children
    parent = before = clock.order.nodes + ring
    side = _HIGHER
    node = children[parent, side]
    while node != ABSENT and clock.priorities[node] > clock.priorities[slot]:
        parent, side = node, _side(clock, node, slot)
        if side == _HIGHER:
            before = node
        node = children[parent, side]
    children[parent, side] = slot

    # Split the displaced subtree into the slot's two children.
    low, low_side, high, high_side = slot, _LOWER, slot, _HIGHER
    while node != ABSENT:
        side = _side(clock, node, slot)
        if side == _HIGHER:
            children[low, low_side] = node
            low, low_side, before = node, _HIGHER, node
        else:
            children[high, high_side] = node
            high, high_side = node, _LOWER
        node = children[node, side]
    children[low, low_side] = children[high, high_side] = ABSENT

    queues.link_after(clock.order, before, slot)
    if clock.hands[ring] == ABSENT:
        clock.hands[ring] = slot


@kernel
def drop(clock: SortedClock, ring: int, slot: int) -> None:
    """A hand that pointed at the slot moves on to the next."""
    children = clock.children
    parent, side = clock.order.nodes + ring, _HIGHER
    while children[parent, side] != slot:
        parent = children[parent, side]
        side = _side(clock, parent, slot)

    # Merge the slot's two children into its place.
    low, high = children[slot, _LOWER], children[slot, _HIGHER]
    while low != ABSENT and high != ABSENT:
        if clock.priorities[low] > clock.priorities[high]:
            children[parent, side] = low
            parent, side, low = low, _HIGHER, children[low, _HIGHER]
        else:
            children[parent, side] = high
            parent, side, high = high, _LOWER, children[high, _LOWER]
    children[parent, side] = high if low == ABSENT else low

    if clock.hands[ring] == slot:
        after = _next_in_ring(clock, slot)
        clock.hands[ring] = ABSENT if after == slot else after
    queues.unlink(clock.order, slot)


@kernel
def sweep(clock: SortedClock, ring: int, referenced: NDArray[np.bool_]) -> int:
    """Move the hand to a slot whose bit is clear, clearing those it passes. ABSENT if empty."""
    slot: int = clock.hands[ring]
    while slot != ABSENT and referenced[slot]:
        referenced[slot] = False
        slot = _next_in_ring(clock, slot)
    clock.hands[ring] = slot
    return slot
