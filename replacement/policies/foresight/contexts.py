"""What is remembered of a block, and the contexts from which its next use is predicted."""

from typing import Any

import numpy as np

from mustache_base.compiling import kernel_with
from replacement.compiled import Reference, kernel
from replacement.policies.foresight import rates
from replacement.policies.foresight.rates import SPANS, Rates, Rows
from traces.events import Access

FIRST_PRECISIONS = (13,) * 7 + (1.5,) * 3 + (13,) * 4 + (22,)
"""In the order of `find_rows`. A block's own rows are seldom seen, so each use counts for more."""
SIMPLIFIED_PRECISIONS = (5,) * 10
LEARNED_CONTEXTS = len(FIRST_PRECISIONS)
COHORT = 14
"""The context whose key is a time, and so means nothing in another run."""

_FADING = 12  # times the ways: the gap that halves a block's frequency
_COHORT_LENGTH = 4  # times the ways
_GAPS_IN_MEAN = 32
_UNASKED_PC = 1  # in the simplified variant, stands for any write-back or prefetch
_PREFETCH, _WRITEBACK = int(Access.PREFETCH), int(Access.WRITEBACK)

# The prior's contexts have few values, so each value has a row of its own.
_GAP_SPANS = SPANS + 2  # no gap, a span, or beyond them all
_RETURN_LEVELS = 16
_KINDS = 2 * len(Access)
PRIOR_ROWS = (2 * _GAP_SPANS * _GAP_SPANS, 2 * _GAP_SPANS * _RETURN_LEVELS, _KINDS * 4 * 4 * 2)

ROW = np.dtype(
    [
        ("block", np.int64),
        ("used", np.float64),
        ("interval", np.int64),
        ("before", np.int64),  # the block whose burst began just before this one's
        ("pc", np.uint32),  # of its last use
        ("first_pc", np.uint32),  # of this burst
        ("earlier_pc", np.uint32),  # the last of the burst before
        ("uses", np.uint32),  # in this burst
        ("frequency", np.float32),  # bursts, fading with time; 0 for a block never seen
        ("gap", np.float32),  # before the last burst that a demand began; 0 for its first
        ("mean_gap", np.float32),
        ("earlier_gap_span", np.uint8),
        ("returns", np.uint8),  # its gaps so far, up to 255
        ("kind", np.uint8),  # how this burst began: twice the access, and 1 for a write
        ("core", np.uint8),
    ],
    align=True,
)

STREAM = np.dtype([("block1", np.int64), ("block2", np.int64), ("pc1", "u4"), ("pc2", "u4")])
"""The last two bursts to begin."""


@kernel
def forget(past: Any, block: int) -> None:
    past.block, past.pc, past.kind = block, 0, 0
    past.frequency = past.gap = past.mean_gap = 0
    past.earlier_gap_span = past.returns = 0


@kernel
def _is_unasked(past: Any) -> Any:
    return past.kind >= 2 * _PREFETCH


@kernel
def _pc_of(learned: Rates, past: Any, ref: Reference) -> Any:
    """A write-back has no PC, and is named after the one that last asked for its block."""
    if ref.demand:
        return ref.pc
    if learned.is_simplified:
        return _UNASKED_PC
    if ref.access == _PREFETCH:
        return 31 * ref.pc + _PREFETCH
    return np.int64(past.pc) if _is_unasked(past) else 31 * np.int64(past.pc) + _WRITEBACK


@kernel
def _gap_span(learned: Rates, gap: float) -> int:
    return 1 + rates.span_of(learned, gap) if gap > 0 else 0


@kernel
def begin_burst(learned: Rates, past: Any, ref: Reference, now: float, before: int) -> None:
    if ref.demand or learned.is_simplified:
        past.earlier_gap_span = _gap_span(learned, past.gap)
        past.gap = now - past.used if past.frequency else 0
        past.frequency = 1 + past.frequency / (1 + past.gap / (_FADING * learned.ways))
        if past.gap > 0:
            past.returns += past.returns < 255
            past.mean_gap += (past.gap - past.mean_gap) / min(past.returns, _GAPS_IN_MEAN)
    elif not past.frequency:
        past.frequency = 0.5
    pc = _pc_of(learned, past, ref)
    past.pc, past.first_pc, past.earlier_pc = pc, pc, past.pc
    past.used, past.uses, past.before, past.core = now, 1, before, ref.core
    # A trace that names no accesses still tells a demand from a block that comes unasked.
    access = ref.access if ref.demand or ref.access == _PREFETCH else _WRITEBACK
    past.kind = 2 * min(access, _WRITEBACK) + ref.write


