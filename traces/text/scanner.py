"""The compiled loop that turns lines into requests. Its text always ends with a line feed."""

from enum import IntEnum
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mustache_base.compiling import entry_point, kernel
from traces.events import INSERT, NO_CORE, REFERENCE, WRITE
from traces.io.requests import (
    DEVICE_BITS,
    DEVICE_SHIFT,
    MAX_EXPANSION,
    MAX_REQUEST,
    MORE_DEVICE_BITS,
    Requests,
    put,
)
from traces.text.layout import BLANKS, OPERATIONS, Base, Layout, Role
from traces.text.operations import EVENTS, Op

Text: TypeAlias = NDArray[np.uint8]

MAX_LINE = 1 << 16
MAX_DEVICES = 1 << (DEVICE_BITS + MORE_DEVICE_BITS)
SECTOR_BYTES = 512
MAX_LEAP = 2**31 - 2
MAX_FALL = 1 << 16
"""Of the count of instructions, in one row. A log may be out of order by less."""


class Error(IntEnum):
    NONE = 0
    FIELD_COUNT = 1
    NUL = 2
    QUOTE = 3
    VALUE = 4
    TOO_LARGE = 5
    SIZE = 6
    RANGE = 7
    COUNT = 8
    CORE = 9
    # These concern the whole file, or the flags, so they cannot be skipped.
    LINE_LENGTH = 10
    DEVICES = 11
    EXPANSION = 12
    VARIES = 13
    INSTRUCTIONS = 14


# Indices into Scanner.counters. LINE counts lines finished, and BEGUN instructions since a request.
LINE, FIELDS, COLUMN, BAD_LINES, COMMENTED_ROWS, DEVICES, BEGUN = range(7)
_HAS_HIGH_BLOCKS, _FILLED = 7, 8

# Classes of character. From _DELIMITER up they end a field of a delimited line.
_PLAIN, _QUOTE, _BLANK, _DELIMITER, _NEWLINE, _NUL = range(6)

_DIGITS = np.full(256, 255, np.uint8)
_DIGITS[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]
_LOWER = np.frombuffer(bytes(range(256)).lower(), np.uint8)
_LINE_FEED, _HASH, _POINT, _ZERO, _X, _BANG, _QUERY, _SLASH, _MINUS, _ONE = b"\n#.0x!?/-1"
_EVENTS = np.array([EVENTS.get(op, EVENTS[Op.READ]) for op in Op], np.uint8)
_EVENTS[Op.EXECUTE] = EVENTS[Op.FETCH]
_ALL_ONES = np.uint64(2**64 - 1)
_HASH_START, _HASH_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)  # FNV-1a


class Scanner(NamedTuple):
    classes: NDArray[np.uint8]  # by character
    comments: NDArray[np.uint8]  # by character: how many of it start a comment, or 0
    delimited: bool
    fewest: int  # fields in a line
    most: int
    block_size: np.uint64
    used: NDArray[np.int64]  # rows of column, role, base
    ops: NDArray[np.uint64]  # rows of hashed word, Op, and the lines that had the word
    highest: NDArray[np.uint64]  # one item: the last address that a request may touch
    bounds: NDArray[np.int64]  # by column: where its field starts and ends in the latest line
    counters: NDArray[np.int64]
    pc: NDArray[np.uint64]  # one item: the latest instruction fetched
    icounts: NDArray[np.int64]  # by core: its highest ICOUNT so far, or -1
    constants: NDArray[np.uint64]  # by column: the hash of its first value, or 0
    devices: NDArray[np.uint64]  # an open-addressed table of hash, number + 1


def _hashed(word: str) -> int:
    """As `_hash` does it."""
    value = int(_HASH_START)
    for byte in (*word.encode(), 0):
        value = (value ^ byte) * int(_HASH_PRIME) % 2**64
    return value


def words_of(layout: Layout) -> list[str]:
    """By row of `Scanner.ops`. The short spellings are the usual ones, so they are tried first."""
    return sorted(layout.ops, key=len)


