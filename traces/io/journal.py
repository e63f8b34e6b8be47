"""A recording while it is being made: an Arrow stream, which a crash leaves readable to the cut.

Parquet is unreadable without its last bytes, so the native trace is made from this at the end.
"""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mustache_base.errors import InputError
from mustache_base.whole_files import writing_to
from traces.events import BATCH, WARMUP_END, Events
from traces.io import native
from traces.io.native import NativeWriter, RowBuffer, events_of
from traces.io.trace_file import UNFINISHED
from traces.trace import TraceInfo

FLUSH_SECONDS = 2
"""Bounds what is lost with a server that is killed, or that hangs."""


class JournalWriter:
    """Records to `path` plus UNFINISHED, and to `path` itself only on `finish`."""

    def __init__(self, path: Path, info: TraceInfo) -> None:
        self._path, self._info = path, info
        self._journal = path.with_name(path.name + UNFINISHED)
        self._rows, self._flushed = RowBuffer(BATCH, self._append), time.monotonic()
        header = json.dumps({"version": native.FORMAT_VERSION, **info.model_dump()})
        with writing_to(self._journal):
            self._file = pa.OSFile(str(self._journal), "wb")
            self._stream = pa.ipc.new_stream(
                self._file,
                native.SCHEMA.with_metadata({native.METADATA_KEY: header}),
                options=pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False),
            )
        # Arrow writes the schema with the first batch, and an idle core's structures have none.
        self._append(pa.RecordBatch.from_pylist([], native.SCHEMA))

    def write(
        self, events: Events, victims: NDArray[np.uint64], evicted: NDArray[np.bool_]
    ) -> None:
        self._rows.add(events, victims, evicted)
        ends_warmup = len(events) == 1 and events[0]["kind"] == WARMUP_END
        if ends_warmup or time.monotonic() - self._flushed > FLUSH_SECONDS:
            self._rows.flush()
            self._flushed = time.monotonic()

    def _append(self, rows: pa.RecordBatch) -> None:
        with writing_to(self._journal):
            self._stream.write_batch(rows)

    def finish(self) -> None:
        self._rows.flush()
        with NativeWriter(self._path, self._info) as writer, self._journal.open("rb") as file:
            for rows in pa.ipc.open_stream(file):
                victims = rows["victim"]
                evicted = victims.is_valid().to_numpy(zero_copy_only=False)
                writer.write(
                    events_of(rows, self._info, self._journal),
                    victims.fill_null(0).to_numpy(),
                    evicted,
                )
        self._file.close()
        self._journal.unlink()

    def abandon(self) -> None:
        """Keep every event so far, as far as the disk allows."""
        with suppress(InputError):
            self._rows.flush()
        self._file.close()


def read_journal(file: BinaryIO, name: str) -> tuple[TraceInfo, Iterator[Events]]:
    """The events end at the last whole batch."""
    try:
        stream = pa.ipc.open_stream(file)
    except (pa.ArrowException, OSError):
        raise InputError(f"{name}: an unfinished recording, cut off before any event") from None
    info = native.parse_info(stream.schema.metadata, stream.schema, name)

    def batches() -> Iterator[Events]:
        try:
            for rows in stream:
                rows.validate(full=True)
                yield events_of(rows, info, name)
        except (pa.ArrowException, OSError) as error:
            if file.read(1):
                raise InputError(f"{name}: damaged before its cut: {error}") from None

    return info, batches()
