"""What an online network is told of a block, in terms that suit any program and any capacity.

Most references are to blocks that were just used. So time counts *steps*: the references to a
block that had been idle for `thin` x capacity steps, and the misses, without which time could
stand still while a policy thrashed. Each step begins a burst of uses, and a gap is the time between
two bursts. Times are given as logarithms of their share of the capacity in use.

A block's contexts are the PC that began its burst, and the regions around it. Their recent gaps
let a network that was trained on other programs adapt without any gradient.

Saved models depend on what each feature means.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import kernel, kernel_with
from replacement.compiled import Reference
from replacement.containers import history
from replacement.containers.array_access import at
from replacement.containers.block_index import hashed
from replacement.containers.history import History
from replacement.structure import Structure

FEATURES = 32
AGE = 0
"""Its place among the features."""
STEP_FEATURES = 16
TOKENS = 8
_TOKEN_BITS = 12
TOKEN_ROWS = (TOKENS + 2) << _TOKEN_BITS
"""Each of a block's tokens has a range of its own, as have the two of a step."""

Tokens: TypeAlias = NDArray[np.uint16]

_CONTEXTS, _FIRST_REGION = 4, 2
_OWN = FEATURES - 3 * _CONTEXTS
_UNASKED = 0x5BD1E995  # marks a PC once a write-back or a prefetch has followed it
_f: Any = np.float32

_PAST = np.dtype(
    [(name, np.int64) for name in ("block", "used", "began", "event")]
    + [(name, np.uint32) for name in ("pc", "first_pc", "earlier_pc", "pc_before")]
    + [(name, np.uint32) for name in ("bursts", "uses", "last_uses")]
    # Gaps are logarithms. Frequencies count bursts, fading with time.
    + [(name, np.float32) for name in ("gap1", "gap2", "gap3", "mean_gap", "fast", "slow")]
    + [("stride", np.float32), ("write", np.bool_), ("unasked", np.bool_)],
    align=True,
)
_CONTEXT = np.dtype(
    [(name, np.int64) for name in ("key", "used", "block")]
    + [(name, np.float32) for name in ("begun", "returned", "gap")],
    align=True,
)
_CLOCK = np.dtype(
    [(name, np.int64) for name in ("now", "scale", "thin", "pc")] + [("log_scale", np.float32)],
    align=True,
)


class ThinnedHistory(NamedTuple):
    residents: NDArray[np.void]  # by slot
    departed: History
    contexts: NDArray[np.void]  # by kind and hash
    is_set_used: NDArray[np.bool_]
    clock: NDArray[np.void]  # one record. `scale` is the capacity of the sets in use
    context_bits: int
    ways: int
    thin: float


def new_history(structure: Structure, thin: float) -> ThinnedHistory:
    capacity = structure.capacity
    context_bits = min(max((4 * capacity).bit_length(), 12), 15)
    return ThinnedHistory(
        np.zeros(capacity, _PAST),
        history.new_departed(_PAST, capacity),
        np.zeros((_CONTEXTS, 1 << context_bits), _CONTEXT),
        np.zeros(structure.sets, bool),
        np.zeros(1, _CLOCK),
        context_bits,
        structure.ways,
        float(thin),
    )


@kernel
def log(value: Any) -> Any:
    """Of 1 + value, to base 16. It is read from the float's bits, and so is alike on any host."""
    return _f(_f(_f(value) + _f(1)).view(np.int32) - (127 << 23)) * _f(2**-25)


@kernel
def _pair(first: Any, second: Any) -> Any:
    return (np.int64(first) + 1) * 0x2545F4914F6CDD1D + np.int64(second)


@kernel
def _gap_level(past: Any) -> Any:
    return np.int64(past.gap1 * _f(3)) + 1 if past.bursts > 1 else 0


@kernel
def _context_keys(past: Any) -> tuple[int, int, int, int]:
    """The PC, alone and with the block's last gap; then a small region, and a large one."""
    pc, block = past.first_pc, past.block
    return _pair(0, pc), _pair(pc, _gap_level(past)), _pair(0, block >> 3), _pair(0, block >> 8)


@kernel
def _context(own: ThinnedHistory, kind: int, key: int) -> Any:
    return own.contexts[at(kind), at(hashed(key, own.context_bits))]


@kernel_with()
def _begin_burst(own: ThinnedHistory, slot: int, pc: int) -> None:
    past: Any = own.residents[at(slot)]
    clock: Any = own.clock[0]
    clock.now += 1
    if past.bursts:
        idle, gap = _f(clock.now - past.began) / _f(clock.scale), log(clock.now - past.used)
        for kind, key in enumerate(_context_keys(past)):
            context = _context(own, kind, key)
            if context.key == key:
                context.returned += _f(1)
                memory = _f(16 if kind < _FIRST_REGION else 4)  # in returns
                context.gap += (gap - context.gap) / min(context.returned, memory)
        past.gap1, past.gap2, past.gap3 = gap, past.gap1, past.gap2
        past.mean_gap += (gap - past.mean_gap) / _f(min(past.bursts, 16))
        past.fast /= _f(1) + idle * _f(1 / 8)
        past.slow /= _f(1) + idle * _f(1 / 128)
    past.fast += _f(1)
    past.slow += _f(1)
    past.bursts = min(past.bursts + 1, 1 << 16)
    past.earlier_pc, past.first_pc, past.pc_before, clock.pc = past.pc, pc, clock.pc, pc
    past.last_uses, past.uses, past.began = past.uses, 0, clock.now
    for kind, key in enumerate(_context_keys(past)):
        context = _context(own, kind, key)
        if context.key != key:
            context.key, context.begun, context.returned, context.gap = key, 0, 0, 0
        if kind == 0:
            past.stride = log(min(abs(past.block - context.block), 1 << 12))
        if context.begun > 4 * clock.scale:
            context.begun *= _f(0.5)
            context.returned *= _f(0.5)
        context.begun += _f(1)
        context.used, context.block = clock.now, past.block


