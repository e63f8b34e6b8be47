"""Roles from the names in a header. A column that may change the result is not just left out."""

import re

from mustache_base.errors import InputError
from traces.events import NO_CORE
from traces.formats.table.chosen_columns import conflict
from traces.formats.table.header import Header
from traces.io.trace_file import TraceFile
from traces.text.errors import quote
from traces.text.layout import INSTRUCTION_COUNTS, LOCATIONS, OPERATIONS, SIZES, Column, Role
from traces.text.names import OBJECTS, plain, role_named
from traces.text.operations import OPS
from traces.text.sample import Line
from traces.text.scanner import SECTOR_BYTES

EXAMPLE = "such as --columns pc,-,address or --columns block=NAME,op=3"

# libCacheSim's copy of the CloudPhysics traces, whose published counts take a row as one object.
_CLOUD_PHYSICS = {"time", "op", "size", "lbn"}

# Patterns for one word of a name that we do not know, such as `partition` in `PartitionIndex`.
_HARMLESS = (
    r".*time|.*stamp|cycles?|ticks?|clock|inst(r|ruction)?s?|insns?|icount|bubbles?|latency|delay"
    r"|hits?|miss(es)?|seq|line|cache"
)
_STORES = r"dev(ice)?|v?disk|drive|vol(ume)?|lun|part(ition)?|namespace|ns|unit|vm|guest|tenant"
_FILES = r"file(name)?|path|inode|ino|fd|table(space)?|db|database|rel(ation)?|segment"
_PROCESSES = r"pid|asid|proc(ess)?|cr"
_SPACES = {
    Role.ADDRESS: f"{_STORES}|{_PROCESSES}",
    Role.OFFSET: f"{_STORES}|{_FILES}",
    Role.SECTOR: _STORES,
    Role.BLOCK: f"{_STORES}|{_FILES}|{_PROCESSES}",
    Role.KEY: "namespace|ns|tenant|bucket|table|db|database",
}
_SIZE = r".*size|sz|len|length|(n|nr|num)?(bytes|blocks|blks|sectors|pages)|nlb|[bs]count|end"
_COUNT = r"count|cnt|rep(eat|etition)?s?|times|freq(uency)?|weight|multiplicity|requests|accesses"
_OP = r"op(type|name)?|cmd|command|read|write|rw|dirty|store|load|direction"
_WHOLE_NAMES = {Role.COUNT: r"n|num|ops|refs", Role.OP: r"(req|request|io|mem)?(type|kind|mode)"}
_MEANINGS = {
    Role.DEVICE: "tell devices or address spaces apart",
    Role.SIZE: "be the length of a request",
    Role.COUNT: "say how many requests a row stands for",
    Role.OP: "tell reads from writes",
}


class _Table:
    def __init__(self, source: TraceFile, header: Header, values: list[dict[str, Line]]) -> None:
        self.source, self.header, self.values = source, header, values
        self.names = [plain(name) for name in header.names]
        self.roles = [role_named(name) or Role.UNUSED for name in header.names]
        if sum(role in LOCATIONS for role in self.roles) > 1 and "id" in self.names:
            self.roles[self.names.index("id")] = Role.UNUSED  # it numbers the rows

    def find(self, roles: tuple[Role, ...]) -> int | None:
        return next((index for index, role in enumerate(self.roles) if role in roles), None)

    def flag(self, changes: dict[int, Role] | None = None) -> str:
        roles = (dict(enumerate(self.roles)) | (changes or {})).items()
        items = (f"{role.flag}={self.names[i] or i + 1}" for i, role in roles if role.flag != "-")
        return f"--columns {','.join(items)[:200]}"

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.source.name}, line {self.header.line.number}: {cause}.")

    def operations(self, index: int) -> list[str]:
        """Those of the column's values that are words for one."""
        words = (value.lower() for value in self.values[index])
        return [word for word in words if word in OPS and not word[0].isdigit()]

    def are_multiples(self, index: int, unit: int) -> bool:
        numbers = [value for value in self.values[index] if re.fullmatch("[0-9]{1,20}", value)]
        return bool(numbers) and not any(int(number) % unit for number in numbers)


