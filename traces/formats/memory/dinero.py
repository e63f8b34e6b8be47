"""Dinero's din: `2 4001a0`, and the extended form with a size, `i 4001a0 4`. All is hexadecimal."""

import re
import statistics

from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.layout import Base, Column, Layout, Role
from traces.text.operations import Op
from traces.text.reading import text_format
from traces.text.sample import GAP, HEX, Sample

_DIN = rf"[012]{GAP}{HEX}([ \t]+\S.*)?"
_EXTENDED = rf"(?-i:[rwim]){GAP}{HEX}{GAP}{HEX}"
_REQUEST = (Column(Role.OP), Column(Role.ADDRESS, Base.HEX))
_MEANINGS = (Op.READ, Op.WRITE, Op.EXECUTE)


def _evidence(sample: Sample, options: ReadOptions) -> float:
    """Many tables start with a small number, so this asks for more than a shape that fits."""
    rows = [re.split(GAP, row.bare.lower()) for row in sample.rows[:200]]
    rows = [row for row in rows if len(row) > 1 and re.fullmatch(HEX, row[1])]
    if {"i", "r"} <= {row[0] for row in rows}:
        return sample.share(_EXTENDED)
    if all(row[1].isdigit() for row in rows) or statistics.median(map(len, rows)) > 3:
        return 0
    # In some courses' traces, `2 0x1b` is a number of cycles between two references.
    fetched = [row[1] for row in rows if row[0] == "2"]
    if sum(each.startswith("0x") and len(each) <= 4 for each in fetched) > len(fetched) / 2:
        return 0
    return 0.99 * sample.share(_DIN)  # `0 0x1a` alone is an address list with no PCs


def _layout(source: TraceFile, sample: Sample, options: ReadOptions) -> Layout:
    if sample.share(_EXTENDED):
        ops = dict(zip("rwi", _MEANINGS, strict=True)) | {"m": Op.READ}  # "miscellaneous"
        return Layout((*_REQUEST, Column(Role.SIZE, Base.HEX)), ops=ops)
    # Whatever follows the address is a comment.
    return Layout(_REQUEST, open_ended=True, ops=dict(zip("012", _MEANINGS, strict=True)))


FORMAT = text_format(
    "dinero",
    "Dinero: 0|1|2 hexaddr for read|write|fetch, or r|w|i hexaddr hexsize",
    _evidence,
    _layout,
    is_guessed=True,
)
