"""Ends a session once its client or the server has gone, whatever its policy is doing.

The thread runs compiled code only, since a stuck policy may hold the interpreter's lock.
"""

import select
import socket
import threading
from typing import Any

import numpy as np
from numba import from_dtype, types
from numpy.typing import NDArray

from mustache_base.compiling import entry_point

GRACE_SECONDS = 5  # in which a session that is not stuck saves its recording

_POLLFD = np.dtype([("fd", "i4"), ("events", "i2"), ("revents", "i2")])
_BOTH_WAYS = int(socket.SHUT_RDWR)

_int = types.intc
_poll = types.ExternalFunction("poll", _int(types.uintp, types.uintp, _int))
_shutdown = types.ExternalFunction("shutdown", _int(_int, _int))
_sleep = types.ExternalFunction("sleep", _int(_int))
_exit = types.ExternalFunction("_exit", types.void(_int))


@entry_point
def _watch(watched: NDArray[np.void]) -> None:
    while _poll(watched.ctypes.data, len(watched), -1) <= 0:
        pass  # a signal
    _shutdown(watched[0]["fd"], _BOTH_WAYS)
    _sleep(GRACE_SECONDS)
    _exit(0)


def load_watchdog() -> None:
    dispatcher: Any = _watch
    dispatcher.compile((from_dtype(_POLLFD)[::1],))


def start_watchdog(connection: int, lifeline: int) -> None:
    """`lifeline` is a pipe whose far end closes with the server."""
    watched = np.array([(connection, select.POLLHUP, 0), (lifeline, select.POLLIN, 0)], _POLLFD)
    threading.Thread(target=_watch, args=[watched], daemon=True).start()
