"""Tells a title above the data from a damaged first line."""

import itertools
import re

from mustache_base.errors import InputError
from traces.io.trace_file import TraceFile
from traces.text.errors import quote
from traces.text.layout import LOCATIONS, OPERATIONS, Layout, Role, split_fields
from traces.text.names import role_named
from traces.text.sample import HEX, WORD, Line, Sample

_NUMBER = re.compile(rf"(?=.*\d){HEX}", re.IGNORECASE)
_SIGN_OF_DATA = re.compile(r"\0|\b0x[0-9a-f]|\d{15}|^\W*(nan|inf|n/?a|null|none)\W*$", re.I)


def _fits(value: str, role: Role, layout: Layout) -> bool:
    if role in OPERATIONS:
        return value.lower() in layout.ops
    return bool(value if role == Role.KEY else role and _NUMBER.fullmatch(value))


def _is_title(text: str, layout: Layout) -> bool:
    """In doubt it is not: a refusal costs less than a reference that goes missing."""
    fields = layout.split(text)
    fitting = sum(_fits(*pair, layout) for pair in zip(fields, layout.roles, strict=False))
    has_width = len(layout.columns) - layout.optional <= len(fields) <= len(layout.columns)
    words = len(WORD.findall(text))
    is_row = has_width and fitting and (words < 2 or fitting == sum(map(bool, layout.roles)))
    if is_row or fitting > 1 or _SIGN_OF_DATA.search(text):
        return False
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in split_fields(text, None))
    return not re.search(r"\d", text) or words > max(0, numbers - 2)


def _check_names(source: TraceFile, row: Line, layout: Layout) -> None:
    """Refuses a header that puts the PC where this layout has the address."""
    names = layout.split(row.text)
    if len(names) == len(layout.columns) > 1:
        for name, role in zip(names, layout.roles, strict=True):
            if role in LOCATIONS and role_named(name) == Role.PC:
                raise InputError(
                    f"{source.name}, line {row.number}: cannot tell which column holds the "
                    "address. Give --columns, such as --columns address,pc."
                )


def _is_pandas_header(source: TraceFile, sample: Sample) -> bool:
    """pandas calls nameless columns 0, 1, 2 and so on, after a blank for each of its index."""
    row, *below = sample.rows
    fields = sample.fields(row.text)
    names = list(itertools.dropwhile(re.compile(r"(Unnamed: [\d.]+)?").fullmatch, fields))
    if not (below and names and names == [*map(str, range(len(names)))] and len(fields) > 1):
        return False
    under = sample.fields(below[0].text)
    has_index = len(names) < len(fields) and bool(under and under[0])
    has_words = any(map(str.isalpha, under)) or any(each.startswith("0x") for each in under[1:])
    if has_index or has_words:
        source.note(f"line {row.number} taken as the header that pandas writes, not as data")
        return True
    if len(names) > 2:
        source.note(f"line {row.number} is read as data. If pandas wrote it as a header, delete it")
    return False


def lines_above_data(source: TraceFile, sample: Sample, layout: Layout, is_chosen: bool) -> int:
    """How many lines the scanner is to pass over. `is_chosen`: the user gave the columns."""
    if layout.header_line:
        titles = [row for row in sample.rows if row.number < layout.header_line]
    elif sample.delimiter and sample.rows and _is_pandas_header(source, sample):
        return sample.rows[0].number
    else:
        titles = list(itertools.takewhile(lambda row: _is_title(row.text, layout), sample.rows))
        for row in [] if is_chosen else titles:
            _check_names(source, row, layout)
    if not titles or len(titles) == len(sample.rows):
        return layout.header_line
    first, last = titles[0], titles[-1]
    lines = f"line {last.number}" if first == last else f"lines {first.number} to {last.number}"
    source.note(f"{lines} ({quote(first.bare)}) taken as a title, not as data")
    return layout.header_line or last.number
