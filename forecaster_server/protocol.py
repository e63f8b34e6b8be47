"""The wire protocol, as docs/reference/protocol.md gives it. Its twin is forecaster_client.cc."""

import os
import socket
import struct
import threading
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field, PositiveInt, ValidationError

from forecaster_server import ring
from mustache_base.compiling import entry_point, kernel
from mustache_base.errors import InputError, describe
from traces import events as ev
from traces.events import EVENT, Events
from traces.trace import Recording

VERSIONS = (1, 2, 3)
MAGIC = b"MSTC"
GREETING = struct.Struct("<4sI")  # magic, version
HEADER = struct.Struct("<II")  # message, payload bytes
SLOT = struct.Struct("<i")
MAX_PAYLOAD = EVENT.itemsize << 16
READ_AHEAD = 1 << 14  # bytes: a usual DECIDE takes one call, and little is moved after it
MAX_TEXT = 1 << 16


class Message(IntEnum):
    OPEN = 1
    EVENTS = 2
    DECIDE = 3
    END_WARMUP = 4
    FINISH = 5
    PREDICT = 6

    DONE = 101
    VICTIM = 102
    BUSY = 103
    WARNING = 104
    FAILURE = 105
    BLOCKS = 106


class Opening(Recording):
    """The payload of OPEN."""

    model_config = ConfigDict(extra="forbid")

    block_size: PositiveInt
    record: str
    prefetcher: str = ""
    directory: Path
    session_number: int | None = Field(None, alias="seat", ge=0, lt=ring.MOST_SESSIONS)
    """0 offers no shared memory."""


_SINCE_VERSION_2 = frozenset({"cores", "bypass", "has_pcs", "prefetching", "seat"})


class EventRules(NamedTuple):
    """What a client's events may hold."""

    has_dirtiness: bool
    most_flags: int
    cores: int
    has_access: bool  # or else their last two bytes mean nothing, and are taken as 0


class ProtocolError(InputError):
    """The client broke the protocol."""


class Inbox(NamedTuple):
    """What has been received and not yet handled. The next message is always at the front."""

    held: NDArray[np.int64]  # one number: the bytes received
    data: NDArray[np.uint8]
    header: NDArray[np.uint32]  # these two are views of `data`
    events: Events


def _new_inbox() -> Inbox:
    data = np.zeros(HEADER.size + MAX_PAYLOAD, np.uint8)
    header, payload = data[: HEADER.size], data[HEADER.size :]
    return Inbox(np.zeros(1, np.int64), data, header.view("<u4"), payload.view(EVENT))


