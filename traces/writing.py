"""Saves a trace in the format that the file's name asks for, whole or not at all."""

import gzip
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mustache_base.errors import InputError
from mustache_base.whole_files import check_writable, whole_file
from traces.analysis.reuse import next_positions
from traces.events import BATCH, KIND_NAMES, REFERENCE, WRITE, Events
from traces.formats.oracle_general import RECORD
from traces.trace import Trace


def _only_references(trace: Trace, format_name: str) -> Iterator[Events]:
    for events in trace.batches():
        if (kind := events["kind"].max(initial=REFERENCE)) != REFERENCE:
            raise InputError(
                f"{trace.name} has {KIND_NAMES[kind]} events, which {format_name} cannot hold; "
                "without them it would replay differently. Write a .parquet file."
            )
        if trace.info.has_access and (events["core"].any() or events["access"].any()):
            raise InputError(
                f"{trace.name} gives each reference's core and kind of access, which "
                f"{format_name} cannot hold. Write a .parquet file."
            )
        yield events


def _write_native(trace: Trace, path: Path) -> int:
    from traces.io.native import NativeWriter

    count = 0
    # The victims are not copied, so the result is no recording.
    info = trace.info.model_copy(update={"recording": None})
    with NativeWriter(path, info) as writer:
        for events in trace.batches():
            writer.write(events)
            count += int(np.count_nonzero(events["kind"] == REFERENCE))
    return count


def _write_csv(trace: Trace, path: Path) -> int:
    import pyarrow as pa
    from pyarrow import csv

    names = ["block", "op", "pc"] if trace.info.has_pcs else ["block", "op"]
    style = csv.WriteOptions(include_header=False, quoting_style="none")
    count = 0
    with whole_file(path) as partial, partial.open("wb") as raw:
        is_packed = path.suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 6, raw, mtime=0) if is_packed else raw as file:
            file.write(",".join(names).encode() + b"\n")
            for events in _only_references(trace, "CSV"):
                ops = pa.array(["R", "W"]).take(events["flags"] & WRITE)
                columns = {"block": events["block"].copy(), "op": ops, "pc": events["pc"].copy()}
                csv.write_csv(pa.table(columns).select(names), file, style)
                count += len(events)
    return count


def _write_oracle_general(trace: Trace, path: Path) -> int:
    batches = _only_references(trace, "oracleGeneral")
    blocks = np.concatenate([np.zeros(0, np.uint64), *(each["block"].copy() for each in batches)])
    following = next_positions(blocks)
    with whole_file(path) as partial, partial.open("wb") as file:
        for start in range(0, len(blocks), BATCH):
            ahead = following[start : start + BATCH]
            records = np.zeros(len(ahead), RECORD)
            records["id"], records["bytes"] = blocks[start : start + BATCH], 1
            records["next_use"] = np.where(ahead < 0, -1, ahead + 1)  # counted from 1
            file.write(records.tobytes())
    return len(blocks)


_WRITERS: dict[str, Callable[[Trace, Path], int]] = {
    ".parquet": _write_native,
    ".csv": _write_csv,
    ".csv.gz": _write_csv,
    ".oracleGeneral": _write_oracle_general,
    ".oracleGeneral.bin": _write_oracle_general,
}
SUFFIXES = ", ".join(_WRITERS)


def write_trace(trace: Trace, path: Path) -> int:
    """Returns the number of references written. The path is checked before the trace is read."""
    check_writable(path)
    for suffix, write in _WRITERS.items():
        if path.name.lower().endswith(suffix.lower()):
            return write(trace, path)
    raise InputError(f"{path}: its ending chooses the format, and must be one of {SUFFIXES}")
