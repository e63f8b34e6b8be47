"""gem5's packet traces, as MemTraceProbe writes them.

After the bytes `gem5` come protobuf messages, each behind its length: a header, then packets.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point, kernel
from mustache_base.errors import InputError
from traces.events import INSERT, REFERENCE, TOUCH, WRITE
from traces.io.format import SIGNATURE, Format
from traces.io.read_options import DEFAULT_BLOCK_SIZE, ReadOptions
from traces.io.requests import MAX_REQUEST, REQUEST, REQUEST_BATCH, Requests, put, split_requests
from traces.io.trace_file import TraceFile
from traces.trace import Trace, TraceInfo

_MAGIC = b"gem5"
_TICK, _COMMAND, _ADDRESS, _SIZE, _PC = 1, 2, 3, 4, 7  # a packet's field numbers
_NEEDED = 1 << _COMMAND | 1 << _ADDRESS | 1 << _SIZE
_LONGEST_PACKET = 127  # so a packet's length is one byte

_IGNORED, _NOT_A_REQUEST = 254, 255
_COMMANDS = np.full((64, 2), (_NOT_A_REQUEST, 0), np.uint8)  # kind and flags, by MemCmd
# ReadReq, ReadExReq, ReadCleanReq, ReadSharedReq, LoadLockedReq, LockedRMWReadReq
_COMMANDS[[1, 22, 24, 25, 26, 30]] = REFERENCE, 0
# WriteReq, WriteLineReq, StoreCondReq, LockedRMWWriteReq, SwapReq
_COMMANDS[[4, 16, 27, 32, 34]] = REFERENCE, WRITE
_COMMANDS[[7, 9]] = INSERT, WRITE  # WritebackDirty, WriteClean
_COMMANDS[[8, 11, 12, 13]] = INSERT, 0  # WritebackClean and the prefetches
_COMMANDS[[17, 18]] = TOUCH, 0  # UpgradeReq, SCUpgradeReq
# CleanEvict, failed store-conditionals, fences, cache maintenance, transactions, shootdowns
_COMMANDS[[10, 20, 28, 38, 39, 42, 44, 52, 53, 54, 56, 58, 59]] = _IGNORED, 0

_FINE, _MALFORMED, _BAD_COMMAND, _BAD_SIZE = range(4)
_CAUSES = {
    _MALFORMED: "not a packet with a command, an address and a size. The file is damaged.",
    _BAD_COMMAND: "command {command} is no request. Attach the probe to PktRequest; note that "
    "commands are read as gem5 v25 numbers them.",
    _BAD_SIZE: "a packet of {size:,} bytes at {address:#x} is out of range. The file is damaged.",
}

Bytes = NDArray[np.uint8]


@kernel
def _varint(data: Bytes, at: int, end: int) -> tuple[np.uint64, int]:
    """The value and the position after it, which is -1 if it runs past `end` or 64 bits."""
    value, shift = np.uint64(0), 0
    while at < end and (shift < 63 or data[at] <= 1):
        value |= np.uint64(data[at] & 127) << np.uint64(shift)
        at += 1
        if data[at - 1] < 128:
            return value, at
        shift += 7
    return value, -1


@kernel
def _read_packet(data: Bytes, at: int, end: int, fields: NDArray[np.uint64]) -> bool:
    fields[_TICK] = fields[_PC] = 0
    seen = 0
    while at < end:
        tag = int(data[at])
        if tag & 7 or not 1 <= tag >> 3 <= _PC or seen >> (tag >> 3) & 1:
            return False
        fields[tag >> 3], at = _varint(data, at + 1, end)
        if at < 0:
            return False
        seen |= 1 << (tag >> 3)
    return seen & _NEEDED == _NEEDED


@entry_point
def _decode(
    data: Bytes, at: int, fields: NDArray[np.uint64], requests: Requests
) -> tuple[int, int, int]:
    """Returns why it stopped, the first packet that it left, and the requests made."""
    count = 0
    while at < len(data) and count < len(requests):
        if data[at] > _LONGEST_PACKET:
            return _MALFORMED, at, count
        end = at + 1 + int(data[at])
        if end > len(data):
            break
        if not _read_packet(data, at + 1, end, fields):
            return _MALFORMED, at, count
        command = _COMMANDS[min(fields[_COMMAND], np.uint64(len(_COMMANDS) - 1))]
        if command[0] == _NOT_A_REQUEST:
            return _BAD_COMMAND, at, count
        if command[0] != _IGNORED:
            address, size = fields[_ADDRESS], max(fields[_SIZE], np.uint64(1))
            if size > MAX_REQUEST or address + (size - np.uint64(1)) < address:
                return _BAD_SIZE, at, count
            put(requests[count], address, size, fields[_PC], command[1], command[0])
            requests[count]["tick"] = fields[_TICK]
            count += 1
        at = end
    return _FINE, at, count


def _header_end(head: bytes) -> int | None:
    """Where the packets start. None unless the file begins with a packet trace's whole header."""
    at = len(_MAGIC)

    def varint() -> int:
        nonlocal at
        value = 0
        for shift in range(0, 64, 7):
            value, at = value | (head[at] & 127) << shift, at + 1
            if head[at - 1] < 128:
                return value
        raise IndexError

    try:
        end = varint() + at
        tags = set()
        while at < end:
            tags.add(tag := varint())
            value = varint()
            at += value if tag & 7 else 0
    except IndexError:
        return None
    # Name, version, tick frequency and requestors. Instruction traces have a number in field 4.
    fits = 0x18 in tags and tags <= {0x0A, 0x10, 0x18, 0x22}
    return end if head.startswith(_MAGIC) and fits and at == end <= len(head) else None


def _evidence(source: TraceFile, options: ReadOptions) -> float:
    # A title above a text trace can start with "gem5" too, but holds no tick frequency tag.
    return SIGNATURE if source.head.startswith(_MAGIC) and b"\x18" in source.head[:512] else 0


def _requests(source: TraceFile, at: int) -> Iterator[Requests]:
    requests, fields = np.empty(REQUEST_BATCH, REQUEST), np.zeros(_PC + 1, np.uint64)
    offset, data = 0, b""
    for chunk in source.chunks():
        data += chunk
        count = REQUEST_BATCH
        while count == REQUEST_BATCH:
            error, at, count = _decode(np.frombuffer(data, np.uint8), at, fields, requests)
            if error:
                command, address, size = fields[[_COMMAND, _ADDRESS, _SIZE]].tolist()
                cause = _CAUSES[error].format(command=command, address=address, size=size)
                raise InputError(f"{source.at_offset(offset + at)}: {cause}")
            yield requests[:count]
        offset, data, at = offset + at, data[at:], 0
    if data:
        raise InputError(
            f"{source.at_offset(offset)}: cut off inside a packet. gem5 completes the file only "
            "when it exits normally."
        )


def _read(source: TraceFile, options: ReadOptions) -> Trace:
    start = _header_end(source.head)
    if start is None:
        raise InputError(
            f"{source.at_offset(0)}: not the header of a gem5 packet trace. The file is damaged, "
            "or is one of gem5's instruction traces."
        )
    has_pcs = any(batch["pc"].any() for batch in itertools.islice(_requests(source, start), 1))
    size = options.block_size or DEFAULT_BLOCK_SIZE
    return Trace(
        source.name,
        TraceInfo(block_size=size, has_pcs=has_pcs),
        lambda: split_requests(source, _requests(source, start), size),
    )


FORMAT = Format("gem5", "gem5's protobuf packet traces, from MemTraceProbe", _evidence, _read)