@kernel
def use(own: ThinnedHistory, slot: int, ref: Reference, missed: np.bool_) -> Any:
    """A demand, a write-back or a prefetch. Returns whether it is a step."""
    past: Any = own.residents[at(slot)]
    clock: Any = own.clock[0]
    is_step = past.bursts == 0 or (ref.demand and (missed or clock.now - past.used >= clock.thin))
    if is_step:
        _begin_burst(own, slot, ref.pc if ref.demand else ref.pc ^ _UNASKED)
    if ref.demand or is_step:
        past.used, past.pc = clock.now, ref.pc
        past.uses += ref.demand and past.uses < 1 << 16
    past.event, past.write, past.unasked = ref.now, ref.write, not ref.demand
    return is_step


@kernel
def arrive(own: ThinnedHistory, slot: int, ref: Reference) -> None:
    """Recalls the block's past, before `use`."""
    clock: Any = own.clock[0]
    if not own.is_set_used[at(ref.set)]:  # a trace that samples sets leaves the others unused
        own.is_set_used[at(ref.set)] = True
        clock.scale += own.ways
        clock.log_scale, clock.thin = log(clock.scale), max(np.int64(clock.scale * own.thin), 1)
    known = history.row_of(own.departed, ref.block)
    past: Any = own.residents[at(slot)]
    if known.block == ref.block and known.bursts:
        own.residents[at(slot)] = known
    else:
        past.block, past.bursts, past.uses, past.pc = ref.block, 0, 0, 0
        past.gap1 = past.gap2 = past.gap3 = past.mean_gap = past.fast = past.slow = 0


@kernel
def depart(own: ThinnedHistory, slot: int) -> None:
    history.store(own.departed, own.residents[at(slot)])


@kernel
def _token(kind: int, key: Any) -> int:
    return kind << _TOKEN_BITS | hashed(key, _TOKEN_BITS)


@kernel
def describe(
    own: ThinnedHistory, slot: int, ref: Reference, features: NDArray[np.float32], tokens: Tokens
) -> None:
    past: Any = own.residents[at(slot)]
    clock: Any = own.clock[0]
    scale, age = clock.log_scale, log(clock.now - past.used)
    has1, has2, has3 = _f(past.bursts > 1), _f(past.bursts > 2), _f(past.bursts > 3)
    features[AGE] = age - scale
    features[1] = min(log(ref.now - past.event) - age, _f(2))
    features[2] = log(_f(past.used - past.began) * _f(16) / _f(clock.scale))
    features[3] = has1
    features[4] = has2
    features[5] = has1 * (past.gap1 - scale)
    features[6] = has2 * (past.gap2 - scale)
    features[7] = has3 * (past.gap3 - scale)
    features[8] = has1 * (past.mean_gap - scale)
    # Is the block due, if it keeps to its earlier gaps? And did it keep to them?
    features[9] = has1 * min(max((past.gap1 - age) * _f(4), _f(-1)), _f(1))
    features[10] = has2 * min(abs(past.gap1 - past.gap2) * _f(8), _f(1))
    features[11] = log(past.fast)
    features[12] = log(past.slow)
    features[13] = log(past.uses) * _f(0.5)
    features[14] = log(past.last_uses) * _f(0.5)
    features[15] = past.write
    features[16] = past.unasked
    features[17] = past.stride * _f(1 / 3)
    features[18] = past.pc == past.earlier_pc
    features[19] = min(age, _f(1))
    for kind, key in enumerate(_context_keys(past)):
        context, place = _context(own, kind, key), _OWN + 3 * kind
        known = _f(context.key == key)
        share = (context.returned + _f(0.5)) / (context.begun + _f(0.5))
        features[at(place)] = known * min(share, _f(1.5))
        features[at(place + 1)] = known * _f(context.returned > 0) * (context.gap - scale)
        features[at(place + 2)] = known * (log(clock.now - context.used) - age) * _f(0.5)

    pc = past.pc ^ _UNASKED if past.unasked else past.pc
    tokens[0] = _token(0, pc)
    tokens[1] = _token(1, _pair(pc, _gap_level(past)))
    tokens[2] = _token(2, _pair(_pair(pc, past.first_pc), np.int64(log(past.uses) * _f(4))))
    tokens[3] = _token(3, _pair(pc, past.earlier_pc))
    tokens[4] = _token(4, _pair(past.first_pc, past.pc_before))
    tokens[5] = _token(5, _pair(pc, np.int64(max(age - scale + _f(1), _f(0)) * _f(3))))
    tokens[6] = _token(6, past.block >> 6)
    tokens[7] = _token(7, past.block)


@kernel
def describe_step(
    own: ThinnedHistory, slot: int, missed: np.bool_, features: NDArray[np.float32]
) -> tuple[int, int]:
    """Of the step that has just begun a burst. Returns its tokens."""
    past: Any = own.residents[at(slot)]
    scale, has1 = own.clock[0]["log_scale"], _f(past.bursts > 1)
    features[:STEP_FEATURES] = 0  # the rest is room for the tokens' embeddings
    features[0] = has1
    features[1] = has1 * (past.gap1 - scale)
    features[2] = has1 * (past.gap1 - past.mean_gap)
    features[3] = log(past.slow)
    features[4] = past.stride * _f(1 / 3)
    features[5] = past.first_pc == past.pc_before
    features[6] = past.write
    features[7] = missed
    return _token(TOKENS, past.first_pc), _token(TOKENS + 1, past.block)
