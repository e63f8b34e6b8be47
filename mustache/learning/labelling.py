"""Replays a trace under any policy, and labels the candidates of its evictions from the future."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from mustache_base.shares import share_of
from replacement.compiled import REPLACED, CompiledPolicy, Hooks, Progress, Reference, kernel
from replacement.containers import recency
from replacement.containers.recency import Recency
from replacement.engine.driver import Engine
from replacement.features import candidates
from replacement.features.block_history import Histories
from replacement.features.candidates import Table
from replacement.policies.opt.next_use import NEVER, next_uses
from replacement.registry import PolicySpec
from replacement.replay.runner import start_engine
from replacement.replay.warmup import count_references
from replacement.structure import Structure
from traces.events import DECLINED, REFERENCE, TOUCH, Events
from traces.trace import Trace

ROWS_AT_A_TIME = 1 << 16


def first_share(trace: Trace, share: float) -> Trace:
    """The trace, cut short before the first reference that lies beyond this share of them."""
    if share == 1:
        return trace
    length = share_of(count_references(trace), share)

    def batches() -> Iterator[Events]:
        left = length
        for events in trace.batches():
            positions = np.flatnonzero(events["kind"] == REFERENCE)
            if left < len(positions):
                yield events[: positions[left]]
                return
            left -= len(positions)
            yield events

    return trace.changed(batches, references=length)


def check_share(share: float, flag: str) -> None:
    if not 0 < share <= 1:
        raise InputError(f"{flag} is a fraction above 0 and at most 1, not {share}")


def times_to_next_use(future: NDArray[np.uint32], table: Table) -> NDArray[np.float64]:
    """By eviction and candidate. Infinite where keeping the block would save no miss."""
    due = future[table.last_events]
    return np.where(due == NEVER, np.inf, due - table.times[:, None])


class Evictions(NamedTuple):
    table: Table
    next_use: NDArray[np.float64]
    is_opt: NDArray[np.bool_]
    evicted: NDArray[np.bool_]


class _Following(NamedTuple):
    recency: Recency
    histories: Histories
    table: Table
    victims: NDArray[np.int64]  # the slots that the policy has chosen, by row of the table
    done: NDArray[np.int64]  # one counter of those rows


@kernel
def _victim(state: _Following, ref: Reference) -> int:
    if ref.kind == DECLINED:  # nothing is evicted, so any answer will do
        return recency.least_recent(state.recency, ref)
    row = state.done[0]
    state.done[0] += 1
    candidates.describe_set(state, row, ref)
    slot: int = state.victims[row]
    return slot


class _Follower(CompiledPolicy):
    """Repeats another policy's evictions, and describes the candidates of each."""

    hooks = Hooks(candidates.on_hit, candidates.on_fill, candidates.on_remove, _victim)

    def new_state(self) -> _Following:
        rows = max(1, ROWS_AT_A_TIME // self.structure.ways)
        tracker = candidates.new_tracker(self.structure, rows)
        return _Following(*tracker, np.zeros(rows, np.int64), np.zeros(1, np.int64))


def label_evictions(
    trace: Trace,
    spec: PolicySpec,
    structure: Structure,
    hand_on: Callable[[Evictions], None],
    progress: Progress,
    since: int = 0,
) -> int:
    """Hands on the evictions from the time `since`, in order. Returns the time at the end."""
    future = next_uses(trace)
    leader = start_engine(trace, spec, structure, progress)
    follower = Engine(_Follower(structure, None))
    state, now = follower.policy.state, 0
    for events in trace.batches():
        now += int(np.count_nonzero(events["kind"] <= TOUCH))
        if now > len(future):
            raise InputError(f"{trace.name} grew while it was read: try again once it is complete")
        results = leader.feed(events)
        evicting = np.flatnonzero(results["outcome"] == REPLACED)
        # The follower takes no more evictions at a time than its table holds.
        cuts = evicting[len(state.victims) :: len(state.victims)]
        for part, outcomes in zip(np.split(events, cuts), np.split(results, cuts), strict=True):
            victims = outcomes["slot"][outcomes["outcome"] == REPLACED]
            state.victims[: len(victims)], state.done[0] = victims, 0
            follower.feed(part)
            rows = np.flatnonzero(state.table.times[: len(victims)] >= since)
            if len(rows):
                table = Table._make(column[rows] for column in state.table)
                hand_on(_labelled(table, future, victims[rows]))
        progress(f"{trace.name}: labelling", now, len(future))
    return now


def _labelled(table: Table, future: NDArray[np.uint32], victims: NDArray[np.int32]) -> Evictions:
    next_use = times_to_next_use(future, table)
    farthest = next_use == next_use.max(axis=1, keepdims=True)
    # Of blocks that are never used again, the policy `opt` takes the lowest way.
    by_opt = np.where(farthest, table.slots, table.slots.max()).min(axis=1, keepdims=True)
    return Evictions(table, next_use, table.slots == by_opt, table.slots == victims[:, None])
