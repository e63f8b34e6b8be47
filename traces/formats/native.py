"""The native format, from any source. `traces.io.native` holds its reader and writer."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mustache_base.errors import InputError
from traces.events import Events
from traces.io.block_sizes import with_block_size
from traces.io.format import SIGNATURE, Format
from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.trace import Trace


def _evidence(source: TraceFile, options: ReadOptions) -> float:
    return SIGNATURE if source.head.startswith(b"PAR1") else 0


def _read(source: TraceFile, options: ReadOptions) -> Trace:
    from traces.io.native import read_native

    @contextmanager
    def stored() -> Iterator[Path]:
        path = source.as_file()  # Parquet is read from its end
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(str(path), source.name)) from None

    def batches() -> Iterator[Events]:
        with stored():
            yield from trace.batches()

    with stored() as path:
        trace = read_native(path)
    return with_block_size(Trace(source.name, trace.info, batches), source, options.block_size)


FORMAT = Format("native", "Parquet, from --record or `mustache trace`", _evidence, _read)
