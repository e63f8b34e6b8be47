from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mustache_base.shares import share_of
from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import counted_queues
from replacement.containers.counted_queues import CountedQueues
from replacement.policies.frequency import sketch
from replacement.policies.frequency.sketch import Sketch

WINDOW, PROBATION, PROTECTED, SEGMENTS = range(4)


class TinyLfuState(NamedTuple):
    residents: CountedQueues  # queue SEGMENTS * set + segment
    blocks: NDArray[np.int64]  # by slot
    uses: Sketch
    window_length: int
    protected_length: int


@kernel
def _enter(state: TinyLfuState, in_set: int, segment: int, length: int, slot: int) -> None:
    """What the segment then has too many of goes on probation."""
    residents, first = state.residents, SEGMENTS * in_set
    counted_queues.join(residents, first + segment, slot)
    if residents.length[first + segment] > length:
        oldest = counted_queues.oldest(residents, first + segment)
        counted_queues.move(residents, first + PROBATION, oldest)


@kernel
def on_hit(state: TinyLfuState, slot: int, ref: Reference) -> None:
    if ref.demand:
        sketch.add(state.uses, ref.set, ref.block)
        counted_queues.leave(state.residents, slot)
        if state.residents.holder[slot] == SEGMENTS * ref.set + WINDOW:
            _enter(state, ref.set, WINDOW, state.window_length, slot)
        else:
            _enter(state, ref.set, PROTECTED, state.protected_length, slot)


@kernel
def on_fill(state: TinyLfuState, slot: int, ref: Reference) -> None:
    if ref.demand:
        sketch.add(state.uses, ref.set, ref.block)
    state.blocks[slot] = ref.block
    _enter(state, ref.set, WINDOW, state.window_length, slot)


@kernel
def on_remove(state: TinyLfuState, slot: int, block: int, evicted: bool) -> None:
    counted_queues.leave(state.residents, slot)


@kernel
def victim(state: TinyLfuState, ref: Reference) -> int:
    """A full set has a full window, and a block on probation unless the window is all of it."""
    residents, first = state.residents, SEGMENTS * ref.set
    candidate = counted_queues.oldest(residents, first + WINDOW)
    if residents.length[first + PROBATION] == 0:
        return candidate
    incumbent = counted_queues.oldest(residents, first + PROBATION)
    uses = sketch.estimate(state.uses, ref.set, state.blocks[candidate])
    is_admitted = uses > sketch.estimate(state.uses, ref.set, state.blocks[incumbent])
    return incumbent if is_admitted else candidate


class WTinyLFU(CompiledPolicy):
    """A small LRU window, from which a block moves on only if it is used more than its victim.

    Einziger, Friedman and Manes, "TinyLFU: a highly efficient cache admission policy", ACM
    Transactions on Storage 2017. A sketch counts the recent uses of all blocks, resident or not,
    and is halved from time to time. The main part is a segmented LRU: a block enters on probation,
    and a hit protects it.
    """

    name = "w-tinylfu"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)

    class Options(PolicyOptions):
        window: float = Field(0.01, gt=0, lt=1, description="The window's share of the ways.")
        protected: float = Field(
            0.8, ge=0, lt=1, description="The protected segment's share of the main part."
        )
        sample: int = Field(
            10, ge=2, le=1000, description="Uses for each way at which the counts are halved."
        )

    def new_state(self) -> TinyLfuState:
        structure = self.structure
        window_length = max(1, share_of(structure.ways, self.options.window))
        return TinyLfuState(
            counted_queues.new_counted_queues(structure.capacity, SEGMENTS * structure.sets),
            np.zeros(structure.capacity, np.int64),
            sketch.new_sketch(structure, self.options.sample * structure.ways),
            window_length,
            share_of(structure.ways - window_length, self.options.protected),
        )
