"""Tencent's block traces: seconds since 1970, sector, sectors, 1 for a write, volume."""

from traces.io.format import OWN_HEADER
from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.layout import UNUSED, Column, Layout, Role
from traces.text.names import plain
from traces.text.operations import IS_WRITE
from traces.text.reading import text_format
from traces.text.sample import GAP, Sample
from traces.text.scanner import SECTOR_BYTES

_REQUEST = GAP.join(("", r"\d+", r"\d+", "[01]", r"\d+"))
_HEADER = "timestampoffsetsizeiotypevolumeid"


def _header_line(sample: Sample) -> int:
    return next((line.number for line in sample.lines[:100] if plain(line.text) == _HEADER), 0)


def _look_like_bytes(sample: Sample) -> list[bool]:
    """For the offsets, and for the sizes. Some copies have been converted."""
    return [
        not any(int(each[-9:]) % SECTOR_BYTES for each in values if each.isdecimal())
        for values in sample.column_values(sample.fields, 3)[1:]
    ]


def _evidence(sample: Sample, options: ReadOptions) -> float:
    # With no header, five numbers could be anything, so they are known by their date: October 2018.
    has_header = _header_line(sample) > 0
    share = sample.share((r"[\d.]+" if has_header else r"153[89]\d{6}") + _REQUEST)
    if not share or len({*_look_like_bytes(sample)}) > 1:
        return 0
    return OWN_HEADER if has_header else share


def _layout(source: TraceFile, sample: Sample, options: ReadOptions) -> Layout:
    extent = (Role.SECTOR, Role.SECTORS)
    if all(_look_like_bytes(sample)):
        source.note("offsets and sizes are read as bytes, since all are multiples of 512")
        extent = (Role.OFFSET, Role.SIZE)
    columns = (UNUSED, *map(Column, (*extent, Role.WRITE, Role.DEVICE)))
    header = _header_line(sample)
    return Layout(columns, delimiter=sample.delimiter, ops=IS_WRITE, header_line=header)


FORMAT = text_format(
    "tencent",
    "Tencent's block storage: time,sector,sectors,0|1,volume",
    _evidence,
    _layout,
    is_guessed=True,
)