def new_scanner(layout: Layout, block_size: int) -> Scanner:
    classes = np.zeros(256, np.uint8)
    classes[list((BLANKS + ("" if layout.delimiter else layout.separators)).encode())] = _BLANK
    if layout.delimiter:
        classes[[ord('"'), ord(layout.delimiter)]] = _QUOTE, _DELIMITER
    classes[[_LINE_FEED, 0]] = _NEWLINE, _NUL
    comments = np.zeros(256, np.uint8)
    for mark in layout.comments:
        comments[ord(mark[0])] = len(mark)
    roles = [Role.OP if role in OPERATIONS else role for role in layout.roles]
    used = [(i, role, layout.columns[i].base) for i, role in enumerate(roles) if role]
    # A damaged line is to be refused as that, and not because a constant varies in it.
    used.sort(key=lambda row: row[1] == Role.CONSTANT)
    ops = [(_hashed(word), layout.ops[word], 0) for word in words_of(layout)]
    addresses = block_size << DEVICE_SHIFT if Role.DEVICE in layout.roles else 2**64
    return Scanner(
        classes,
        comments,
        layout.delimiter is not None,
        len(layout.columns) - layout.optional,
        MAX_LINE if layout.open_ended else len(layout.columns),
        np.uint64(block_size),
        np.array(used, np.int64),
        np.array(ops, np.uint64),
        np.array([min(addresses, 2**64) - 1], np.uint64),
        np.zeros((len(layout.columns), 2), np.int64),
        np.zeros(_FILLED + 1, np.int64),
        np.zeros(1, np.uint64),
        np.full(NO_CORE + 1, -1, np.int64),
        np.zeros(len(layout.columns), np.uint64),
        np.zeros((2 * MAX_DEVICES, 2), np.uint64),
    )


@kernel
def _byte(text: Text, at: int) -> int:
    """An unsigned index spares the check for a negative one, on every byte of the file."""
    byte: int = text[np.uint64(at)]
    return byte


@kernel
def _skip_blanks(scanner: Scanner, text: Text, at: int) -> int:
    while scanner.classes[_byte(text, at)] == _BLANK:
        at += 1
    return at


@kernel
def _split_words(scanner: Scanner, text: Text, at: int) -> tuple[int, int]:
    """Finds the fields of a line with no one delimiter. Returns an error and where it stopped."""
    count = 0
    while True:
        start = at = _skip_blanks(scanner, text, at)
        while scanner.classes[_byte(text, at)] == _PLAIN:
            at += 1
        if at == start or (count and _byte(text, start) == _HASH):
            break
        if count < len(scanner.bounds):
            scanner.bounds[count, 0], scanner.bounds[count, 1] = start, at
        count += 1
    scanner.counters[FIELDS] = scanner.counters[_FILLED] = count
    return Error.NUL.value if _byte(text, at) == 0 else Error.NONE.value, at


@kernel
def _closing_quote(scanner: Scanner, text: Text, at: int) -> int:
    """Or the end of the line. Two quotes in a row stand for one."""
    while True:
        kind = scanner.classes[_byte(text, at)]
        if kind >= _NEWLINE or (kind == _QUOTE and _byte(text, at + 1) != _byte(text, at)):
            return at
        at += 2 if kind == _QUOTE else 1


