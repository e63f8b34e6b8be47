"""The native trace format: Parquet, one row for each event. See docs/reference/formats.md."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from pydantic import ValidationError

from mustache_base.errors import InputError, describe
from mustache_base.whole_files import partial_name, writing_to
from traces.events import (
    BATCH,
    DIRTINESS,
    EVENT,
    INSTRUCTIONS,
    NO_CORE,
    REFERENCE,
    WARMUP_END,
    Access,
    Events,
)
from traces.io.trace_file import TraceFile
from traces.trace import Trace, TraceInfo

FORMAT_VERSION = 3
METADATA_KEY = "gem5-mustache"
ROW_GROUP = 1 << 18

EVENT_COLUMNS = ["block", "pc", "tick", "kind", "flags", "core", "access"]
SCHEMA = pa.schema(
    [pa.field(name, pa.from_numpy_dtype(EVENT[name]), nullable=False) for name in EVENT_COLUMNS]
    + [pa.field("victim", pa.uint64())]
)
_SCHEMAS = {
    1: pa.schema(field for field in SCHEMA if field.name not in ("core", "access")),
    2: SCHEMA,
    3: SCHEMA,
}
_INSTRUCTIONS = pa.field("instructions", pa.int32(), nullable=False)
"""A last column, in a trace that has them."""


def _with_instructions(schema: pa.Schema, info: TraceInfo) -> pa.Schema:
    return schema.append(_INSTRUCTIONS) if info.has_instructions else schema


class RowBuffer:
    """Gathers events, and hands them on as rows of `schema`, `size` at a time."""

    def __init__(
        self, size: int, hand_on: Callable[[pa.RecordBatch], None], schema: pa.Schema = SCHEMA
    ) -> None:
        self._hand_on, self._schema = hand_on, schema
        self._events = np.empty(size, EVENT)
        self._victims = np.empty(size, np.uint64)
        self._evicted = np.empty(size, bool)
        self._held = 0

    def add(
        self, events: Events, victims: NDArray[np.uint64] | None, evicted: NDArray[np.bool_] | None
    ) -> None:
        done = 0
        while done < len(events):
            count = min(len(events) - done, len(self._events) - self._held)
            source, target = slice(done, done + count), slice(self._held, self._held + count)
            self._events[target] = events[source]
            self._victims[target] = 0 if victims is None else victims[source]
            self._evicted[target] = False if evicted is None else evicted[source]
            done += count
            self._held += count
            if self._held == len(self._events):
                self.flush()

    def flush(self) -> None:
        held, self._held = self._held, 0
        if held:
            fields = _event_columns(self._schema).items()
            columns = {name: self._events[field][:held].copy() for name, field in fields}
            columns["victim"] = pa.array(self._victims[:held], mask=~self._evicted[:held])
            self._hand_on(pa.RecordBatch.from_pydict(columns, self._schema))


class NativeWriter:
    """Writes a trace that appears under its name whole, as its block ends, or not at all."""

    def __init__(self, path: Path, info: TraceInfo) -> None:
        self._path = path
        self._partial = partial_name(path)
        self._info = info
        self._counted = {"references": 0, "has_warmup": False}
        schema = _with_instructions(SCHEMA, info)
        self._rows = RowBuffer(ROW_GROUP, self._write_row_group, schema)
        with writing_to(path):
            self._writer = pq.ParquetWriter(
                self._partial,
                schema,
                compression="zstd",
                compression_level=9,
                use_dictionary=False,
                column_encoding={"tick": "DELTA_BINARY_PACKED"},
                write_page_checksum=True,
            )

    def write(
        self,
        events: Events,
        victims: NDArray[np.uint64] | None = None,
        evicted: NDArray[np.bool_] | None = None,
    ) -> None:
        """Append events. A recording also gives the victim of each event that `evicted` one."""
        self._rows.add(events, victims, evicted)

    def _write_row_group(self, rows: pa.RecordBatch) -> None:
        kinds = rows["kind"].to_numpy()
        self._counted["references"] += int(np.count_nonzero(kinds == REFERENCE))
        self._counted["has_warmup"] |= bool((kinds == WARMUP_END).any())
        with writing_to(self._path):
            self._writer.write_batch(rows)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: object) -> None:
        try:
            if error is None:
                self._rows.flush()
                header = {"version": FORMAT_VERSION, **self._info.model_dump(), **self._counted}
                with writing_to(self._path):
                    self._writer.add_key_value_metadata({METADATA_KEY: json.dumps(header)})
                    self._writer.close()
                    self._partial.replace(self._path)
        finally:
            self._partial.unlink(missing_ok=True)
            with suppress(OSError, pa.ArrowException):  # the disk may be full
                self._writer.close()


@contextmanager
def _parquet(path: Path, name: str) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False) as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{name}: damaged or cut-off Parquet file: {error}") from None


def parse_info(
    metadata: dict[bytes, bytes] | None, schema: pa.Schema, path: Path | str
) -> TraceInfo:
    text = (metadata or {}).get(METADATA_KEY.encode())
    if text is None:
        raise InputError(f"{path}: a Parquet file, but not a trace: no '{METADATA_KEY}' metadata")
    try:
        header = json.loads(text)
        version = header["version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: its '{METADATA_KEY}' metadata is damaged") from None
    if version not in list(_SCHEMAS):
        raise InputError(
            f"{path}: trace format version {version}; this release reads up to version "
            f"{FORMAT_VERSION}. Upgrade gem5-mustache."
        )
    try:
        info = TraceInfo.model_validate(header)
    except ValidationError as error:
        raise InputError(f"{path}: damaged metadata: {describe(error)}") from None
    if not schema.equals(expected := _with_instructions(_SCHEMAS[version], info)):
        names = ", ".join(expected.names)
        raise InputError(f"{path}: its columns are not those of a trace: {names}")
    return info


def _event_columns(schema: pa.Schema) -> dict[str, str]:
    """Each with the field of EVENT that it holds."""
    fields = {name: name for name in EVENT_COLUMNS} | {_INSTRUCTIONS.name: INSTRUCTIONS}
    return {name: field for name, field in fields.items() if name in schema.names}


def events_of(rows: pa.RecordBatch, info: TraceInfo, path: Path | str) -> Events:
    events = np.zeros(len(rows), EVENT)
    for name, field in _event_columns(rows.schema).items():
        events[field] = column = rows[name].to_numpy()
        if name == "core":
            column = column[column != NO_CORE]
        most = {"kind": DIRTINESS, "core": info.cores - 1, "access": max(Access)}.get(name)
        if most is not None and column.max(initial=0) > most:
            raise InputError(f"{path}: unknown event {name} {column.max()}")
    return events


def read_native(source: TraceFile) -> Trace:
    name = source.name
    with _parquet(source.as_file(), name) as file:  # Parquet is read from its end
        info = parse_info(file.metadata.metadata, file.schema_arrow, name)

    def batches() -> Iterator[Events]:
        with _parquet(source.as_file(), name) as file:
            missing, columns = file.metadata.num_rows, list(_event_columns(file.schema_arrow))
            for rows in file.iter_batches(BATCH, columns=columns, use_threads=False):
                missing -= len(rows)
                yield events_of(rows, info, name)
        if missing:  # page headers have no checksum, and Arrow passes over a page of unknown type
            raise InputError(f"{name}: damaged Parquet file: {missing:,} rows cannot be read")

    return Trace(name, info, batches)


def read_victims(path: Path) -> NDArray[np.uint64]:
    """The blocks that gem5 evicted or bypassed, in order."""
    with _parquet(path, str(path)) as file:
        victims: NDArray[np.uint64] = file.read(["victim"])["victim"].drop_null().to_numpy()
    return victims
