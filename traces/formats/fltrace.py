"""fltrace's page faults: `tstamp,ip,addr,pages,flags,tid[,regs],trace`, one reference a row."""

from dataclasses import replace
from functools import partial

from traces.call_stacks import FaultTrace, read_stacks
from traces.io.format import OWN_HEADER
from traces.io.read_options import DEFAULT_BLOCK_SIZE, ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.layout import UNUSED, Base, Column, Layout, Role
from traces.text.names import plain
from traces.text.operations import Op
from traces.text.reading import text_format
from traces.text.sample import GAP, HEX, Sample, sample_of

_LINE = GAP.join((r"[\d.]+", HEX, HEX, r"\d+", r"\d+", r"\d+", r".*0x[0-9a-f]+\|.*"))
_USED = {
    "ip": Column(Role.PC, Base.HEX),
    "addr": Column(Role.ADDRESS, Base.HEX),
    "flags": Column(Role.OP),
}
_FIRST_TOUCH = 32
# 3 is a write to a write-protected page.
_FLAGS = {
    str(kind + extra): Op.WRITE if kind else Op.READ
    for kind in (0, 1, 3)
    for extra in (0, _FIRST_TOUCH)
}


def _header(sample: Sample) -> tuple[int, list[str]] | None:
    for line in sample.lines[:100]:
        names = [plain(name) for name in sample.fields(line.text)]
        if all(names.count(name) == 1 for name in (*_USED, "pages")):
            while not names[-1]:
                names.pop()
            return line.number, names
    return None


def _names(sample: Sample) -> tuple[int, list[str]]:
    """The header's line, or 0 if there is none, and the columns."""
    registers = [""] * (sample.width > 7)
    return _header(sample) or (0, ["", "ip", "addr", "pages", "flags", "", *registers, "trace"])


def _layout(source: TraceFile, sample: Sample, options: ReadOptions) -> Layout:
    number, names = _names(sample)
    columns = tuple(_USED.get(name, UNUSED) for name in names)
    return Layout(columns, delimiter=sample.delimiter, ops=_FLAGS, header_line=number)


_ROWS = text_format(
    "fltrace",
    "fltrace's page faults: tstamp,ip,addr,pages,flags,tid,trace",
    lambda sample, _: OWN_HEADER if _header(sample) else sample.share(_LINE),
    _layout,
)


def _read(source: TraceFile, options: ReadOptions) -> FaultTrace:
    trace, sample = _ROWS.read(source, options), sample_of(source.head)
    (number, names), stacks = _names(sample), None
    seen = dict(zip(names, sample.column_values(sample.fields, len(names), number), strict=True))
    if set(seen["ip"]) == {"0"}:  # fltrace knows the PC only on a patched kernel
        trace = trace.changed(has_pcs=False)
    if any(pages.isdecimal() and int(pages) > 1 for pages in seen["pages"]):
        source.note("some rows stand for a run of pages. Only the page at addr is read")
    if "trace" in names:
        layout, size = _layout(source, sample, options), options.block_size or DEFAULT_BLOCK_SIZE
        stacks = partial(read_stacks, source, layout, names.index("trace"), size)
    return FaultTrace(trace.name, trace.info, trace.batches, stacks)


FORMAT = replace(_ROWS, read=_read)
