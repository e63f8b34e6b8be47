from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mustache_base.shares import share_of
from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import counted_queues, ghosts
from replacement.containers.block_index import ABSENT
from replacement.containers.counted_queues import CountedQueues
from replacement.containers.ghosts import Ghosts

MAX_HITS = 3


class S3FifoState(NamedTuple):
    residents: CountedQueues  # queue 2 * set is the small FIFO, and the next is the main one
    history: Ghosts  # by set
    hits: NDArray[np.uint8]  # by slot
    prefilling: NDArray[np.bool_]  # by set: until it first evicts
    small_length: int
    main_length: int
    promote: int


@kernel
def on_hit(state: S3FifoState, slot: int, ref: Reference) -> None:
    if ref.demand:
        state.hits[slot] = min(state.hits[slot] + 1, MAX_HITS)


@kernel
def on_fill(state: S3FifoState, slot: int, ref: Reference) -> None:
    ghost = ghosts.recall(state.history, ref.set, ref.block)
    small = 2 * ref.set
    overflows = state.prefilling[ref.set] and state.residents.length[small] >= state.small_length
    counted_queues.join(state.residents, small + (ghost != ABSENT or overflows), slot)
    state.hits[slot] = 0


@kernel
def on_remove(state: S3FifoState, slot: int, block: int, evicted: bool) -> None:
    counted_queues.leave(state.residents, slot)
    queue = state.residents.holder[slot]
    if evicted:
        state.prefilling[queue >> 1] = False
        if not queue & 1:
            ghosts.add(state.history, queue >> 1, block)


@kernel
def victim(state: S3FifoState, ref: Reference) -> int:
    residents, hits, small, main = state.residents, state.hits, 2 * ref.set, 2 * ref.set + 1
    if residents.length[main] <= state.main_length:
        while residents.length[small]:
            slot = counted_queues.oldest(residents, small)
            if hits[slot] < state.promote:
                return slot
            hits[slot] = 0
            counted_queues.move(residents, main, slot)
    slot = counted_queues.oldest(residents, main)
    while hits[slot]:
        hits[slot] -= 1
        counted_queues.move(residents, main, slot)
        slot = counted_queues.oldest(residents, main)
    return slot


class S3FIFO(CompiledPolicy):
    """A small FIFO that soon drops blocks that are not reused, in front of a main FIFO.

    Yang, Zhang, Qiu, Yue and Rashmi, "FIFO queues are all you need for cache eviction", SOSP 2023.
    At the end of the small FIFO a block with enough hits moves to the main one, and any other
    leaves a ghost. A miss on a ghost enters the main FIFO, where each hit, up to three, buys
    another trip.
    """

    name = "s3-fifo"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)

    class Options(PolicyOptions):
        small: float = Field(0.1, gt=0, lt=1, description="The small FIFO's share of the ways.")
        ghosts: float = Field(0.9, gt=0, le=64, description="Ghosts for each way.")
        promote: int = Field(
            2, ge=1, le=MAX_HITS, description="Hits that take a block to the main FIFO."
        )
        prefill: bool = Field(
            True,
            description="Until the first eviction, put new blocks in the main FIFO if the small "
            "one is full, as the authors' libCacheSim does.",
        )

    def new_state(self) -> S3FifoState:
        structure = self.structure
        remembered = max(1, share_of(structure.ways, self.options.ghosts))
        small_length = max(1, share_of(structure.ways, self.options.small))
        return S3FifoState(
            counted_queues.new_counted_queues(structure.capacity, 2 * structure.sets),
            ghosts.new_ghosts(remembered, structure.sets),
            np.zeros(structure.capacity, np.uint8),
            np.full(structure.sets, self.options.prefill),
            small_length,
            structure.ways - small_length,
            self.options.promote,
        )