@kernel
def continue_burst(learned: Rates, past: Any, ref: Reference, now: float) -> None:
    past.used, past.pc = now, _pc_of(learned, past, ref)
    past.uses += 1


@kernel
def add_to_stream(stream: Any, past: Any) -> None:
    stream.block1, stream.block2 = past.block, stream.block1
    stream.pc1, stream.pc2 = past.pc, stream.pc1


@kernel
def _level(value: Any, per_doubling: float) -> Any:
    """Roughly a logarithm, read from the float's own bits."""
    return np.int64(np.float32(value).view(np.int32) * (per_doubling / 2**23))


@kernel
def _small_level(count: Any, per_doubling: int, levels: int) -> Any:
    """0 for a count of 1."""
    return min(_level(count, per_doubling) - 127 * per_doubling, levels - 1)


@kernel
def _stride(block: int, other: int) -> Any:
    """0 for a neighbour, and 1 more for each fourfold distance."""
    return _small_level(max(abs(np.float32(block - other)), np.float32(1)), 1, 20) + 1 >> 1


@kernel
def _pair(first: Any, second: Any) -> Any:
    mixed = np.int64(first) * 0x56E8FEB86659FD93
    return (mixed ^ mixed >> 32) + np.int64(second)


@kernel
def prior_rows(learned: Rates, past: Any) -> tuple[Any, Any, Any]:
    """These contexts hold no address, so what they say of one program may hold of another."""
    unasked, returns = _is_unasked(past), _small_level(past.returns + 1, 2, _RETURN_LEVELS)
    gaps = _gap_span(learned, past.gap) * _GAP_SPANS + past.earlier_gap_span
    habits = returns * _GAP_SPANS + _gap_span(learned, past.mean_gap)
    burst = (past.kind * 4 + _small_level(past.uses, 1, 4)) * 4 + min(returns, 3)
    return (
        2 * gaps + unasked,
        PRIOR_ROWS[0] + 2 * habits + unasked,
        PRIOR_ROWS[0] + PRIOR_ROWS[1] + 2 * burst + (_stride(past.block, past.before) == 0),
    )


@kernel_with(forceinline=False)
def find_rows(learned: Rates, past: Any, stream: Any, may_claim: bool, rows: Rows) -> None:
    """For a burst that has ended, by when the stream has moved on a little."""
    block, pc, habits = past.block, past.pc, 0
    if not learned.is_simplified:
        gaps, habits, burst = prior_rows(learned, past)
        for context, row in enumerate((gaps, habits, burst), LEARNED_CONTEXTS):
            rows[context] = rates.FIRST_PRIOR_ROW + row
    keys = (
        0,
        _level(past.frequency, 3),
        _pair(pc, _level(past.gap, 0.8)),
        _pair(_pair(pc, past.earlier_pc), past.gap > 0),
        _pair(_pair(pc, past.first_pc), _level(past.uses, 1)),
        _pair(_pair(pc, stream.pc1), stream.pc2),
        _pair(pc, block >> 12),
        _pair(1, block),
        _pair(_pair(pc, block), past.before),
        _pair(_pair(block, stream.block1), stream.block2),
        _pair(_pair(pc, past.kind), past.core),
        _pair(block >> 8, _is_unasked(past)),
        _pair(_pair(pc, _stride(block, past.before)), _stride(block, stream.block1) >> 1),
        _pair(habits, 0 if past.returns else pc),
        _pair(pc, past.used / (_COHORT_LENGTH * learned.ways)),
    )
    for context in range(len(learned.first_precisions)):
        rows[context] = rates.find_row(learned, context, keys[context], may_claim)
