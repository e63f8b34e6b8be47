"""Accepts connections, and gives each a process of its own.

A policy that stalls, crashes or draws global random numbers thus cannot touch another's victims,
and several gem5 processes are served on several cores.
"""

import os
import select
import signal
import socket
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from forecaster_server.protocol import Channel
from forecaster_server.ring import load_ring
from forecaster_server.session import Session
from forecaster_server.watchdog import load_watchdog, start_watchdog
from mustache_base.errors import InputError
from replacement.registry import built_in_policies

MAX_PATH = 107  # sockaddr_un


@contextmanager
def _listening(path: Path) -> Iterator[socket.socket]:
    if len(bytes(path)) > MAX_PATH:
        raise InputError(f"the socket path {path} is longer than {MAX_PATH} bytes")
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            if probe.connect_ex(str(path)) == 0:
                raise InputError(f"a server is already listening at {path}")
    elif os.path.lexists(path):
        raise InputError(f"{path} exists, and is not a socket")

    with socket.socket(socket.AF_UNIX) as listener:
        # Whoever connects can name a policy file to run, so the socket is its owner's alone.
        umask = os.umask(0o177)
        try:
            path.unlink(missing_ok=True)  # left by a server that was killed
            listener.bind(str(path))
        except OSError as error:
            raise InputError(f"cannot listen at {path}: {error.strerror}") from None
        finally:
            os.umask(umask)
        try:
            listener.listen(socket.SOMAXCONN)
            yield listener
        finally:
            path.unlink(missing_ok=True)


def serve(path: Path, on_ready: Callable[[], None], owner: int | None = None) -> None:
    """Serve until interrupted, terminated, or the descriptor `owner` is closed at its far end."""
    built_in_policies()  # these three are loaded once, for every session
    load_watchdog()
    load_ring()
    lifeline, held = os.pipe()  # closes when this process ends, however it ends
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) != signal.SIG_IGN:  # nohup
            signal.signal(ending, signal.default_int_handler)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel reaps finished sessions
    with suppress(KeyboardInterrupt), _listening(path) as listener:
        on_ready()
        watched = [listener.fileno()] + ([] if owner is None else [owner])
        while owner not in select.select(watched, [], [])[0]:
            try:
                with listener.accept()[0] as connection:
                    if os.fork() == 0:
                        listener.close()
                        os.close(held)
                        _run_session(connection, lifeline)
            except OSError as error:  # out of memory or processes; those being served go on
                print(f"warning: a client was turned away: {error.strerror}", file=sys.stderr)


def _run_session(connection: socket.socket, lifeline: int) -> NoReturn:
    try:
        for number in (signal.SIGTERM, signal.SIGCHLD):
            signal.signal(number, signal.SIG_DFL)
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)  # the lifeline ends it, after it has cleaned up
        start_watchdog(connection.fileno(), lifeline)
        Session(Channel(connection)).run()
        sys.stdout.flush()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)