class Channel:
    """The server's end of one connection. Reading raises EOFError once the client has gone."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.inbox = _new_inbox()
        self._data, self._held = self.inbox.data.data, self.inbox.held.data
        outbox = np.empty(ring.MAX_ANSWER, np.uint8)
        self._outbox, self._outbox_address = outbox.data, outbox.ctypes.data
        self._address = self.inbox.data.ctypes.data
        self._sending = threading.Lock()
        self._files: list[int] | None = []  # those that came with OPEN
        self._shared: ring.SharedMemory | None = None
        self.ring = ring.no_ring()

    def _receive_some(self, start: int, end: int) -> int:
        if self._shared is not None:
            got = ring.receive(self.ring, self._address + start, end - start)
            if got == ring.DAMAGED:
                raise ProtocolError("the memory shared with the client is damaged")
            if not got and self.connection.recv(1):
                raise ProtocolError("a client that shares memory must send its messages there")
            return got
        if self._files is None:
            return self.connection.recv_into(self._data[start:end])
        data, files, _, _ = socket.recv_fds(self.connection, end - start, len(ring.SIZES))
        self._files += files
        self._data[start : start + len(data)] = data
        return len(data)

    def _await(self, size: int) -> None:
        while (held := self._held[0]) < size:
            got = self._receive_some(held, max(size, READ_AHEAD))
            if not got:
                raise ProtocolError("the client's last message is cut off") if held else EOFError
            self._held[0] += got

    def _take(self, start: int, end: int) -> bytes:
        """Drops the inbox's first `end` bytes."""
        self._await(end)
        taken, held = bytes(self._data[start:end]), self._held[0]
        self._data[: held - end] = self._data[end:held]
        self._held[0] = held - end
        return taken

    def open(self) -> tuple[Opening, EventRules]:
        """Greets the client in its own version, and reads its OPEN."""
        magic, version = GREETING.unpack(self._take(0, GREETING.size))
        answered = version if version in VERSIONS else VERSIONS[-1]
        self.connection.sendall(GREETING.pack(MAGIC, answered))
        if magic != MAGIC:
            raise ProtocolError("the client does not speak the forecaster protocol")
        if version not in VERSIONS:
            raise ProtocolError(f"the client speaks protocol version {version}, not 1, 2 or 3")
        message, payload = self.receive()
        if message != Message.OPEN:
            raise ProtocolError("the first message must be OPEN")
        try:
            opening = Opening.model_validate_json(payload)
        except ValidationError as error:
            raise ProtocolError(f"malformed OPEN: {describe(error)}") from None
        self._take_offer(opening.session_number if version > 1 else None)
        if version > 1:
            flags = ev.WRITE | ev.GLOBAL | ev.MUST_ADMIT
            return opening, EventRules(version > 2, flags, opening.cores, True)
        if newer := opening.model_dump(by_alias=True, exclude_unset=True).keys() & _SINCE_VERSION_2:
            raise ProtocolError(f"malformed OPEN: {min(newer)} needs protocol version 2")
        return opening, EventRules(False, ev.WRITE | ev.GLOBAL, 1, False)

    def _take_offer(self, number: int | None) -> None:
        files, self._files = self._files or [], None
        try:
            if number:
                wake_up = HEADER.pack(Message.BUSY, 0)
                self._shared = ring.SharedMemory(files, number, self.connection.fileno(), wake_up)
                self.ring = self._shared.ring
        except (OSError, ValueError) as error:
            warning = f"the server cannot share memory ({error}), so the slower socket is used"
            self.send_text(Message.WARNING, warning)
        finally:
            for file in files:
                os.close(file)

    @property
    def transport(self) -> str:
        return "socket" if self._shared is None else "shared-memory"

    def ask_for_batches(self, events: int) -> None:
        """How many events a client should send at a time, while this side has a core to itself."""
        if self._shared is not None:
            self._shared.ask_for_batches(events)

    def receive(self) -> tuple[int, bytes]:
        self._await(HEADER.size)
        message, size = HEADER.unpack_from(self._data)
        if size > MAX_PAYLOAD:
            raise ProtocolError(f"a message of {size} bytes is over the limit of {MAX_PAYLOAD}")
        return message, self._take(HEADER.size, HEADER.size + size)

    def send(self, message: Message, payload: bytes = b"") -> None:
        with self._sending:
            self.connection.sendall(HEADER.pack(message, len(payload)) + payload)

    def answer(self, message: Message, payload: bytes) -> None:
        """Sends VICTIM or BLOCKS, the way that its request came."""
        if len(payload) > ring.MAX_ANSWER - HEADER.size:
            raise InputError(f"an answer of {len(payload):,} bytes is over the limit of 1 MiB")
        if self._shared is None:
            self.send(message, payload)
        else:
            size = HEADER.size + len(payload)
            self._outbox[:size] = HEADER.pack(message, len(payload)) + payload
            ring.answer(self.ring, self._outbox_address, size)

    def send_text(self, message: Message, text: str) -> None:
        self.send(message, text.encode(errors="replace")[:MAX_TEXT])


_LAST_ACCESS = int(max(ev.Access))


@kernel
def conform(events: Events, rules: EventRules) -> bool:
    """Whether the events keep the rules. Clears the bytes that have no meaning."""
    for event in events:
        if not rules.has_access:
            event.core = event.access = 0
        if event.kind > ev.FLUSH and not (event.kind == ev.DIRTINESS and rules.has_dirtiness):
            return False
        if event.flags > rules.most_flags or event.access > _LAST_ACCESS:
            return False
        if rules.cores <= event.core != ev.NO_CORE:
            return False
    return True


_conform = entry_point(conform)


def decode_events(payload: bytes, rules: EventRules) -> Events:
    if not payload or len(payload) % EVENT.itemsize:
        raise ProtocolError(f"{len(payload)} bytes are not a whole number of events")
    events = np.frombuffer(bytearray(payload), EVENT)
    if not _conform(events, rules):
        raise ProtocolError("an event has an unknown kind, flag, core or access")
    return events
