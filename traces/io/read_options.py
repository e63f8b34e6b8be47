"""What a user may say about a trace file that its content does not."""

import string
from dataclasses import dataclass
from typing import Literal, TypeAlias

from mustache_base.errors import InputError

DEFAULT_BLOCK_SIZE = 4096
MAX_BLOCK_SIZE = 1 << 30

_DELIMITERS = {*string.punctuation, " ", "\t"} - {'"', "#"}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}

Radix: TypeAlias = Literal["hex", "dec"]


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None
    """A name from `traces.opening.formats`, or None to detect it."""
    block_size: int | None = None
    """Bytes. None is 4096 for byte addresses, and a native trace's own."""
    columns: str | None = None
    """A table's columns, such as `pc,-,address` or `block=lbn,op=3`."""
    radix: Radix | None = None
    """How to read addresses, block numbers and PCs that have no 0x."""
    skip_bad_lines: bool = False
    delimiter: str | None = None
    """What divides a table's fields: a character, `tab` or `space`. None is to guess."""

    def __post_init__(self) -> None:
        if self.block_size is not None and not 1 <= self.block_size <= MAX_BLOCK_SIZE:
            raise InputError(
                f"--block-size {self.block_size:,} is outside 1 to {MAX_BLOCK_SIZE:,} bytes"
            )
        if self.radix not in (None, "hex", "dec"):
            raise InputError(f"--radix is hex or dec, not {self.radix!r}")
        if self.delimiter is not None:
            character = _DELIMITER_NAMES.get(str(self.delimiter).lower(), self.delimiter)
            if character not in _DELIMITERS:
                raise InputError(
                    "--delimiter is tab, space, or one punctuation mark other than a double "
                    f"quote or #, not {self.delimiter!r}"
                )
            object.__setattr__(self, "delimiter", character)
