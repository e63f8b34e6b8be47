"""Requests and their answers in memory that the client shares. Its twin is ring_transport.cc.

The ring is a stream of the same bytes that the socket would carry. The table of turns is common to
a client's sessions: only the session whose turn it is spins, and it wakes the next one.
"""

import fcntl
import mmap
import platform
import socket
import struct
import time
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numpy.typing import NDArray

from forecaster_server.atomics import exchange, load, relax
from mustache_base.compiling import entry_point, kernel, with_fixed_types

RING_BYTES = 1 << 16
MAX_ANSWER = 8 + (1 << 20)  # with its header
MOST_SESSIONS = 1 << 14

# Offsets in the ring's memory, and in the table of turns.
WRITTEN, READ, CLIENT_WAITS, BATCH, REQUESTS = range(0, 640, 128)
ANSWERS = REQUESTS + RING_BYTES
ANSWER = ANSWERS + 4
TURN, IS_WATCHED, IS_ASLEEP = range(0, 384, 128)
SIZES = (ANSWER + MAX_ANSWER, IS_ASLEEP + 4 * MOST_SESSIONS)

FOR_ANSWER, FOR_ROOM = 1, 2  # what the client waits for
DAMAGED = -1

Ring: TypeAlias = NDArray[np.int64]
"""This side's own state, by the positions below. A plain array is the quickest to pass."""
_MEMORY, _TURNS, _NUMBER, _SOCKET, _READ, _ANSWERS, _WAITS, _WAKE_UP, _SECONDS, _NANOSECONDS = (
    range(10)
)

_LONGEST_SPIN = 2_000_000  # nanoseconds
_LONGEST_SLEEP = 100_000_000  # nanoseconds, after which it looks whether the client has gone
_WAITS_PER_LOOK = 256  # a session that never sleeps for so long must look too
_SPINS_PER_CLOCK = 64

_FUTEX = {"x86_64": 202, "aarch64": 98}.get(platform.machine(), 0)  # the system call's number
_FUTEX_WAIT, _FUTEX_WAKE = 0, 1
_MONOTONIC = time.CLOCK_MONOTONIC
_PEEK = int(socket.MSG_PEEK | socket.MSG_DONTWAIT)
_AT_ONCE = int(socket.MSG_NOSIGNAL | socket.MSG_DONTWAIT)

_long = types.int64
_transfer = types.intp(types.intc, types.uintp, types.uintp, types.intc)
recv, send = types.ExternalFunction("recv", _transfer), types.ExternalFunction("send", _transfer)
memmove = types.ExternalFunction("memmove", types.uintp(types.uintp, types.uintp, types.uintp))
_syscall = types.ExternalFunction("syscall", _long(_long, _long, _long, _long, _long))
_clock_gettime = types.ExternalFunction("clock_gettime", types.intc(types.intc, _long))


def no_ring() -> Ring:
    return np.zeros(_NANOSECONDS + 1, np.int64)


