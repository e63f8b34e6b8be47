"""How likely a block is to be used at each age, as a sum of one table row for each context.

Ages fall into spans that grow geometrically. In each span, the rate of use is the exponential of
the rows' sum. Each weight has a precision, as in a diagonal Kalman filter, so that a surprise is
put down to the contexts that have been seen least. Each context also has a gain, which falls from 1
where it tells little about this program.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel, kernel_with
from mustache_base.lowering import passed_whole
from replacement.containers import lanes
from replacement.containers.array_access import at
from replacement.learning.experience import Floats
from replacement.learning.weights import aligned, aligned_zeros

SPANS = lanes.LANES
SPANS_PER_DOUBLING = 1.25  # so that the spans cover a 4,096-fold range of ages
BASE_RATE = np.float32(-2.5)
"""The logarithm of the rate where every row is zero."""

ROW = 2 * SPANS
"""Weights, then precisions."""
_NO_ROW = 0  # stays zero
FIRST_PRIOR_ROW = 1

_ONE = np.float32(1)
_LEAST_GAIN = np.float32(0.05)
_FIRST_GAIN_PRECISION = np.float32(60)
_GAIN_FADING = np.float32(1e-4)

# Where each part of `Rates.spans` begins. It has a number for every span.
_SPREAD = 0  # that span's share of the update to a weight
_COUPLING = SPANS  # 1 if the observed span's precision slows that share
_GAIN_SPREAD = 2 * SPANS  # its share of the update to a gain
_SCRATCH = 3 * SPANS

Rows: TypeAlias = NDArray[np.uint32]
"""A row of the table for each context: those that learn, and then the prior's."""


@passed_whole
class Rates(NamedTuple):
    table: Floats  # by row
    owners: NDArray[np.uint16]  # by row: more bits of its context's hash
    gains: Floats  # by context, laid out as a row: what its weights are multiplied by
    edges: Floats  # by span, and one more: the age at which it begins
    spans: Floats  # by the span of an observation, and then as the columns above say
    first_precisions: Floats  # by context that learns
    first_row: int  # of those that learn
    bits: int
    ways: int
    most_precision: np.float32  # so that a long run still follows a new phase
    is_simplified: bool


def table_bits(capacity: int) -> int:
    return min(max((8 * capacity).bit_length(), 13), 15)


def new_rates(
    bits: int, ways: int, first_precisions: Sequence[float], all_contexts: int, prior: Floats
) -> Rates:
    """Ages count a set's references, so the spans reach from ways / 4 to 1,024 x ways.

    There is a first precision for each context that learns. With no others it is `is_simplified`.
    """
    first_row, contexts = FIRST_PRIOR_ROW + len(prior), len(first_precisions)
    table, gains = (
        aligned_zeros((first_row + (contexts << bits), ROW)),
        aligned_zeros((all_contexts, ROW)),
    )
    table[FIRST_PRIOR_ROW:first_row, :SPANS], gains[:, :SPANS] = prior, 1
    ends = max(ways / 4, 1) * 2 ** (np.arange(SPANS) / SPANS_PER_DOUBLING)
    ahead = np.arange(SPANS) - np.arange(SPANS)[:, None]
    if is_simplified := contexts == all_contexts:
        spread, coupling, most = 0.25 * (abs(ahead) == 1), 0 * ahead, 20_000
    else:
        # What holds at one age is some guide to all others, even those that no block has reached.
        spread = 0.3 * (abs(ahead) == 1) + np.where(ahead > 0, 0.5, 0.2) * 0.87 ** abs(ahead)
        coupling, most = ahead != 0, 1000
    return Rates(
        table,
        np.zeros(len(table), np.uint16),
        gains,
        np.append(0, ends).astype(np.float32),
        aligned(np.hstack([spread, coupling, 0.7 ** abs(ahead), 0 * ahead])),
        np.array(first_precisions, np.float32),
        first_row,
        bits,
        ways,
        np.float32(most),
        is_simplified,
    )


@kernel
def find_row(rates: Rates, context: int, key: int, may_claim: bool) -> int:
    """A row that another key owns is cleared and claimed, or else counts for nothing."""
    mixed: Any = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    place = np.int64(mixed >> np.uint64(64 - rates.bits))
    row: Any = rates.first_row + (context << rates.bits) + place
    owner = np.uint16(mixed >> np.uint64(32))
    if rates.owners[at(row)] != owner:
        if not may_claim:
            return _NO_ROW
        rates.owners[at(row)] = owner
        for i in range(ROW):
            rates.table[at(row), i] = 0
    return row


