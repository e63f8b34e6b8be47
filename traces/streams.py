"""Traces made from other traces."""

from collections.abc import Iterator

import numpy as np

from mustache_base.errors import InputError
from traces.events import BATCH, INSTRUCTIONS, REFERENCE, WARMUP_END, Access, Events
from traces.trace import Trace


def with_pc_stream(trace: Trace) -> Trace:
    """The MUSTACHE paper's stream: before each reference, a read of the block that holds its PC.

    A reference stands alone if its PC is unknown (0), or if it is itself a fetch or a page walk.
    """
    info = trace.info
    if info.stream == "pc+data":
        return trace
    refusal = f"{trace.name}: --stream pc+data"
    if not info.has_pcs:
        raise InputError(f"{refusal} needs PCs, and this trace has none")
    if info.block_size is None:
        raise InputError(f"{refusal} needs --block-size, to find the block that holds each PC")
    if info.recording and info.recording.kind != "tlb":
        raise InputError(
            f"{refusal} applies to a gem5 recording only at a TLB: here the blocks are physical "
            "addresses, and the PCs are virtual"
        )
    block_size = np.uint64(info.block_size)

    def batches() -> Iterator[Events]:
        for batch in trace.batches():
            for start in range(0, len(batch), BATCH // 2):
                events = batch[start : start + BATCH // 2]
                doubled = (events["kind"] == REFERENCE) & (events["access"] == Access.DATA)
                doubled &= events["pc"] != 0
                both = np.repeat(events, 1 + doubled)
                fetches = np.flatnonzero(doubled) + np.arange(np.count_nonzero(doubled))
                both["block"][fetches] = both["pc"][fetches] // block_size
                both["flags"][fetches], both["access"][fetches] = 0, Access.FETCH
                both[INSTRUCTIONS][fetches + 1] = 0  # they begin with the fetch
                yield both

    return trace.changed(batches, stream="pc+data", references=None)


def excerpt(trace: Trace, skip: int = 0, limit: int | None = None) -> Trace:
    """At most `limit` references after the first `skip`. Reading stops once it has them.

    Other events go with the reference that follows them. The end of a warm-up is dropped.
    """
    if skip == 0 and limit is None:
        return trace

    def batches() -> Iterator[Events]:
        seen = 0
        for events in trace.batches():
            if trace.info.has_warmup:
                events = events[events["kind"] != WARMUP_END]
            is_reference = events["kind"] == REFERENCE
            before = seen + np.cumsum(is_reference) - is_reference
            seen += int(np.count_nonzero(is_reference))
            start = np.searchsorted(before, skip)
            stop = len(events) if limit is None else np.searchsorted(before, skip + limit)
            if start < stop:
                yield events[start:stop]
            if limit is not None and seen >= skip + limit:
                return
        if seen <= skip:
            raise InputError(f"{trace.name} has {seen:,} references, so --skip {skip} leaves none")

    return trace.changed(batches, references=None, has_warmup=False)


class InstructionCounter:
    """Follows each reading of its `trace`, and so needs none of its own."""

    def __init__(self, trace: Trace) -> None:
        self._batches = trace.batches
        self.trace = trace.changed(self._follow) if trace.info.has_instructions else trace
        self.count: int | None = None
        """Those begun after the warm-up. None until a reading ends, or if the trace has none."""

    def _follow(self) -> Iterator[Events]:
        count = 0
        for events in self._batches():
            ends = np.flatnonzero(events["kind"] == WARMUP_END)
            count, start = (0, ends[0]) if len(ends) else (count, 0)
            count += int(events[INSTRUCTIONS][start:].sum())
            yield events
        self.count = count
