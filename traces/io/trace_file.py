"""The bytes of a trace: a file or a pipe, compressed or not, readable any number of times."""

import os
import stat
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import IO

from mustache_base.errors import InputError
from mustache_base.whole_files import writing_to
from traces.io.decompression import CHUNK, compression_of, decompress

HEAD = 1 << 18
"""Bytes of content from which the format is detected."""

UNFINISHED = ".unfinished"
"""Ends the name of a recording until its run has finished."""


def _temporary_file(opener: Callable[..., IO[bytes]]) -> IO[bytes]:
    """It has no buffer, which on a full disk would fail again as it closes."""
    with writing_to("a copy of the trace"):
        return opener(buffering=0)


def _append(copy: IO[bytes], data: bytes) -> None:
    with writing_to(f"a copy of the trace in {tempfile.gettempdir()}"):
        while data:
            data = data[copy.write(data) :]


class _Spool:
    """Keeps what a pipe has delivered in a nameless temporary file, and asks for more on demand."""

    def __init__(self, descriptor: int) -> None:
        self._pipe = os.fdopen(descriptor, "rb")
        self._copy = _temporary_file(tempfile.TemporaryFile)
        self._length = 0
        self._lock = threading.Lock()
        weakref.finalize(self, self._pipe.close)
        weakref.finalize(self, self._copy.close)

    def chunks(self) -> Iterator[bytes]:
        offset = 0
        while chunk := self._read(offset):
            offset += len(chunk)
            yield chunk

    def _read(self, offset: int) -> bytes:
        with self._lock:
            self._copy.seek(offset)
            if offset < self._length:
                return self._copy.read(CHUNK)
            chunk = self._pipe.read(CHUNK)
            _append(self._copy, chunk)
            self._length += len(chunk)
            return chunk


class Origin:
    """Whatever a trace is read from, as messages name it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._noted: set[str] = set()

    def note(self, message: str, label: str = "note") -> None:
        """Tell the user how the file is being read: once, however many passes there are."""
        if message not in self._noted:
            self._noted.add(message)
            print(f"{label}: {self.name}: {message}", file=sys.stderr)


class TraceFile(Origin):
    def __init__(self, path: str | Path) -> None:
        """`-` is standard input."""
        super().__init__("standard input" if path == "-" else str(path))
        self._path = Path(path).absolute()
        self._spool: _Spool | None = None
        try:
            self._spool = self._open_pipe(path)
        except OSError as error:
            raise self._unreadable(error) from None
        self.compression = compression_of(next(self._stored_chunks(), b""))
        self.head = next(self.chunks(), b"")[:HEAD]
        """The start of the content. Shorter than HEAD only where it is all of it."""

    def _open_pipe(self, path: str | Path) -> _Spool | None:
        if path == "-":
            if os.isatty(0):
                raise InputError("standard input is a terminal: pipe a trace in, or name a file")
            return _Spool(os.dup(0))
        mode = self._path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"{self.name}: a folder, not a trace file")
        return None if stat.S_ISREG(mode) else _Spool(os.open(path, os.O_RDONLY))

    def _unreadable(self, error: OSError) -> InputError:
        if isinstance(error, FileNotFoundError):
            if Path(f"{self._path}{UNFINISHED}").is_file():
                left = f"{self.name}{UNFINISHED}"
                return InputError(f"{self.name}: its run has not finished. {left} holds its start")
            return InputError(f"{self.name}: no such file")
        return InputError(f"{self.name}: cannot read it: {error.strerror}")

    def _stored_chunks(self, size: int = CHUNK) -> Iterator[bytes]:
        try:
            if self._spool:
                yield from self._spool.chunks()
                return
            with self._path.open("rb") as file:
                while chunk := file.read(size):
                    yield chunk
        except OSError as error:
            raise self._unreadable(error) from None

    def chunks(self, size: int = CHUNK) -> Iterator[bytes]:
        """The content from its start. Only a plain file is sure to come in chunks of `size`."""
        if self.compression:
            return decompress(self.name, self.compression, self._stored_chunks())
        return self._stored_chunks(size)

    @property
    def plain_file(self) -> Path | None:
        """The file that holds the content as it is, if one does."""
        return None if self._spool or self.compression else self._path

    def as_file(self) -> Path:
        """The content, for a reader that needs a file: a copy, if it is piped or compressed."""
        return self.plain_file or Path(self._copy.name)

    @cached_property
    def _copy(self) -> IO[bytes]:
        copy = _temporary_file(tempfile.NamedTemporaryFile)
        for chunk in self.chunks():
            _append(copy, chunk)
        return copy

    def at_offset(self, offset: int) -> str:
        """The start of a message about a place in the content."""
        return f"{self.name}, offset {offset:,}{' once unpacked' if self.compression else ''}"
