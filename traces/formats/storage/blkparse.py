"""blkparse's usual output: device, CPU, number, time, PID, action, flags, sector + sectors.

A request has a line for each step on its way to the disk, so only one action is read.
"""

import itertools
import re

from traces.io.format import NOT_A_TABLE
from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.layout import UNUSED, Column, Layout, Role
from traces.text.operations import Op
from traces.text.reading import text_format
from traces.text.sample import Sample

_GAP = r"[ \t]+"
_START = _GAP.join((r"[ \t]*\d+,\d+", r"\d+", r"\d+", r"\d+\.\d+", r"\d+", ""))
_EVENT = re.compile(rf"{_START}([A-Za-z]{{1,2}}){_GAP}")
_SUMMARY = (
    r"(CPU\d+|Total|Throughput|Events) \(|Skips:|Input file "
    r"|[ \t]*(PC )?(Reads?|IO unplugs)\b[ A-Za-z.]*:"
)
_ACTIONS = {"Q": "queued", "D": "issued", "C": "completed", "I": "inserted"}  # by preference

# A flush first; the operation; then forced access, read-ahead, synchronous and metadata.
_OPS = {
    "".join((flush, letter, *flags)): op
    for letter, op in {"r": Op.READ, "w": Op.WRITE, "d": Op.DELETE}.items()
    for flush, *flags in itertools.product(*(("", flag) for flag in "ffasm"))
}
_REQUEST = (Column(Role.OP), Column(Role.SECTOR), UNUSED, Column(Role.SECTORS))
_COLUMNS = (Column(Role.DEVICE), *[UNUSED] * 5, *_REQUEST)


def _actions(sample: Sample) -> set[str]:
    return {event[1] for row in sample.rows if (event := _EVENT.match(row.text))}


def _evidence(sample: Sample, options: ReadOptions) -> float:
    share = sample.share(rf"{_EVENT.pattern}.*")
    return NOT_A_TABLE if share and len(_actions(sample) & {*_ACTIONS}) > 1 else share


def _layout(source: TraceFile, sample: Sample, options: ReadOptions) -> Layout:
    actions = _actions(sample)
    action = next((each for each in _ACTIONS if each in actions), "Q")
    if actions != {action}:
        source.note(f"each request is read once, as it is {_ACTIONS[action]} (action {action})")
    other_action = rf"(?!{action}[ \t])[A-Za-z]{{1,2}}[ \t]"
    # A flush, or a command for the device itself.
    no_data = rf"{action}{_GAP}(F?N|[A-Z]+{_GAP}(\d+{_GAP})?([\[(]|\+ 0\b))"
    ignored = f"{_START}({other_action}|{no_data})|{_SUMMARY}"
    return Layout(_COLUMNS, open_ended=True, separators="", ops=_OPS, ignored=ignored)


FORMAT = text_format(
    "blkparse", "blkparse: 8,0 cpu number time pid Q R sector + sectors", _evidence, _layout
)
