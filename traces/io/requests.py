"""Requests for a range of bytes, and how they split into one event for each block."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point, kernel
from mustache_base.errors import InputError
from traces.events import BATCH, EVENT, INSERT, INSTRUCTIONS, REFERENCE, Events
from traces.io.trace_file import Origin

REQUEST = np.dtype(
    [
        ("address", "<u8"),
        ("pc", "<u8"),
        ("tick", "<u8"),
        ("bytes", "<u4"),  # at least 1, and the last byte is within 64 bits
        ("repeats", "<u4"),  # 0 only in `closing_instructions`
        ("instructions", "<u4"),  # begun since the request before
        ("device", "<u2"),  # numbered from 0 in order of appearance
        ("kind", "u1"),
        ("flags", "u1"),
        ("access", "u1"),
        ("core", "u1"),
    ],
    align=True,
)
Requests: TypeAlias = NDArray[np.void]

REQUEST_BATCH = 1 << 14
"""Requests that a reader decodes at a time."""

MAX_REQUEST = 1 << 30
"""Bytes. A larger size is taken for damage, which would otherwise expand without end."""

MAX_EXPANSION = 1 << 24
"""References that one request may stand for: the largest request, in cache lines."""

DEVICE_SHIFT, DEVICE_BITS = 52, 12
"""A block's device is in the bits from here up."""
MORE_DEVICE_BITS = 4
"""Where those do not suffice, the rest of its number is in this many bits below them."""


@kernel
def put(
    request: np.void, address: int, size: int, pc: int, flags: int, kind: int = REFERENCE
) -> None:
    request["address"], request["bytes"], request["pc"] = address, size, pc
    request["kind"], request["flags"] = kind, flags
    request["tick"], request["device"], request["repeats"], request["access"] = 0, 0, 1, 0
    request["core"], request["instructions"] = 0, 0


def closing_instructions(count: int) -> Requests:
    """Those that follow a trace's last request."""
    requests = np.zeros(1, REQUEST)
    requests["instructions"], requests["kind"] = count, INSERT
    return requests


@entry_point
def _split(
    requests: Requests, start: int, done: int, block_size: int, events: Events, made: int
) -> tuple[int, int, int]:
    """Resumes `done` events into request `start`. Returns where to resume, and the events held."""
    size = np.uint64(block_size)
    for i in range(start, len(requests)):
        request = requests[i]
        first = request["address"] // size
        beyond = request["address"] - first * size + np.uint64(request["bytes"])
        blocks = 1 if beyond <= size else int(np.int64((beyond - np.uint64(1)) // size)) + 1
        device = np.uint64(request["device"])
        first |= device << np.uint64(DEVICE_SHIFT)
        first |= device >> np.uint64(DEVICE_BITS) << np.uint64(DEVICE_SHIFT - MORE_DEVICE_BITS)
        if request["repeats"] == 0 and made:
            events[made - 1][INSTRUCTIONS] += request["instructions"]
        while done < blocks * request["repeats"]:
            if made == len(events):
                return i, done, made
            event = events[made]
            event["block"] = first + np.uint64(done if done < blocks else done % blocks)
            event["pc"], event["tick"] = request["pc"], request["tick"]
            event["kind"], event["flags"] = request["kind"], request["flags"]
            event["core"], event["access"] = request["core"], request["access"]
            event[INSTRUCTIONS] = 0 if done else request["instructions"]
            made += 1
            done += 1
        done = 0
    return len(requests), 0, made


def _in_one_block(addresses: set[int], block_size: int) -> bool:
    return len({address // block_size for address in addresses}) <= 1


def split_requests(
    origin: Origin, batches: Iterator[Requests], block_size: int
) -> Iterator[Events]:
    """Full batches of events. Refuses a trace that turns out to hold no references."""
    events, held, has_references = np.empty(BATCH, EVENT), 0, False
    ends: set[int] = set()  # the lowest and highest addresses, for as long as one block has both
    for requests in batches:
        has_references = has_references or bool((requests["kind"] == REFERENCE).any())
        if _in_one_block(ends, block_size):
            addresses = requests["address"][requests["repeats"] > 0]
            ends |= {int(addresses.min()), int(addresses.max())} if len(addresses) else set()
        start = done = 0
        while start < len(requests):
            start, done, held = _split(requests, start, done, block_size, events, held)
            if start < len(requests):  # full, and not the last, which instructions may yet join
                yield events
                events, held = np.empty(BATCH, EVENT), 0
    if not has_references:
        raise InputError(f"{origin.name}: holds no references")
    if len(ends) > 1 and _in_one_block(ends, block_size) and not np.ptp(events["block"][:held]):
        origin.note(
            f"all of it fell into one block of {block_size} bytes, from address {min(ends):#x} to "
            f"{max(ends):#x}. Give a smaller --block-size, or --block-size 1 for block numbers.",
            "warning",
        )
    yield events[:held]
