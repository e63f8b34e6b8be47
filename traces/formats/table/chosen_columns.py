"""The --columns flag: `pc,-,address` in order, or `block=lbn,op=3` by name or number."""

import re

from mustache_base.errors import InputError
from traces.text.layout import INSTRUCTION_COUNTS, LOCATIONS, OPERATIONS, SIZES, Role

MAX_COLUMNS = 1024

_ROLES = {role.flag: role for role in Role if role.flag != "-"}


_OPEN_END = re.compile(r",\s*\.\.\.\s*$")


def is_open_ended(text: str) -> bool:
    """Whether it ends with `...`, which stands for any further fields, or none."""
    return bool(_OPEN_END.search(text))


def parse_columns(text: str) -> list[tuple[Role, int | str]]:
    """Each role with its column: an index from 0, or a name in the header."""
    items = [item.strip() for item in _OPEN_END.sub("", text).split(",")]
    if len({"=" in item for item in items}) > 1:
        raise InputError(f"--columns {text}: write every item as ROLE=COLUMN, or none")
    chosen: list[tuple[Role, int | str]] = []
    for position, item in enumerate(items, 1):
        name, equals, column = (part.strip() for part in item.partition("="))
        if item in ("-", "_", ""):
            continue
        if name.lower() not in _ROLES:
            raise InputError(
                f"--columns {text}: {name!r} is no role. The roles: {', '.join(_ROLES)}; "
                "and - for a column to leave out."
            )
        column = column if equals else str(position)
        is_number = column.isascii() and column.isdigit()
        if not column or (is_number and (len(column) > 9 or not 1 <= int(column) <= MAX_COLUMNS)):
            raise InputError(
                f"--columns {text}: a column is a name, or a number from 1 to {MAX_COLUMNS}"
            )
        chosen.append((_ROLES[name.lower()], int(column) - 1 if is_number else column))
    if problem := conflict([role for role, _ in chosen]):
        raise InputError(f"--columns {text}: {problem}")
    return chosen


def conflict(roles: list[Role]) -> str | None:
    """Why these roles do not make a trace, if they do not."""
    if not set(roles) & set(LOCATIONS):
        return f"one column must be {_either(LOCATIONS)}"
    singles = ((Role.PC,), (Role.COUNT,), (Role.CORE,))
    for group in (LOCATIONS, SIZES, OPERATIONS, INSTRUCTION_COUNTS, *singles):
        if sum(role in group for role in roles) > 1:
            return f"only one column can be {_either(group)}"
    if {Role.BLOCK, Role.KEY} & set(roles) and {*SIZES} & set(roles):
        return "a size needs an address, offset or sector: a block or key is one reference a row"
    return None


def _either(roles: tuple[Role, ...]) -> str:
    *others, last = (role.name.lower() for role in roles)
    return f"{', '.join(others)} or {last}" if others else last
