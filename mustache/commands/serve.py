import os
import sys
import tempfile
from pathlib import Path
from typing import Annotated

from typer import Option

from forecaster_server.server import MAX_PATH, serve
from mustache_base.errors import InputError


def command(
    socket: Annotated[
        Path | None, Option(help="Where to listen. gem5 takes it as --server.")
    ] = None,
    owner_fd: Annotated[int | None, Option(hidden=True)] = None,
) -> None:
    """Serve policies to any number of gem5 runs, until interrupted."""
    if owner_fd is not None:
        _serve_one_gem5(owner_fd)
    elif socket is not None:
        serve(socket, lambda: print(f"serving at {socket}", file=sys.stderr, flush=True))
    else:
        raise InputError("give --socket PATH")


def _serve_one_gem5(owner: int) -> None:
    """Choose a path, write it to the owner's descriptor, and stop when the owner is gone."""
    room = MAX_PATH - len("/mustache-12345678/socket")
    parent = None if len(os.fsencode(tempfile.gettempdir())) <= room else "/tmp"
    with tempfile.TemporaryDirectory(prefix="mustache-", dir=parent) as folder:
        path = Path(folder, "socket")

        def announce() -> None:
            os.write(owner, bytes(path) + b"\0")

        serve(path, announce, owner)
