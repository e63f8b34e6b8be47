from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replacement.compiled import CompiledPolicy, Hooks, Reference, kernel
from replacement.containers import counted_queues, ghosts
from replacement.containers.array_access import at
from replacement.containers.block_index import ABSENT
from replacement.containers.counted_queues import CountedQueues
from replacement.containers.ghosts import Ghosts


class ArcState(NamedTuple):
    """Queue 2 * set holds blocks used once (T1, B1), and the next those used again (T2, B2)."""

    residents: CountedQueues
    history: Ghosts
    target: NDArray[np.float64]  # by set: the paper's p, the length that T1 should have
    # The queue (or ABSENT) and the block of the last victim. It becomes a ghost in `on_fill`,
    # because the target moves by the lengths that the ghost queues had before.
    leaving: NDArray[np.int64]
    ways: int


@kernel
def _adapted_target(state: ArcState, ghost: int, in_set: int) -> float:
    """Nothing is stored, since gem5 may ask for a victim and then not fill."""
    target: float = state.target[at(in_set)]
    if ghost == ABSENT:
        return target
    order = state.history.order
    queue = order.holder[ghost]
    step = max(order.length[queue ^ 1] / order.length[queue], 1.0)
    return max(target - step, 0.0) if queue & 1 else min(target + step, state.ways)


@kernel
def on_hit(state: ArcState, slot: int, ref: Reference) -> None:
    if ref.demand:
        counted_queues.move(state.residents, 2 * ref.set + 1, slot)


@kernel
def victim(state: ArcState, ref: Reference) -> int:
    once, again = 2 * ref.set, 2 * ref.set + 1
    ghost = ghosts.find(state.history, ref.block)
    target, length = _adapted_target(state, ghost, ref.set), state.residents.length[at(once)]
    in_b2 = ghost != ABSENT and state.history.order.holder[ghost] == again
    too_long = length > target or (in_b2 and length == target) or length == state.ways
    return counted_queues.oldest(state.residents, once if length and too_long else again)


@kernel
def on_remove(state: ArcState, slot: int, block: int, evicted: bool) -> None:
    counted_queues.leave(state.residents, slot)
    if evicted:
        state.leaving[0], state.leaving[1] = state.residents.holder[at(slot)], block


@kernel
def _add_ghost(state: ArcState, once: int, again: int) -> None:
    """Keep T1 + B1, and B1 + B2, within the ways. One ghost less always does it."""
    history, queue, block = state.history, state.leaving[0], state.leaving[1]
    state.leaving[0] = ABSENT
    b1 = history.order.length[at(once)] + (queue == once)
    b2 = history.order.length[at(again)] + (queue == again)
    crowded = ABSENT
    if b1 + state.residents.length[at(once)] > state.ways:
        crowded = once
    elif b1 + b2 > state.ways:
        crowded = again

    if crowded == queue != ABSENT:
        ghosts.replace_oldest(history, queue, block)
        return
    if crowded != ABSENT:
        ghosts.drop(history, counted_queues.oldest(history.order, crowded))
    if queue != ABSENT:
        ghosts.add(history, queue, block)


@kernel
def on_fill(state: ArcState, slot: int, ref: Reference) -> None:
    once, again, history = 2 * ref.set, 2 * ref.set + 1, state.history
    ghost = ghosts.find(history, ref.block)
    if ghost != ABSENT:
        state.target[ref.set] = _adapted_target(state, ghost, ref.set)
        ghosts.drop(history, ghost)
    counted_queues.join(state.residents, once if ghost == ABSENT else again, slot)
    _add_ghost(state, once, again)


class ARC(CompiledPolicy):
    """Balances blocks used once against blocks used again, by which kind it regrets evicting.

    Megiddo and Modha, "ARC: a self-tuning, low overhead replacement cache", FAST 2003. Each kind
    has an LRU queue and a queue of ghosts. A miss on a ghost moves the target length of the first
    queue in favour of that ghost's kind, and the victim comes from the queue that is too long.
    """

    name = "arc"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)

    def new_state(self) -> ArcState:
        capacity, sets = self.structure.capacity, self.structure.sets
        return ArcState(
            counted_queues.new_counted_queues(capacity, 2 * sets),
            ghosts.new_ghosts(self.structure.ways, sets, queues_each=2),
            np.zeros(sets),
            np.full(2, ABSENT, np.int64),
            self.structure.ways,
        )
