"""Traces of page faults, and the call stacks that events have no room for."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from traces.events import Events
from traces.io.trace_file import TraceFile
from traces.text.decoding import decode
from traces.text.errors import quote
from traces.text.layout import Layout, Role
from traces.trace import Trace

_LOST = re.compile(r"#N/A|#[A-Z].{1,4}[!?]")  # a spreadsheet's mark for a value, and no comment


class CallStacks(NamedTuple):
    numbers: NDArray[np.int64]
    """For each fault, its place in `distinct`."""
    distinct: list[tuple[int, ...]]
    """PCs, innermost first. In order of first appearance."""


@dataclass(frozen=True)
class FaultTrace(Trace):
    """Each reference is a page fault: those that hit were never seen."""

    stacks: Callable[[Events], CallStacks] | None = None
    """Given the trace's first events, their stacks. None if it has no such column."""


def read_stacks(
    source: TraceFile, layout: Layout, column: int, block_size: int, events: Events
) -> CallStacks:
    """Pairs rows with `events` by PC and address, so rows that their reader left out are too."""
    pc_at, address_at, op_at = map(layout.roles.index, (Role.PC, Role.ADDRESS, Role.OP))
    distinct: dict[tuple[int, ...], int] = {}
    known: dict[str, int] = {}
    numbers = np.zeros(len(events), np.int64)
    rows = islice(enumerate(_lines(source), 1), layout.header_line, None)
    for i, wanted in enumerate(zip(events["pc"].tolist(), events["block"].tolist(), strict=True)):
        for line_number, line in rows:
            fields = layout.split(line)
            try:
                found = int(fields[pc_at], 16), int(fields[address_at], 16) // block_size
                text = fields[column]
            except (IndexError, ValueError):
                continue
            if (
                found != wanted
                or fields[op_at] not in layout.ops
                or any(fields[len(layout.columns) :])
                or (fields[0].startswith(layout.comments) and not _LOST.fullmatch(fields[0]))
            ):
                continue
            if text not in known:
                stack = _parse(text, f"{source.name}, line {line_number}")
                known[text] = distinct.setdefault(stack, len(distinct))
            numbers[i] = known[text]
            break
        else:
            raise InputError(
                f"{source.name}: fault {i + 1:,} has no row with a call stack. Check that every "
                "row has a trace column, and that the file is not being written"
            )
    return CallStacks(numbers, list(distinct))


def _lines(source: TraceFile) -> Iterator[str]:
    spare = b""
    for chunk in chain(decode(source.head, source.chunks()), [b"\n"]):
        whole, newline, spare = (spare + chunk).rpartition(b"\n")
        if newline:
            yield from whole.decode(errors="replace").split("\n")


def _parse(text: str, place: str) -> tuple[int, ...]:
    *frames, rest = text.split("|")
    try:
        stack = tuple(int(frame, 16) for frame in frames)
        if not rest and all(0 <= pc < 1 << 64 for pc in stack):
            return stack
    except ValueError:
        pass
    raise InputError(
        f"{place}: the call stack {quote(text)} is damaged or cut off. It should be hexadecimal "
        "PCs, each followed by |. Mend or delete the line"
    )
