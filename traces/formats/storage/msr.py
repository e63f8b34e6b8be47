"""The MSR Cambridge block traces: time, host, disk, Read or Write, offset, size, latency."""

from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.layout import UNUSED, Column, Layout, Role
from traces.text.reading import text_format
from traces.text.sample import GAP, SCIENTIFIC, Sample

_NUMBER = rf"(\d+(\.\d+)?|{SCIENTIFIC})"
_WORD = r'[^ \t,;"]+'
_REQUEST = rf"(read|write){GAP}{_NUMBER}{GAP}{_NUMBER}"
_FULL = rf"{_NUMBER}{GAP}{_WORD}{GAP}{_NUMBER}{GAP}{_REQUEST}{GAP}{_NUMBER}"
# Copies without host, disk and latency are known by their Windows timestamps.
_SHORT = rf"(\d{{18}}|\d[.,]\d+e\+17){GAP}{_REQUEST}"

_REQUEST_COLUMNS = (Column(Role.OP), Column(Role.OFFSET), Column(Role.SIZE))


def _layout(source: TraceFile, sample: Sample, options: ReadOptions) -> Layout:
    if sample.share(_SHORT) > sample.share(_FULL):
        return Layout((UNUSED, *_REQUEST_COLUMNS), delimiter=sample.delimiter)
    device = (Column(Role.DEVICE),) * 2
    return Layout((UNUSED, *device, *_REQUEST_COLUMNS, UNUSED), delimiter=sample.delimiter)


FORMAT = text_format(
    "msr",
    "MSR Cambridge: time,host,disk,Read|Write,offset,size,latency",
    lambda sample, _: sample.share(f"{_FULL}|{_SHORT}"),
    _layout,
)
