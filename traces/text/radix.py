"""Whether a column of addresses, block numbers or PCs is hexadecimal or decimal."""

import re

from mustache_base.errors import InputError
from traces.io.read_options import Radix
from traces.io.trace_file import TraceFile
from traces.text.errors import quote
from traces.text.layout import Base, Role
from traces.text.sample import HEX, Line

_NUMBER = re.compile(HEX, re.IGNORECASE | re.ASCII)
_NOT_HEX = re.compile(r"[a-f]+|\d+e\d", re.IGNORECASE)  # likelier a word, or 1e5
_LETTERED_SHARE = 1 / 20


def choose_base(
    source: TraceFile, role: Role, values: dict[str, Line], given: Radix | None, usual: Radix
) -> Base:
    """`values` are the column's distinct values in the sample, each with a line that holds it.

    `usual` is the convention of the layout. Evidence from the digits overrides it.
    """
    if given:
        return Base.HEX if given == "hex" else Base.EITHER
    numbers = [value for value in values if _NUMBER.fullmatch(value) and value.strip("0")]
    if not numbers:
        return Base.HEX if usual == "hex" else Base.DECIMAL
    prefixed = sum(value[:2].lower() == "0x" for value in numbers)
    lettered = sum(not value.isdigit() for value in numbers)
    if prefixed > len(numbers) / 2 or (prefixed and usual == "hex"):
        return Base.HEX if usual == "hex" and lettered > prefixed else Base.PREFIXED
    if lettered > (0 if usual == "hex" else len(numbers) / 2):
        return Base.HEX
    # A damaged line must not turn a long decimal column into a hexadecimal one.
    telling = [value for value in numbers if not (value.isdigit() or _NOT_HEX.fullmatch(value))]
    if not prefixed and len(telling) >= _LETTERED_SHARE * len(numbers):
        source.note(
            f"the {role.name.lower()} column is read as hexadecimal, since line "
            f"{values[telling[0]].number} holds {quote(telling[0])}. --radix settles it."
        )
        return Base.HEX
    if role in (Role.PC, Role.OFFSET) or all(len(value.lstrip("0")) == 1 for value in numbers):
        return Base.HEX if usual == "hex" else Base.DECIMAL
    example = max(numbers, key=lambda value: (value.isdigit(), len(value.lstrip("0")) > 1))
    doubt = f"the {role.name.lower()} {quote(example)} could be hexadecimal or decimal"
    is_padded = any(value.startswith("0") and value.isdigit() for value in numbers)
    if is_padded != (usual == "hex"):
        where = f"{source.name}, line {values[example].number}"
        raise InputError(
            f"{where}: {doubt}. Say which: --radix hex or --radix dec. "
            "--columns says whether they are byte addresses or block numbers."
        )
    if role == Role.ADDRESS:
        reading = "hexadecimal" if usual == "hex" else "decimal"
        source.note(f"{doubt}; read as {reading}. --radix hex or --radix dec settles it.")
    return Base.HEX if usual == "hex" else Base.DECIMAL