@kernel
def _split_delimited(scanner: Scanner, text: Text, at: int) -> tuple[int, int]:
    """Finds the fields of a delimited line. Returns an error and where it stopped."""
    classes, error = scanner.classes, Error.NONE.value
    count = filled = 0
    while True:
        start = at = _skip_blanks(scanner, text, at)
        if classes[_byte(text, at)] == _QUOTE:
            start = _skip_blanks(scanner, text, at + 1)
            end = at = _closing_quote(scanner, text, start)
            is_closed = classes[_byte(text, at)] == _QUOTE
            at = _skip_blanks(scanner, text, at + is_closed)
            if not is_closed or classes[_byte(text, at)] < _DELIMITER:
                error = Error.QUOTE.value
        else:
            while classes[_byte(text, at)] < _DELIMITER:
                at += 1
            end = at
        while end > start and classes[_byte(text, end - 1)] == _BLANK:
            end -= 1
        if count < len(scanner.bounds):
            scanner.bounds[count, 0], scanner.bounds[count, 1] = start, end
        count += 1
        filled = count if end > start else filled
        if error or classes[_byte(text, at)] != _DELIMITER:
            break
        at += 1
    scanner.counters[FIELDS], scanner.counters[_FILLED] = count, filled
    return Error.NUL.value if _byte(text, at) == 0 else error, at


@kernel
def _is_comment(scanner: Scanner, text: Text) -> bool:
    start, end = scanner.bounds[0, 0], scanner.bounds[0, 1]
    marks = scanner.comments[_byte(text, start)]
    if marks == 0 or start == end:
        return False
    if marks == 2:
        return _byte(text, start + 1) == _byte(text, start)
    # A spreadsheet's #N/A, #REF! or #NAME? stands where a value was lost.
    if end - start < 4 or end - start > 7 or _LOWER[text[start + 1]] == text[start + 1]:
        return True
    return not (text[end - 1] == _BANG or text[end - 1] == _QUERY or text[start + 2] == _SLASH)


@kernel
def _hex(text: Text, start: int, end: int) -> tuple[int, np.uint64]:
    value, lost, worst = np.uint64(0), np.uint64(0), np.uint64(0)
    for at in range(start, end):
        digit = np.uint64(_DIGITS[_byte(text, at)])
        lost |= value >> np.uint64(60)
        worst |= digit
        value = value << np.uint64(4) | digit
    if worst > 15 or start == end:
        return Error.VALUE.value, value
    return Error.TOO_LARGE.value if lost else Error.NONE.value, value


@kernel
def _decimal(text: Text, start: int, end: int) -> tuple[int, np.uint64]:
    value, ten = np.uint64(0), np.uint64(10)
    for at in range(start, end):
        digit = np.uint64(_DIGITS[_byte(text, at)])
        if digit > 9:
            # 7.0 is a whole number that passed through a float, which is exact to 15 digits.
            # 7.000 could be seven thousand.
            whole = text[at] == _POINT and start < at <= start + 15 and 2 <= end - at <= 3
            whole = whole and text[at + 1] == _ZERO and text[end - 1] == _ZERO
            return Error.NONE.value if whole else Error.VALUE.value, value
        if at - start >= 19 and value > (_ALL_ONES - digit) // ten:
            return Error.TOO_LARGE.value, value
        value = value * ten + digit
    return Error.VALUE.value if start == end else Error.NONE.value, value


@kernel
def _number(text: Text, start: int, end: int, base: int) -> tuple[int, np.uint64]:
    if base == Base.DECIMAL:
        return _decimal(text, start, end)
    if end - start > 2 and _byte(text, start) == _ZERO and _LOWER[_byte(text, start + 1)] == _X:
        return _hex(text, start + 2, end)
    if base == Base.EITHER:
        return _decimal(text, start, end)
    error, value = _hex(text, start, end)
    return Error.VALUE.value if base == Base.PREFIXED and value else error, value


@kernel
def _hash(value: np.uint64, text: Text, start: int, end: int, fold_case: bool) -> np.uint64:
    for at in range(start, end):
        byte = _LOWER[_byte(text, at)] if fold_case else _byte(text, at)
        value = (value ^ np.uint64(byte)) * _HASH_PRIME
    # One more round marks the end, so that fields 1, 12 differ from fields 11, 2.
    return value * _HASH_PRIME


@kernel
def _word(scanner: Scanner, text: Text, start: int, end: int) -> int:
    """Its row of `Scanner.ops`, or -1."""
    word = _hash(_HASH_START, text, start, end, True)
    for row in range(len(scanner.ops)):
        if scanner.ops[row, 0] == word:
            return row
    return -1


