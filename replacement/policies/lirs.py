from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mustache_base.shares import share_of
from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import counted_queues, ghosts, queues
from replacement.containers.block_index import ABSENT
from replacement.containers.ghosts import Ghosts
from replacement.containers.queues import Queues

# What a resident is. Every LIR block is in the stack, and every HIR block is in the queue.
LIR, STACKED_HIR, UNSTACKED_HIR = range(3)

AUTHORS_STACK = 2500  # entries for each way
# The stack's memory is taken at the start, so by default a large structure has fewer for each way.
DEFAULT_ENTRIES, SHORTEST_DEFAULT_STACK = 1 << 20, 4


class LirsState(NamedTuple):
    stack: Queues  # by set: the paper's S, over slots and then ghosts; its oldest is always LIR
    queue: Queues  # by set: the paper's Q, over slots
    history: Ghosts  # by set: the stack's non-resident blocks
    status: NDArray[np.uint8]  # by slot
    lirs: NDArray[np.int32]  # by set: how many blocks are LIR
    height: NDArray[np.int32]  # by set: of the stack
    most_lirs: int
    most_height: int
    ways: int
    counts_repeats: bool


@kernel
def _unstack(state: LirsState, node: int, in_set: int) -> None:
    queues.unlink(state.stack, node)
    state.height[in_set] -= 1


@kernel
def _drop_ghost(state: LirsState, ghost: int, in_set: int) -> None:
    _unstack(state, len(state.status) + ghost, in_set)
    ghosts.drop(state.history, ghost)


@kernel
def _prune(state: LirsState, in_set: int) -> None:
    slots = len(state.status)
    while True:
        node = queues.oldest(state.stack, in_set)
        if node >= state.stack.nodes or (node < slots and state.status[node] == LIR):
            return
        if node < slots:
            _unstack(state, node, in_set)
            state.status[node] = UNSTACKED_HIR
        else:
            _drop_ghost(state, node - slots, in_set)


@kernel
def _push(state: LirsState, slot: int, in_set: int, was_stacked: bool) -> None:
    """Put a block that is in neither the stack nor the queue on top of the stack."""
    queues.append(state.stack, in_set, slot)
    state.height[in_set] += 1
    if state.lirs[in_set] < state.most_lirs:
        state.lirs[in_set] += 1
        state.status[slot] = LIR
    elif was_stacked:
        state.status[slot] = LIR
        demoted = queues.oldest(state.stack, in_set)
        state.status[demoted] = STACKED_HIR
        queues.append(state.queue, in_set, demoted)
    else:
        state.status[slot] = STACKED_HIR
        queues.append(state.queue, in_set, slot)
    _prune(state, in_set)
    if state.height[in_set] > state.most_height:
        _drop_ghost(state, counted_queues.oldest(state.history.order, in_set), in_set)


@kernel
def _take_out(state: LirsState, slot: int, in_set: int) -> None:
    if state.status[slot] != UNSTACKED_HIR:
        _unstack(state, slot, in_set)
    if state.status[slot] == LIR:
        state.lirs[in_set] -= 1
    else:
        queues.unlink(state.queue, slot)


@kernel
def on_hit(state: LirsState, slot: int, ref: Reference) -> None:
    if ref.demand and (state.counts_repeats or slot != queues.newest(state.stack, ref.set)):
        _take_out(state, slot, ref.set)
        _push(state, slot, ref.set, state.status[slot] != UNSTACKED_HIR)


@kernel
def on_fill(state: LirsState, slot: int, ref: Reference) -> None:
    ghost = ghosts.find(state.history, ref.block)
    if ghost != ABSENT:
        _drop_ghost(state, ghost, ref.set)
    _push(state, slot, ref.set, ghost != ABSENT)


@kernel
def on_remove(state: LirsState, slot: int, block: int, evicted: bool) -> None:
    in_set = slot // state.ways
    if evicted and state.status[slot] == STACKED_HIR:
        ghost = ghosts.add(state.history, in_set, block)
        queues.link_after(state.stack, slot, len(state.status) + ghost)
        state.height[in_set] += 1
    _take_out(state, slot, in_set)
    if state.status[slot] == LIR:
        _prune(state, in_set)


@kernel
def victim(state: LirsState, ref: Reference) -> int:
    return queues.oldest(state.queue, ref.set)


class LIRS(CompiledPolicy):
    """Keeps the blocks whose last two uses were closest together, and gives the rest a few ways.

    Jiang and Zhang, "LIRS: an efficient low inter-reference recency set replacement policy to
    improve buffer cache performance", SIGMETRICS 2002. Most ways hold LIR blocks, which are never
    evicted. The others are a queue of HIR blocks. A HIR block or a ghost that is used again sooner
    than the least recent LIR block changes places with it. The stack that records this is
    bounded: beyond its limit the oldest ghost is forgotten.
    """

    name = "lirs"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)

    class Options(PolicyOptions):
        hir: float = Field(0.01, gt=0, lt=1, description="HIR blocks' share of the ways.")
        min_hir: int = Field(2, ge=1, description="The fewest HIR ways, if one is left for LIR.")
        stack: float | None = Field(
            None,
            ge=1,
            le=AUTHORS_STACK,
            description=f"The most entries in the stack, for each way. By default {AUTHORS_STACK:,}"
            f", or as many as make {DEFAULT_ENTRIES:,} in all, but at least "
            f"{SHORTEST_DEFAULT_STACK}.",
        )
        repeats: bool = Field(
            False, description="Take a second reference in a row to one block for a reuse."
        )

    def _most_height(self) -> int:
        ways, sets = self.structure.ways, self.structure.sets
        if self.options.stack:
            return share_of(ways, self.options.stack)
        affordable = max(DEFAULT_ENTRIES // sets, SHORTEST_DEFAULT_STACK * ways)
        return min(AUTHORS_STACK * ways, affordable, ghosts.MAX_GHOSTS // sets)

    def new_state(self) -> LirsState:
        capacity, ways, sets = self.structure.capacity, self.structure.ways, self.structure.sets
        most_height = self._most_height()
        hirs = max(1, min(self.options.min_hir, ways - 1), share_of(ways, self.options.hir))
        history = ghosts.new_ghosts(most_height, sets)
        return LirsState(
            queues.new_queues(capacity + history.order.links.nodes, sets),
            queues.new_queues(capacity, sets),
            history,
            np.zeros(capacity, np.uint8),
            np.zeros(sets, np.int32),
            np.zeros(sets, np.int32),
            ways - hirs,
            most_height,
            ways,
            self.options.repeats,
        )
