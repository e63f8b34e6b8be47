"""A trace's references, held in memory, and the groups that they fall into."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from traces.call_stacks import CallStacks, FaultTrace
from traces.events import EVENT, REFERENCE, WARMUP_END, Events
from traces.trace import Trace

Grouping: TypeAlias = Literal["none", "pc", "stack"]


@dataclass(frozen=True)
class Demands:
    trace: Trace
    events: Events
    """References only."""
    warmup: int
    """How many of them come before the measured ones."""
    left_out: int
    """Events of other kinds, such as a recording's write-backs and flushes."""
    stacks: Callable[[], CallStacks]

    @property
    def are_faults(self) -> bool:
        return isinstance(self.trace, FaultTrace)

    def footprint(self) -> int:
        return len(np.unique(self.events["block"]))

    def first_uses(self) -> NDArray[np.bool_]:
        first = np.zeros(len(self.events), bool)
        first[np.unique(self.events["block"], return_index=True)[1]] = True
        return first

    def groupings(self) -> list[Grouping]:
        """Those that the trace has the columns for."""
        found: list[Grouping] = ["none"]
        if self.events["pc"].any():
            found.append("pc")
        if isinstance(self.trace, FaultTrace) and self.trace.stacks and any(self.stacks().distinct):
            found.append("stack")
        return found

    def groups(self, grouping: Grouping) -> NDArray[np.int64]:
        """Each reference's group. They are numbered in order of first appearance."""
        if grouping == "none":
            return np.zeros(len(self.events), np.int64)
        if grouping == "stack":
            if not any(self.stacks().distinct):
                raise InputError(f"{self.trace.name}: its call stacks are all empty. Group by pc")
            return self.stacks().numbers
        if not self.events["pc"].any():
            cause = "its PCs are all 0" if self.trace.info.has_pcs else "it has no PCs"
            raise InputError(
                f"{self.trace.name} cannot be grouped by PC: {cause}. "
                "`mustache trace record` and `mustache trace faults` record PCs"
            )
        _, first, numbers = np.unique(self.events["pc"], return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[numbers]


def load_demands(trace: Trace, limit: int | None = None) -> Demands:
    """At most `limit` references from the start, with the trace's own warm-up if it has one."""
    parts, count, left_out = [np.zeros(0, EVENT)], 0, 0
    warmup = sys.maxsize if trace.info.has_warmup else 0  # it may end past the limit
    for batch in trace.batches():
        kept = batch["kind"] == REFERENCE
        ends = np.flatnonzero(batch["kind"] == WARMUP_END)
        if len(ends):
            warmup = count + int(kept[: ends[0]].sum())
        parts.append(batch[kept])
        count += len(parts[-1])
        left_out += len(batch) - len(parts[-1]) - len(ends)
        if limit is not None and count >= limit:
            break
    events = np.concatenate(parts)[:limit]
    if not len(events):
        raise InputError(f"{trace.name}: holds no references")

    @cache
    def stacks() -> CallStacks:
        if not isinstance(trace, FaultTrace) or trace.stacks is None:
            raise InputError(
                f"{trace.name} has no call stacks: they are the trace column of fltrace's layout, "
                "which `mustache trace faults` records"
            )
        return trace.stacks(events)

    return Demands(trace, events, min(warmup, len(events)), left_out, stacks)
