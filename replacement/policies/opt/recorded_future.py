"""OPT in gem5: a second run follows the recording of a first, and takes its future from there.

Other victims change a run's timing, and so where interrupts fall and how cores interleave. A cursor
therefore marks the recorded event that is expected next, and is found again when the run strays.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from replacement.abilities import Form, SeesFuture
from replacement.compiled import BYPASS, CompiledPolicy, Hooks, Reference, kernel
from replacement.policies.opt.next_use import NEVER, next_uses
from replacement.policies.opt.policy import OPT
from traces.events import REFERENCE, TOUCH, WARMUP_END
from traces.trace import Trace

_HISTORY = 32  # events compared to find the place again
_CONVINCING = 6  # of those must match, in a row
_TRIED = 48  # uses of the block on each side of where the run should be
_REACH = 1 << 15  # events
_WARNED_SHARE = 0.01

# Positions in `counters`. ANCHOR trails the cursor, so a wrong jump cannot lose the place.
CURSOR, ANCHOR, SEEN, MEASURED, STRAYED = range(5)


class RecordedFuture(NamedTuple):
    # By position in the recording, which counts its references and inserts.
    blocks: NDArray[np.int64]
    is_reference: NDArray[np.bool_]
    next_use: NDArray[np.uint32]
    by_block: NDArray[np.uint32]  # the positions, sorted by block and then by position

    recent: NDArray[np.int64]  # a ring of the run's last blocks
    resident: NDArray[np.int64]  # by slot
    due: NDArray[np.int64]  # by slot
    counters: NDArray[np.int64]
    ways: int


@kernel
def _rank(state: RecordedFuture, block: int, position: int) -> int:
    """Where in `by_block` the block's first use at or after the position is, or would be."""
    low, high = 0, len(state.by_block)
    while low < high:
        middle = (low + high) >> 1
        there = state.by_block[middle]
        if state.blocks[there] < block or (state.blocks[there] == block and there < position):
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _position(state: RecordedFuture, rank: int, block: int) -> int:
    """NEVER if that rank is another block's."""
    if 0 <= rank < len(state.by_block) and state.blocks[state.by_block[rank]] == block:
        return np.int64(state.by_block[rank])  # type: ignore[return-value]
    return NEVER


@kernel
def _due(state: RecordedFuture, block: int) -> int:
    position = _position(state, _rank(state, block, state.counters[CURSOR]), block)
    return position if position != NEVER and state.is_reference[position] else NEVER


@kernel
def _find_place(state: RecordedFuture, block: int) -> int:
    """The nearby use of this block whose past is most like the run's, or NEVER."""
    anchor, seen = state.counters[ANCHOR], state.counters[SEEN]
    best, best_score = NEVER, (_CONVINCING - 1) * _REACH
    middle = _rank(state, block, anchor)
    for rank in range(middle - _TRIED, middle + _TRIED):
        position, length = _position(state, rank, block), 0
        if abs(position - anchor) < _REACH:
            while length < min(_HISTORY, position + 1, seen + 1) and (
                state.blocks[position - length] == state.recent[(seen - length) % _HISTORY]
            ):
                length += 1
            score = length * _REACH - abs(position - anchor)
            if score > best_score:
                best, best_score = position, score
    return best


@kernel
def _locate(state: RecordedFuture, block: int) -> int:
    """The position that this use of the block stands for, or NEVER. The cursor stays put."""
    cursor: int = state.counters[CURSOR]
    state.recent[state.counters[SEEN] % _HISTORY] = block
    is_expected = cursor < len(state.blocks) and state.blocks[cursor] == block
    return cursor if is_expected else _find_place(state, block)


@kernel
def _advance(state: RecordedFuture, ref: Reference) -> int:
    """Move past this event. Returns when its block is next due."""
    counters, place = state.counters, _locate(state, ref.block)
    counters[STRAYED] += place != counters[CURSOR]
    counters[CURSOR] = (counters[CURSOR] if place == NEVER else place) + 1
    counters[SEEN] += 1
    counters[MEASURED] += 1
    counters[ANCHOR] += 1
    if place == NEVER:
        return _due(state, ref.block)
    if counters[SEEN] % 4 == 0:
        counters[ANCHOR] += np.sign(counters[CURSOR] - counters[ANCHOR])
    return np.int64(state.next_use[place])  # type: ignore[return-value]


