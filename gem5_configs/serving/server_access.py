"""Starts a private forecaster server, and asks any server whether it can run a policy."""

from __future__ import annotations

import json
import os
import shutil
import signal
import socket
import struct
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from gem5_configs.errors import RunError
from gem5_configs.overlay import OLDEST_SERVER, PROTOCOL_VERSION, ROOT

_OPEN, _DONE, _FAILURE = 1, 101, 105  # docs/reference/protocol.md
_STOP_SECONDS = 10


def _mustache_command() -> str:
    """gem5's embedded Python need not be the one that has torch, so go through the command."""
    named = os.environ.get("MUSTACHE")
    # Beside a checkout; in the environment whose site-packages hold this file; on the PATH.
    places = [f"{ROOT}/.venv/bin/mustache", f"{ROOT}/../../../bin/mustache", "mustache"]
    for place in [named] if named else places:
        if found := shutil.which(place):
            return found
    raise RunError(
        f"cannot find the command {named or 'mustache'}, which runs the server. "
        f"Run `make install` in {ROOT}, or set $MUSTACHE to its path"
    )


class PrivateServer:
    """A server that stops when this process does, however that happens."""

    def __init__(self, timeout: float | None = None) -> None:
        """`timeout` is the seconds that it may take to start."""
        self._lifeline, theirs = socket.socketpair()
        self._lifeline.settimeout(timeout)
        with theirs:
            self._process = subprocess.Popen(
                [_mustache_command(), "serve", "--owner-fd", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                # Ctrl-C is for gem5. A session of its own would also be scheduled apart from it.
                preexec_fn=os.setpgrp,
            )
        path = b""
        while not path.endswith(b"\0"):
            try:
                more = self._lifeline.recv(4096)
            except socket.timeout:
                self._process.kill()
                raise RunError(f"the forecaster server did not start in {timeout:g} s") from None
            if not more:
                raise RunError(
                    f"the forecaster server exited with status {self._process.wait()} as it "
                    "started. Its error is above"
                )
            path += more
        self.socket = os.fsdecode(path[:-1])

    def stop(self) -> None:
        self._lifeline.close()
        with suppress(ProcessLookupError):
            if self._process.poll() is None:  # or else its number may be another's by now
                os.killpg(self._process.pid, signal.SIGCONT)  # a stopped one could never go
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
        # One that was killed has left these.
        with suppress(OSError):
            Path(self.socket).unlink()
            Path(self.socket).parent.rmdir()


def try_policy(
    path: str,
    policy: str,
    kind: str,
    shape: tuple[int, int, int],
    timeout: float,
    prefetcher: str = "",
    training_timeout: float = 86400.0,
    bypass: bool = False,
) -> bool:
    """Have the server make and drop a policy for (capacity, ways, block size).

    Returns whether it, or the prefetcher, needs a warm-up.
    """
    opening = dict(zip(("capacity", "ways", "block_size"), shape), bypass=bypass)
    text = {"name": "trial", "kind": kind, "policy": policy, "record": "", "prefetcher": prefetcher}
    payload = json.dumps({**opening, **text, "seed": 0, "directory": str(Path.cwd())}).encode()
    with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as reader:
        connection.settimeout(timeout)
        try:
            connection.connect(path)
            connection.sendall(struct.pack("<4sI", b"MSTC", OLDEST_SERVER))
            magic, version = struct.unpack("<4sI", reader.read(8))
            if magic != b"MSTC":
                raise RunError(f"{path} is not the socket of a forecaster server")
            if version != OLDEST_SERVER:
                raise RunError(
                    f"the server at {path} speaks protocol version {version}, and gem5 speaks "
                    f"version {PROTOCOL_VERSION}. Start the server from the same release"
                )
            connection.sendall(struct.pack("<II", _OPEN, len(payload)) + payload)
            deadline = time.monotonic() + training_timeout
            while time.monotonic() < deadline:
                message, size = struct.unpack("<II", reader.read(8))
                answer = reader.read(size).decode(errors="replace")
                if message == _FAILURE:
                    raise RunError(answer)
                if message == _DONE:
                    return bool(json.loads(answer)["needs_warmup"])
            raise RunError(
                f"{policy} was still loading after {training_timeout:g} s (--training-timeout)"
            )
        except (OSError, struct.error) as error:
            cause = error if isinstance(error, OSError) else "it closed the connection"
            raise RunError(
                f"no answer from a forecaster server at {path} ({cause}). "
                f"Start one with: mustache serve --socket {path}"
            ) from None
