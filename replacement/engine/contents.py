"""A structure's contents, and the compiled loop that applies events to them and calls a policy.

A slot is `set * ways + way`. A block takes the lowest free slot of its set, as it does in gem5.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point, kernel, with_kernels
from mustache_base.lowering import passed_whole
from replacement import compiled
from replacement.compiled import ASK, FILLED, HIT, NOTHING, REPLACED, Hooks, Reference
from replacement.containers import block_index
from replacement.containers.array_access import at, prefetch
from replacement.containers.block_index import ABSENT, BlockIndex
from replacement.structure import Structure
from traces import events as ev
from traces.events import DECLINED, GLOBAL, INVALIDATE, TOUCH, WRITE, Events

WANTED = -2
"""The slot of the event with which gem5 asks for a victim."""

# Why the loop returned.
DONE, NEEDS_DECISION, AT_WARMUP_END, BAD_VICTIM, DISAGREES, PAUSED = range(6)

# Positions in Contents.counters.
NOW, CHOSEN, ACCESSES, MISSES, WRITEBACKS, BYPASSES = range(6)

_RESIDENT = 128  # beside WRITE (dirty) and GLOBAL in Contents.flags

_LARGE = 1 << 14  # blocks from which the index outgrows the host's nearer caches
_AHEAD = 16  # events


Loop: TypeAlias = Callable[..., tuple[int, int]]
"""Takes and returns what `_loop` does."""


@passed_whole
class Contents(NamedTuple):
    residents: BlockIndex  # positions are slots
    flags: NDArray[np.uint8]  # by slot
    used: NDArray[np.int32]  # by set
    first_free: NDArray[np.int32]  # by set: no lower slot is free
    counters: NDArray[np.int64]
    sets: int
    ways: int
    bypass: bool


def new_contents(structure: Structure) -> Contents:
    counters = np.zeros(6, np.int64)
    counters[CHOSEN] = ABSENT
    return Contents(
        block_index.new_index(structure.capacity),
        np.zeros(structure.capacity, np.uint8),
        np.zeros(structure.sets, np.int32),
        np.arange(0, structure.capacity, structure.ways, dtype=np.int32),
        counters,
        structure.sets,
        structure.ways,
        structure.bypass,
    )


# `compile_loop` binds these names to a policy's own hooks.
on_hit, on_fill, on_remove, victim, on_bypass = Hooks()


@kernel
def read_event(contents: Contents, event: Any, now: int) -> Reference:
    sets = np.uint64(contents.sets)
    mask = sets - np.uint64(1)
    in_set = event.block % sets if sets & mask else event.block & mask
    signed: Any = np.int64
    block, pc, tick = signed(event.block), signed(event.pc), signed(event.tick)
    write, demand = event.flags & WRITE != 0, event.kind == ev.REFERENCE
    core, access, kind = signed(event.core), signed(event.access), signed(event.kind)
    may_bypass = contents.bypass and event.flags & ev.MUST_ADMIT == 0
    return Reference(
        block, pc, write, tick, demand, core, access, may_bypass, kind, signed(in_set), now
    )


@kernel
def _take_free_slot(contents: Contents, in_set: int) -> int:
    slot: int = contents.first_free[in_set]
    while contents.flags[slot]:
        slot += 1
    contents.first_free[in_set] = slot + 1
    contents.used[in_set] += 1
    return slot


@kernel
def _free_slot(contents: Contents, slot: int) -> None:
    in_set = slot // contents.ways
    block_index.drop(contents.residents, slot)
    contents.flags[slot] = 0
    contents.used[in_set] -= 1
    contents.first_free[in_set] = min(contents.first_free[in_set], slot)


@kernel
def _look_ahead(residents: BlockIndex, events: Events, i: int) -> None:
    """Start the two loads that a coming event's lookup would otherwise wait for in turn."""
    prefetch(residents.buckets, block_index.bucket_of(residents, events[at(i + _AHEAD)]["block"]))
    nearer = events[at(i + _AHEAD // 2)]["block"]
    slot = residents.buckets[block_index.bucket_of(residents, nearer)]
    prefetch(residents.blocks, slot)
    prefetch(residents.chain, slot)


def _loop(
    contents: Contents, state: Any, events: Events, results: Any, start: int, live: bool
) -> tuple[int, int]:
    """Apply events from `start` on. Returns why it stopped, and the first event not applied.

    With `live`, events come from gem5: each one's slot must agree with ours, and the last may be
    the request for a victim, marked by the slot WANTED. The answer waits in CHOSEN for the fill.
    """
    residents, flags, counters = contents.residents, contents.flags, contents.counters
    looks_ahead = len(flags) >= _LARGE
    for i in range(start, len(events)):
        event, result = events[at(i)], results[at(i)]
        if looks_ahead and i + _AHEAD < len(events):
            _look_ahead(residents, events, i)
        ref = read_event(contents, event, counters[NOW])
        slot, outcome = block_index.find(residents, ref.block), NOTHING
        kept_flags = event.flags & (WRITE | GLOBAL) | _RESIDENT
        asking = live and event.slot == WANTED

        if ref.kind == ev.WARMUP_END:
            return AT_WARMUP_END, i
        if ref.kind == ev.FLUSH:
            for each in range(len(flags)):
                if flags[each] and (event.flags & GLOBAL or not flags[each] & GLOBAL):
                    on_remove(state, each, residents.blocks[each], False)
                    _free_slot(contents, each)
            slot = ABSENT
        elif slot != ABSENT:
            if ref.kind == INVALIDATE:
                on_remove(state, slot, ref.block, False)
                _free_slot(contents, slot)
            elif ref.kind == ev.DIRTINESS:
                flags[at(slot)] = flags[at(slot)] & ~WRITE | event.flags & WRITE
            elif ref.kind != DECLINED:
                outcome = HIT
                if ref.kind != TOUCH:
                    flags[at(slot)] = flags[at(slot)] & WRITE | kept_flags
                on_hit(state, slot, ref)
        elif ref.kind == ev.DIRTINESS:
            counters[WRITEBACKS] += ref.write
        elif ref.kind != INVALIDATE and ref.kind != TOUCH:
            if contents.used[at(ref.set)] == contents.ways:
                slot, counters[CHOSEN] = counters[CHOSEN], ABSENT
                if slot == ABSENT:
                    slot = victim(state, ref)
                    if slot == ASK:
                        return NEEDS_DECISION, i
                bypassed = slot == compiled.BYPASS and ref.may_bypass
                if not (bypassed or 0 <= slot - ref.set * contents.ways < contents.ways):
                    return BAD_VICTIM, i
                if asking:
                    counters[CHOSEN] = slot
                    return DONE, i
                if bypassed:
                    slot = ABSENT
                    if ref.kind != DECLINED:
                        outcome = compiled.BYPASSED
                        result.victim, result.victim_dirty = event.block, ref.write
                        counters[WRITEBACKS] += ref.write
                        counters[BYPASSES] += 1
                        on_bypass(state, ref)
                elif ref.kind != DECLINED:
                    outcome = REPLACED
                    result.victim = residents.blocks[at(slot)]
                    result.victim_dirty = flags[at(slot)] & WRITE
                    counters[WRITEBACKS] += result.victim_dirty
                    on_remove(state, slot, residents.blocks[at(slot)], True)
                    block_index.drop(residents, slot)
            elif ref.kind != DECLINED:
                outcome = FILLED
                slot = _take_free_slot(contents, ref.set)
            if outcome in (FILLED, REPLACED):
                block_index.add(residents, slot, ref.block)
                flags[at(slot)] = kept_flags
                on_fill(state, slot, ref)

        if live and event.slot != slot:
            return DISAGREES, i
        result.slot, result.outcome = slot, outcome
        counters[NOW] += ref.kind <= TOUCH
        if ref.demand:
            counters[ACCESSES] += 1
            counters[MISSES] += outcome != HIT
    return DONE, len(events)


@cache
def compile_loop(hooks: Hooks) -> Loop:
    return entry_point(_loop, **hooks._asdict())


def inline_loop(hooks: Hooks) -> Loop:
    """For a kernel that drives several structures at once."""
    return kernel(with_kernels(_loop, **hooks._asdict()))