@kernel
def _core(text: Text, start: int, end: int) -> tuple[int, int]:
    """Letters may come before its number. An empty field, - and -1 are no core."""
    is_minus = text[start] == _MINUS and (end - start == 1 or text[start + 1] == _ONE)
    if start == end or (is_minus and end - start <= 2):
        return Error.NONE.value, NO_CORE
    while start < end - 1 and text[start] > _ZERO + 9:
        start += 1
    error, core = _decimal(text, start, end)
    return Error.CORE.value if error or core > NO_CORE else Error.NONE.value, int(np.int64(core))


@kernel
def _device_number(scanner: Scanner, name: np.uint64, last_address: np.uint64) -> int:
    """Numbers devices in order of appearance. MAX_DEVICES means too many."""
    table = scanner.devices
    at = int(np.int64(name >> np.uint64(32) ^ name) & (2 * MAX_DEVICES - 1))
    while table[at, 1] and table[at, 0] != name:
        at = (at + 1) & (2 * MAX_DEVICES - 1)
    if not table[at, 1]:
        scanner.counters[DEVICES] += 1
        table[at, 0], table[at, 1] = name, scanner.counters[DEVICES]
    if last_address > scanner.highest[0] >> np.uint64(MORE_DEVICE_BITS):
        scanner.counters[_HAS_HIGH_BLOCKS] = True
    if scanner.counters[_HAS_HIGH_BLOCKS] and scanner.counters[DEVICES] > 1 << DEVICE_BITS:
        return MAX_DEVICES
    return int(np.int64(table[at, 1])) - 1


@kernel
def _advance(scanner: Scanner, core: int, icount: int) -> int:
    """How far it lies past the core's highest. A core's first counts as 1, and a later 0 as 0."""
    highest: int = scanner.icounts[core]
    scanner.icounts[core] = max(highest, icount)
    return 1 if highest < 0 else icount - highest if icount else 0


