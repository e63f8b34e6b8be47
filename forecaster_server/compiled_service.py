"""Receives events and answers requests for victims without entering Python.

It handles only what goes well. Any other message, and any fault, is left in the inbox for the
session, which has the one account of every error.
"""

import socket
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from forecaster_server import protocol, ring
from forecaster_server.protocol import MAX_PAYLOAD, Channel, EventRules, Inbox, Message
from forecaster_server.ring import Ring, is_shared, memmove, recv, send
from mustache_base.compiling import entry_point, kernel
from replacement.compiled import Results
from replacement.engine.contents import CHOSEN, DONE, Contents
from replacement.engine.driver import Engine
from traces.events import EVENT

Begun: TypeAlias = tuple[int, int] | None
"""What the engine's loop returned for the inbox's first message, if it has been run on that."""

_NOT_BEGUN = -1
_EVENTS, _DECIDE = int(Message.EVENTS), int(Message.DECIDE)
_HEADER_BYTES, _EVENT_BYTES = protocol.HEADER.size, EVENT.itemsize
_NO_SIGNAL = int(socket.MSG_NOSIGNAL)

apply: Any = None  # `compiled_service` binds this to the engine's loop


@kernel
def _has_received(connection: int, shared: Ring, inbox: Inbox, size: int) -> bool:
    while inbox.held[0] < size:
        room = max(size, protocol.READ_AHEAD) - inbox.held[0]
        end: Any = np.int64(inbox.data.ctypes.data) + inbox.held[0]
        got = (
            ring.receive(shared, end, room) if is_shared(shared) else recv(connection, end, room, 0)
        )
        if got <= 0:
            return False
        inbox.held[0] += got
    return True


@kernel
def _receive_events(connection: int, shared: Ring, inbox: Inbox, rules: EventRules) -> int:
    """The number of events in the next message, or 0 if it is anything but sound events."""
    if not _has_received(connection, shared, inbox, _HEADER_BYTES):
        return 0
    size: Any = np.int64(inbox.header[1])
    if inbox.header[0] not in (_EVENTS, _DECIDE) or size > MAX_PAYLOAD or size % _EVENT_BYTES:
        return 0
    if not _has_received(connection, shared, inbox, _HEADER_BYTES + size):
        return 0
    count: int = size // _EVENT_BYTES
    return count if protocol.conform(inbox.events[:count], rules) else 0


def _serve(
    connection: int,
    shared: Ring,
    inbox: Inbox,
    rules: EventRules,
    answer: NDArray[np.int32],
    contents: Contents,
    state: Any,
    results: Results,
) -> tuple[int, int]:
    while True:
        count = _receive_events(connection, shared, inbox, rules)
        if count == 0:
            return _NOT_BEGUN, 0
        reason, stop = apply(contents, state, inbox.events[:count], results, np.int64(0), np.True_)
        wants_victim = inbox.header[0] == _DECIDE
        if reason != DONE or count - stop != wants_victim:
            return reason, stop
        if wants_victim:
            answer[2] = contents.counters[CHOSEN]
            address: Any = np.int64(answer.ctypes.data)
            if is_shared(shared):
                ring.answer(shared, address, answer.nbytes)
            # A Unix socket takes so few bytes whole, or not at all.
            elif send(connection, address, answer.nbytes, _NO_SIGNAL) < 0:
                return reason, stop
        size = _HEADER_BYTES + count * _EVENT_BYTES
        inbox.held[0] -= size
        memmove(inbox.data.ctypes.data, np.int64(inbox.data.ctypes.data) + size, inbox.held[0])


def compiled_service(channel: Channel, rules: EventRules, engine: Engine) -> Callable[[], Begun]:
    """Compiles now. The result serves until a message needs Python."""
    loop = entry_point(_serve, apply=engine.loop)
    answer = np.array([Message.VICTIM, protocol.SLOT.size, 0], "<i4")

    def serve(
        connection: int = channel.connection.fileno(),
        shared: Ring = channel.ring,
        inbox: Inbox = channel.inbox,
    ) -> Begun:
        state, results = engine.policy.state, engine.results
        ended = loop(connection, shared, inbox, rules, answer, engine.contents, state, results)
        return None if ended[0] == _NOT_BEGUN else ended

    empty = channel.inbox._replace(held=np.zeros(1, np.int64))
    serve(-1, ring.no_ring(), empty)  # fails to receive, and returns
    return serve
