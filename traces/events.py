"""The one record that trace readers, the socket and the policies all exchange."""

from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Kinds. Only REFERENCE counts towards accesses, hits and misses.
REFERENCE = 0  # a demand for a block
INSERT = 1  # a block arrives unasked: a write-back from the cache above, or a prefetch
TOUCH = 2  # a lookup that refreshes a resident block and never brings one in
DECLINED = 3  # gem5 asked for a victim for this block, and then kept that victim
INVALIDATE = 4  # the block leaves, if it is resident
FLUSH = 5  # every block leaves; GLOBAL ones only if this event has that flag too
WARMUP_END = 6
# Coherence has made the block dirty (WRITE) or clean. A dirty one that is absent is written back.
DIRTINESS = 7

KIND_NAMES = (
    *("reference", "insert", "touch", "declined", "invalidate", "flush"),
    *("warmup_end", "dirtiness"),
)

# Flags.
WRITE = 1
GLOBAL = 2  # a TLB entry that survives a write to CR3
MUST_ADMIT = 4  # this event's block may not be bypassed: a locked access at an L1

NO_CORE = 255
"""The core of an event that no core made, such as a write-back. Real cores are below it."""


class Access(IntEnum):
    """What asked for a block. The first three are demands."""

    DATA = 0
    """A load or a store. Also every event of a trace that does not say."""
    FETCH = 1
    """An instruction fetch."""
    WALK = 2
    """A read of the page table."""
    PREFETCH = 3
    """By this level's prefetcher, an upper level's, or software."""
    WRITEBACK = 4
    """A write-back from the cache above, or its notice of a clean eviction."""


# Also the layout on the socket: see scons_overlay/client/forecaster_protocol.hh.
EVENT = np.dtype(
    [
        ("block", "<u8"),
        ("pc", "<u8"),  # 0 where unknown
        ("tick", "<u8"),  # 0 where unknown
        ("slot", "<i4"),  # on the socket: where gem5 holds the block, or -1. See INSTRUCTIONS
        ("kind", "u1"),
        ("flags", "u1"),
        ("core", "u1"),  # 0 where unknown
        ("access", "u1"),
    ]
)

INSTRUCTIONS = "slot"
"""A trace has no slots. If it has instructions, that field holds those begun since the event
before, the event's own included. The last event also has those that follow it."""

Events: TypeAlias = NDArray[np.void]
"""A contiguous, writable array of EVENT."""

BATCH = 1 << 16
"""Events that a reader hands over at a time: 2 MiB, so that a batch stays in the host's cache."""


def references(blocks: ArrayLike, pcs: ArrayLike = 0, writes: ArrayLike = False) -> Events:
    """One REFERENCE for each block number."""
    numbers = np.asarray(blocks, dtype=np.uint64)
    events = np.zeros(len(numbers), EVENT)
    events["block"] = numbers
    events["pc"] = np.asarray(pcs, dtype=np.uint64)
    events["flags"] = np.asarray(writes, dtype=bool)
    return events


def warmup_end() -> Events:
    """The event that separates the warm-up from what is measured."""
    events = np.zeros(1, EVENT)
    events["kind"] = WARMUP_END
    return events
