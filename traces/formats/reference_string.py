"""A textbook's reference string: `7, 0, 1, 2` or `A B C A`, with many blocks on a line."""

import itertools
import re
from collections.abc import Iterator

from mustache_base.errors import InputError
from traces.events import BATCH, Events, references
from traces.io.block_sizes import declared_block_size
from traces.io.format import NOT_A_TABLE, Format
from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.decoding import decode
from traces.text.errors import quote
from traces.text.sample import WORD
from traces.text.scanner import MAX_LINE
from traces.trace import Trace, TraceInfo

_FEWEST = 3  # blocks in a line, before it is taken for a string
_FEWEST_IF_WRAPPED = 8
_BLOCK = re.compile(r"0|[1-9][0-9]{0,19}|[A-Za-z]")


def _words(source: TraceFile, options: ReadOptions, whole: bool) -> Iterator[tuple[int, str]]:
    """Each with its line, which may be of any length. Only those of the head, unless `whole`."""
    gaps = r'\s,;"()\[\]{}\x1a' + re.escape(options.delimiter or "")
    token = re.compile(rf"\n|(?:#|//).*|[^{gaps}]+", re.ASCII)
    line, spare = 1, ""
    chunks = decode(source.head, source.chunks() if whole else [source.head])
    for chunk in itertools.chain(chunks, [b"\n"]):
        text, spare = spare + chunk.decode("latin-1"), ""
        for found in token.finditer(text):
            word = found[0]
            if word == "\n":
                line += 1
            elif found.end() == len(text):
                spare = word[:MAX_LINE]
            elif not word.startswith(("#", "//")):
                yield line, word


def _start(source: TraceFile, options: ReadOptions) -> tuple[list[str], list[list[str]]]:
    """The words of a title, or of a label such as `Pages:`, and then the first lines' words."""
    words = itertools.islice(_words(source, options, False), 1000)
    lines = [[word for _, word in line] for _, line in itertools.groupby(words, lambda w: w[0])]
    title: list[str] = []
    while lines and WORD.match(lines[0][0]):
        line = lines.pop(0)
        label = max((i + 1 for i, word in enumerate(line) if word[-1] in ":="), default=0)
        if not label or len(line) - label < _FEWEST:
            label = len(line)
            if lines and label == len(lines[0]):  # a table's header
                return [], []
        title += line[:label]
        lines[:0] = filter(None, [line[label:]])
    return title, lines


def _evidence(source: TraceFile, options: ReadOptions) -> float:
    if options.columns not in (None, "block", "key"):
        return 0
    _, lines = _start(source, options)
    words = [word for line in lines for word in line]
    if len(words) < _FEWEST or not all(map(_BLOCK.fullmatch, words)):
        return 0
    if len({word.isdigit() for word in words}) > 1:
        return 0
    # Several lines are a table, unless they are long and every number is short.
    if len(lines) > 1 and (len(lines[0]) < _FEWEST_IF_WRAPPED or max(map(len, words)) > 3):
        return 0
    return NOT_A_TABLE if options.columns else 0.9  # below a format that the line fits


def _read(source: TraceFile, options: ReadOptions) -> Trace:
    title, lines = _start(source, options)
    if title:
        source.note(f"{quote(' '.join(title))} taken as a title, not as data")
    has_letters = bool(lines) and lines[0][0].isalpha()
    pattern = re.compile("[A-Za-z]" if has_letters else "[0-9]{1,20}")

    def blocks() -> Iterator[int]:
        for line, word in itertools.islice(_words(source, options, True), len(title), None):
            if not pattern.fullmatch(word) or (not has_letters and int(word) >> 64):
                kind = "one letter" if has_letters else "a whole decimal number of 64 bits"
                raise InputError(f"{source.name}, line {line}: {quote(word)} is not {kind}")
            yield ord(word) if has_letters else int(word)

    def batches() -> Iterator[Events]:
        remaining = blocks()
        if not (batch := list(itertools.islice(remaining, BATCH))):
            raise InputError(f"{source.name}: holds no references")
        while batch:
            yield references(batch)
            batch = list(itertools.islice(remaining, BATCH))

    info = TraceInfo(block_size=declared_block_size(source, options.block_size))
    return Trace(source.name, info, batches)


FORMAT = Format(
    "reference-string",
    "blocks side by side, as in a textbook: 7,0,1,2 or A B C A",
    _evidence,
    _read,
    takes=("columns", "delimiter"),
    is_guessed=True,
)
