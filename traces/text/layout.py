"""A description of a text trace: how its lines divide, and what each column means."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from traces.text.operations import OPS, Op


class Role(IntEnum):
    UNUSED = 0
    ADDRESS = 1  # bytes
    OFFSET = 2  # an ADDRESS whose bare digits are surely decimal
    SECTOR = 3  # 512 bytes
    BLOCK = 4
    KEY = 5  # any text, which names a block
    SIZE = 6  # bytes
    SECTORS = 7
    PC = 8
    OP = 9
    WRITE = 10  # an OP spelled as true or false
    READ = 11  # the same, where true is a read
    DEVICE = 12  # any text; the same address on two devices is two blocks
    COUNT = 13  # how many times over the row's request is made
    CORE = 14  # a number, perhaps after letters as in cpu3
    CHAMPSIM_TYPE = 15  # an OP as ChampSim names or numbers it
    ICOUNT = 16  # the running number of the row's instruction, on its core
    GAP = 17  # instructions between the row before and this one, counting neither
    CONSTANT = 18  # can be left out only while it holds one value; not for --columns

    @property
    def flag(self) -> str:
        """As --columns spells it."""
        return "-" if self in (Role.UNUSED, Role.CONSTANT) else self.name.lower()


LOCATIONS = (Role.ADDRESS, Role.OFFSET, Role.SECTOR, Role.BLOCK, Role.KEY)
"""Every layout has exactly one of these."""
OPERATIONS = (Role.OP, Role.WRITE, Role.READ, Role.CHAMPSIM_TYPE)
SIZES = (Role.SIZE, Role.SECTORS)
INSTRUCTION_COUNTS = (Role.ICOUNT, Role.GAP)


class Base(IntEnum):
    DECIMAL = 0
    HEX = 1  # with or without 0x
    PREFIXED = 2  # hex, and only 0 may go without 0x
    EITHER = 3  # hex after 0x, else decimal


BLANKS = " \t\r\x1a"  # old Windows tools end a file with 0x1a
SEPARATORS = ',;"'
"""What divides fields, beside blanks, in a layout with no one delimiter."""


@dataclass(frozen=True)
class Column:
    role: Role
    base: Base = Base.DECIMAL
    doubt: str = ""
    """For a CONSTANT: the refusal, should it vary."""


UNUSED = Column(Role.UNUSED)


@dataclass(frozen=True)
class Layout:
    columns: tuple[Column, ...]
    optional: int = 0
    """How many of the last columns a line may leave out. They must be unused, or the PC."""
    open_ended: bool = False
    """Whether a line may have more fields than there are columns."""
    delimiter: str | None = None
    """With one, fields may be empty or quoted. With none, any run of separators divides them."""
    separators: str = SEPARATORS
    ops: Mapping[str, Op] = field(default_factory=lambda: OPS)
    comments: tuple[str, ...] = ("#", "//")
    """Each is a character, or one character twice."""
    ignored: str = ""
    """A pattern for the start of a line that is sound, but holds no request."""
    header_line: int = 0
    """The line that names the columns, if one does. The data starts below it."""
    advice: str = ""
    """Ends the message about a bad line."""

    @property
    def roles(self) -> list[Role]:
        return [column.role for column in self.columns]

    def split(self, line: str) -> list[str]:
        return split_fields(line, self.delimiter, self.separators)

    def describe(self) -> str:
        """In the form that --columns takes."""
        return ",".join(role.flag for role in self.roles)


def division(delimiter: str | None, separators: str = SEPARATORS) -> str:
    """What divides the fields, for a message."""
    if delimiter:
        return "tabs" if delimiter == "\t" else repr(delimiter)
    marks = separators.replace('"', "")
    return f"blanks and any of {marks!r}" if marks else "blanks"


def split_fields(line: str, delimiter: str | None, separators: str = SEPARATORS) -> list[str]:
    """The fields of one line, as the scanner finds them. For detection, not for bulk reading."""
    if delimiter is None:
        return re.findall(f"[^{BLANKS}{separators}]+", re.split(r"\s#", line)[0])
    if '"' not in line:
        return [value.strip(BLANKS) for value in line.split(delimiter)]
    try:
        row = next(csv.reader([line.strip("\r")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [value.strip(BLANKS) for value in row]
