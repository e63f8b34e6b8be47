"""Why the scanner refused a line, in words."""

import re

from traces.events import NO_CORE
from traces.io.requests import DEVICE_BITS, MAX_EXPANSION, MAX_REQUEST
from traces.text.layout import OPERATIONS, Base, Layout, Role
from traces.text.sample import SCIENTIFIC
from traces.text.scanner import (
    COLUMN,
    FIELDS,
    MAX_DEVICES,
    MAX_FALL,
    MAX_LEAP,
    MAX_LINE,
    Error,
    Scanner,
)

_CAUSES = {
    Error.NUL: "a zero byte or half a character: the file is damaged, cut off or not text",
    Error.QUOTE: "a quoted field does not end at a delimiter or within the line",
    Error.RANGE: "the request reaches past the last block that can be numbered",
    Error.LINE_LENGTH: f"longer than the limit of {MAX_LINE:,} bytes",
    Error.DEVICES: f"more devices than the limit of {MAX_DEVICES:,}, or of "
    f"{1 << DEVICE_BITS:,} where keys or very large blocks leave no room for more",
    Error.INSTRUCTIONS: f"the count of instructions falls by more than {MAX_FALL:,}, or rises by "
    f"more than {MAX_LEAP:,}",
    Error.EXPANSION: f"one row stands for more references than the limit of {MAX_EXPANSION:,}",
}
_NUMBERS = {
    Base.DECIMAL: "a whole decimal number",
    Base.HEX: "a hexadecimal number",
    Base.PREFIXED: "a hexadecimal number with 0x, as the other lines have",
    Base.EITHER: "a whole decimal number, or hexadecimal with 0x",
}


def quote(text: str) -> str:
    """Short, and safe to print on a terminal."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _no_operation(value: str, layout: Layout) -> str:
    if len(layout.ops) <= 8:
        return f"none of {', '.join(layout.ops)}"
    if value in [*"01234"] and "0" not in layout.ops:
        return (
            "a code. Give its column the role write if 1 means a write, the role read if it means "
            "a read, or the role champsim_type for ChampSim's 0 to 4"
        )
    return f"none of {', '.join(list(layout.ops)[:4])} and the other operations that are known"


def explain(
    error: Error, layout: Layout, scanner: Scanner, text: bytes, start: int, takes_radix: bool
) -> str:
    """The cause for the line at `start`, which the scanner has just stopped at."""
    if error in _CAUSES:
        return _CAUSES[error]
    if error == Error.FIELD_COUNT:
        line = text[start : text.index(b"\n", start)].decode(errors="replace").strip()
        found, most = int(scanner.counters[FIELDS]), len(layout.columns)
        expected = f"{scanner.fewest} to {most}" if layout.optional else str(most)
        expected = f"{scanner.fewest} or more" if layout.open_ended else expected
        return f"{quote(line)} has {found} field{'s' * (found != 1)}, not {expected}"
    index = scanner.counters[COLUMN]
    column = layout.columns[index]
    if error == Error.VARIES:
        return column.doubt
    value = text[slice(*scanner.bounds[index])].decode(errors="replace")
    subject = f"the {column.role.name.lower()} in column {index + 1}"
    if not value:
        return f"{subject} is empty"
    subject += f", {quote(value)},"
    if error == Error.TOO_LARGE:
        return f"{subject} does not fit in 64 bits"
    if error == Error.SIZE:
        return f"{subject} is beyond the limit of {MAX_REQUEST:,} bytes for one request"
    if error == Error.COUNT:
        return f"{subject} is beyond the limit of {MAX_EXPANSION:,}"
    if error == Error.CORE:
        return f"{subject} is no number from 0 to {NO_CORE - 1}, nor -1 or {NO_CORE} for none"
    if column.role in OPERATIONS:
        return f"{subject} is {_no_operation(value, layout)}"
    if re.fullmatch(SCIENTIFIC, value, re.IGNORECASE):
        return (
            f"{subject} is in scientific notation, so it may have lost digits, as when a "
            "spreadsheet saves it. Go back to the original file"
        )
    cause = f"{subject} is not {_NUMBERS[column.base]}"
    is_hex = re.fullmatch(r"(0x)?[0-9a-f]+", value, re.IGNORECASE)
    if is_hex and takes_radix and column.role in (Role.ADDRESS, Role.OFFSET, Role.BLOCK, Role.PC):
        return f"{cause}. If the whole column is hexadecimal, give --radix hex"
    return cause
