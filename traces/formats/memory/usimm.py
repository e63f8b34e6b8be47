"""USIMM's traces: instructions since the last line, R or W, the address, and a read's PC."""

from traces.io.read_options import ReadOptions
from traces.text.layout import Base, Column, Layout, Role
from traces.text.reading import text_format
from traces.text.sample import GAP, Sample

_HEX = "0x[0-9a-f]+"
_LINE = rf"\d+{GAP}(r{GAP}{_HEX}{GAP}{_HEX}|w{GAP}{_HEX})"
_COLUMNS = (
    *map(Column, (Role.GAP, Role.OP)),
    Column(Role.ADDRESS, Base.HEX),
    Column(Role.PC, Base.HEX),
)


def _evidence(sample: Sample, options: ReadOptions) -> float:
    """What sets it apart is that reads have a fourth field, and writes do not."""
    share = sample.share(_LINE)
    with_pc = sample.column_values(sample.fields, len(_COLUMNS))[1] if share else {}
    return share if {op.lower() for op in with_pc} & {*"rw"} == {"r"} else 0


FORMAT = text_format(
    "usimm",
    "USIMM: gap R 0xADDR 0xPC, or gap W 0xADDR",
    _evidence,
    lambda *_: Layout(_COLUMNS, optional=1),
    is_guessed=True,
)
