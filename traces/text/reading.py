"""Reads a text trace, given its layout."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mustache_base.errors import InputError
from traces.events import NO_CORE
from traces.io.block_sizes import cache_block_size, declared_block_size
from traces.io.format import Format
from traces.io.read_options import DEFAULT_BLOCK_SIZE, ReadOptions
from traces.io.requests import (
    REQUEST,
    REQUEST_BATCH,
    Requests,
    closing_instructions,
    split_requests,
)
from traces.io.trace_file import Origin, TraceFile
from traces.text.decoding import decode
from traces.text.errors import explain
from traces.text.layout import BLANKS, INSTRUCTION_COUNTS, OPERATIONS, Layout, Role
from traces.text.operations import BESIDE_RFO, OPS, Op
from traces.text.sample import Sample, refuse_only_comments, sample_of
from traces.text.scanner import (
    BAD_LINES,
    BEGUN,
    COMMENTED_ROWS,
    DEVICES,
    LINE,
    MAX_LINE,
    Error,
    new_scanner,
    scan,
    words_of,
)
from traces.text.titles import lines_above_data
from traces.trace import Trace, TraceInfo

_FEWEST_NUMBERS = 10  # distinct, to judge a column by
_OF_CACHES = {Op.WALK, Op.PREFETCH, Op.WRITEBACK, Op.CLEAN_WRITEBACK}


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
        yield closing_instructions(self._scanner.counters[BEGUN])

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
        if error in (Error.VARIES, Error.INSTRUCTIONS):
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
        bad, commented, devices = self._scanner.counters[[BAD_LINES, COMMENTED_ROWS, DEVICES]]
        ops, note = self._layout.ops, self._source.note
        rows = dict(zip(words_of(self._layout), self._scanner.ops[:, 2].tolist(), strict=True))
        by_op = {op: sum(rows[word] for word in ops if ops[word] == op) for op in Op}
        if bad:
            plural = "s" * int(bad > 1)
            note(f"skipped {bad:,} bad line{plural}{extent}. The first was {self._first_bad}.")
        if devices > 1:
            note(f"holds {devices:,} devices, whose blocks are kept apart")
        if deletes := by_op[Op.DELETE]:
            note(f"rows that delete a block, and are no references: {deletes:,}")
        if unknown := by_op[Op.UNKNOWN]:
            note(f"rows that name no operation, and are taken as reads: {unknown:,}")
        if rows.get("write") and ops["write"] == Op.WRITEBACK:
            note(f"rows of WRITE, which are write-backs as in ChampSim's logs: {rows['write']:,}")
        elif rows.get("write") and rows.get("rfo"):
            note("WRITE is read as a store. For a write-back, give its column champsim_type")
        if commented:
            note(f"left out as comments, though shaped like rows: {commented:,} lines")


def _op_words(sample: Sample, layout: Layout) -> set[str]:
    """Those that the sample's rows have for their operations."""
    rows = (layout.split(row.text.lower()) for row in sample.rows)
    columns = [index for index, role in enumerate(layout.roles) if role in OPERATIONS]
    return {word for i in columns for row in rows for word in row[i : i + 1]} & {*layout.ops}


def _note_numbered_blocks(source: TraceFile, sample: Sample, layout: Layout) -> None:
    """A program's addresses are large, or mostly aligned. Identifiers are neither."""
    at = layout.roles.index(Role.ADDRESS)
    fields = {value for row in sample.body for value in layout.split(row.text)[at : at + 1]}
    digits = [value.lower().removeprefix("0x").lstrip("0") for value in fields]
    odd = sum(each.endswith((*"13579bdf",)) for each in digits)
    if len(digits) >= _FEWEST_NUMBERS and max(map(len, digits)) <= 5 and odd > len(digits) / 4:
        source.note(
            f"its addresses are small and unaligned, and {DEFAULT_BLOCK_SIZE} of them make one "
            "block. If they are block numbers, give --block-size 1."
        )


def _read(source: TraceFile, options: ReadOptions, layout: Layout, takes_radix: bool) -> Trace:
    sample = sample_of(source.head)
    if sample.is_whole and layout.comments:
        refuse_only_comments(source)
    lines_above = lines_above_data(source, sample, layout, options.columns is not None)
    words = _op_words(sample, layout)
    if "rfo" in words and layout.ops == OPS:
        layout = replace(layout, ops=BESIDE_RFO)
    ops = {layout.ops[word] for word in words}
    if {Role.BLOCK, Role.KEY} & set(layout.roles):
        as_addresses = layout.describe().replace("block", "address")
        advice = f" If they are byte addresses, give --columns {as_addresses}."
        divisor = 1
        size = declared_block_size(
            source, options.block_size, advice * (Role.BLOCK in layout.roles)
        )
    elif "rfo" in words or ops & _OF_CACHES:
        size = divisor = cache_block_size(source, options.block_size)
    else:
        size = divisor = options.block_size or DEFAULT_BLOCK_SIZE
        if options.block_size is None and Role.ADDRESS in layout.roles:
            _note_numbered_blocks(source, sample, layout)

    def requests() -> Iterator[Requests]:
        reader = TextReader(source, layout, divisor, options.skip_bad_lines, takes_radix)
        return reader.requests(decode(source.head, source.chunks()), lines_above)

    has_cores = Role.CORE in layout.roles
    # A policy sizes its tables by the cores, and the last of them may first appear at the end.
    cores = (batch["core"] for batch in (requests() if has_cores else ()))
    info = TraceInfo(
        block_size=size,
        has_pcs=Role.PC in layout.roles or Op.INSTRUCTION in ops,
        has_instructions=bool(ops & {Op.INSTRUCTION, Op.EXECUTE})
        or any(role in INSTRUCTION_COUNTS for role in layout.roles),
        has_access=has_cores,
        cores=1 + max((int(each[each != NO_CORE].max(initial=0)) for each in cores), default=0),
    )
    return Trace(source.name, info, lambda: split_requests(source, requests(), divisor))


def text_format(
    name: str,
    summary: str,
    evidence: Callable[[Sample, ReadOptions], float],
    layout: Callable[[TraceFile, Sample, ReadOptions], Layout],
    takes: tuple[str, ...] = (),
    is_guessed: bool = False,
) -> Format:
    """A format that the scanner reads, once `layout` has said what its columns are."""

    def layout_of(source: TraceFile, options: ReadOptions) -> Layout:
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
