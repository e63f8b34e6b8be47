"""`hawkeye:variant=simplified`: an exact history, 3-bit counters and true LRU order."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replacement.compiled import CompiledPolicy, Hooks, Reference, kernel
from replacement.containers import tournament
from replacement.containers.block_index import ABSENT, hashed
from replacement.containers.tournament import Tournament
from replacement.learning.signatures import is_dirty_writeback, is_predicted, pc_of
from replacement.policies.earlier import set_history
from replacement.policies.earlier.selection import Simplified
from replacement.policies.earlier.set_history import SetHistory
from replacement.policies.hawkeye import optgen
from replacement.policies.hawkeye.hawkeye import Hawkeye
from replacement.policies.hawkeye.optgen import OptGen

SIGNATURE_BITS = 13
COUNTER_MAX = 7
FRIENDLY_FROM = 4
AVERSE = 1


class SimpleHawkeyeState(NamedTuple):
    ranks: Tournament  # keyed by AVERSE, or for a friendly block by minus the time of its last use
    history: SetHistory
    oracle: OptGen
    counters: NDArray[np.int8]  # by signature
    vouched_by: NDArray[np.int16]  # by slot: the signature that called it friendly, or ABSENT


@kernel
def _train(state: SimpleHawkeyeState, signature: int, kept: bool) -> None:
    if signature != ABSENT:
        counter = state.counters[signature] + (1 if kept else -1)
        state.counters[signature] = min(max(counter, 0), COUNTER_MAX)


@kernel
def on_fill(state: SimpleHawkeyeState, slot: int, ref: Reference) -> None:
    signature = hashed(pc_of(ref), SIGNATURE_BITS)
    if is_predicted(ref):
        now = state.history.clock[ref.set]
        sample = set_history.record(state.history, ref, signature)
        _train(state, sample.expired, False)
        _train(state, sample.reused, optgen.would_hit(state.oracle, ref.set, now, sample.distance))
    friendly = not is_dirty_writeback(ref) and state.counters[signature] >= FRIENDLY_FROM
    state.vouched_by[slot] = signature if friendly and is_predicted(ref) else ABSENT
    tournament.set_key(state.ranks, ref.set, slot, -ref.now if friendly else AVERSE)


@kernel
def on_hit(state: SimpleHawkeyeState, slot: int, ref: Reference) -> None:
    if ref.demand:
        on_fill(state, slot, ref)


@kernel
def on_remove(state: SimpleHawkeyeState, slot: int, block: int, evicted: bool) -> None:
    if evicted:
        _train(state, state.vouched_by[slot], False)


@kernel
def victim(state: SimpleHawkeyeState, ref: Reference) -> int:
    return tournament.winner(state.ranks, ref.set)


class SimplifiedHawkeye(CompiledPolicy, Simplified):
    name = "hawkeye"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)
    Options = Hawkeye.Options
    needs_pcs = True
    lacks = frozenset({"sampled", "sampler"})

    def new_state(self) -> SimpleHawkeyeState:
        structure = self.structure
        history = set_history.new_set_history(structure)
        return SimpleHawkeyeState(
            tournament.new_tournament(structure),
            history,
            optgen.new_optgen(structure, history.span),
            np.full(1 << SIGNATURE_BITS, FRIENDLY_FROM, np.int8),
            np.zeros(structure.capacity, np.int16),
        )
