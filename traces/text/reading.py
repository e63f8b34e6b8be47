"""Reads a text trace, given its layout."""

import itertools
import re
from collections.abc import Callable, Iterator

import numpy as np

from mustache_base.errors import InputError
from traces.io.block_sizes import declared_block_size
from traces.io.read_options import DEFAULT_BLOCK_SIZE, ReadOptions
from traces.io.registry import Format
from traces.io.requests import REQUEST, REQUEST_BATCH, Requests, split_requests
from traces.io.source import Origin, Source
from traces.text.decoding import decode
from traces.text.errors import explain
from traces.text.layout import BLANKS, OPERATIONS, Layout, Role
from traces.text.operations import Op
from traces.text.sample import Sample, refuse_only_comments, sample_of
from traces.text.scanner import (
    BAD_LINES,
    COMMENTED_ROWS,
    DELETES,
    DEVICES,
    LINE,
    MAX_LINE,
    UNKNOWN_OPS,
    Error,
    new_scanner,
    scan,
)
from traces.text.titles import lines_above_data
from traces.trace import Trace, TraceInfo


class TextReader:
    """One pass over a text trace."""

    def __init__(
        self, source: Origin, layout: Layout, block_size: int, skip_bad: bool, takes_radix: bool
    ) -> None:
        self._source = source
        self._layout = layout
        self._skip_bad = skip_bad
        self._takes_radix = takes_radix
        self._scanner = new_scanner(layout, block_size)
        self._requests = np.empty(REQUEST_BATCH, REQUEST)
        self._first_bad = ""
        self._ignored = re.compile(f"^(?:{layout.ignored}).*".encode(), re.MULTILINE)

    @property
    def _line(self) -> int:
        """The number of the line that is next to be read."""
        return int(self._scanner.counters[LINE]) + 1

    def requests(self, chunks: Iterator[bytes], lines_above: int) -> Iterator[Requests]:
        """Each batch is overwritten by the next."""
        latest = spare = b""
        try:
            for chunk in itertools.chain(chunks, [None]):
                text = spare + (b"\n" if chunk is None else chunk)
                start, end = 0, text.rfind(b"\n") + 1
                while self._line <= lines_above and start < end:
                    start = text.index(b"\n", start) + 1
                    self._scanner.counters[LINE] += 1
                yield from self._scan(text, start, end)
                if chunk is None and spare.strip(BLANKS.encode()):
                    self._check_last_line(latest, spare)
                latest, spare = text if end else latest, text[end:]
                if len(spare) > MAX_LINE:
                    raise self._refusal(Error.LINE_LENGTH, spare, 0)
        except GeneratorExit:  # the caller wants only the start of the trace
            self._report(f" in the first {self._line - 1:,}")
            raise
        self._report("")

    def _scan(self, text: bytes, at: int, end: int) -> Iterator[Requests]:
        if self._layout.ignored:  # emptied, so that lines keep their numbers
            text = self._ignored.sub(b"", text[at:end])
            at, end = 0, len(text)
        array = np.frombuffer(text, np.uint8, end)
        while at < end:
            # The first bad line always stops the scanner, so that it can be explained.
            skip = bool(self._first_bad)
            code, at, count = scan(self._scanner, array, at, self._requests, skip)
            yield self._requests[:count]
            if code:
                error = Error(code)
                if not self._skip_bad or error >= Error.LINE_LENGTH:
                    raise self._refusal(error, text, at)
                self._first_bad = f"line {self._line}: {self._explain(error, text, at)}"

    def _explain(self, error: Error, text: bytes, at: int) -> str:
        return explain(error, self._layout, self._scanner, text, at, self._takes_radix)

    def _refusal(self, error: Error, text: bytes, at: int) -> InputError:
        cause = self._explain(error, text, at)
        if error == Error.VARIES:
            fix = "Only the columns that --columns lists are used."
        elif error == Error.EXPANSION:
            fix = "Check the row, and --block-size."
        elif error >= Error.LINE_LENGTH:
            fix = "Check the file, and --format or --columns."
        else:
            fix = f"{self._layout.advice} --skip-bad-lines leaves such lines out.".lstrip()
        return InputError(f"{self._source.name}, line {self._line}: {cause}. {fix}")

    def _check_last_line(self, before: bytes, last: bytes) -> None:
        """A cut inside the last number leaves a valid line, which only its length betrays."""
        lines = [*before[-4096:].split(b"\n")[1:-1], last]
        rows = [self._layout.split(line.decode(errors="replace")) for line in lines]
        width, roles = len(rows[-1]), self._layout.roles
        if not 0 < width <= len(roles) or roles[width - 1] in (Role.UNUSED, *OPERATIONS):
            return
        lengths = [len(row[width - 1]) for row in rows if len(row) >= width]
        if len(lengths) > 8 and lengths[-1] < min(lengths[:-1]):
            self._source.note(
                f"line {self._line - 1} has no newline, and ends shorter than the lines above it: "
                "the file may be cut off"
            )

    def _report(self, extent: str) -> None:
        bad, commented, devices, deletes, unknown = self._scanner.counters[
            [BAD_LINES, COMMENTED_ROWS, DEVICES, DELETES, UNKNOWN_OPS]
        ].tolist()
        if bad:
            plural = "s" * (bad > 1)
            self._source.note(
                f"skipped {bad:,} bad line{plural}{extent}. The first was {self._first_bad}."
            )
        if devices > 1:
            self._source.note(f"holds {devices:,} devices, whose blocks are kept apart")
        if deletes:
            self._source.note(f"rows that delete a block, and are no references: {deletes:,}")
        if unknown:
            self._source.note(f"rows that name no operation, and are taken as reads: {unknown:,}")
        if commented:
            self._source.note(f"left out as comments, though shaped like rows: {commented:,} lines")


