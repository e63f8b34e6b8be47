"""The future of a trace, for OPT and for the labels of training.

Memory is 4 bytes for each reference and 13 for each distinct block, and a hash table that is held
to 6 bytes a reference: 23 bytes a reference when no block ever returns.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point, kernel
from mustache_base.errors import InputError
from replacement.containers.block_index import hashed
from traces.events import FLUSH, GLOBAL, INVALIDATE, REFERENCE, TOUCH, Events
from traces.trace import Trace

NEVER = 2**32 - 1

_LOCAL, _GLOBAL, _GONE = range(3)
_SEEN = np.dtype([("block", "<u8"), ("latest", "<u4"), ("mark", "u1")])
_EMPTY = 0


class _Past(NamedTuple):
    next_use: NDArray[np.uint32]  # by time
    seen: NDArray[np.void]  # _SEEN, in order of first use
    table: NDArray[np.uint32]  # open-addressed: 1 + a position in `seen`, or _EMPTY
    flushed: NDArray[np.int64]  # the time of the last flush of [_LOCAL, _GLOBAL] blocks


@kernel
def _home(table: NDArray[np.uint32], block: int) -> int:
    scaled = np.uint64(hashed(block, 32)) * np.uint64(len(table))
    return np.int64(scaled >> np.uint64(32))  # type: ignore[return-value]


@kernel
def _after(table: NDArray[np.uint32], at: int) -> int:
    return at + 1 if at + 1 < len(table) else 0


@entry_point
def _fill_table(past: _Past, distinct: int) -> None:
    for position in range(distinct):
        at = _home(past.table, past.seen[position]["block"])
        while past.table[at] != _EMPTY:
            at = _after(past.table, at)
        past.table[at] = position + 1


@entry_point
def _link(past: _Past, events: Events, now: int, distinct: int) -> int:
    """Returns the new number of distinct blocks."""
    table, seen = past.table, past.seen
    for event in events:
        if event.kind == FLUSH:
            past.flushed[_LOCAL] = now
            if event.flags & GLOBAL:
                past.flushed[_GLOBAL] = now
        elif event.kind < TOUCH or event.kind == INVALIDATE:
            at = _home(table, event.block)
            while table[at] != _EMPTY and seen[table[at] - 1]["block"] != event.block:
                at = _after(table, at)
            if event.kind == INVALIDATE:
                if table[at] != _EMPTY:
                    seen[table[at] - 1]["mark"] = _GONE
                continue
            if table[at] == _EMPTY:
                seen[distinct]["block"], seen[distinct]["mark"] = event.block, _GONE
                distinct += 1
                table[at] = distinct
            last = seen[table[at] - 1]
            kept = last["mark"] != _GONE and last["latest"] >= past.flushed[last["mark"]]
            if kept and event.kind == REFERENCE:
                past.next_use[last["latest"]] = now
            last["latest"], last["mark"] = now, _GLOBAL if event.flags & GLOBAL else _LOCAL
        now += event.kind <= TOUCH
    return distinct


def next_uses(trace: Trace) -> NDArray[np.uint32]:
    """For each value of Reference.now, when keeping that block would next save a miss, or NEVER.

    Keeping it saves nothing if it is first invalidated, flushed or inserted again.
    """
    past = _Past(
        np.zeros(0, np.uint32), np.zeros(0, _SEEN), np.zeros(1, np.uint32), np.zeros(2, np.int64)
    )
    now = distinct = 0
    for events in trace.batches():
        arriving = int(np.count_nonzero(events["kind"] <= TOUCH))
        length = max(now + arriving, trace.info.references or 0)
        if length >= NEVER:
            raise InputError(f"{trace.name}: OPT takes fewer than {NEVER:,} references")
        # In place: the allocator remaps a large array, so there are never two copies.
        past.next_use.resize(now + arriving, refcheck=False)
        past.next_use[now:] = NEVER
        past.seen.resize(distinct + arriving, refcheck=False)

        size = min(4 * len(past.seen), length * 3 // 2 + 1, NEVER)
        crowded = 2 * len(past.seen) >= len(past.table)
        # Left as it is, the table still has 5 places for every 4 blocks.
        if crowded and (5 * size >= 6 * len(past.table) or size == NEVER > len(past.table)):
            # The new zeros take no memory until they are written, after the old table has gone.
            past = past._replace(table=np.zeros(size, np.uint32))
            _fill_table(past, distinct)
        distinct = _link(past, events, now, distinct)
        now += arriving
    return past.next_use
