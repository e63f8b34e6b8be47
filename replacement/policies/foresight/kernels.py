"""foresight's hooks: they group references into bursts, and evict the block that is worth least."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.lowering import passed_whole
from replacement.compiled import BYPASS, Hooks, Reference, kernel
from replacement.containers import history, queues
from replacement.containers.array_access import at
from replacement.containers.block_index import hashed
from replacement.containers.history import History
from replacement.containers.queues import Queues
from replacement.policies.foresight import contexts, intervals, rates
from replacement.policies.foresight.intervals import NO_INTERVAL, Intervals
from replacement.policies.foresight.rates import SPANS, Rates
from replacement.structure import Structure
from traces.events import TOUCH

MOST_BURSTS, BURST_SHARE = 8, 0.3
"""A use of one of so many last blocks only continues its burst. At most this share is in one."""
WHOLE_SET = 64
"""Of a larger set, a hand offers half this many residents."""
RUNNERS_UP = 16
"""Of a larger set: the candidates of least worth so far, which the next eviction sees again."""
LATEST = 4
"""Of a larger set: the bursts that ended last, which the hand would be slow to reach."""

SECOND_LOOKS = 4
"""The most times that an eviction works its choice's worth out afresh, and chooses again."""

_IN_BURST = np.float32(1e30)  # the worth of a block in a burst, which is kept if any other can go
_GONE = np.float32(np.inf)

_PC_BITS = 12
# Bursts of one use after which a PC is believed, so that its blocks can go, or stay out, at once.
_DOUBT_AT_FIRST, _DOUBT_AFTER_A_REPEAT = 4, 32

_PROGRESS = np.dtype(
    [
        ("now", "f8"),
        ("step", "f8"),
        ("sets", "i8"),
        ("bursts", "i8"),
        ("ended", "i8"),
        ("must_advance", "?"),
    ],
    align=True,
)


@passed_whole
class ForesightState(NamedTuple):
    rates: Rates
    intervals: Intervals
    residents: NDArray[np.void]  # pasts, by slot
    departed: History  # of pasts
    rows: NDArray[np.uint32]  # by slot and context
    worth: NDArray[np.float32]  # by slot
    stale_at: NDArray[np.float64]  # by slot: when its worth is next worked out
    judged_at: NDArray[np.float64]  # by slot: when it last was
    bursts: Queues  # the slots in a burst, by their last use
    hands: NDArray[np.int32]  # by set; -1 until its first block
    runners_up: NDArray[np.int32]  # slots, by set. Empty where they are not needed
    latest: NDArray[np.int32]  # a ring of slots
    doubts: NDArray[np.uint8]  # by PC: the bursts of one use that must pass before it is believed
    stream: NDArray[np.void]
    progress: NDArray[np.void]
    most_bursts: int
    spare: int  # a slot after the last, for a block that may be bypassed


def new_state(structure: Structure, learned: Rates) -> ForesightState:
    all_contexts = len(learned.gains)
    capacity, sets, slots = structure.capacity, structure.sets, structure.capacity + 1
    has_runners_up = structure.ways > WHOLE_SET and not learned.is_simplified
    return ForesightState(
        learned,
        intervals.new_intervals(capacity, learned, structure.seed),
        np.zeros(slots, contexts.ROW),
        history.new_departed(contexts.ROW, capacity),
        np.zeros((slots, all_contexts), np.uint32),
        np.full(slots, _GONE),
        np.full(slots, np.inf),
        np.zeros(slots),
        queues.new_queues(slots, 1),
        np.full(sets, -1, np.int32),
        np.full((sets * has_runners_up, RUNNERS_UP), capacity, np.int32),
        np.full(LATEST, capacity, np.int32),
        np.full(1 << _PC_BITS, _DOUBT_AT_FIRST, np.uint8),
        np.zeros(1, contexts.STREAM),
        np.zeros(1, _PROGRESS),
        min(max(round(capacity * BURST_SHARE), 1), MOST_BURSTS),
        capacity,
    )


@kernel
def _leave_bursts(bursts: Queues, progress: Any, slot: int) -> None:
    queues.unlink(bursts, slot)
    progress.bursts -= 1


@kernel
def _is_doubted(doubts: NDArray[np.uint8], past: Any) -> Any:
    """Whether it may be used again at once, going by the PC that began its burst."""
    return doubts[at(hashed(past.first_pc, _PC_BITS))] > 0


@kernel
def _note_repeat(doubts: NDArray[np.uint8], past: Any, repeats: bool) -> None:
    pc = at(hashed(past.first_pc, _PC_BITS))
    doubts[pc] = _DOUBT_AFTER_A_REPEAT if repeats else doubts[pc] - (doubts[pc] > 0)


