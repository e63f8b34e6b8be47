from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.abilities import CountsBits, Table
from replacement.compiled import CompiledPolicy, Hooks, Reference, kernel
from replacement.containers import sampled_sets
from replacement.containers.block_index import ABSENT
from replacement.learning.signatures import core_of, is_predicted, is_writeback, pc_of
from replacement.policies.hawkeye import ages, hawkeye, opt_sampler
from replacement.policies.hawkeye.ages import Ages
from replacement.policies.hawkeye.crc import crc
from replacement.policies.hawkeye.opt_sampler import OptSampler, OptSamplerOptions

PC_BITS = 11
HISTORY = 5  # distinct PCs. Our reading: the present one is among them
FEATURE_BITS = 4
SIGNATURE_BITS = PC_BITS + HISTORY * FEATURE_BITS  # the PC's hash, above a feature for each
WEIGHT_BITS = 8
CONFIDENT_FROM = 60  # the paper's sum from which a block enters as the youngest
DOUBTFUL_AGE, PAPER_AGES = 2, 7


class GliderState(NamedTuple):
    ages: Ages
    sampler: OptSampler
    weights: NDArray[np.int8]  # by PC and feature: the paper's ISVM table
    history: NDArray[np.int16]  # by core, most recent first: the paper's PCHR
    last_use: NDArray[np.int32]  # by slot: its signature
    threshold: int


@kernel
def _signature(state: GliderState, ref: Reference) -> int:
    """Also brings the PC to the front of its core's history."""
    history = state.history[core_of(ref, len(state.history))]
    signature = carried = pc = crc(pc_of(ref)) & (1 << PC_BITS) - 1
    for place in range(HISTORY):
        history[place], carried = carried, history[place]
        if carried == pc:
            break
    for place in range(HISTORY):
        signature = signature << FEATURE_BITS | history[place] & (1 << FEATURE_BITS) - 1
    return signature


@kernel
def _weight(signature: int, place: int) -> tuple[int, int]:
    feature = signature >> place * FEATURE_BITS & (1 << FEATURE_BITS) - 1
    return signature >> HISTORY * FEATURE_BITS, feature


@kernel
def _score(state: GliderState, signature: int) -> int:
    score = 0
    for place in range(HISTORY):
        score += state.weights[_weight(signature, place)]
    return score


@kernel
def _train(state: GliderState, signature: int, step: int) -> None:
    if step and signature != ABSENT and step * _score(state, signature) < state.threshold:
        limit = 1 << WEIGHT_BITS - 1
        for place in range(HISTORY):
            weight = _weight(signature, place)
            state.weights[weight] = min(max(state.weights[weight] + step, -limit), limit - 1)


@kernel
def _use(state: GliderState, slot: int, ref: Reference, is_new: bool) -> None:
    signature = _signature(state, ref)
    verdict = opt_sampler.record(state.sampler, ref, signature)
    _train(state, verdict.signature, verdict.step)
    _train(state, verdict.forgotten, -1)
    state.last_use[slot], score = signature, _score(state, signature)
    if score < 0:
        ages.make_averse(state.ages, ref.set, slot)
    else:
        doubtful_age = DOUBTFUL_AGE * (state.ages.oldest + 1) // PAPER_AGES
        age = 0 if score >= CONFIDENT_FROM else doubtful_age
        ages.make_friendly(state.ages, ref.set, slot, age, is_new)


@kernel
def on_hit(state: GliderState, slot: int, ref: Reference) -> None:
    if is_predicted(ref):
        _use(state, slot, ref, False)


@kernel
def on_fill(state: GliderState, slot: int, ref: Reference) -> None:
    if is_writeback(ref):
        ages.make_averse(state.ages, ref.set, slot)
    else:
        _use(state, slot, ref, True)


@kernel
def on_remove(state: GliderState, slot: int, block: int, evicted: bool) -> None:
    if hawkeye.release(state, slot, evicted):
        _train(state, state.last_use[slot], -1)


class Glider(CompiledPolicy, CountsBits):
    """Hawkeye, but it predicts from the last five distinct PCs as well as from the present one.

    Shi, Huang, Jain and Lin, "Applying deep learning to the cache replacement problem", MICRO 2019.
    Each PC has 16 integer weights, of which the core's recent PCs pick five, and OPTgen trains
    those. A negative sum marks the block averse. From 60 it enters as the youngest friendly block,
    and in between as an older one.
    """

    name = "glider"
    hooks = Hooks(on_hit, on_fill, on_remove, hawkeye.victim)
    needs_pcs = True

    class Options(OptSamplerOptions):
        threshold: int = Field(
            100, ge=1, le=3000, description="A sum that is right by this much trains no further."
        )

    def new_state(self) -> GliderState:
        structure = self.structure
        sampler = opt_sampler.new_opt_sampler(structure, self.options)
        return GliderState(
            ages.new_ages(structure),
            sampler,
            np.zeros((1 << PC_BITS, 1 << FEATURE_BITS), np.int8),
            np.zeros((structure.cores, HISTORY), np.int16),
            np.zeros(structure.capacity, np.int32),
            self.options.threshold,
        )

    def tables(self) -> list[Table]:
        state = self.state
        return [
            ages.table(state.ages),
            Table("weights", state.weights, WEIGHT_BITS),
            Table("recent PCs", state.history, PC_BITS),
            *opt_sampler.tables(state.sampler, state.last_use, SIGNATURE_BITS),
        ]

    def report(self) -> dict[str, Any]:
        return sampled_sets.report(self.state.sampler.sets) if self.options.sampled else {}
