from math import log2
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.abilities import CountsBits, Table, width_for
from replacement.compiled import BYPASS, CompiledPolicy, Hooks, Reference, kernel
from replacement.containers import sampled_sets, tournament
from replacement.containers.block_index import ABSENT
from replacement.containers.sampled_sets import SampledSets, SamplingOptions
from replacement.containers.tournament import Tournament
from replacement.learning.signatures import core_of, is_predicted, is_prefetch, is_writeback
from replacement.policies.hawkeye.crc import short_crc

# A unit of distance is ways / PAPER_WAYS references to a set, so the paper's constants fit any set.
PAPER_WAYS = 16
INFINITE, SCAN_ABOVE = 127, 105  # predicted distances, as in the authors' program
OUTLIER_FROM = 16  # a sample nearer than this to the prediction leaves it as it is
GRANULE = 8  # units in one step of a block's estimated time remaining (ETR)
MAX_ETR = INFINITE // GRANULE
UNTRAINED = -1

SAMPLER_WAYS = 5
TAG_BITS = 10
PERIOD_IN_WAYS = 16  # references after which a set's timestamps repeat
_ENTRY = np.dtype([("time", "i4"), ("signature", "i4"), ("tag", "i2"), ("valid", "?")], align=True)


class MockingjayState(NamedTuple):
    etr: NDArray[np.int8]  # by slot; negative once the block is overdue
    ranks: Tournament
    clock: NDArray[np.int64]  # by set: its references so far
    distance: NDArray[np.int16]  # by signature: the paper's reuse distance predictor
    sampled: SampledSets
    sampler: NDArray[np.void]  # of _ENTRY, by row and way. A sampled set has `ways` rows
    cores: int
    prefetch_penalty: float


@kernel
def _signature(state: MockingjayState, ref: Reference, was_hit: bool) -> int:
    if state.cores == 1:
        context = ref.pc << 2 | was_hit << 1 | is_prefetch(ref)
    else:
        context = (ref.pc << 3 | is_prefetch(ref) << 2) ^ core_of(ref, state.cores)
    return short_crc(context) & len(state.distance) - 1


@kernel
def _set_etr(state: MockingjayState, in_set: int, slot: int, etr: int) -> None:
    """Among equals the overdue block in the highest way goes first, and then the lowest way."""
    ways = state.ranks.ways
    state.etr[slot] = etr
    tie = 1 + slot - in_set * ways if etr < 0 else 0
    tournament.set_key(state.ranks, in_set, slot, abs(etr) * (ways + 1) + tie)


@kernel
def expire(distance: NDArray[Any], signature: int) -> None:
    """A block that this signature used has left the history without returning."""
    old = distance[signature]
    distance[signature] = INFINITE if old == UNTRAINED else min(old + 1, INFINITE)


@kernel
def train(distance: NDArray[Any], signature: int, observed: int) -> None:
    old = distance[signature]
    if old == UNTRAINED:
        distance[signature] = observed
    elif observed > old:
        distance[signature] = min(old + (observed - old >= OUTLIER_FROM), INFINITE)
    elif old - observed >= OUTLIER_FROM:
        distance[signature] = old - 1


@kernel
def _age_of(entry: Any, now: int, ways: int) -> int:
    """In references to the set."""
    return now - entry.time if now >= entry.time else now - entry.time + PERIOD_IN_WAYS * ways