@kernel
def _advance(open_intervals: Intervals, learned: Rates, progress: Any) -> None:
    """This learning waits for the next event, so that gem5 need not wait for it."""
    if progress.must_advance:
        intervals.advance(open_intervals, learned, progress.now)
        progress.must_advance = False


@kernel
def _begin_interval(state: ForesightState, slot: int) -> None:
    past: Any = state.residents[at(slot)]
    progress: Any = state.progress[0]
    rows = state.rows[at(slot)]
    is_sampled = intervals.admits(state.intervals, progress.sets * state.rates.ways)
    contexts.find_rows(state.rates, past, state.stream[0], is_sampled, rows)
    if is_sampled:
        past.interval = intervals.begin(state.intervals, rows, past.used)
        progress.must_advance = True
        if state.rates.is_simplified:
            _advance(state.intervals, state.rates, progress)


@kernel
def _end_bursts(state: ForesightState, coming: int) -> None:
    """Those that later ones have displaced, counting any that is about to begin."""
    progress: Any = state.progress[0]
    while progress.bursts and progress.bursts + coming > 1:
        slot = queues.oldest(state.bursts, 0)
        past: Any = state.residents[at(slot)]
        may_go_on = state.rates.is_simplified or _is_doubted(state.doubts, past)
        if may_go_on and progress.bursts + coming <= state.most_bursts:
            break
        _leave_bursts(state.bursts, progress, slot)
        _note_repeat(state.doubts, past, past.uses > 1)
        state.worth[at(slot)] = state.stale_at[at(slot)] = 0
        state.latest[progress.ended % LATEST] = slot
        progress.ended += 1
        _begin_interval(state, slot)


@kernel
def _end_interval(state: ForesightState, past: Any, ref: Reference) -> None:
    progress: Any = state.progress[0]
    _advance(state.intervals, state.rates, progress)
    if past.frequency and progress.now - past.used < (state.most_bursts - 1) * progress.step:
        _note_repeat(state.doubts, past, True)  # its burst was ended too soon
    progress.now += progress.step
    # A block that comes unasked need not have been kept, so its interval goes on as if unused.
    if ref.demand:
        intervals.end(state.intervals, state.rates, past.interval, progress.now - past.used)
    past.interval = NO_INTERVAL
    contexts.begin_burst(state.rates, past, ref, progress.now, state.stream[0]["block1"])


@kernel
def _begin_burst(state: ForesightState, slot: int, ref: Reference) -> None:
    _end_interval(state, state.residents[at(slot)], ref)
    contexts.add_to_stream(state.stream[0], state.residents[at(slot)])
    state.worth[at(slot)], state.stale_at[at(slot)] = _IN_BURST, np.inf
    queues.append(state.bursts, 0, slot)
    state.progress[0]["bursts"] += 1
    _end_bursts(state, 0)


@kernel
def _recall(departed: History, residents: NDArray[np.void], slot: int, block: int) -> bool:
    """Copy a departed block's past into the slot. Returns whether it was remembered."""
    known = history.row_of(departed, block)
    is_known: bool = known.block == block
    if is_known:
        residents[at(slot)] = known
    else:
        contexts.forget(residents[at(slot)], block)
        residents[at(slot)]["interval"] = NO_INTERVAL
    return is_known


@kernel
def _depart(departed: History, open_intervals: Intervals, past: Any) -> None:
    displaced = history.row_of(departed, past.block)
    if displaced.frequency:  # that block's next use would go unnoticed
        intervals.abandon(open_intervals, displaced.interval)
    history.store(departed, past)


@kernel
def _arrive(state: ForesightState, slot: int, ref: Reference) -> None:
    if _recall(state.departed, state.residents, slot, ref.block):
        history.row_of(state.departed, ref.block).frequency = 0


@kernel
def on_hit(state: ForesightState, slot: int, ref: Reference) -> None:
    if ref.kind == TOUCH:
        return
    if state.worth[at(slot)] != _IN_BURST:
        _begin_burst(state, slot, ref)
        return
    contexts.continue_burst(state.rates, state.residents[at(slot)], ref, state.progress[0]["now"])
    queues.unlink(state.bursts, slot)
    queues.append(state.bursts, 0, slot)


@kernel
def on_fill(state: ForesightState, slot: int, ref: Reference) -> None:
    if state.hands[at(ref.set)] < 0:
        # Time passes as in an average set. A trace that samples sets leaves the others unused.
        state.hands[at(ref.set)] = 0
        progress: Any = state.progress[0]
        progress.sets += 1
        progress.step = 1 / progress.sets
    _arrive(state, slot, ref)
    _begin_burst(state, slot, ref)


