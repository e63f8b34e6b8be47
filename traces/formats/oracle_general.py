"""libCacheSim's oracleGeneral: one reference to an object in each 24-byte record."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point, kernel
from mustache_base.errors import InputError
from traces.events import BATCH, EVENT, Events
from traces.io.block_sizes import declared_block_size
from traces.io.format import PLAUSIBLE_RECORDS, Format
from traces.io.read_options import ReadOptions
from traces.io.records import count_records, first_records, read_records
from traces.io.trace_file import TraceFile
from traces.trace import Trace, TraceInfo

RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("bytes", "<u4"), ("next_use", "<i8")])

_NEVER = 2**63 - 1  # writers also use -1 and -2
_LONGEST_TRACE = 1 << 48
_WORDS = EVENT.itemsize // 8


@kernel
def _is_valid(record: np.void) -> bool:
    """With no checksum, a wild next use and a hole of zeros are the signs of damage."""
    next_use = record["next_use"]
    if next_use == 0:
        return bool(record["time"] or record["id"] or record["bytes"])
    # No short circuit: whether a block is used again is too random to branch on.
    return bool(((next_use >= -2) & (next_use < _LONGEST_TRACE)) | (next_use == _NEVER))


@entry_point
def _convert(records: NDArray[np.void], words: NDArray[np.uint64]) -> int:
    """Fills events, seen as words with the block first. Stops at a damaged record."""
    for i in range(len(records)):
        if not _is_valid(records[i]):
            return i
        words[i * _WORDS] = records[i]["id"]
        for word in range(1, _WORDS):
            words[i * _WORDS + word] = 0
    return len(records)


def _evidence(source: TraceFile, options: ReadOptions) -> float:
    records = first_records(source, RECORD)
    next_use = records["next_use"]
    in_range = ((next_use >= -2) & (next_use < _LONGEST_TRACE)) | (next_use == _NEVER)
    fitting = np.count_nonzero(in_range & (records["bytes"] > 0))
    is_utf32 = source.head[:4] in (b"\xff\xfe\0\0", b"\0\0\xfe\xff") and not any(source.head[6::4])
    return PLAUSIBLE_RECORDS if fitting > 0.75 * len(records) and not is_utf32 else 0


def _read(source: TraceFile, options: ReadOptions) -> Trace:
    def batches() -> Iterator[Events]:
        for offset, records in read_records(source, RECORD, BATCH):
            if not offset and not records["bytes"].all():
                source.note("records of size 0 are read as references. libCacheSim skips them")
            events = np.empty(len(records), EVENT)
            valid = _convert(records, events.view(np.uint64))
            if valid < len(records):
                next_use = records["next_use"][valid]
                cause = f"its next use is {next_use}" if next_use else "it is all zeros"
                raise InputError(
                    f"{source.at_offset(offset + valid * RECORD.itemsize)}: not an oracleGeneral "
                    f"record: {cause}. The file is damaged, or needs another --format."
                )
            yield events

    size = declared_block_size(source, options.block_size)
    info = TraceInfo(block_size=size, references=count_records(source, RECORD))
    return Trace(source.name, info, batches)


FORMAT = Format("oracleGeneral", "libCacheSim's 24-byte records", _evidence, _read)