@kernel
def span_of(rates: Rates, age: float) -> int:
    """SPANS for an age beyond them all."""
    span = 0
    for edge in range(1, SPANS + 1):
        span += rates.edges[edge] <= age
    return span


@kernel
def _exp(total: Any) -> Any:
    """From a float's own bits: crude, but alike on any host."""
    total = min(max(total, np.float32(-20)), np.float32(20))
    return np.int32(total * np.float32(2**23 / np.log(2)) + np.float32(127 << 23)).view(np.float32)


@kernel
def _learn_gains(rates: Rates, rows: Rows, span: int, surprise: Any, curvature: Any) -> None:
    """A step of Newton's method. A context whose weights are mostly noise loses its say."""
    gains, shares = rates.gains, lanes.load(rates.spans, span, _GAIN_SPREAD)
    for context in range(1, len(rows)):
        weight = rates.table[rows[context], at(span)]
        precisions = lanes.load(gains, context, SPANS) * (_ONE + shares * -_GAIN_FADING)
        precisions = precisions + shares * (curvature * weight * weight)
        steps = shares * (surprise * weight) / (_FIRST_GAIN_PRECISION + precisions)
        gain = lanes.clipped(lanes.load(gains, context, 0) + steps, _LEAST_GAIN, _ONE)
        lanes.store(gains, context, 0, gain)
        lanes.store(gains, context, SPANS, precisions)


@kernel_with(forceinline=False)
def learn(rates: Rates, rows: Rows, span: int, used: bool) -> None:
    """A block was used in this span, or else was still unused half-way through it.

    The odds of the first against the second are the rate. Observing both as they happen keeps
    early uses from outweighing the intervals whose end is not known yet.
    """
    table, firsts, total, variance = rates.table, rates.first_precisions, BASE_RATE, np.float32(0)
    for context in range(len(rows)):
        total += rates.gains[context, at(span)] * table[rows[context], at(span)]
    for context in range(len(firsts)):
        variance += _ONE / (firsts[context] + table[rows[context], at(SPANS + span)])
    rate = _exp(total)
    chance = rate / (_ONE + rate)
    curvature, surprise = chance * (_ONE - chance), np.float32(used) - chance
    damping = _ONE / (_ONE + variance * curvature)
    if not rates.is_simplified:
        _learn_gains(rates, rows, span, surprise, curvature)

    spread = lanes.load(rates.spans, span, _SPREAD) * (_ONE if rates.is_simplified else damping)
    lanes.store(rates.spans, 0, _SCRATCH, spread)
    rates.spans[0, at(_SCRATCH + span)] = damping
    shares, coupling = (
        lanes.load(rates.spans, 0, _SCRATCH),
        lanes.load(rates.spans, span, _COUPLING),
    )
    for context in range(len(firsts)):
        row = rows[context]
        own = table[row, at(SPANS + span)]
        precisions = firsts[context] + lanes.load(table, row, SPANS) + coupling * own
        steps = _ONE / precisions * shares * surprise
        lanes.store(table, row, 0, lanes.load(table, row, 0) + steps)
        table[row, at(SPANS + span)] = min(own + curvature * damping, rates.most_precision)


@kernel
def worth(rates: Rates, rows: Rows, age: float, span: int) -> Any:
    """Hits for each unit of time that the block stays, if it is given up at the best age.

    This is the Gittins index. A span's uses are taken to fall evenly within it.
    """
    totals = BASE_RATE + lanes.load(rates.table, _NO_ROW, 0)
    for context in range(len(rows)):
        weights = lanes.load(rates.table, rows[context], 0)
        totals = totals + lanes.load(rates.gains, context, 0) * weights
    lanes.store(rates.spans, 0, _SCRATCH, totals)
    edges, half = rates.edges, np.float32(0.5)
    unused, stay, best = _ONE, np.float32(1e-3), np.float32(0)
    for ahead in range(span, SPANS):
        length = edges[at(ahead + 1)] - max(edges[at(ahead)], np.float32(age))
        uses = (
            _exp(rates.spans[0, at(_SCRATCH + ahead)])
            * length
            / (edges[at(ahead + 1)] - edges[at(ahead)])
        )
        before, unused = unused, unused * (_ONE / (_ONE + uses * (_ONE + uses * half)))
        stay += (before + unused) * half * length
        best = max(best, (_ONE - unused) / stay)
        if best * stay >= _ONE:  # not even a sure hit could do better from here
            break
    return best