@kernel
def on_bypass(state: ForesightState, ref: Reference) -> None:
    """A burst of one use, which ends at once."""
    slot = state.spare
    _arrive(state, slot, ref)
    _end_interval(state, state.residents[slot], ref)
    _begin_interval(state, slot)
    contexts.add_to_stream(state.stream[0], state.residents[slot])
    _depart(state.departed, state.intervals, state.residents[slot])


@kernel
def on_remove(state: ForesightState, slot: int, block: int, evicted: bool) -> None:
    if state.worth[at(slot)] == _IN_BURST:
        _leave_bursts(state.bursts, state.progress[0], slot)
    state.worth[at(slot)], state.stale_at[at(slot)] = _GONE, np.inf
    _depart(state.departed, state.intervals, state.residents[at(slot)])


@kernel
def _worth_now(state: ForesightState, slot: int) -> Any:
    now = state.progress[0]["now"]
    if state.stale_at[at(slot)] <= now:
        used, state.judged_at[at(slot)] = state.residents[at(slot)]["used"], now
        span = rates.span_of(state.rates, now - used)
        if span == SPANS:
            state.worth[at(slot)], state.stale_at[at(slot)] = 0, np.inf
        else:
            state.worth[at(slot)] = rates.worth(state.rates, state.rows[at(slot)], now - used, span)
            state.stale_at[at(slot)] = used + state.rates.edges[at(span + 1)]
    return state.worth[at(slot)]


@kernel
def _next_under_hand(hands: NDArray[np.int32], in_set: int, ways: int) -> int:
    way: int = hands[at(in_set)]
    hands[at(in_set)] = 0 if way + 1 == ways else way + 1
    return in_set * ways + way


@kernel
def _least_under_hand(state: ForesightState, in_set: int) -> int:
    ways = state.rates.ways
    best, now = in_set * ways + state.hands[at(in_set)], state.progress[0]["now"]
    for looks_left in range(0 if state.rates.is_simplified else SECOND_LOOKS, -1, -1):
        lowest = _GONE
        for _ in range(ways if ways <= WHOLE_SET else WHOLE_SET // 2):
            slot = _next_under_hand(state.hands, in_set, ways)
            worth = _worth_now(state, slot)
            if worth < lowest:
                best, lowest = slot, worth
        if not looks_left or lowest >= _IN_BURST or state.judged_at[at(best)] == now:
            break
        state.stale_at[at(best)] = now  # the rates have moved on since
    return best


@kernel
def _place_of_extreme(worth: NDArray[np.float32], slots: NDArray[np.int32], sign: int) -> int:
    place = 0
    for i in range(1, RUNNERS_UP):
        if sign * worth[at(slots[i])] > sign * worth[at(slots[place])]:
            place = i
    return place


@kernel
def _least_of_runners_up(state: ForesightState, in_set: int) -> int:
    """New candidates displace the runners-up of most worth. The spare slot marks a free place."""
    slots, ways = state.runners_up[at(in_set)], state.rates.ways
    for slot in slots:
        _worth_now(state, slot)
    dearest = _place_of_extreme(state.worth, slots, 1)
    for i in range(LATEST + WHOLE_SET // 2):
        slot = state.latest[i] if i < LATEST else _next_under_hand(state.hands, in_set, ways)
        is_new = 0 <= slot - in_set * ways < ways
        if is_new and _worth_now(state, slot) < state.worth[at(slots[dearest])]:
            for other in slots:
                is_new &= other != slot
            if is_new:
                slots[dearest] = slot
                dearest = _place_of_extreme(state.worth, slots, 1)
    place = _place_of_extreme(state.worth, slots, -1)
    slot, slots[place] = slots[place], state.spare
    return slot if slot != state.spare else in_set * ways


@kernel
def _is_worth_less(state: ForesightState, ref: Reference, resident: int) -> bool:
    """Whether the missed block is, on trial in the spare slot."""
    slot, stream = state.spare, state.stream[0]
    past: Any = state.residents[slot]
    _recall(state.departed, state.residents, slot, ref.block)
    contexts.begin_burst(state.rates, past, ref, state.progress[0]["now"], stream["block1"])
    if _is_doubted(state.doubts, past):
        return False
    contexts.find_rows(state.rates, past, stream, False, state.rows[slot])
    worth = rates.worth(state.rates, state.rows[slot], 0.0, 0)
    return bool(worth < state.worth[at(resident)])


@kernel
def victim(state: ForesightState, ref: Reference) -> int:
    _end_bursts(state, 1)
    if len(state.runners_up):
        slot = _least_of_runners_up(state, ref.set)
    else:
        slot = _least_under_hand(state, ref.set)
    if ref.may_bypass and not state.rates.is_simplified and _is_worth_less(state, ref, slot):
        return BYPASS
    return slot


HOOKS = Hooks(on_hit, on_fill, on_remove, victim, on_bypass)