@kernel
def _sample(state: MockingjayState, ref: Reference, number: int, signature: int) -> None:
    ways = state.ranks.ways
    above_set = np.uint64(ref.block) // np.uint64(len(state.clock))
    row = state.sampler[number * ways + np.int64(above_set % np.uint64(ways))]
    tag = np.int64(above_set // np.uint64(ways)) & (1 << TAG_BITS) - 1
    now, span = state.clock[ref.set] % (PERIOD_IN_WAYS * ways), sampled_sets.SPAN_IN_WAYS * ways
    for way in range(SAMPLER_WAYS):
        entry = row[way]
        if entry.valid and entry.tag == tag and _age_of(entry, now, ways) < span:
            observed = _age_of(entry, now, ways) * PAPER_WAYS // ways
            if is_prefetch(ref):  # a block that is prefetched again gained little by staying
                observed = int(observed * state.prefetch_penalty)
            train(state.distance, entry.signature, observed)
            entry.valid = False

    room, oldest = 0, -1
    for way in range(SAMPLER_WAYS):
        entry = row[way]
        if entry.valid and _age_of(entry, now, ways) >= span:
            expire(state.distance, entry.signature)
            entry.valid = False
        age = _age_of(entry, now, ways) if entry.valid else span
        if age > oldest:
            room, oldest = way, age
    entry = row[room]
    if entry.valid:
        expire(state.distance, entry.signature)
    entry.time, entry.signature, entry.tag, entry.valid = now, signature, tag, True


@kernel
def _observe(state: MockingjayState, ref: Reference, was_hit: bool) -> int:
    """Train, and let the set's time pass. Returns the ETR for this reference."""
    signature, number = _signature(state, ref, was_hit), sampled_sets.visit(state.sampled, ref.set)
    if number != ABSENT:
        _sample(state, ref, number, signature)

    ways, now = state.ranks.ways, state.clock[ref.set]
    state.clock[ref.set] += 1
    step = GRANULE * ways
    steps = now * PAPER_WAYS // step - (now - 1) * PAPER_WAYS // step
    if steps:
        for slot in range(ref.set * ways, (ref.set + 1) * ways):
            if abs(state.etr[slot]) < MAX_ETR:
                _set_etr(state, ref.set, slot, max(state.etr[slot] - steps, -MAX_ETR))

    distance = state.distance[signature]
    if distance == UNTRAINED:
        return 0 if state.cores == 1 else MAX_ETR
    return MAX_ETR if distance > SCAN_ABOVE else distance // GRANULE


@kernel
def on_hit(state: MockingjayState, slot: int, ref: Reference) -> None:
    if is_predicted(ref):
        _set_etr(state, ref.set, slot, _observe(state, ref, True))


@kernel
def on_fill(state: MockingjayState, slot: int, ref: Reference) -> None:
    _set_etr(state, ref.set, slot, -MAX_ETR if is_writeback(ref) else _observe(state, ref, False))


@kernel
def on_bypass(state: MockingjayState, ref: Reference) -> None:
    _observe(state, ref, False)


@kernel
def victim(state: MockingjayState, ref: Reference) -> int:
    slot = tournament.winner(state.ranks, ref.set)
    if ref.may_bypass and not is_writeback(ref):
        distance = state.distance[_signature(state, ref, False)]
        if distance > SCAN_ABOVE or distance // GRANULE > abs(state.etr[slot]):
            return BYPASS
    return slot


class Mockingjay(CompiledPolicy, CountsBits):
    """Predicts each PC's reuse distance, and evicts the block that is farthest from being due.

    Shah, Jain and Lin, "Effective mimicry of Belady's MIN policy", HPCA 2022. A sampler of each
    set's last 8 * ways references moves a prediction for their PC, one step at a time. A use gives
    its block that much time remaining. The victim has the most time remaining or is the most
    overdue, whichever is more. With --bypass it keeps out a block that is predicted to be a scan,
    or to have more time remaining than that victim, unless it is a write-back.
    """

    name = "mockingjay"
    hooks = Hooks(on_hit, on_fill, victim=victim, on_bypass=on_bypass)
    needs_pcs = True

    class Options(SamplingOptions):
        variant: Literal["authors", "simplified"] = Field(
            "authors",
            description="The authors' tables, or an exact history and no limit to time overdue.",
        )

    def new_state(self) -> MockingjayState:
        structure = self.structure
        sampled = sampled_sets.new_sampled_sets(structure.sets, self.options.sampled)
        sampled_sets.check_size(sampled.total * structure.ways)
        # 11 bits for a 2 MiB cache, and one more each time that it doubles.
        signature_bits = max(11, structure.capacity.bit_length() - 5)
        return MockingjayState(
            np.zeros(structure.capacity, np.int8),
            tournament.new_tournament(structure),
            np.zeros(structure.sets, np.int64),
            np.full(1 << signature_bits, UNTRAINED, np.int16),
            sampled,
            np.zeros((sampled.total * structure.ways, SAMPLER_WAYS), _ENTRY),
            structure.cores,
            max(1.0, 2 - log2(structure.cores) / 4),
        )

    def tables(self) -> list[Table]:
        state, ways = self.state, self.structure.ways
        period, step = PERIOD_IN_WAYS * ways, ways if ways % 2 else ways // 2
        timestamps = sampled_sets.in_sampled(state.sampled, state.clock) % period
        return [
            Table("time remaining", state.etr, width_for(2 * MAX_ETR + 1)),
            Table("set clocks", state.clock % step, width_for(step)),
            # A prefetch's penalty can double a first sample.
            Table("reuse distances", state.distance, width_for(2 * INFINITE + 2)),
            Table("sampled sets' timers", timestamps, width_for(period)),
            Table("sampler's valid bits", state.sampler["valid"], 1),
            Table("sampler's tags", state.sampler["tag"], TAG_BITS),
            Table("sampler's PCs", state.sampler["signature"], width_for(len(state.distance))),
            Table("sampler's times", state.sampler["time"], width_for(period)),
        ]

    def report(self) -> dict[str, Any]:
        return sampled_sets.report(self.state.sampled) if self.options.sampled else {}
