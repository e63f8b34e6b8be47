from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.abilities import CountsBits, Table, width_for
from replacement.compiled import BYPASS, CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import random_numbers, sampled_sets, tournament
from replacement.containers.block_index import ABSENT
from replacement.containers.sampled_sets import SampledSets
from replacement.containers.tournament import Tournament
from replacement.learning.signatures import is_writeback
from replacement.policies.foresight.hardware import features, predictor, sampler
from replacement.policies.foresight.hardware.features import Features, Recent
from replacement.policies.foresight.hardware.predictor import FADE_PERIODS, PERIODS, Weights
from replacement.policies.foresight.hardware.sampler import Sampler
from traces.events import TOUCH

WAYS_PER_UNIT = 16
TAG_BITS = 11  # and more with a longer unit, in which more references could match by chance


class HardwareState(NamedTuple):
    priorities: NDArray[np.int8]  # by slot
    ranks: Tournament  # only finds the lowest priority quickly
    clocks: NDArray[np.int32]  # by set: its references, modulo the slowest fading
    weights: Weights
    recent: Recent
    sampled: SampledSets
    sampler: Sampler
    unit: int  # references to a set
    tag_bits: int


@kernel
def _describe(state: HardwareState, ref: Reference, is_hit: bool, level: int) -> Features:
    tag = features.tag_of(ref.block, len(state.clocks), state.tag_bits)
    return features.describe(state.recent, ref, tag, is_hit, level)


@kernel
def _set_priority(state: HardwareState, in_set: int, slot: int, priority: int) -> None:
    state.priorities[slot] = priority
    tournament.set_key(state.ranks, in_set, slot, -priority)


@kernel
def _awaits_miss(state: HardwareState, in_set: int) -> bool:
    """Only a miss wraps a clock. Else a set that seldom misses would fade until all were equal."""
    is_last: bool = state.clocks[in_set] + 1 == FADE_PERIODS[-1] * state.unit
    return is_last


@kernel
def _tick(state: HardwareState, in_set: int) -> None:
    now, ways = state.clocks[in_set] + 1, state.ranks.ways
    state.clocks[in_set] = 0 if _awaits_miss(state, in_set) else now
    if now % (FADE_PERIODS[0] * state.unit) == 0:
        for slot in range(in_set * ways, (in_set + 1) * ways):
            priority = state.priorities[slot]
            if priority and now % (predictor.period_of(priority) * state.unit) == 0:
                _set_priority(state, in_set, slot, max(priority - PERIODS, 0))


@kernel
def _observe(state: HardwareState, ref: Reference, is_hit: bool, level: int) -> int:
    """Train, and let the set's time pass. Returns the priority predicted before that."""
    seen = _describe(state, ref, is_hit, level)
    priority = predictor.priority_of(state.weights, predictor.rows_of(seen))
    number = sampled_sets.visit(state.sampled, ref.set)
    if number != ABSENT:
        sampler.settle(state.sampler, state.weights, number, seen.tag, ref.demand)
        sampler.admit(state.sampler, state.weights, number, seen, state.unit)
    if ref.demand:
        features.remember(state.recent, ref)
    if not (is_hit and _awaits_miss(state, ref.set)):
        _tick(state, ref.set)
    return priority


@kernel
def on_hit(state: HardwareState, slot: int, ref: Reference) -> None:
    if ref.kind != TOUCH:
        level = predictor.level_of(state.priorities[slot])
        _set_priority(state, ref.set, slot, _observe(state, ref, True, level))


@kernel
def on_fill(state: HardwareState, slot: int, ref: Reference) -> None:
    _set_priority(state, ref.set, slot, _observe(state, ref, False, 0))


@kernel
def on_bypass(state: HardwareState, ref: Reference) -> None:
    _observe(state, ref, False, 0)


@kernel
def victim(state: HardwareState, ref: Reference) -> int:
    slot = tournament.winner(state.ranks, ref.set)
    if _awaits_miss(state, ref.set):
        # Else dead blocks would stay for ever, keeping out those that return after the last span.
        ways = state.ranks.ways
        drawn = ref.set * ways + random_numbers.below(state.sampler.generator, ways)
        return drawn if state.priorities[drawn] == state.priorities[slot] else slot
    if ref.may_bypass and not is_writeback(ref):
        rows = predictor.rows_of(_describe(state, ref, False, 0))
        level = predictor.level_of(predictor.priority_of(state.weights, rows))
        if level <= predictor.level_of(state.priorities[slot]):
            return BYPASS
    return slot


class ForesightHardware(CompiledPolicy, CountsBits):
    """foresight as hardware could run it: in integers, and under 32 KiB for a 2 MiB cache.

    Five contexts, trained on a few sampled sets, predict the chance of a use at each age. A block
    keeps five bits: the hits that it promises per unit of time, and how fast that promise fades.
    With --bypass it keeps out a block that promises no more than the victim, unless it is a
    write-back. See docs/explanations/foresight-hw.md.
    """

    name = "foresight-hw"
    hooks = Hooks(on_hit, on_fill, victim=victim, on_bypass=on_bypass)

    class Options(PolicyOptions):
        sampled: int = Field(32, ge=1, le=1 << 16, description="Learn from this many sets.")

    def new_state(self) -> HardwareState:
        structure = self.structure
        sampled = sampled_sets.new_sampled_sets(structure.sets, self.options.sampled)
        unit = max(structure.ways // WAYS_PER_UNIT, 1)
        return HardwareState(
            np.zeros(structure.capacity, np.int8),
            tournament.new_tournament(structure),
            np.zeros(structure.sets, np.int32),
            predictor.new_weights(),
            features.new_recent(structure.cores),
            sampled,
            sampler.new_sampler(sampled.total, structure.seed),
            unit,
            TAG_BITS + width_for(unit),
        )

    def tables(self) -> list[Table]:
        state = self.state
        entries, timers = state.sampler.entries, state.sampler.timers
        return [
            Table("priorities", state.priorities, width_for(predictor.PRIORITIES)),
            Table("set clocks", state.clocks, width_for(FADE_PERIODS[-1] * state.unit)),
            Table("weights", state.weights, predictor.WEIGHT_BITS),
            Table("recent PCs", state.recent.pcs, features.PC_BITS),
            Table("recent blocks", state.recent.blocks, features.BLOCK_BITS),
            Table("sampled sets' timers", timers, width_for(sampler.TIMER_PERIOD * state.unit)),
            Table("sampler's valid bits", entries["valid"], 1),
            Table("sampler's tags", entries["tag"], state.tag_bits),
            Table("sampler's kinds", entries["kind"], width_for(features.KINDS)),
            Table("sampler's PCs", entries["signature"], features.PC_BITS),
            Table("sampler's paths", entries["path"], features.PATH_BITS),
            Table("sampler's levels", entries["level"], width_for(predictor.LEVELS)),
            Table("sampler's nearness", entries["is_near"], 1),
        ]

    def report(self) -> dict[str, Any]:
        return sampled_sets.report(self.state.sampled, f"give sampled={self.structure.sets}")
