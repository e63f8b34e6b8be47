from typing import NamedTuple

from pydantic import Field

from mustache_base.shares import share_of
from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import counted_queues, ghosts
from replacement.containers.block_index import ABSENT
from replacement.containers.counted_queues import CountedQueues
from replacement.containers.ghosts import Ghosts


class TwoQState(NamedTuple):
    residents: CountedQueues  # queue 2 * set is the paper's A1in, and the next is Am
    history: Ghosts  # by set: A1out
    small_length: int


@kernel
def on_hit(state: TwoQState, slot: int, ref: Reference) -> None:
    main = 2 * ref.set + 1
    if ref.demand and state.residents.holder[slot] == main:
        counted_queues.move(state.residents, main, slot)


@kernel
def on_fill(state: TwoQState, slot: int, ref: Reference) -> None:
    ghost = ghosts.recall(state.history, ref.set, ref.block)
    counted_queues.join(state.residents, 2 * ref.set + (ghost != ABSENT), slot)


@kernel
def on_remove(state: TwoQState, slot: int, block: int, evicted: bool) -> None:
    counted_queues.leave(state.residents, slot)
    queue = state.residents.holder[slot]
    if evicted and not queue & 1:
        ghosts.add(state.history, queue >> 1, block)


@kernel
def victim(state: TwoQState, ref: Reference) -> int:
    small = 2 * ref.set
    too_long = state.residents.length[small] > state.small_length
    return counted_queues.oldest(state.residents, small if too_long else small + 1)


class TwoQ(CompiledPolicy):
    """A FIFO for new blocks, and an LRU for those that come back soon after leaving it.

    The full version in Johnson and Shasha, "2Q: a low overhead high performance buffer management
    replacement algorithm", VLDB 1994. Hits in the FIFO count for nothing. A block evicted from it
    leaves a ghost, and a miss on a ghost enters the LRU queue.
    """

    name = "2q"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)

    class Options(PolicyOptions):
        small: float = Field(0.25, ge=0, lt=1, description="The FIFO's share of the ways (Kin).")
        ghosts: float = Field(0.5, gt=0, le=64, description="Ghosts for each way (Kout).")

    def new_state(self) -> TwoQState:
        structure = self.structure
        remembered = max(1, share_of(structure.ways, self.options.ghosts))
        return TwoQState(
            counted_queues.new_counted_queues(structure.capacity, 2 * structure.sets),
            ghosts.new_ghosts(remembered, structure.sets),
            share_of(structure.ways, self.options.small),
        )
