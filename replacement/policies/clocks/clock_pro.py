from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mustache_base.shares import share_of
from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import counted_queues, ghosts, queues
from replacement.containers.block_index import ABSENT
from replacement.containers.counted_queues import CountedQueues
from replacement.containers.ghosts import Ghosts
from replacement.containers.queues import Queues

# What a node is. Nodes are the slots, and then the ghosts. TESTED is cold, in its test period.
COLD, TESTED, HOT = range(3)
FEWEST_COLD = 2


class ClockProState(NamedTuple):
    """The paper's one ring is three queues for each set. Each hand is the old end of one."""

    ring: Queues  # of the nodes that are HOT or TESTED: the hot hand's
    cold: CountedQueues  # of the cold residents: the cold hand's
    history: Ghosts  # the test hand's, which passes no resident: all ghosts are older
    status: NDArray[np.uint8]  # by node
    referenced: NDArray[np.bool_]  # by node
    hot: NDArray[np.int32]  # by set: how many blocks are
    target: NDArray[np.int32]  # by set: the ways that cold blocks should have
    latest: NDArray[np.int32]  # by set: the slot of its last reference
    fewest_cold: int
    most_cold: int
    ways: int


@kernel
def _adapt(state: ClockProState, in_set: int, was_reused: bool) -> None:
    target = state.target[in_set] + (1 if was_reused else -1)
    state.target[in_set] = min(max(target, state.fewest_cold), state.most_cold)


@kernel
def _leave_ring(state: ClockProState, node: int) -> None:
    if state.status[node] != COLD:
        state.status[node] = COLD
        queues.unlink(state.ring, node)
        if node >= state.cold.links.nodes:
            ghosts.drop(state.history, node - state.cold.links.nodes)


@kernel
def _end_test(state: ClockProState, in_set: int, node: int) -> None:
    _adapt(state, in_set, state.referenced[node])
    _leave_ring(state, node)


@kernel
def _join(state: ClockProState, in_set: int, slot: int, status: int) -> None:
    """As the newest of a slot that is in no queue."""
    state.status[slot], state.referenced[slot] = status, False
    if status != COLD:
        queues.append(state.ring, in_set, slot)
    if status == HOT:
        state.hot[in_set] += 1
    else:
        counted_queues.join(state.cold, in_set, slot)


@kernel
def _leave(state: ClockProState, in_set: int, slot: int) -> None:
    if state.status[slot] == HOT:
        state.hot[in_set] -= 1
    else:
        counted_queues.leave(state.cold, slot)
    _leave_ring(state, slot)


@kernel
def _rest_hot_hand(state: ClockProState, in_set: int) -> None:
    """It waits at a hot block, and ends the tests that it passes on the way."""
    while state.hot[in_set] and state.status[queues.oldest(state.ring, in_set)] != HOT:
        _end_test(state, in_set, queues.oldest(state.ring, in_set))


@kernel
def _earns_promotion(state: ClockProState, in_set: int, node: int) -> bool:
    """For a node that was used. Hot blocks make room, if they are less recent than it is."""
    if state.status[node] != TESTED:
        return False
    _adapt(state, in_set, True)
    state.referenced[node] = False
    while state.hot[in_set] >= state.ways - state.target[in_set]:
        oldest = queues.oldest(state.ring, in_set)
        if oldest == node or state.status[node] != TESTED:
            _rest_hot_hand(state, in_set)
            return False
        if state.status[oldest] == TESTED:
            _end_test(state, in_set, oldest)
            continue
        is_spared = state.referenced[oldest]
        _leave(state, in_set, oldest)
        _join(state, in_set, oldest, HOT if is_spared else COLD)
        if not is_spared:
            _rest_hot_hand(state, in_set)
    return True


@kernel
def on_hit(state: ClockProState, slot: int, ref: Reference) -> None:
    if ref.demand and slot != state.latest[ref.set]:
        state.referenced[slot], state.latest[ref.set] = True, slot


@kernel
def on_fill(state: ClockProState, slot: int, ref: Reference) -> None:
    residents = state.hot[ref.set] + state.cold.length[ref.set]
    is_hot = residents < state.ways - state.fewest_cold  # while the set fills
    ghost = ghosts.find(state.history, ref.block)
    if ghost != ABSENT:
        node = state.cold.links.nodes + ghost
        is_hot = is_hot or _earns_promotion(state, ref.set, node)
        _leave_ring(state, node)
    _join(state, ref.set, slot, HOT if is_hot else TESTED)
    state.latest[ref.set] = slot
    _rest_hot_hand(state, ref.set)


@kernel
def on_remove(state: ClockProState, slot: int, block: int, evicted: bool) -> None:
    in_set, first_ghost = slot // state.ways, state.cold.links.nodes
    if evicted and state.status[slot] == TESTED:
        node = first_ghost + ghosts.add(state.history, in_set, block)
        state.status[node] = TESTED
        queues.link_after(state.ring, slot, node)
    _leave(state, in_set, slot)
    if state.history.order.length[in_set] > state.history.limit:
        _end_test(state, in_set, first_ghost + counted_queues.oldest(state.history.order, in_set))
    if not evicted:
        _rest_hot_hand(state, in_set)


@kernel
def victim(state: ClockProState, ref: Reference) -> int:
    slot = counted_queues.oldest(state.cold, ref.set)
    while state.referenced[slot]:
        is_hot = _earns_promotion(state, ref.set, slot)
        _leave(state, ref.set, slot)
        _join(state, ref.set, slot, HOT if is_hot else TESTED)
        slot = counted_queues.oldest(state.cold, ref.set)
    return slot


class ClockPro(CompiledPolicy):
    """LIRS from reference bits: it keeps the blocks that come back within a test period.

    Jiang, Chen and Zhang, "CLOCK-Pro: an effective improvement of the CLOCK replacement", USENIX
    2005. Only cold blocks are evicted. A new one is tested until the hot hand passes it, as a ghost
    if need be. If it is used in that time it turns hot, and a hot block that was not used turns
    cold. Each test that is passed gives the cold blocks one more way, and each that fails one less.
    """

    name = "clock-pro"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)

    class Options(PolicyOptions):
        min_cold: float = Field(
            0.01, gt=0, lt=1, description="The least share of the ways for cold blocks."
        )
        max_cold: float = Field(0.99, gt=0, lt=1, description="The greatest share.")
        ghosts: float = Field(1, gt=0, le=64, description="Ghosts for each way.")

        @model_validator(mode="after")
        def _in_order(self) -> Self:
            if self.min_cold > self.max_cold:
                raise ValueError("min_cold is above max_cold")
            return self

    def new_state(self) -> ClockProState:
        capacity, ways, sets = self.structure.capacity, self.structure.ways, self.structure.sets
        fewest = max(1, min(FEWEST_COLD, ways - 1), share_of(ways, self.options.min_cold))
        most = max(fewest, min(ways - FEWEST_COLD, share_of(ways, self.options.max_cold)))
        history = ghosts.new_ghosts(max(1, share_of(ways, self.options.ghosts)), sets)
        nodes = capacity + history.order.links.nodes
        return ClockProState(
            queues.new_queues(nodes, sets),
            counted_queues.new_counted_queues(capacity, sets),
            history,
            np.zeros(nodes, np.uint8),
            np.zeros(nodes, bool),
            np.zeros(sets, np.int32),
            np.full(sets, fewest, np.int32),
            np.full(sets, ABSENT, np.int32),
            fewest,
            most,
            ways,
        )
