"""Binary files of fixed-size records."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from traces.io.trace_file import TraceFile

_SAMPLE = 256


def first_records(source: TraceFile, record: np.dtype[np.void]) -> NDArray[np.void]:
    """Enough records to detect the format from."""
    return np.frombuffer(source.head, record, min(_SAMPLE, len(source.head) // record.itemsize))


def count_records(source: TraceFile, record: np.dtype[np.void]) -> int | None:
    """The number of records, where the file's size gives it. Refuses a cut-off file at once."""
    if source.plain_file is None:
        return None
    count, spare = divmod(source.plain_file.stat().st_size, record.itemsize)
    if spare:
        raise _cut_off(source, count * record.itemsize, spare, record)
    return count


def read_records(
    source: TraceFile, record: np.dtype[np.void], most: int
) -> Iterator[tuple[int, NDArray[np.void]]]:
    """Up to `most` records at a time, each batch with its offset in bytes."""
    offset, spare = 0, b""
    for chunk in source.chunks(most * record.itemsize):
        data = spare + chunk
        records = np.frombuffer(data, record, len(data) // record.itemsize)
        for start in range(0, len(records), most):
            yield offset + start * record.itemsize, records[start : start + most]
        offset += records.nbytes
        spare = data[records.nbytes :]
    if spare:
        raise _cut_off(source, offset, len(spare), record)


def _cut_off(source: TraceFile, offset: int, spare: int, record: np.dtype[np.void]) -> InputError:
    return InputError(
        f"{source.at_offset(offset)}: cut off {spare} bytes into a {record.itemsize}-byte record. "
        f"Fetch the file again, or keep its first {offset} bytes."
    )
