"""Which residents a network is asked about, in a set that is too large to score whole."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel
from replacement.compiled import Reference
from replacement.containers import recency
from replacement.containers.recency import Recency
from replacement.learning.experience import Floats
from replacement.structure import Structure

_FILLS = 64
_RUNNERS_UP = 4  # the share of the candidates, as its inverse, that is offered again


class Shortlist(NamedTuple):
    slots: NDArray[np.int64]  # this eviction's candidates. The first is LRU's choice
    is_resident: NDArray[np.bool_]  # by slot. MUSTACHE hides some from its fallback
    fills: NDArray[np.int32]  # by set: a ring of the slots filled last
    runners_up: NDArray[np.int32]  # by set: the best candidates that its last eviction spared
    counts: NDArray[np.int64]  # by set: its fills, and the way of its hand
    ways: int


def new_shortlist(structure: Structure, candidates: int) -> Shortlist:
    sets = structure.sets if structure.ways > candidates else 0
    return Shortlist(
        np.zeros(min(structure.ways, candidates), np.int64),
        np.zeros(structure.capacity, bool),
        np.full((sets, _FILLS), -1, np.int32),
        np.full((sets, candidates // _RUNNERS_UP), -1, np.int32),
        np.zeros((sets, 2), np.int64),
        structure.ways,
    )


@kernel
def on_fill(shortlist: Shortlist, slot: int, ref: Reference) -> None:
    shortlist.is_resident[slot] = True
    if len(shortlist.fills):
        shortlist.fills[ref.set, shortlist.counts[ref.set, 0] % _FILLS] = slot
        shortlist.counts[ref.set, 0] += 1


@kernel
def _offer(shortlist: Shortlist, count: int, slot: int) -> int:
    is_new = slot >= 0 and count < len(shortlist.slots) and shortlist.is_resident[slot]
    for i in range(count):
        is_new &= shortlist.slots[i] != slot
    if is_new:
        shortlist.slots[count] = slot
    return count + is_new


@kernel
def draw_up(shortlist: Shortlist, order: Recency, ref: Reference) -> None:
    """A whole set from its least recent; or LRU's choice, runners-up, new blocks and a hand's."""
    slots, ways, count = shortlist.slots, shortlist.ways, 1
    slots[:] = slot = recency.least_recent(order, ref)
    if not len(shortlist.fills):
        for i in range(1, ways):
            slot = order.order.newer[slot]
            if slot >= order.order.nodes:
                break
            slots[i] = slot
        return
    for slot in shortlist.runners_up[ref.set]:
        count = _offer(shortlist, count, slot)
    counts, back = shortlist.counts[ref.set], 1
    while back <= min(_FILLS, ways // 2) and count < len(slots) * 5 // 8:
        count = _offer(shortlist, count, shortlist.fills[ref.set, (counts[0] - back) % _FILLS])
        back *= 4
    for _ in range(ways):
        if count == len(slots):
            break
        counts[1] = (counts[1] + 1) % ways
        count = _offer(shortlist, count, ref.set * ways + counts[1])


@kernel
def _take_farthest(distances: Floats) -> Any:
    best = 0
    for i in range(len(distances)):
        if distances[i] > distances[best]:
            best = i
    distances[best] = -np.inf
    return best


@kernel
def choose(shortlist: Shortlist, distances: Floats, ref: Reference) -> int:
    """The slot of the farthest candidate, or the first of equals. Uses `distances` up."""
    victim = shortlist.slots[_take_farthest(distances)]
    if len(shortlist.fills):
        for i in range(shortlist.runners_up.shape[1]):
            shortlist.runners_up[ref.set, i] = shortlist.slots[_take_farthest(distances)]
    return victim
