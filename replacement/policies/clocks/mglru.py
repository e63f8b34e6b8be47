from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from replacement.compiled import CompiledPolicy, Hooks, PolicyOptions, Reference, kernel
from replacement.containers import counted_queues, ghosts
from replacement.containers.block_index import ABSENT
from replacement.containers.counted_queues import CountedQueues
from replacement.containers.ghosts import Ghosts

MIN_GENERATIONS, MAX_GENERATIONS = 2, 4  # the two youngest are never evicted from
TIERS = 4
TOP_TIER_USES = 5  # a page that was used n times is in tier ceil(log2(n))
BATCH = 64  # pages: fewer refaults than this are no evidence
GAIN = 2  # a tier is protected once it refaults this many times as often as the first
GHOSTS_PER_WAY = 4  # with channel=file: the evicted pages whose refaults it can notice

# What is counted for each tier: in the oldest generation, and averaged over those before it.
REFAULTS, PAGES = range(2)
NOW, AVERAGE = range(2)


class MglruState(NamedTuple):
    generations: CountedQueues  # queue MAX_GENERATIONS * set + sequence number modulo that
    oldest: NDArray[np.int64]  # by set: the kernel's min_seq
    youngest: NDArray[np.int64]  # by set: max_seq
    accessed: NDArray[np.bool_]  # by slot: the page table's bit
    uses: NDArray[np.uint8]  # by slot: through a file descriptor
    feedback: NDArray[np.int64]  # by set, tier, REFAULTS or PAGES, and NOW or AVERAGE
    history: Ghosts  # by set: the kernel's shadow entries
    shadow: NDArray[np.int64]  # by ghost: TIERS * the generation that it left + its tier
    is_mapped: bool
    ways: int


@kernel
def _queue(in_set: int, generation: int) -> int:
    return MAX_GENERATIONS * in_set + generation % MAX_GENERATIONS


@kernel
def _size(state: MglruState, in_set: int, generation: int) -> int:
    return state.generations.length[_queue(in_set, generation)]


@kernel
def _tier(state: MglruState, slot: int) -> int:
    tier = 0
    while 1 << tier < state.uses[slot]:
        tier += 1
    return tier


@kernel
def _is_protected(state: MglruState, in_set: int, tier: int) -> bool:
    """Whether this tier, or one below it, refaults far more often than the first."""
    counts = state.feedback[in_set]
    base_refaults = counts[0, REFAULTS, NOW] + counts[0, REFAULTS, AVERAGE] + 1
    base_pages = counts[0, PAGES, NOW] + counts[0, PAGES, AVERAGE] + BATCH
    for each in range(1, tier + 1):
        refaults = counts[each, REFAULTS, NOW] + counts[each, REFAULTS, AVERAGE]
        pages = counts[each, PAGES, NOW] + counts[each, PAGES, AVERAGE]
        if refaults >= BATCH and refaults * base_pages > GAIN * base_refaults * pages:
            return True
    return False


@kernel
def _retire_oldest(state: MglruState, in_set: int) -> None:
    state.oldest[in_set] += 1
    for tier in range(TIERS):
        for counted in (REFAULTS, PAGES):
            counts = state.feedback[in_set, tier, counted]
            counts[AVERAGE], counts[NOW] = (counts[AVERAGE] + counts[NOW]) // 2, 0


@kernel
def _needs_aging(state: MglruState, in_set: int) -> bool:
    """With just one generation to evict from, it also ages if the pages are spread unevenly."""
    oldest, youngest = state.oldest[in_set], state.youngest[in_set]
    if youngest - oldest != MIN_GENERATIONS:
        return youngest - oldest < MIN_GENERATIONS
    too_young = 2 * _size(state, in_set, youngest) > state.ways
    return too_young or 4 * _size(state, in_set, oldest) < state.ways


@kernel
def _promote(state: MglruState, in_set: int, slot: int) -> None:
    state.accessed[slot] = False
    counted_queues.move(state.generations, _queue(in_set, state.youngest[in_set]), slot)