@kernel
def _read_row(scanner: Scanner, text: Text, requests: Requests, count: int) -> tuple[int, int]:
    """Adds the requests of the line that was just split. Returns an error and the new count."""
    one, sector = np.uint64(1), np.uint64(SECTOR_BYTES)
    address, size, pc, device, op = one, one, scanner.pc[0], _HASH_START, Op.READ.value
    repeats, word, core, blank, icount, gap = one, -1, 0, -1, -1, -1
    for i in range(len(scanner.used)):
        column, role = scanner.used[i, 0], scanner.used[i, 1]
        if column >= scanner.fewest and column >= scanner.counters[_FILLED]:
            continue
        start, end = scanner.bounds[column, 0], scanner.bounds[column, 1]
        error = Error.VALUE.value if start == end else Error.NONE.value
        if role == Role.OP:
            word = _word(scanner, text, start, end)
            op = int(np.int64(scanner.ops[word, 1]))
            error = Error.VALUE.value if word < 0 else Error.NONE.value
        elif role == Role.CORE:
            error, core = _core(text, start, end)
        elif error and (role == Role.PC or role == Role.ICOUNT):
            error, blank = Error.NONE.value, column
        elif role == Role.DEVICE:
            device = _hash(device, text, start, end, True)
        elif role == Role.CONSTANT:
            value = _hash(_HASH_START, text, start, end, True)
            if not scanner.constants[column]:
                scanner.constants[column] = value
            error = Error.NONE.value if scanner.constants[column] == value else Error.VARIES.value
        elif role == Role.KEY:
            address = _hash(_HASH_START, text, start, end, False) & scanner.highest[0]
        else:
            error, value = _number(text, start, end, scanner.used[i, 2])
            if role == Role.SECTOR or role == Role.SECTORS:
                error = error or (Error.TOO_LARGE.value if value > _ALL_ONES // sector else 0)
                value *= sector
            if role == Role.SIZE or role == Role.SECTORS:
                error = error or (Error.SIZE.value if value > MAX_REQUEST else 0)
                size = max(value, one)
            elif role == Role.COUNT:
                error = error or (Error.COUNT.value if value > MAX_EXPANSION else 0)
                repeats = value
            elif role == Role.ICOUNT or role == Role.GAP:
                error = error or (Error.INSTRUCTIONS.value if value >> np.uint64(62) else 0)
                signed = int(np.int64(value))
                icount, gap = (signed, -1) if role == Role.ICOUNT else (-1, signed)
            elif role == Role.PC:
                pc = value
            else:
                address = value
        if error:
            scanner.counters[COLUMN] = column
            return error, count
    kind, flags, access = _EVENTS[op, 0], _EVENTS[op, 1], _EVENTS[op, 2]
    if blank >= 0 and kind != INSERT:  # only a write-back or a prefetch has no instruction
        scanner.counters[COLUMN] = blank
        return Error.VALUE.value, count
    if op == Op.INSTRUCTION:
        scanner.pc[0] = address
        scanner.counters[BEGUN] += 1
        return Error.NONE.value, count
    if address > scanner.highest[0] - (size - one):
        return Error.RANGE.value, count
    if size * repeats > MAX_EXPANSION and size // scanner.block_size * repeats > MAX_EXPANSION:
        return Error.EXPANSION.value, count
    number = 0 if device == _HASH_START else _device_number(scanner, device, address + size - one)
    if number == MAX_DEVICES:
        return Error.DEVICES.value, count
    # A page walk, a prefetch and a write-back are no instructions, and may bear another's number.
    is_own = kind == REFERENCE and op != Op.WALK
    begun = gap + is_own if gap >= 0 else int(op == Op.EXECUTE)
    if icount >= 0 and is_own:
        begun = _advance(scanner, core, icount)
    if not -MAX_FALL <= begun <= MAX_LEAP:
        return Error.INSTRUCTIONS.value, count
    scanner.counters[BEGUN] += max(begun, 0)
    if word >= 0:
        scanner.ops[word, 2] += one
    for half in range(0 if repeats == 0 else 2 if op == Op.MODIFY else 1):
        request = requests[count]
        put(request, address, size, pc, WRITE if half else flags, kind)  # type: ignore[arg-type]
        request["device"], request["repeats"] = number, repeats
        request["access"], request["core"] = access, core
        request["instructions"], scanner.counters[BEGUN] = scanner.counters[BEGUN], 0
        count += 1
    return Error.NONE.value, count


@entry_point
def scan(
    scanner: Scanner, text: Text, at: int, requests: Requests, skip_bad: bool
) -> tuple[int, int, int]:
    """Reads until text or room runs out, or a line is bad.

    Returns an Error, the start of the first line that it left, and the requests made.
    """
    count, counters = 0, scanner.counters
    while at < len(text) and count + 2 <= len(requests):
        if scanner.delimited:
            error, end = _split_delimited(scanner, text, at)
        else:
            error, end = _split_words(scanner, text, at)
        while _byte(text, end) != _LINE_FEED:
            error = Error.NUL.value if _byte(text, end) == 0 else error
            end += 1
        if end - at > MAX_LINE:
            return Error.LINE_LENGTH.value, at, count
        fits = scanner.fewest <= counters[FIELDS] and counters[_FILLED] <= scanner.most
        if counters[_FILLED] and error != Error.NUL and _is_comment(scanner, text):
            error = Error.NONE.value
            counters[COMMENTED_ROWS] += scanner.delimited and counters[_FILLED] > 1 and fits
        elif counters[_FILLED] and not error:
            error, count = (
                _read_row(scanner, text, requests, count)
                if fits
                else (Error.FIELD_COUNT.value, count)
            )
        if error:
            if not skip_bad or error >= Error.LINE_LENGTH:
                return error, at, count
            counters[BAD_LINES] += 1
        counters[LINE] += 1
        at = end + 1
    return Error.NONE.value, at, count