class SharedMemory:
    """Maps the ring and the table of turns. Raises OSError or ValueError if they cannot be used."""

    def __init__(self, files: list[int], number: int, connection: int, wake_up: bytes) -> None:
        """`wake_up` is the 8 bytes that wake a client which sleeps on the socket."""
        if not _FUTEX:
            raise ValueError(f"it has no support for {platform.machine()}")
        if len(files) != len(SIZES):
            raise ValueError("the memory's descriptors did not arrive")
        # To touch memory that had been cut short would kill this process.
        if not all(fcntl.fcntl(file, fcntl.F_GET_SEALS) & fcntl.F_SEAL_SHRINK for file in files):
            raise ValueError("the memory is not sealed against shrinking")
        self._maps = [mmap.mmap(file, size) for file, size in zip(files, SIZES, strict=True)]
        self.ring = no_ring()
        self.ring[[_MEMORY, _TURNS]] = [np.frombuffer(m, np.uint8).ctypes.data for m in self._maps]
        self.ring[[_NUMBER, _SOCKET, _WAKE_UP]] = number, connection, *struct.unpack("<q", wake_up)
        self._words = memoryview(self._maps[0])[:REQUESTS].cast("I")

    def ask_for_batches(self, events: int) -> None:
        """The first call also tells the client that its memory is in use."""
        if self._words[BATCH // 4] != events:
            self._words[BATCH // 4] = events


@kernel
def is_shared(ring: Ring) -> bool:
    return bool(ring[_MEMORY] != 0)


@kernel
def _address(ring: Ring, position: int) -> Any:
    return np.int64(ring.ctypes.data) + 8 * position


@kernel
def _unread(ring: Ring) -> Any:
    return (load(ring[_MEMORY] + WRITTEN) - ring[_READ]) & 0xFFFFFFFF


@kernel
def _now(ring: Ring) -> Any:
    _clock_gettime(_MONOTONIC, _address(ring, _SECONDS))
    return ring[_SECONDS] * 1_000_000_000 + ring[_NANOSECONDS]


@kernel
def _spin(ring: Ring) -> bool:
    """Until there is a request, or the turn is another's. Returns False if neither came."""
    spins, deadline = 0, 0
    while _unread(ring) == 0 and load(ring[_TURNS] + TURN) == ring[_NUMBER]:
        relax()
        spins += 1
        if spins == _SPINS_PER_CLOCK:
            deadline = _now(ring) + _LONGEST_SPIN
        elif spins % _SPINS_PER_CLOCK == 0 and _now(ring) > deadline:
            exchange(ring[_TURNS] + IS_WATCHED, 0)
            return False
    return True


@kernel
def _sleep(ring: Ring, may_spin: bool) -> bool:
    """Wakes the session whose turn it is. Returns whether anything then woke this one."""
    flags = ring[_TURNS] + IS_ASLEEP
    ours = flags + 4 * ring[_NUMBER]
    # Whoever wants this session either sees the flag, or has its wish seen below.
    exchange(ours, 1)
    turn = load(ring[_TURNS] + TURN)
    if _unread(ring) or (may_spin and turn == ring[_NUMBER]):
        exchange(ours, 0)
        return True
    if may_spin and 0 < turn < MOST_SESSIONS and exchange(flags + 4 * turn, 0):
        _syscall(_FUTEX, flags + 4 * turn, _FUTEX_WAKE, 1, 0)
    ring[_SECONDS], ring[_NANOSECONDS] = 0, _LONGEST_SLEEP
    _syscall(_FUTEX, ours, _FUTEX_WAIT, 1, _address(ring, _SECONDS))
    return bool(exchange(ours, 0) == 0)


@kernel
def _await_request(ring: Ring) -> Any:
    """The bytes unread, or 0 if there are none and the socket has closed or has data."""
    is_wanted = True
    while _unread(ring) == 0:
        if not is_wanted or ring[_WAITS] >= _WAITS_PER_LOOK:
            if recv(ring[_SOCKET], _address(ring, _SECONDS), 1, _PEEK) >= 0:
                break
            ring[_WAITS] = 0
        ring[_WAITS] += 1
        may_spin = is_wanted and _spin(ring)
        if _unread(ring) == 0:
            is_wanted = _sleep(ring, may_spin)
    return _unread(ring)


@kernel
def _wake_client(ring: Ring, reason: int) -> None:
    if load(ring[_MEMORY] + CLIENT_WAITS) == reason:
        send(ring[_SOCKET], _address(ring, _WAKE_UP), 8, _AT_ONCE)


@entry_point
def receive(ring: Ring, address: int, room: int) -> int:
    """As `recv`: waits, and copies out up to `room` bytes. Returns how many, or DAMAGED."""
    unread = _await_request(ring)
    if unread > RING_BYTES:
        return DAMAGED
    start = ring[_READ] % RING_BYTES
    size: int = min(unread, room, RING_BYTES - start)
    memmove(address, ring[_MEMORY] + REQUESTS + start, size)
    ring[_READ] += size
    exchange(ring[_MEMORY] + READ, ring[_READ])
    _wake_client(ring, FOR_ROOM)
    return size


@entry_point
def answer(ring: Ring, address: int, size: int) -> None:
    """Sends a message of at most MAX_ANSWER bytes. The client sees all of it or none."""
    memmove(ring[_MEMORY] + ANSWER, address, size)
    ring[_ANSWERS] += 1
    exchange(ring[_MEMORY] + ANSWERS, ring[_ANSWERS])
    _wake_client(ring, FOR_ANSWER)


def load_ring() -> None:
    """Compiles now, so that no request waits for it."""
    for function in (receive, answer):
        with_fixed_types(function, no_ring(), 0, 0)