@kernel
def _age(state: MglruState, in_set: int) -> None:
    for slot in range(in_set * state.ways, (in_set + 1) * state.ways):
        if state.accessed[slot]:
            _promote(state, in_set, slot)
    state.youngest[in_set] += 1


@kernel
def on_hit(state: MglruState, slot: int, ref: Reference) -> None:
    if ref.demand and state.is_mapped:
        state.accessed[slot] = True
    elif ref.demand:
        state.uses[slot] = min(state.uses[slot] + 1, TOP_TIER_USES)


@kernel
def on_fill(state: MglruState, slot: int, ref: Reference) -> None:
    generation = state.oldest[ref.set]
    if not state.is_mapped:
        ghost = ghosts.recall(state.history, ref.set, ref.block)
        if ghost != ABSENT and state.shadow[ghost] // TIERS == generation:
            state.feedback[ref.set, state.shadow[ghost] % TIERS, REFAULTS, NOW] += 1
    elif ref.demand:
        generation = state.youngest[ref.set]
    counted_queues.join(state.generations, _queue(ref.set, generation), slot)
    state.accessed[slot], state.uses[slot] = False, 0
    on_hit(state, slot, ref)


@kernel
def on_remove(state: MglruState, slot: int, block: int, evicted: bool) -> None:
    counted_queues.leave(state.generations, slot)
    if evicted and not state.is_mapped:
        in_set, tier = slot // state.ways, _tier(state, slot)
        state.feedback[in_set, tier, PAGES, NOW] += 1
        state.shadow[ghosts.add(state.history, in_set, block)] = TIERS * state.oldest[in_set] + tier


@kernel
def victim(state: MglruState, ref: Reference) -> int:
    while True:
        oldest = state.oldest[ref.set]
        can_retire = state.youngest[ref.set] - oldest >= MIN_GENERATIONS
        if can_retire and _size(state, ref.set, oldest) == 0:
            _retire_oldest(state, ref.set)
        elif _needs_aging(state, ref.set):
            _age(state, ref.set)
        else:
            slot = counted_queues.oldest(state.generations, _queue(ref.set, oldest))
            tier = _tier(state, slot)
            if state.accessed[slot]:
                _promote(state, ref.set, slot)
            elif _is_protected(state, ref.set, tier):
                state.feedback[ref.set, tier, PAGES, NOW] += 1
                state.uses[slot] = 0
                counted_queues.move(state.generations, _queue(ref.set, oldest + 1), slot)
            else:
                return slot


class MGLRU(CompiledPolicy):
    """Linux's multi-generational LRU: it sorts pages into up to four generations by recency.

    After the kernel's Documentation/mm/multigen_lru.rst. Aging moves every page whose accessed bit
    is set to the youngest generation, and then opens a new one. Victims come from the oldest. A
    page that is read through a file descriptor has no such bit: it enters the oldest generation,
    and moves up one only if pages that were used as often have been coming back after eviction.
    """

    name = "mglru"
    hooks = Hooks(on_hit, on_fill, on_remove, victim)

    class Options(PolicyOptions):
        channel: Literal["mapped", "file"] = Field(
            "mapped", description="Whether pages are used through page tables or file descriptors."
        )

    def new_state(self) -> MglruState:
        capacity, sets = self.structure.capacity, self.structure.sets
        is_mapped = self.options.channel == "mapped"
        history = ghosts.new_ghosts(0 if is_mapped else GHOSTS_PER_WAY * self.structure.ways, sets)
        return MglruState(
            counted_queues.new_counted_queues(capacity, MAX_GENERATIONS * sets),
            np.zeros(sets, np.int64),
            np.full(sets, MAX_GENERATIONS - 1, np.int64),
            np.zeros(capacity, bool),
            np.zeros(capacity, np.uint8),
            np.zeros((sets, TIERS, 2, 2), np.int64),
            history,
            np.zeros(history.order.links.nodes, np.int64),
            is_mapped,
            self.structure.ways,
        )
