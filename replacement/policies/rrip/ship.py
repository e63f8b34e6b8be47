from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replacement.abilities import CountsBits, Table
from replacement.compiled import CompiledPolicy, Hooks, Reference, kernel
from replacement.containers.block_index import ABSENT, hashed
from replacement.learning.signatures import is_dirty_writeback, is_predicted, pc_of
from replacement.policies.rrip import srrip
from replacement.policies.rrip.srrip import Rrip, RripOptions

SIGNATURE_BITS, COUNTER_MAX = 14, 7  # the paper's 16,384 counters of three bits
FIRST_COUNT = 1  # our reading: a new PC's blocks are not yet first to go


class ShipState(NamedTuple):
    values: Rrip
    counters: NDArray[np.int8]  # by signature: the paper's SHCT
    signature: NDArray[np.int16]  # by slot; ABSENT if no reference or prefetch brought the block in
    reused: NDArray[np.bool_]  # by slot


@kernel
def on_hit(state: ShipState, slot: int, ref: Reference) -> None:
    srrip.on_hit(state.values, slot, ref)
    signature = state.signature[slot]
    if ref.demand and signature != ABSENT:
        state.reused[slot] = True
        state.counters[signature] = min(state.counters[signature] + 1, COUNTER_MAX)


@kernel
def on_fill(state: ShipState, slot: int, ref: Reference) -> None:
    signature = hashed(pc_of(ref), SIGNATURE_BITS)
    state.signature[slot] = signature if is_predicted(ref) else ABSENT
    state.reused[slot] = False
    srrip.on_fill(
        state.values, slot, ref, is_dirty_writeback(ref) or state.counters[signature] == 0
    )


@kernel
def on_remove(state: ShipState, slot: int, block: int, evicted: bool) -> None:
    signature = state.signature[slot]
    if evicted and signature != ABSENT and not state.reused[slot]:
        state.counters[signature] = max(state.counters[signature] - 1, 0)


class SHiP(CompiledPolicy, CountsBits):
    """SRRIP, but a block is first to go if its PC's earlier blocks left without a hit.

    SHiP-PC in Wu, Jaleel, Hasenplaugh, Martonosi, Steely and Emer, "SHiP: signature-based hit
    predictor for high performance caching", MICRO 2011. A hit raises the counter of the PC that
    brought the block in, and eviction without a hit lowers it. At 0 that PC's blocks enter at the
    highest value.
    """

    name = "ship"
    hooks = Hooks(on_hit, on_fill, on_remove, srrip.victim_by_values)
    Options = RripOptions
    needs_pcs = True

    def new_state(self) -> ShipState:
        capacity = self.structure.capacity
        return ShipState(
            srrip.new_rrip(self.structure, self.options),
            np.full(1 << SIGNATURE_BITS, FIRST_COUNT, np.int8),
            np.zeros(capacity, np.int16),
            np.zeros(capacity, bool),
        )

    def tables(self) -> list[Table]:
        state = self.state
        return [
            srrip.table(state.values),
            Table("counters", state.counters, COUNTER_MAX.bit_length()),
            Table("signatures", state.signature, SIGNATURE_BITS + 1),  # or none
            Table("reused", state.reused, 1),
        ]
