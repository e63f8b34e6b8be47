"""Reuse intervals that are still open. Each trains the rates as it ages, and when it ends."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel, kernel_with
from mustache_base.lowering import passed_whole
from replacement.containers import random_numbers
from replacement.containers.array_access import at, prefetch
from replacement.policies.foresight import rates
from replacement.policies.foresight.rates import SPANS, Rates, Rows

NO_INTERVAL = -(2**62)

_UPDATES_PER_BURST = 1.0  # in a long run, since updates cost time
_MOST_UPDATES_SAVED = 1 << 21  # a run starts with these, and samples once half are spent
_REACH = 32  # times the blocks held: the fewest bursts that an interval stays in the ring
_ODDS = 1 << 16

_COUNTS = np.dtype([("begun", np.int64), ("updates", np.float64)])


@passed_whole
class Intervals(NamedTuple):
    """A ring in order of time. An interval that is overwritten trains nothing more."""

    since: NDArray[np.float64]
    is_open: NDArray[np.bool_]
    rows: NDArray[np.uint32]
    cursors: NDArray[np.int64]  # by span: the first interval that has not reached its middle
    middles: NDArray[np.float64]
    counts: NDArray[np.void]
    generator: NDArray[np.uint64]


def new_intervals(capacity: int, learned: Rates, seed: int) -> Intervals:
    length = 1 << min(max((_REACH * capacity - 1).bit_length(), 16), 19)
    return Intervals(
        np.zeros(length),
        np.zeros(length, bool),
        np.zeros((length, len(learned.gains)), np.uint32),
        np.zeros(SPANS, np.int64),
        (learned.edges[:-1].astype(float) + learned.edges[1:]) / 2,
        np.array([(0, _MOST_UPDATES_SAVED)], _COUNTS),
        random_numbers.new_generator(seed),
    )


@kernel
def admits(intervals: Intervals, blocks: int) -> bool:
    """Whether to learn from the next burst. Updates cost time, so a long run samples them.

    The draw comes before the outcome, and so does not bias the rates.
    """
    counts: Any = intervals.counts[0]
    counts.updates = min(counts.updates + _UPDATES_PER_BURST, _MOST_UPDATES_SAVED)
    share = min(2 * counts.updates / _MOST_UPDATES_SAVED, len(intervals.since) / (_REACH * blocks))
    return random_numbers.below(intervals.generator, _ODDS) < share * _ODDS


@kernel
def _place(intervals: Intervals, interval: int) -> Any:
    return at(interval & len(intervals.since) - 1)


@kernel
def begin(intervals: Intervals, rows: Rows, since: float) -> int:
    interval: int = intervals.counts[0]["begun"]
    intervals.counts[0]["begun"] += 1
    place = _place(intervals, interval)
    intervals.since[place], intervals.is_open[place] = since, True
    for context in range(len(rows)):
        intervals.rows[place, context] = rows[context]
    return interval


@kernel
def abandon(intervals: Intervals, interval: int) -> bool:
    """Returns whether it was still in the ring."""
    is_held: bool = interval >= intervals.counts[0]["begun"] - len(intervals.since)
    if is_held:
        intervals.is_open[_place(intervals, interval)] = False
    return is_held


@kernel
def end(intervals: Intervals, learned: Rates, interval: int, age: float) -> None:
    """The block was used."""
    if abandon(intervals, interval):
        span = rates.span_of(learned, age)
        if span < SPANS:
            rates.learn(learned, intervals.rows[_place(intervals, interval)], span, True)
            intervals.counts[0]["updates"] -= 1


@kernel_with(forceinline=False)
def advance(intervals: Intervals, learned: Rates, now: float) -> None:
    counts: Any = intervals.counts[0]
    for span in range(SPANS):
        interval = max(intervals.cursors[span], counts.begun - len(intervals.since))
        latest = now - intervals.middles[span]
        while interval < counts.begun and intervals.since[_place(intervals, interval)] <= latest:
            if intervals.is_open[_place(intervals, interval)]:
                rates.learn(learned, intervals.rows[_place(intervals, interval)], span, False)
                counts.updates -= 1
            interval += 1
            if intervals.is_open[_place(intervals, interval)]:  # its turn comes with the next burst
                for row in intervals.rows[_place(intervals, interval)]:
                    prefetch(learned.table, row * rates.ROW)
                    prefetch(learned.table, row * rates.ROW + SPANS)
        intervals.cursors[span] = interval
