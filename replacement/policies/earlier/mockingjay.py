"""`mockingjay:variant=simplified`: an exact history, and no limit to the time overdue."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replacement.compiled import BYPASS, CompiledPolicy, Hooks, Reference, kernel
from replacement.containers import tournament
from replacement.containers.block_index import ABSENT, hashed
from replacement.containers.tournament import LOWEST, Tournament
from replacement.learning.signatures import is_dirty_writeback, is_predicted, pc_of
from replacement.policies.earlier import set_history
from replacement.policies.earlier.selection import Simplified
from replacement.policies.earlier.set_history import SetHistory
from replacement.policies.hawkeye import mockingjay
from replacement.policies.hawkeye.mockingjay import GRANULE, MAX_ETR, PAPER_WAYS, UNTRAINED

PC_BITS = 12
SCAN_ABOVE = 104


class SimpleMockingjayState(NamedTuple):
    """Blocks hold the granule in which they are due, so no ETR has to be counted down."""

    latest: Tournament  # keyed by that granule
    earliest: Tournament  # keyed by minus that granule
    history: SetHistory
    distance: NDArray[np.int8]  # by signature: the paper's reuse distance predictor


@kernel
def _in_units(state: SimpleMockingjayState, references: int) -> int:
    return references * PAPER_WAYS // state.latest.ways


@kernel
def _granule(state: SimpleMockingjayState, in_set: int) -> int:
    return _in_units(state, state.history.clock[in_set]) // GRANULE


@kernel
def _train(state: SimpleMockingjayState, ref: Reference, signature: int) -> None:
    sample = set_history.record(state.history, ref, signature)
    if sample.expired != ABSENT:
        mockingjay.expire(state.distance, sample.expired)
    if sample.reused != ABSENT:
        mockingjay.train(state.distance, sample.reused, _in_units(state, sample.distance))


@kernel
def _signature(ref: Reference, was_hit: bool) -> int:
    return 2 * hashed(pc_of(ref), PC_BITS) + was_hit


@kernel
def _estimate(state: SimpleMockingjayState, slot: int, ref: Reference, was_hit: bool) -> None:
    signature = _signature(ref, was_hit)
    if is_predicted(ref):
        _train(state, ref, signature)
    distance = max(state.distance[signature], 0)
    if is_dirty_writeback(ref):
        due = LOWEST
    elif distance > SCAN_ABOVE:
        due = -LOWEST
    else:
        due = _granule(state, ref.set) + distance // GRANULE
    tournament.set_key(state.latest, ref.set, slot, due)
    tournament.set_key(state.earliest, ref.set, slot, -due)


@kernel
def on_hit(state: SimpleMockingjayState, slot: int, ref: Reference) -> None:
    if ref.demand:
        _estimate(state, slot, ref, True)


@kernel
def on_fill(state: SimpleMockingjayState, slot: int, ref: Reference) -> None:
    _estimate(state, slot, ref, False)


@kernel
def on_bypass(state: SimpleMockingjayState, ref: Reference) -> None:
    _train(state, ref, _signature(ref, False))


@kernel
def victim(state: SimpleMockingjayState, ref: Reference) -> int:
    now = _granule(state, ref.set)
    remaining = min(tournament.highest(state.latest, ref.set) - now, MAX_ETR)
    overdue = now + tournament.highest(state.earliest, ref.set)
    if ref.may_bypass and is_predicted(ref):
        distance = state.distance[_signature(ref, False)]
        if distance > SCAN_ABOVE or distance // GRANULE > max(remaining, overdue):
            return BYPASS
    if overdue >= remaining:
        return tournament.winner(state.earliest, ref.set)
    return tournament.winner(state.latest, ref.set)


class SimplifiedMockingjay(CompiledPolicy, Simplified):
    name = "mockingjay"
    hooks = Hooks(on_hit, on_fill, victim=victim, on_bypass=on_bypass)
    Options = mockingjay.Mockingjay.Options
    needs_pcs = True
    lacks = frozenset({"sampled"})

    def new_state(self) -> SimpleMockingjayState:
        structure = self.structure
        history = set_history.new_set_history(structure)
        return SimpleMockingjayState(
            tournament.new_tournament(structure),
            tournament.new_tournament(structure),
            history,
            np.full(2 << PC_BITS, UNTRAINED, np.int8),
        )
