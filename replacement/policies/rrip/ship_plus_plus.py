from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from replacement.abilities import CountsBits, Table, width_for
from replacement.compiled import CompiledPolicy, Hooks, Reference, kernel
from replacement.containers import random_numbers, sampled_sets
from replacement.containers.block_index import ABSENT
from replacement.containers.sampled_sets import SampledSets, SamplingOptions
from replacement.learning.signatures import core_of, is_predicted, is_prefetch, is_writeback
from replacement.policies.rrip import srrip
from replacement.policies.rrip.ship import COUNTER_MAX, SIGNATURE_BITS
from replacement.policies.rrip.srrip import Rrip, RripOptions

TRAIN_ONE_IN = 20  # prefetches that hit a block which no demand has used


class ShipPlusPlusState(NamedTuple):
    values: Rrip
    sampled: SampledSets
    counters: NDArray[np.int8]  # by signature, whose high bits are the core
    signature: NDArray[np.int32]  # by slot
    reused: NDArray[np.bool_]  # by slot
    prefetched: NDArray[np.bool_]  # by slot: and not yet demanded
    generator: NDArray[np.uint64]


@kernel
def _train(state: ShipPlusPlusState, in_set: int, slot: int, step: int) -> None:
    if sampled_sets.visit(state.sampled, in_set) != ABSENT:
        signature = state.signature[slot]
        state.counters[signature] = min(max(state.counters[signature] + step, 0), COUNTER_MAX)


@kernel
def on_hit(state: ShipPlusPlusState, slot: int, ref: Reference) -> None:
    if not is_predicted(ref):
        return
    if is_prefetch(ref) and state.prefetched[slot]:
        trains = random_numbers.below(state.generator, TRAIN_ONE_IN) == 0
    else:
        # A prefetch has done its work once the demand arrives.
        rrpv = state.values.distant if state.prefetched[slot] else 0
        srrip.predict(state.values, ref.set, slot, rrpv)
        state.prefetched[slot], trains = False, not state.reused[slot]
    if trains:
        _train(state, ref.set, slot, 1)
        state.reused[slot] = True


@kernel
def on_fill(state: ShipPlusPlusState, slot: int, ref: Reference) -> None:
    core, prefetch = core_of(ref, len(state.counters) >> SIGNATURE_BITS), is_prefetch(ref)
    signature = core << SIGNATURE_BITS | (ref.pc << 1 | prefetch) & (1 << SIGNATURE_BITS) - 1
    state.signature[slot], state.reused[slot], state.prefetched[slot] = signature, False, prefetch
    counter = state.counters[signature]
    if counter == COUNTER_MAX and not is_writeback(ref):
        srrip.predict(state.values, ref.set, slot, 1 if prefetch else 0)
    else:
        srrip.on_fill(state.values, slot, ref, counter == 0 or is_writeback(ref))


@kernel
def on_remove(state: ShipPlusPlusState, slot: int, block: int, evicted: bool) -> None:
    if evicted:
        _train(state, slot // state.values.keys.ways, slot, 1 if state.reused[slot] else -1)


class SHiPPlusPlus(CompiledPolicy, CountsBits):
    """SHiP, with a longer stay for its surest PCs, and rules for prefetches and write-backs.

    Young, Chou, Jaleel and Qureshi, "SHiP++: enhancing signature-based hit predictor for improved
    cache performance", second Cache Replacement Championship, 2017. Of a block's hits only the
    first raises its PC's counter, and at the highest count a block enters as if it had been hit.
    Prefetches have counters of their own. A write-back is first to go, and so is a prefetched block
    once it has been demanded.
    """

    name = "ship++"
    hooks = Hooks(on_hit, on_fill, on_remove, srrip.victim_by_values)
    Options = SamplingOptions
    needs_pcs = True

    def new_state(self) -> ShipPlusPlusState:
        structure = self.structure
        return ShipPlusPlusState(
            srrip.new_rrip(structure, RripOptions(bits=2)),
            sampled_sets.new_sampled_sets(structure.sets, self.options.sampled),
            np.ones(structure.cores << SIGNATURE_BITS, np.int8),
            np.zeros(structure.capacity, np.int32),
            np.zeros(structure.capacity, bool),
            np.zeros(structure.capacity, bool),
            random_numbers.new_generator(structure.seed),
        )

    def tables(self) -> list[Table]:
        state = self.state
        signatures = sampled_sets.in_sampled(state.sampled, state.signature)
        return [
            srrip.table(state.values),
            Table("prefetched", state.prefetched, 1),
            Table("counters", state.counters, COUNTER_MAX.bit_length()),
            Table("sampled blocks' signatures", signatures, width_for(len(state.counters))),
            Table("sampled blocks reused", sampled_sets.in_sampled(state.sampled, state.reused), 1),
        ]

    def report(self) -> dict[str, Any]:
        return sampled_sets.report(self.state.sampled)
