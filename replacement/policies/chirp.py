from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.abilities import CountsBits, Table, width_for
from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import tournament
from replacement.containers.block_index import ABSENT, hashed
from replacement.containers.tournament import Tournament
from replacement.learning.signatures import core_of, is_predicted, is_writeback, pc_of

# Our reading: 4,096 counters of two bits, which start at 0, and whose upper half means dead.
SIGNATURE_BITS, COUNTER_MAX, DEAD_FROM = 12, 3, 2
PATH_STEP = 4  # bits for each reference: two of its PC, and two zeros
DEAD = 1


class ChirpState(NamedTuple):
    ranks: Tournament  # keyed by DEAD, or for a live block by minus the time of its last use
    counters: NDArray[np.int8]  # by signature
    path: NDArray[np.int64]  # by core
    signature: NDArray[np.int16]  # by slot: of its last use, or ABSENT for a write-back
    dead: NDArray[np.bool_]  # by slot
    was_hit: NDArray[np.bool_]  # by slot
    path_mask: int


@kernel
def _signature(state: ChirpState, ref: Reference) -> int:
    """Also adds the reference to its core's path."""
    core, word = core_of(ref, len(state.path)), pc_of(ref) >> 2
    path = state.path[core]
    state.path[core] = (path << PATH_STEP | word & 3) & state.path_mask
    return hashed(word ^ path, SIGNATURE_BITS)


@kernel
def _train(state: ChirpState, slot: int, step: int) -> None:
    signature = state.signature[slot]
    if signature != ABSENT:
        state.counters[signature] = min(max(state.counters[signature] + step, 0), COUNTER_MAX)


@kernel
def _use(state: ChirpState, slot: int, ref: Reference, signature: int) -> None:
    state.signature[slot] = signature
    tournament.set_key(state.ranks, ref.set, slot, DEAD if state.dead[slot] else -ref.now)


@kernel
def on_hit(state: ChirpState, slot: int, ref: Reference) -> None:
    if is_predicted(ref):
        signature = _signature(state, ref)
        if not state.was_hit[slot]:
            state.dead[slot], state.was_hit[slot] = state.counters[signature] >= DEAD_FROM, True
            _train(state, slot, -1)
        _use(state, slot, ref, signature)


@kernel
def on_fill(state: ChirpState, slot: int, ref: Reference) -> None:
    signature = ABSENT if is_writeback(ref) else _signature(state, ref)
    state.dead[slot] = signature != ABSENT and state.counters[signature] >= DEAD_FROM
    state.was_hit[slot] = False
    _use(state, slot, ref, signature)


@kernel
def on_remove(state: ChirpState, slot: int, block: int, evicted: bool) -> None:
    if evicted and not state.dead[slot]:
        _train(state, slot, 1)


@kernel
def victim(state: ChirpState, ref: Reference) -> int:
    return tournament.winner(state.ranks, ref.set)


class CHiRP(CompiledPolicy, CountsBits):
    """LRU, but an entry goes first if the path of PCs that led to it predicts that it is dead.

    Mirbagher-Ajorpaz, Garza, Pokam and Jimenez, "CHiRP: control-flow history reuse prediction",
    MICRO 2020, for a second-level TLB. A signature hashes the PC with two bits from each of the PCs
    before it. The eviction of an entry that was held to be live raises its signature's counter, and
    an entry's first hit lowers it. The paper's signature also has two histories of branches, which
    no event carries, so this is weaker than the published policy may be.
    """

    name = "chirp"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)
    needs_pcs = True

    class Options(PolicyOptions):
        path: int = Field(16, ge=0, le=16, description="Earlier references in a signature.")

    def new_state(self) -> ChirpState:
        structure, path_bits = self.structure, PATH_STEP * self.options.path
        return ChirpState(
            tournament.new_tournament(structure),
            np.zeros(1 << SIGNATURE_BITS, np.int8),
            np.zeros(structure.cores, np.int64),
            np.zeros(structure.capacity, np.int16),
            np.zeros(structure.capacity, bool),
            np.zeros(structure.capacity, bool),
            (1 << min(path_bits, 63)) - 1,  # the top bit is one of the zeros
        )

    def tables(self) -> list[Table]:
        state = self.state
        order = tournament.keys(state.ranks).argsort()
        return [
            Table("LRU order", order, width_for(self.structure.ways)),
            Table("counters", state.counters, COUNTER_MAX.bit_length()),
            Table("path", state.path, PATH_STEP * self.options.path),
            Table("signatures", state.signature, SIGNATURE_BITS + 1),  # or none
            Table("dead", state.dead, 1),
            Table("hit", state.was_hit, 1),
        ]
