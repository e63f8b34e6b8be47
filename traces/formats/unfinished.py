"""What a run that crashed leaves of its recording. `traces.io.journal` holds the writer."""

from collections.abc import Iterator

import numpy as np

from mustache_base.errors import InputError
from traces.events import KIND_NAMES, REFERENCE, WARMUP_END, Events
from traces.io.block_sizes import with_block_size
from traces.io.format import SIGNATURE, Format
from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.trace import Trace


def _evidence(source: TraceFile, options: ReadOptions) -> float:
    is_arrow_stream = source.head.startswith(b"\xff" * 4)
    return SIGNATURE if is_arrow_stream and b"gem5-mustache" in source.head[:4096] else 0


def _read(source: TraceFile, options: ReadOptions) -> Trace:
    from traces.io.journal import read_journal

    def batches() -> Iterator[Events]:
        with source.as_file().open("rb") as file:
            yield from read_journal(file, source.name)[1]

    kinds = np.zeros(len(KIND_NAMES), np.int64)
    with source.as_file().open("rb") as file:
        info, stored = read_journal(file, source.name)
        for events in stored:
            kinds += np.bincount(events["kind"], minlength=len(kinds))
    if not kinds.any():
        raise InputError(f"{source.name}: an unfinished recording, cut off before any event")
    counted = {"references": int(kinds[REFERENCE]), "has_warmup": bool(kinds[WARMUP_END])}
    source.note(
        f"its run did not finish, so the recording is cut off after {kinds.sum():,} events"
        + ("" if counted["has_warmup"] else ", before any end of a warm-up")
    )
    trace = Trace(source.name, info.model_copy(update=counted), batches)
    return with_block_size(trace, source, options.block_size)


FORMAT = Format("unfinished", "What a failed run leaves of its recording", _evidence, _read)
