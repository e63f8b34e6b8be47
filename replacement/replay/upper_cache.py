"""What is left of a trace below an LRU cache."""

from collections.abc import Iterator

from replacement.compiled import HIT, PolicyOptions
from replacement.engine.driver import Engine
from replacement.policies.lru import LRU
from replacement.structure import Structure
from traces.events import Events
from traces.trace import Trace


def behind_upper(trace: Trace, capacity: int) -> Trace:
    """Every event but those that hit in a fully associative LRU cache of `capacity` blocks.

    A miss is passed on as it is. Invalidations and flushes act on both levels. The upper
    cache writes nothing back, so that the lower one sees its misses alone.
    """

    def batches() -> Iterator[Events]:
        upper = Engine(LRU(Structure(capacity, capacity), PolicyOptions()))
        for events in trace.batches():
            yield events[upper.feed(events)["outcome"] != HIT]

    return trace.changed(batches, references=None)
