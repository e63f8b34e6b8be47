"""ChampSim's instruction traces. An instruction's loads come before its stores."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point
from mustache_base.errors import InputError
from traces.events import WRITE
from traces.io.block_sizes import cache_block_size
from traces.io.format import PLAUSIBLE_RECORDS, Format
from traces.io.read_options import ReadOptions
from traces.io.records import count_records, first_records, read_records
from traces.io.requests import (
    REQUEST,
    REQUEST_BATCH,
    Requests,
    closing_instructions,
    put,
    split_requests,
)
from traces.io.trace_file import TraceFile
from traces.trace import Trace, TraceInfo

RECORD = np.dtype(
    [
        ("ip", "<u8"),
        ("is_branch", "u1"),
        ("taken", "u1"),
        ("registers", "u1", 6),
        ("stores", "<u8", 2),  # 0 is unused
        ("loads", "<u8", 4),
    ]
)
_OPERANDS = 6


@entry_point
def _decode(records: NDArray[np.void], requests: Requests, begun: int) -> tuple[int, int]:
    """Returns the requests made, and `begun`: the instructions since the last of them."""
    count = 0
    for record in records:
        begun += 1
        for operand in range(_OPERANDS):
            is_store = operand >= 4
            address = record["stores"][operand - 4] if is_store else record["loads"][operand]
            if address:
                put(requests[count], address, 1, record["ip"], WRITE if is_store else 0)
                requests[count]["instructions"] = begun
                count, begun = count + 1, 0
    return count, begun


def _are_valid(records: NDArray[np.void]) -> NDArray[np.bool_]:
    valid: NDArray[np.bool_] = (records["ip"] != 0) & (records["is_branch"] | records["taken"] <= 1)
    return valid


def _evidence(source: TraceFile, options: ReadOptions) -> float:
    records = first_records(source, RECORD)
    has_spare_operand = (records["loads"] == 0).any(axis=1)
    fitting = np.count_nonzero(_are_valid(records) & has_spare_operand)
    return PLAUSIBLE_RECORDS if fitting > 0.75 * len(records) else 0


def _requests(source: TraceFile) -> Iterator[Requests]:
    requests, begun = np.empty(REQUEST_BATCH * _OPERANDS, REQUEST), 0
    for offset, records in read_records(source, RECORD, REQUEST_BATCH):
        valid = _are_valid(records)
        if not valid.all():
            first = int(valid.argmin())
            cause = "a branch flag is neither 0 nor 1" if records["ip"][first] else "its PC is 0"
            raise InputError(
                f"{source.at_offset(offset + first * RECORD.itemsize)}: not a 64-byte ChampSim "
                f"record: {cause}. The file is damaged, or needs another --format."
            )
        count, begun = _decode(records, requests, begun)
        yield requests[:count]
    yield closing_instructions(begun)


def _read(source: TraceFile, options: ReadOptions) -> Trace:
    count_records(source, RECORD)
    size = cache_block_size(source, options.block_size)
    info = TraceInfo(block_size=size, has_pcs=True, has_instructions=True)
    return Trace(source.name, info, lambda: split_requests(source, _requests(source), size))


FORMAT = Format("champsim", "ChampSim's 64-byte instruction records", _evidence, _read)
