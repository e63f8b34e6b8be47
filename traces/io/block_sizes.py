"""What --block-size means for a trace that holds block numbers instead of byte addresses."""

from collections.abc import Iterator

import numpy as np

from mustache_base.errors import InputError
from traces.events import DECLINED, INVALIDATE, Events
from traces.io.read_options import DEFAULT_BLOCK_SIZE
from traces.io.trace_file import TraceFile
from traces.trace import Trace


def declared_block_size(source: TraceFile, block_size: int | None, advice: str = "") -> int | None:
    """Bare identifiers are never divided: the flag only says how large each block is."""
    if block_size not in (None, 1):
        source.note(
            f"holds block numbers, which --block-size does not divide: each is taken to name "
            f"one block of {block_size} bytes.{advice}"
        )
    return block_size


def cache_block_size(source: TraceFile, block_size: int | None) -> int:
    """For the traces of cache studies, whose users expect lines where the default gives pages."""
    if block_size is None:
        source.note(
            f"read in blocks of {DEFAULT_BLOCK_SIZE} bytes, which are pages. "
            "For a cache's lines, give --block-size 64."
        )
    return block_size or DEFAULT_BLOCK_SIZE


def with_block_size(trace: Trace, source: TraceFile, block_size: int | None) -> Trace:
    """For a trace whose file says what its own block size is. Merged, it is no recording."""
    if block_size is None or block_size == trace.info.block_size:
        return trace
    if trace.info.block_size is None:
        return trace.changed(block_size=declared_block_size(source, block_size))
    own, recording = trace.info.block_size, trace.info.recording
    refusal = f"{trace.name} holds blocks of {own} bytes, and cannot be read as {block_size}"
    if block_size % own:
        raise InputError(f"{refusal}: --block-size must be a multiple of {own}, or left out")
    if recording and recording.kind == "tlb":
        raise InputError(f"{refusal}: a TLB's entries do not merge. Leave out --block-size.")
    source.note(
        f"its blocks of {own} bytes are merged into {block_size}. "
        "A request that was split between two of them still counts as two references."
    )

    def batches() -> Iterator[Events]:
        for events in trace.batches():
            if np.isin(events["kind"], (INVALIDATE, DECLINED)).any():
                raise InputError(
                    f"{refusal}: it invalidates or keeps single blocks, which has no meaning "
                    "for part of a larger one. Leave out --block-size."
                )
            merged = events.copy()
            merged["block"] //= np.uint64(block_size // own)
            yield merged

    return trace.changed(batches, block_size=block_size, recording=None)
