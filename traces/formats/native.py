"""The native format, from any source. `traces.io.native` holds its reader and writer."""

from traces.io.block_sizes import with_block_size
from traces.io.format import SIGNATURE, Format
from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.trace import Trace


def _evidence(source: TraceFile, options: ReadOptions) -> float:
    return SIGNATURE if source.head.startswith(b"PAR1") else 0


def _read(source: TraceFile, options: ReadOptions) -> Trace:
    from traces.io.native import read_native

    return with_block_size(read_native(source), source, options.block_size)


FORMAT = Format("native", "Parquet, from --record or `mustache trace`", _evidence, _read)
