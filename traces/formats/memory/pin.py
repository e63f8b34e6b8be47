"""Pin's pinatrace: `0xPC: R 0xADDR`, perhaps followed by a size and a value, or a thread."""

from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.layout import SEPARATORS, UNUSED, Base, Column, Layout, Role, split_fields
from traces.text.reading import text_format
from traces.text.sample import GAP, Sample

_START = rf'(0x[0-9a-f]+[: \t,;"]+|[0-9a-f]+:{GAP})[rw]{GAP}(0x)?[0-9a-f]+'
_THREAD = rf"{GAP}(tid|thread)[ _]?(id)?[:= \t]+\d+"
_LINE = rf"{_START}({_THREAD}|{GAP}\d+({GAP}\S+)?)?"
_COLUMNS = (Column(Role.PC, Base.HEX), Column(Role.OP), Column(Role.ADDRESS, Base.HEX))
_SEPARATORS = SEPARATORS + ":"


def _layout(source: TraceFile, sample: Sample, options: ReadOptions) -> Layout:
    if sample.share(_START + _THREAD):  # threads share their addresses
        return Layout(_COLUMNS, open_ended=True, separators=_SEPARATORS)
    if sample.width_by(lambda line: split_fields(line, None, _SEPARATORS)) <= len(_COLUMNS):
        return Layout(_COLUMNS, separators=_SEPARATORS)
    return Layout((*_COLUMNS, Column(Role.SIZE), UNUSED), optional=1, separators=_SEPARATORS)


FORMAT = text_format(
    "pin", "Pin's pinatrace: 0xPC: R 0xADDR", lambda sample, _: sample.share(_LINE), _layout
)