def _has_pcs(sample: Sample, layout: Layout) -> bool:
    fetches = {word for word, op in layout.ops.items() if op == Op.INSTRUCTION}
    if Role.PC in layout.roles or not fetches:
        return Role.PC in layout.roles
    return any(fetches.intersection(layout.split(row.text.lower())[:1]) for row in sample.rows)


def _read(source: Source, options: ReadOptions, layout: Layout, takes_radix: bool) -> Trace:
    sample = sample_of(source.head)
    if sample.is_whole and layout.comments:
        refuse_only_comments(source)
    lines_above = lines_above_data(source, sample, layout, options.columns is not None)
    if {Role.BLOCK, Role.KEY} & set(layout.roles):
        as_addresses = layout.describe().replace("block", "address")
        advice = f" If they are byte addresses, give --columns {as_addresses}."
        divisor = 1
        size = declared_block_size(
            source, options.block_size, advice * (Role.BLOCK in layout.roles)
        )
    else:
        size = divisor = options.block_size or DEFAULT_BLOCK_SIZE

    def requests() -> Iterator[Requests]:
        reader = TextReader(source, layout, divisor, options.skip_bad_lines, takes_radix)
        return reader.requests(decode(source.head, source.chunks()), lines_above)

    info = TraceInfo(block_size=size, has_pcs=_has_pcs(sample, layout))
    return Trace(source.name, info, lambda: split_requests(source.name, requests(), divisor))


def text_format(
    name: str,
    summary: str,
    evidence: Callable[[Sample, ReadOptions], float],
    layout: Callable[[Source, Sample, ReadOptions], Layout],
    takes: tuple[str, ...] = (),
    is_guessed: bool = False,
) -> Format:
    """A format that the scanner reads, once `layout` has said what its columns are."""

    def layout_of(source: Source, options: ReadOptions) -> Layout:
        return layout(source, sample_of(source.head), options)

    return Format(
        name,
        summary,
        lambda source, options: evidence(sample_of(source.head), options),
        lambda source, options: _read(
            source, options, layout_of(source, options), "radix" in takes
        ),
        (*takes, "skip_bad_lines"),
        lambda source, options: layout_of(source, options).describe(),
        is_guessed,
    )