def columns_by_name(
    source: TraceFile, header: Header, values: list[dict[str, Line]], block_size: int
) -> list[Column]:
    """`values` are those of the sample, by column. Bases are left for the caller to choose."""
    table = _Table(source, header, values)
    roles, location = table.roles, table.find(LOCATIONS)
    assert location is not None
    name = table.names[location]
    holds_objects = roles[location] == Role.KEY or name in OBJECTS.split()
    holds_objects |= name == "lbn" and {*table.names} - {"version"} == _CLOUD_PHYSICS
    sizes = [index for index, role in enumerate(roles) if role in SIZES]
    if sizes and _counts_sectors(table, location, sizes[0]):
        roles[location] = Role.SECTOR
    elif roles[location] in (Role.BLOCK, Role.KEY):
        for index in sizes:
            roles[index] = Role.UNUSED
    unknown = [
        index
        for index, each in enumerate(header.names)
        if each and (role_named(each) is None or not _holds_its_role(table, index))
    ]
    for index in unknown:
        roles[index] = Role.UNUSED
        words = table.operations(index)
        # L, M and S could as well be large, medium and small.
        is_op = len(words) == len(values[index]) and {*words} - {*"lmsi"}
        if is_op and table.find(OPERATIONS) is None:
            roles[index] = Role.OP
    if problem := conflict(roles):
        raise table.refusal(
            f"in the header {quote(header.line.bare)}, {problem}. Choose with --columns, {EXAMPLE}"
        )

    columns = [Column(role) for role in roles]
    left_out = [index for index in sorted(sizes + unknown) if not roles[index]]
    for index in left_out:
        role = Role.SIZE if index in sizes else _suspected_role(table, index, location)
        if role and not (role == Role.SIZE and holds_objects):
            columns[index] = _harmless_while_constant(table, index, role, location, block_size)
    is_guessed = roles[location] != role_named(name) or {*roles} & {*INSTRUCTION_COUNTS}
    if unknown or left_out or is_guessed:
        without = ", ".join(header.names[index] for index in left_out)
        source.note(f"read as {table.flag()}" + f", without {quote(without)}" * bool(without))
    return columns


def _holds_its_role(table: _Table, index: int) -> bool:
    """Some names have other uses too: `cpu` may be a load, and `instructions` may not add up."""
    role = table.roles[index]
    values = [re.sub(r"\.00?$", "", each) for each in table.values[index] if each]
    if role == Role.CORE:
        cores = [re.fullmatch(r"-1?|[A-Za-z_]*([0-9]{1,3})", each) for each in values]
        # A few others are damage, for the scanner to refuse.
        return 2 * sum(int(core[1] or 0) <= NO_CORE for core in cores if core) >= len(cores)
    if role not in INSTRUCTION_COUNTS:
        return True
    counts = [int(each) for each in values if re.fullmatch("[0-9]{1,18}", each)]
    is_sure = role == Role.GAP or table.names[index].endswith("id")
    return len(counts) == len(values) and (
        is_sure or (len(counts) > 1 and counts == sorted(counts))
    )


def _counts_sectors(table: _Table, location: int, size: int) -> bool:
    """An LBA beside a length is where a request starts. Its unit is usually 512 bytes."""
    if table.names[location] != "lba":
        return False
    if "asu" in table.names or table.roles[size] == Role.SECTORS:  # as the SPC defines it
        return True
    starts_pages = table.are_multiples(location, 8) and not table.are_multiples(location, 512)
    return starts_pages and table.are_multiples(size, SECTOR_BYTES)


def _suspected_role(table: _Table, index: int, location: int) -> Role | None:
    name = table.header.names[index]
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]
    spaces = _SPACES[table.roles[location]]
    if table.names[location] in ("paddr", "pa", "physicaladdress", "ppn", "pfn", "lba", "lbn"):
        spaces = _STORES  # these are the same in every process and file
    patterns = {Role.DEVICE: f"({spaces})(id|no|num)?"}
    if not any(re.fullmatch(_HARMLESS, word) for word in words):
        patterns |= {Role.SIZE: _SIZE} if table.find(SIZES) is None else {}
        patterns |= {Role.COUNT: _COUNT}
        patterns |= {Role.OP: _OP} if table.find(OPERATIONS) is None else {}
    for role, pattern in patterns.items():
        if any(re.fullmatch(pattern, word) for word in words) or (
            role in _WHOLE_NAMES and re.fullmatch(_WHOLE_NAMES[role], table.names[index])
        ):
            return None if table.names[index] == "pagesize" else role
    is_op = len(table.operations(index)) > len(table.values[index]) / 2
    return Role.OP if is_op and table.find(OPERATIONS) is None else None


def _harmless_while_constant(
    table: _Table, index: int, role: Role, location: int, block_size: int
) -> Column:
    changes = {index: role}
    if role == Role.SIZE and table.roles[location] == Role.BLOCK:
        changes[location] = Role.SECTOR
    units = " (sector counts 512 bytes, offset and size bytes, and sectors 512)"
    doubt = (
        f"the column {quote(table.header.names[index])} may {_MEANINGS[role]}. If so, give "
        f"{table.flag(changes)}{units * (role == Role.SIZE)}; if not, {table.flag()}"
    )
    # A size must also be known to stay within one block, which no size after a sector is.
    sizes = {"1"} if table.names[location] in ("lba", "lbn") else {"1", str(block_size)}
    harmless = {Role.COUNT: {"1"}, Role.SIZE: sizes}
    if role in harmless and not {*table.values[index]} <= harmless[role]:
        raise table.refusal(doubt)
    return Column(Role.CONSTANT, doubt=doubt)
