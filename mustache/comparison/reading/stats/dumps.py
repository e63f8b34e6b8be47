"""Splits a stats.txt into its dumps, whatever its compression and encoding."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mustache.comparison.metrics import Number
from mustache_base.bounded_files import MIB
from mustache_base.errors import InputError
from traces.io.trace_file import TraceFile
from traces.text.decoding import decode

MOST_LINE_MIB = 16
MOST_DUMP_MIB = 256
MOST_DUMP_LINES = 2_000_000
MOST_DUMPS = 100_000
_MOST_HELD = 64 * MIB

# Each starts with a literal, which `re` finds many times faster than a `^`.
_BORDER = re.compile(
    rb"---------- (Begin|End) Simulation Statistics(?: : ([^\n]{0,999}?))? {1,99}+-{10}"
)
_STATISTIC = re.compile(r"\n[ \t]*+([^\s#]\S*+)[ \t]++([^\s#]+)")
_HISTOGRAM = re.compile(r"\n[ \t]*([^\s#]\S*)[ \t]+(\|[^\n#]*)")
_NO_TICKS = re.compile(r"sim(?:Ticks|_ticks)[ \t]+0\s")
_NUMBER = re.compile(r"-?\d++(\.\d*+)?(e[-+]?\d+)?|-?nan|-?inf|no_value", re.I | re.A)


@dataclass(frozen=True)
class Dump:
    number: int
    """From 1."""
    label: str
    text: str
    whole: bool
    """Whether it has its closing line."""

    @cached_property
    def printed(self) -> dict[str, str]:
        """The first word after each statistic's name."""
        return dict(_STATISTIC.findall(self.text))

    def value(self, name: str) -> Number | None:
        """None for `nan`, `inf` and `no_value`."""
        text = self.printed[name]
        if not _NUMBER.fullmatch(text):
            raise InputError(
                f"{name[:200]} is '{text[:40]}' in dump {self.number}, which is not a number"
            )
        return _number(text)

    def count(self, name: str) -> Number:
        value = self.value(name)
        # Within these bounds no ratio of two counts overflows.
        if value is None or not (value == 0 or 1e-15 <= value < 2**64):
            text = self.printed[name][:40]
            raise InputError(f"{name} is {text} in dump {self.number}: not a count")
        return value

    def value_or_buckets(self, name: str) -> Number | list[Number | None] | None:
        """Ruby prints a whole histogram on one line, with a bar before each bucket."""
        if self.printed[name] != "|":
            return self.value(name)
        counts = re.findall(r"\|\s*(-?[0-9]+(?:\.[0-9]+)?|-?nan|-?inf)", self._histograms[name])
        return list(map(_number, counts))

    @cached_property
    def _histograms(self) -> dict[str, str]:
        return dict(_HISTOGRAM.findall(self.text))


def _number(text: str) -> Number | None:
    if text.isdigit() and len(text) <= 20:
        return int(text)
    return float(text) if text.lower() != "no_value" and math.isfinite(float(text)) else None


def read_dumps(path: Path) -> tuple[int, int, Iterable[Dump]]:
    """Their count, the number of the last one that covers any time, and the dumps.

    A file past a limit is refused before any dump is parsed. One of periodic dumps can be gigabytes
    long, so a large one is read twice and not held.
    """
    source, held, size, last_timed = TraceFile(path), [], 0, 1
    for dump in _split(source):
        size += len(dump.text)
        if size <= _MOST_HELD:
            held.append(dump)
        if not _NO_TICKS.search(dump.text):
            last_timed = dump.number
    return dump.number, last_timed, held if size <= _MOST_HELD else _split(source)


class _Stretch:
    """A dump's text as it is read, or that between two dumps."""

    def __init__(self, file: str, place: str) -> None:
        self._where = f"{file}: {place}"
        self._parts: list[bytes] = []
        self._size = self._lines = 0

    def add(self, text: bytes) -> None:
        self._parts.append(text)
        self._size += len(text)
        self._lines += text.count(b"\n")
        if self._size > MOST_DUMP_MIB * MIB:
            raise InputError(f"{self._where} is over the limit of {MOST_DUMP_MIB} MiB")
        if self._lines > MOST_DUMP_LINES:
            raise InputError(f"{self._where} is over the limit of {MOST_DUMP_LINES:,} lines")

    def text(self) -> str:
        return b"".join(self._parts).decode(errors="replace")


def _split(source: TraceFile) -> Iterator[Dump]:
    file = Path(source.name).name
    if not source.head:
        raise InputError(f"{file} is empty: gem5 never dumped its statistics")
    number, label, is_open = 0, "", False
    stretch = _Stretch(file, "the text before any dump")
    for lines in _whole_lines(file, decode(source.head, source.chunks())):
        start = 0
        for border in _BORDER.finditer(lines):
            stretch.add(lines[start : border.start()])
            if is_open:
                yield Dump(number, label, stretch.text(), whole=border[1] == b"End")
            elif border[1] == b"End":
                raise InputError(f"{file} has lost the start of dump {number + 1}")
            start, is_open = border.end(), border[1] == b"Begin"
            if is_open:
                number, label = number + 1, (border[2] or b"").decode(errors="replace")
            if number > MOST_DUMPS:
                raise InputError(f"{file} is over the limit of {MOST_DUMPS:,} dumps")
            stretch = _Stretch(file, f"{'' if is_open else 'the text after '}dump {number}")
        stretch.add(lines[start:])
    if is_open:
        yield Dump(number, label, stretch.text(), whole=False)
    elif not number:
        raise InputError(f"{file} has no dump: no line says 'Begin Simulation Statistics'")
    elif stretch.text().rstrip().rpartition("\n")[2].lstrip().startswith("-"):
        yield Dump(number + 1, "", "", whole=False)  # the file ends within its first line


def _whole_lines(file: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        lines, newline, tail = chunk.rpartition(b"\n")
        if newline:
            yield rest + lines + newline
            rest = b""
        rest += tail
        if len(rest) > MOST_LINE_MIB * MIB:
            raise InputError(f"{file} has a line over the limit of {MOST_LINE_MIB} MiB")
    yield rest
