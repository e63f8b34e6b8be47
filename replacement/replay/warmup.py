"""Places the end of the warm-up in a trace."""

from collections.abc import Iterator

import numpy as np

from mustache_base.errors import InputError
from mustache_base.shares import share_of
from traces.events import REFERENCE, WARMUP_END, Events, warmup_end
from traces.trace import Trace


def count_references(trace: Trace) -> int:
    """Reads the whole trace, unless its header says."""
    if trace.info.references is not None:
        return trace.info.references
    return sum(int(np.count_nonzero(events["kind"] == REFERENCE)) for events in trace.batches())


def with_warmup(trace: Trace, fraction: float) -> Trace:
    """The trace with its warm-up ending after this share of its references, rounded down."""
    if not 0 <= fraction < 1:
        raise InputError(f"the warm-up is a fraction from 0 up to but not 1, not {fraction}")
    total = count_references(trace) if fraction else trace.info.references
    length = share_of(total or 0, fraction)

    def batches() -> Iterator[Events]:
        left = length
        for events in trace.batches():
            if trace.info.has_warmup:
                events = events[events["kind"] != WARMUP_END]
            if left > 0:
                positions = np.flatnonzero(events["kind"] == REFERENCE)
                if left <= len(positions):
                    end = positions[left - 1] + 1
                    yield from (events[:end], warmup_end())
                    events = events[end:]
                left -= len(positions)
            yield events

    return trace.changed(batches, has_warmup=length > 0, references=total)
