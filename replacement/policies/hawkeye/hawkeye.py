from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.abilities import CountsBits, Table
from replacement.compiled import CompiledPolicy, Hooks, Reference, kernel
from replacement.containers import sampled_sets
from replacement.containers.block_index import ABSENT
from replacement.learning.signatures import is_predicted, is_prefetch, is_writeback
from replacement.policies.hawkeye import ages, opt_sampler
from replacement.policies.hawkeye.ages import Ages
from replacement.policies.hawkeye.crc import crc
from replacement.policies.hawkeye.opt_sampler import OptSampler, OptSamplerOptions

# The sizes are those of the authors' entry in the championship.
PC_BITS = 11
PREFETCHED = 1 << PC_BITS  # in a signature: prefetches have counters of their own
COUNTER_MAX = 31
FRIENDLY_FROM = 16


class HawkeyeState(NamedTuple):
    ages: Ages
    sampler: OptSampler
    counters: NDArray[np.int8]  # by signature
    last_use: NDArray[np.int16]  # by slot: its signature


@kernel
def _train(state: HawkeyeState, signature: int, step: int) -> None:
    state.counters[signature] = min(max(state.counters[signature] + step, 0), COUNTER_MAX)


@kernel
def _use(state: HawkeyeState, slot: int, ref: Reference, is_new: bool) -> None:
    signature = crc(ref.pc) & PREFETCHED - 1 | is_prefetch(ref) * PREFETCHED
    verdict = opt_sampler.record(state.sampler, ref, signature)
    _train(state, verdict.signature, verdict.step)
    if state.counters[signature] >= FRIENDLY_FROM:
        ages.make_friendly(state.ages, ref.set, slot, 0, is_new)
    else:
        ages.make_averse(state.ages, ref.set, slot)
    # A prefetch that hits does not make its block a prefetched one.
    mask = -1 if is_new else state.last_use[slot] | PREFETCHED - 1
    state.last_use[slot] = signature & mask


@kernel
def on_hit(state: HawkeyeState, slot: int, ref: Reference) -> None:
    if is_predicted(ref):
        _use(state, slot, ref, False)
    elif is_writeback(ref):
        state.last_use[slot] &= PREFETCHED - 1


@kernel
def on_fill(state: HawkeyeState, slot: int, ref: Reference) -> None:
    if not is_writeback(ref):
        _use(state, slot, ref, True)
    elif ages.is_friendly(state.ages, ref.set, slot):  # it takes over its victim's age and PC
        state.last_use[slot] &= PREFETCHED - 1
    else:
        ages.make_averse(state.ages, ref.set, slot)


@kernel
def release(state: Any, slot: int, evicted: bool) -> bool:
    """Whether a sampled set had to evict a friendly block. Glider's state will do too."""
    in_set = slot // state.ages.friendly.ways
    if not evicted:
        ages.make_averse(state.ages, in_set, slot)
    is_sampled: bool = state.sampler.sets.number[in_set] != ABSENT
    return is_sampled and ages.is_friendly(state.ages, in_set, slot)


@kernel
def on_remove(state: HawkeyeState, slot: int, block: int, evicted: bool) -> None:
    if release(state, slot, evicted):
        _train(state, state.last_use[slot], -1)


@kernel
def victim(state: Any, ref: Reference) -> int:
    return ages.victim(state.ages, ref.set)


class Hawkeye(CompiledPolicy, CountsBits):
    """Learns which PCs' blocks OPT would have kept, and evicts the others first.

    Jain and Lin, "Back to the future: leveraging Belady's algorithm for improved cache
    replacement", ISCA 2016, as entered in the second Cache Replacement Championship. OPTgen replays
    OPT over each set's last 8 * ways references, and trains a counter for the PC of each. A use by
    a PC with a low counter marks its block averse. The victim is the averse block in the lowest
    way. With none it is the oldest friendly block, and that block's PC is trained down.
    """

    name = "hawkeye"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)
    needs_pcs = True

    class Options(OptSamplerOptions):
        variant: Literal["authors", "simplified"] = Field(
            "authors",
            description="The authors' tables, or an exact history, 3-bit counters and LRU order.",
        )

    def new_state(self) -> HawkeyeState:
        structure = self.structure
        sampler = opt_sampler.new_opt_sampler(structure, self.options)
        return HawkeyeState(
            ages.new_ages(structure),
            sampler,
            np.full(2 << PC_BITS, FRIENDLY_FROM, np.int8),
            np.zeros(structure.capacity, np.int16),
        )

    def tables(self) -> list[Table]:
        state = self.state
        return [
            ages.table(state.ages),
            Table("counters", state.counters, COUNTER_MAX.bit_length()),
            *opt_sampler.tables(state.sampler, state.last_use, PC_BITS + 1),
        ]

    def report(self) -> dict[str, Any]:
        return sampled_sets.report(self.state.sampler.sets) if self.options.sampled else {}
