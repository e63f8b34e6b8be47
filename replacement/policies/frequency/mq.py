from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mustache_base.shares import share_of
from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import ghosts, queues
from replacement.containers.block_index import ABSENT
from replacement.containers.ghosts import Ghosts
from replacement.containers.queues import Queues

# Columns of MqState.blocks and MqState.remembered. Times count the references to one set.
USES, LAST_USED, EXPIRES = range(3)


class MqState(NamedTuple):
    residents: Queues  # `levels` for each set
    history: Ghosts  # by set: the paper's Qout
    blocks: NDArray[np.int64]  # by slot
    remembered: NDArray[np.int64]  # by ghost
    clock: NDArray[np.int64]  # by set
    distances: NDArray[np.int64]  # by log2: how many reuses came after more than `ways` references
    peak: NDArray[np.int64]  # one number: the fullest element of `distances`
    lifetime: int  # 0 to follow the peak
    levels: int
    ways: int


@kernel
def _log2(value: int, most: int) -> int:
    log = 0
    while log < most and value >> (log + 1):
        log += 1
    return log


@kernel
def _lifetime(state: MqState) -> int:
    return state.lifetime if state.lifetime else 2 << state.peak[0]


@kernel
def _use(state: MqState, slot: int, in_set: int, uses: int, last_used: int) -> None:
    """Queue a block after its earlier `uses`, and demote the blocks that have expired."""
    residents, blocks, first = state.residents, state.blocks, in_set * state.levels
    now = state.clock[in_set]
    if uses and now - last_used > state.ways:
        log = _log2(now - last_used, len(state.distances) - 1)
        state.distances[log] += 1
        if state.distances[log] > state.distances[state.peak[0]]:
            state.peak[0] = log
    lifetime = _lifetime(state)
    blocks[slot, USES], blocks[slot, LAST_USED] = uses + 1, now
    blocks[slot, EXPIRES] = now + lifetime
    queues.append(residents, first + _log2(uses + 1, state.levels - 1), slot)

    state.clock[in_set] = now = now + 1
    for queue in range(first + 1, first + state.levels):
        oldest = queues.oldest(residents, queue)
        if oldest < residents.nodes and blocks[oldest, EXPIRES] < now:
            queues.unlink(residents, oldest)
            queues.append(residents, queue - 1, oldest)
            blocks[oldest, EXPIRES] = now + lifetime


@kernel
def on_hit(state: MqState, slot: int, ref: Reference) -> None:
    if ref.demand:
        queues.unlink(state.residents, slot)
        _use(state, slot, ref.set, state.blocks[slot, USES], state.blocks[slot, LAST_USED])


@kernel
def on_fill(state: MqState, slot: int, ref: Reference) -> None:
    ghost = ghosts.recall(state.history, ref.set, ref.block)
    uses = last_used = 0
    if ghost != ABSENT:
        uses, last_used = state.remembered[ghost, USES], state.remembered[ghost, LAST_USED]
    _use(state, slot, ref.set, uses, last_used)


@kernel
def on_remove(state: MqState, slot: int, block: int, evicted: bool) -> None:
    queues.unlink(state.residents, slot)
    if evicted:
        ghost = ghosts.add(state.history, slot // state.ways, block)
        state.remembered[ghost, USES] = state.blocks[slot, USES]
        state.remembered[ghost, LAST_USED] = state.blocks[slot, LAST_USED]


@kernel
def victim(state: MqState, ref: Reference) -> int:
    queue = ref.set * state.levels
    while queues.oldest(state.residents, queue) >= state.residents.nodes:
        queue += 1
    return queues.oldest(state.residents, queue)


class MQ(CompiledPolicy):
    """LRU queues ranked by how often their blocks were used, for caches below another cache.

    Zhou, Philbin and Li, "The Multi-Queue replacement algorithm for second level buffer caches",
    USENIX 2001. A block used f times is in queue log2(f), and sinks one queue for each lifetime
    that it lies unused. The victim is the oldest of the lowest queue, and its ghost keeps its
    count. Unless it is given, the lifetime is the power of two just above the commonest distance
    between uses, of those longer than the ways.
    """

    name = "mq"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)

    class Options(PolicyOptions):
        queues: int = Field(8, ge=1, le=16, description="The number of LRU queues.")
        ghosts: float = Field(4, gt=0, le=64, description="Ghosts for each way.")
        lifetime: int | None = Field(
            None,
            ge=1,
            le=2**48,
            description="References to its set before an unused block sinks. By default it adapts.",
        )

    def new_state(self) -> MqState:
        structure, levels = self.structure, self.options.queues
        remembered = max(1, share_of(structure.ways, self.options.ghosts))
        history = ghosts.new_ghosts(remembered, structure.sets)
        return MqState(
            queues.new_queues(structure.capacity, levels * structure.sets),
            history,
            np.zeros((structure.capacity, 3), np.int64),
            np.zeros((history.order.links.nodes, 2), np.int64),
            np.zeros(structure.sets, np.int64),
            np.zeros(48, np.int64),
            np.array([structure.ways.bit_length() - 1], np.int64),
            self.options.lifetime or 0,
            levels,
            structure.ways,
        )
