"""Finds the line that names a table's columns."""

import re
from collections.abc import Callable
from typing import NamedTuple

from traces.io.trace_file import TraceFile
from traces.text.errors import quote
from traces.text.layout import LOCATIONS
from traces.text.names import role_named
from traces.text.operations import OPS
from traces.text.sample import WORD, Line, Sample

_NUMBER = re.compile(r"[\d.]+|0x\w+", re.IGNORECASE)


class Header(NamedTuple):
    line: Line
    names: list[str]


def filled(fields: list[str]) -> list[str]:
    """Without the empty ones at the end."""
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _names(sample: Sample, line: Line) -> list[str]:
    text = re.sub(r"^\s*(#|//)+", "", line.text)
    return filled([line.bare] if sample.width == 1 and not line.is_comment else sample.fields(text))


def _can_name_columns(sample: Sample, line: Line, count: int) -> bool:
    if not sample.delimiter:
        return count == sample.width
    if line.is_comment and sample.body:  # prose has commas too
        rows = [sample.fields(row.text) for row in sample.body]
        return count > 1 and any(count in (len(row), len(filled(row))) for row in rows)
    return count > 1 or sample.width == 1


def find_header(sample: Sample, accepts: Callable[[list[str]], bool]) -> Header | None:
    """The likeliest acceptable line above the first row of numbers."""
    candidates = []
    for line in sample.lines[:100]:
        names = _names(sample, line)
        if any(map(_NUMBER.fullmatch, names)):
            is_prose = line.is_comment or WORD.match(line.bare)
            if len(sample.fields(line.text)) == sample.width and not is_prose:
                break
        elif accepts(names) and _can_name_columns(sample, line, len(names)):
            candidates.append(Header(line, names))

    def doubt(header: Header) -> tuple[bool, int]:
        return header.line.is_comment, -sum(role_named(name) is not None for name in header.names)

    return min(candidates, key=doubt, default=None)


def named_header(sample: Sample) -> Header | None:
    return find_header(sample, lambda names: any(role_named(n) in LOCATIONS for n in names))


def header_above_keys(source: TraceFile, sample: Sample, key_column: int) -> Header | None:
    """Any text is a key, so a header could pass for a row, and a row for a header."""
    named = named_header(sample)
    if named and (named.line.is_comment or _differs_from_rows(sample, named, True)):
        return named
    rows = (row for row in sample.rows if len(sample.fields(row.text)) == sample.width)
    row = next((row for row in rows if len(_names(sample, row)) > key_column), None)
    if row is None:
        return None
    first = Header(row, _names(sample, row))
    below = sample.column_values(sample.fields, key_column + 1, row.number)[key_column]
    is_name = first == named and first.names[key_column] not in below
    is_name = is_name and not any(name.lower() in OPS for name in first.names)
    if is_name or _differs_from_rows(sample, first, False):
        source.note(f"line {row.number} ({quote(row.bare)}) taken as a header, not as data")
        return first
    return None


def _differs_from_rows(sample: Sample, header: Header, by_ops_too: bool) -> bool:
    """Whether it has words only, and one of them tops a column of numbers or operations."""
    columns = sample.column_values(sample.fields, len(header.names), header.line.number)
    return not any(map(_NUMBER.fullmatch, header.names)) and any(
        all(map(_NUMBER.fullmatch, values))
        or (by_ops_too and name.lower() not in OPS and all(each.lower() in OPS for each in values))
        for name, values in zip(header.names, columns, strict=True)
        if values and name
    )
