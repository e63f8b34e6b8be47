"""Traces a program as it runs under valgrind's lackey."""

import os
import shutil
import signal
import subprocess
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial

from mustache_base.errors import InputError
from traces.events import Events
from traces.formats.memory.lackey import LAYOUT
from traces.io.decompression import CHUNK
from traces.io.read_options import DEFAULT_BLOCK_SIZE, ReadOptions
from traces.io.requests import split_requests
from traces.io.trace_file import Origin
from traces.text.reading import TextReader
from traces.trace import Trace, TraceInfo

_VALGRIND = [
    "valgrind",
    "--tool=lackey",
    "--trace-mem=yes",
    "--basic-counts=no",
    "--quiet",
    "--vgdb=no",  # else it leaves pipes in /tmp when it is stopped early
    "--child-silent-after-fork=yes",  # a child has an address space of its own
    "--trace-children=no",
]


def _log(origin: Origin, command: Sequence[str]) -> Generator[bytes, None, None]:
    """valgrind's output. Closing this ends the program."""
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb") as log:
        try:
            arguments = [*_VALGRIND, f"--log-fd={writer}", "--", *command]
            process = subprocess.Popen(arguments, pass_fds=[writer])
        finally:
            os.close(writer)
        try:
            yield from iter(partial(log.read, CHUNK), b"")
            status = process.wait()
        finally:
            process.kill()
            process.wait()
    if status < 0:
        cause = signal.strsignal(-status)
        raise InputError(f"{origin.name} was ended by a signal ({cause}), so its trace is not kept")
    if status:
        origin.note(f"exited with status {status}. Check that it did the work that you wanted.")


def trace_program(command: Sequence[str], block_size: int | None = None) -> Trace:
    """The program's data references, each with its PC. Every pass runs the program again."""
    size = ReadOptions(block_size=block_size).block_size or DEFAULT_BLOCK_SIZE
    if not shutil.which(_VALGRIND[0]):
        raise InputError("recording needs valgrind on the PATH: install your system's package")
    if not shutil.which(command[0]):
        hint = f" Write ./{command[0]}." if shutil.which(f"./{command[0]}") else ""
        raise InputError(f"{command[0]}: no such program, or it is not executable.{hint}")
    origin = Origin(command[0])

    def batches() -> Iterator[Events]:
        reader = TextReader(origin, LAYOUT, size, skip_bad=False, takes_radix=False)
        with closing(_log(origin, command)) as log:
            yield from split_requests(origin, reader.requests(log, 0), size)

    info = TraceInfo(block_size=size, has_pcs=True, has_instructions=True)
    return Trace(origin.name, info, batches)
