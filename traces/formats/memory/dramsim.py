"""DRAMSim's traces: `0xADDR READ cycle`, or with commands such as `P_MEM_RD` and `IFETCH`."""

from traces.io.read_options import ReadOptions
from traces.text.layout import UNUSED, Base, Column, Layout, Role
from traces.text.reading import text_format
from traces.text.sample import ACCESS_SIZES, GAP, Sample

_LINE = rf"0x[0-9a-f]+{GAP}(read|write|ifetch|p_\w+){GAP}\d+"
_LAYOUT = Layout((Column(Role.ADDRESS, Base.HEX), Column(Role.OP), UNUSED))


def _evidence(sample: Sample, options: ReadOptions) -> float:
    """The last number could be a size, but sizes come back and cycles seldom do."""
    share = sample.share(_LINE)
    cycles = sample.column_values(sample.fields, 3)[2] if share else {}
    are_sizes = {*cycles} <= ACCESS_SIZES
    return share if len(cycles) > len(sample.rows) / 2 and not are_sizes else 0


FORMAT = text_format(
    "dramsim",
    "DRAMSim: 0xADDR READ|WRITE|IFETCH cycle",
    _evidence,
    lambda *_: _LAYOUT,
    is_guessed=True,
)
