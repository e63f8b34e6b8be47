"""The first lines of a text file, from which its format and layout are worked out."""

import copy
import re
import statistics
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

from mustache_base.errors import InputError
from traces.io.trace_file import HEAD, TraceFile
from traces.text.decoding import decode
from traces.text.layout import BLANKS, SEPARATORS, split_fields

_ROWS = 1000
DELIMITERS = "\t;,"  # in order of preference
_COMMENT = re.compile(r"(#|//|==\d|--\d|\*\*\d)")

WORD = re.compile(r"(?<![^\W_])(?![0-9a-fA-F]+\b)[^\W\d_]{3,}")
"""The start of a word that cannot be a number."""

# Pieces of the patterns that lines are matched against, without regard to case.
GAP = r'[ \t,;"]+'
HEX = r"(?:0x)?[0-9a-f]+"
SCIENTIFIC = r"\d+(?:[.,]\d+e\+?|e\+)\d+"  # detected as a number, so that the refusal is exact
ACCESS_SIZES = {str(1 << bits) for bits in range(13)}


class Line(NamedTuple):
    number: int
    text: str

    @property
    def bare(self) -> str:
        """Without the padding and empty cells around it, or a comment after it."""
        return re.split(r"\s#", self.text.strip(BLANKS + ',;"'))[0].rstrip(BLANKS + ',;"')

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text.lstrip(BLANKS + '"')))


class Sample:
    def __init__(self, head: bytes) -> None:
        text = b"".join(decode(head, [head])).decode(errors="replace")
        self.is_whole = len(head) < HEAD
        whole = text.split("\n")[: None if self.is_whole else -1]
        self.unended_line = len(whole) if self.is_whole else 0
        """The number of the line after the last newline, which may have been cut off."""
        self.separators = SEPARATORS
        start = text[:1024]
        self.is_binary = start.count("\0") > len(start) / 8 and "\0" in start[:16].split("\n")[0]
        self.lines: list[Line] = []
        """All but the blank ones."""
        self.rows: list[Line] = []
        """All but the blank ones and comments."""
        for line in map(Line._make, enumerate([] if self.is_binary else whole, 1)):
            if line.text.strip(BLANKS + ',;"'):
                self.lines.append(line)
                self.rows += [] if line.is_comment else [line]
            if len(self.rows) == _ROWS:
                break

    @cached_property
    def _bare_rows(self) -> list[str]:
        # No layout's pattern needs more of a line, and a long one would be slow to match.
        return [row.bare[:512] for row in self.rows[:200]]

    def share(self, pattern: str) -> float:
        """The share of rows that match, not counting prose; 0 where it is under half."""
        matches = re.compile(pattern, re.IGNORECASE | re.ASCII).fullmatch
        verdicts = [
            bool(matches(row))
            for row in self._bare_rows
            if matches(row) or not (WORD.match(row) or not re.search(r"\d", row))
        ]
        share = statistics.fmean(verdicts or [0])
        return share if share >= 0.5 else 0

    @cached_property
    def body(self) -> list[Line]:
        """Rows that are well below any title."""
        rows = [row for row in self.rows if re.search(r"\d", row.text)]
        rows = rows if len(rows) > len(self.rows) / 4 else self.rows  # keys need hold no digit
        return rows[len(rows) // 2 :][:50]

    @cached_property
    def delimiter(self) -> str | None:
        unquoted = [re.sub('"[^"]*"', "", row.text) for row in self.body] or [""]

        def usual_count(delimiter: str) -> int:
            return statistics.median_high(row.count(delimiter) for row in unquoted)

        # A bar also ends each frame of a stack trace, so it is the last resort.
        return next(filter(usual_count, (max(DELIMITERS, key=usual_count), "|")), None)

    @property
    def is_table(self) -> bool:
        """Whether most rows have the same number of fields."""
        usual = self.width
        return sum(len(self.fields(row.text)) == usual for row in self.body) > len(self.body) / 2

    def fields(self, text: str) -> list[str]:
        return split_fields(text, self.delimiter, self.separators)

    def divided_at(self, delimiter: str | None, separators: str = SEPARATORS) -> "Sample":
        """The same lines, with this in place of the guessed delimiter."""
        other = copy.copy(self)
        other.delimiter, other.separators = delimiter, separators
        other.width = other.width_by(other.fields)
        return other

    def column_values(
        self, split: Callable[[str], list[str]], width: int, below: int = 0, optional: int = 0
    ) -> list[dict[str, Line]]:
        """For each column, its distinct values with the first row that holds each."""
        columns: list[dict[str, Line]] = [{} for _ in range(width)]
        for row in self.rows:
            if row.number > below and len(fields := split(row.text)) >= width - optional:
                for seen, value in zip(columns, fields, strict=False):
                    seen.setdefault(value, row)
        return columns

    def width_by(self, split: Callable[[str], list[str]]) -> int:
        """The usual number of fields in a row."""
        return statistics.mode([len(split(row.text)) for row in self.body] or [0])

    @cached_property
    def width(self) -> int:
        return self.width_by(self.fields)


def refuse_only_comments(source: TraceFile) -> None:
    sample = sample_of(source.head)
    if sample.lines and not sample.rows:
        first = sample.lines[0]
        extent = "" if sample.is_whole else f" in its first {HEAD >> 10} KiB"
        raise InputError(
            f"{source.name}: holds no references, since every line{extent} is a comment, as is "
            f"line {first.number}: {first.text.strip()[:60]!r}. If these are the data, take off "
            "the mark at the start of each."
        )


@lru_cache(maxsize=1)
def sample_of(head: bytes) -> Sample:
    """Every text format asks for the same one."""
    return Sample(head)
