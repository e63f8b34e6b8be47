"""Saves a trace in the format that the file's name asks for, whole or not at all."""

import gzip
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from mustache_base.whole_files import check_writable, whole_file
from traces.analysis.reuse import next_positions
from traces.events import BATCH, GLOBAL, KIND_NAMES, REFERENCE, Events
from traces.formats.oracle_general import RECORD
from traces.text.operations import EVENTS, WORDS
from traces.trace import Trace


def _refusal(trace: Trace, what: str, format_name: str) -> InputError:
    return InputError(
        f"{trace.name} has {what}, which {format_name} cannot hold; "
        "without them it would replay differently. Write a .parquet file."
    )


def _write_native(trace: Trace, path: Path) -> None:
    from traces.io.native import NativeWriter

    # The victims are not copied, so the result is no recording.
    with NativeWriter(path, trace.changed(recording=None).info) as writer:
        for events in trace.batches():
            writer.write(events)


def _ops(trace: Trace, events: Events) -> NDArray[np.int8]:
    """Each event's place in EVENTS. Being global matters only to a flush, which has none."""
    places = np.full((len(KIND_NAMES), 256, 256), -1, np.int8)
    places[*np.transpose(list(EVENTS.values()))] = range(len(EVENTS))
    found: NDArray[np.int8] = places[
        events["kind"], events["flags"] & ~np.uint8(GLOBAL), events["access"]
    ]
    if found.min(initial=0) < 0:
        kind = KIND_NAMES[events["kind"][found.argmin()]]
        raise _refusal(trace, f"{kind} events with no word for their operation", "CSV")
    return found


def _write_csv(trace: Trace, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import csv

    names = ["block", "op", *["pc"] * trace.info.has_pcs, *["core"] * trace.info.has_access]
    words = pa.array([WORDS[op].split()[0].upper() for op in EVENTS])
    style = csv.WriteOptions(include_header=False, quoting_style="none")
    with whole_file(path) as partial, partial.open("wb") as raw:
        is_packed = path.suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 6, raw, mtime=0) if is_packed else raw as file:
            file.write(",".join(names).encode() + b"\n")
            for events in trace.batches():
                columns = {name: events[name].copy() for name in names if name != "op"}
                table = pa.table(columns | {"op": words.take(_ops(trace, events))})
                csv.write_csv(table.select(names), file, style)


def _bare_blocks(trace: Trace, events: Events) -> NDArray[np.uint64]:
    if (kind := events["kind"].max(initial=REFERENCE)) != REFERENCE:
        raise _refusal(trace, f"{KIND_NAMES[kind]} events", "oracleGeneral")
    if trace.info.has_access and (events["core"].any() or events["access"].any()):
        raise _refusal(trace, "each reference's core and kind of access", "oracleGeneral")
    return events["block"].copy()


def _write_oracle_general(trace: Trace, path: Path) -> None:
    parts = (_bare_blocks(trace, events) for events in trace.batches())
    blocks = np.concatenate([np.zeros(0, np.uint64), *parts])
    following = next_positions(blocks)
    with whole_file(path) as partial, partial.open("wb") as file:
        for start in range(0, len(blocks), BATCH):
            ahead = following[start : start + BATCH]
            records = np.zeros(len(ahead), RECORD)
            records["id"], records["bytes"] = blocks[start : start + BATCH], 1
            records["next_use"] = np.where(ahead < 0, -1, ahead + 1)  # counted from 1
            file.write(records.tobytes())


_WRITERS: dict[str, Callable[[Trace, Path], None]] = {
    ".parquet": _write_native,
    ".csv": _write_csv,
    ".csv.gz": _write_csv,
    ".oracleGeneral": _write_oracle_general,
    ".oracleGeneral.bin": _write_oracle_general,
}
SUFFIXES = ", ".join(_WRITERS)


def write_trace(trace: Trace, path: Path, report: Callable[[int], None] = lambda _: None) -> int:
    """Returns the references written, and reports them as it goes. It checks the path first."""
    check_writable(path)
    count = 0

    def batches() -> Iterator[Events]:
        nonlocal count
        for events in trace.batches():
            count += int(np.count_nonzero(events["kind"] == REFERENCE))
            report(count)
            yield events

    for suffix, write in _WRITERS.items():
        if path.name.lower().endswith(suffix.lower()):
            write(trace.changed(batches), path)
            return count
    raise InputError(f"{path}: its ending chooses the format, and must be one of {SUFFIXES}")