@kernel
def use(state: RecordedFuture, slot: int, ref: Reference) -> None:
    if ref.kind != TOUCH:
        state.resident[slot], state.due[slot] = ref.block, _advance(state, ref)


@kernel
def on_bypass(state: RecordedFuture, ref: Reference) -> None:
    _advance(state, ref)


@kernel
def victim(state: RecordedFuture, ref: Reference) -> int:
    farthest = ref.set * state.ways
    for slot in range(farthest, farthest + state.ways):
        if state.due[slot] < state.counters[CURSOR]:  # the run skipped that use
            state.due[slot] = _due(state, state.resident[slot])
        if state.due[slot] > state.due[farthest]:
            farthest = slot
    if ref.may_bypass:
        # A block that the recording lacks is admitted, or a hot one would miss for ever.
        place = _locate(state, ref.block)
        if place != NEVER and state.next_use[place] > state.due[farthest]:
            return BYPASS
    return farthest


class RecordedOPT(CompiledPolicy, SeesFuture, Form):
    """`opt:recording=FILE`. On a run that never strays, it chooses the victims of `opt`."""

    name = "opt"
    hooks = Hooks(use, use, victim=victim, on_bypass=on_bypass)
    Options = OPT.Options
    needs_future = knows_future = True

    @classmethod
    def selected_by(cls, pairs: dict[str, Any]) -> type | None:
        return cls if "recording" in pairs else None

    def new_state(self) -> RecordedFuture:
        from traces.opening import open_trace

        path: Path = self.options.recording
        trace, structure = open_trace(path), self.structure
        recording = trace.info.recording
        for what, theirs, ours in (
            ("a block size of", trace.info.block_size, structure.block_size),
            ("the events of a", recording and recording.kind, structure.kind),
        ):
            if theirs and ours and theirs != ours:
                raise InputError(f"opt cannot follow {path}: it has {what} {theirs}, not {ours}")

        # TOUCH events are left out, since a policy sees only those that find their block.
        blocks, kinds = [np.zeros(0, np.int64)], [np.zeros(0, np.uint8)]
        self._warm_at: int | None = None
        for events in trace.batches():
            followed = events["kind"] < TOUCH
            for end in np.flatnonzero(events["kind"] == WARMUP_END):
                self._warm_at = sum(map(len, kinds)) + int(followed[:end].sum())
            blocks.append(events["block"][followed].view(np.int64))
            kinds.append(events["kind"][followed])
        all_blocks = np.concatenate(blocks)
        return RecordedFuture(
            all_blocks,
            np.concatenate(kinds) == REFERENCE,
            next_uses(trace.changed(lambda: (e[e["kind"] != TOUCH] for e in trace.batches()))),
            np.argsort(all_blocks, kind="stable").astype(np.uint32),
            np.zeros(_HISTORY, np.int64),
            np.zeros(structure.capacity, np.int64),
            np.zeros(structure.capacity, np.int64),
            np.zeros(5, np.int64),
            structure.ways,
        )

    def foresee(self, trace: Trace) -> None:
        """Its future is the recording's, whatever trace is replayed."""

    def end_warmup(self) -> None:
        counters = self.state.counters
        counters[[MEASURED, STRAYED]] = 0
        if self._warm_at is not None and abs(self._warm_at - counters[CURSOR]) < _REACH:
            counters[[CURSOR, ANCHOR]] = self._warm_at

    def report(self) -> dict[str, Any]:
        measured, strayed = self.state.counters[[MEASURED, STRAYED]].tolist()
        share = strayed / measured if measured else 0.0
        report: dict[str, Any] = {"strayed_events": strayed, "strayed_share": share}
        if share > _WARNED_SHARE:
            report["warnings"] = [
                f"{share:.1%} of the events were not the ones that {self.options.recording} had "
                "next, so these misses may be well above OPT's. Was it recorded with these flags?"
            ]
        return report
