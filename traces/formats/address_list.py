"""Plain lists: `hexaddr R`, `R hexaddr`, `l 0xaddr n`, `0xPC,0xADDR`, or one number a line."""

from traces.io.read_options import Radix, ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.layout import Base, Column, Layout, Role, split_fields
from traces.text.radix import choose_base
from traces.text.reading import text_format
from traces.text.sample import ACCESS_SIZES, GAP, HEX, SCIENTIFIC, Line, Sample

_OP = "([rwls]|ld|st|read|write|load|store|rfo|prefetch|writeback|translation)"
_NUMBER = rf"({HEX}|\d+\.00?|{SCIENTIFIC})"
_LETTERED = rf"(?=\d*[a-fx]){HEX}"
_SHAPES = {
    _NUMBER: (Role.BLOCK,),
    f"{HEX}{GAP}{_OP}": (Role.ADDRESS, Role.OP),
    f"{_OP}{GAP}{HEX}": (Role.OP, Role.ADDRESS),
    # With a comma before the number alone, it is lackey's.
    rf'[ls]([ \t]+0x[0-9a-f]+[ \t]+|"?[,;][ "]*0x[0-9a-f]+{GAP})\d+': (
        Role.OP,
        Role.ADDRESS,
        Role.GAP,
    ),
    # Both with 0x, or both without: `0xaddr 8` is more likely an address and a size.
    rf"(0x[0-9a-f]+|0){GAP}0x[0-9a-f]+|[0-9a-f]{{5,}}{GAP}(?=\w{{5}}){_LETTERED}": (
        Role.PC,
        Role.ADDRESS,
    ),
}


def _evidence(sample: Sample, options: ReadOptions) -> float:
    # A scrap of text such as "bad" is hexadecimal too.
    has_digits = any(character.isdigit() for row in sample.rows for character in row.text)
    return max(map(sample.share, _SHAPES)) if has_digits else 0


def _note_doubts(source: TraceFile, layout: Layout, values: list[dict[str, Line]]) -> None:
    """With no header, these are the signs that the columns are not what the shape suggests."""
    if Role.ADDRESS not in layout.roles:
        return
    addresses = values[layout.roles.index(Role.ADDRESS)]
    if len(layout.columns) == 1:
        source.note("read as hexadecimal byte addresses. For block numbers, give --columns block.")
    elif all(value.isdigit() and len(value) < 4 for value in addresses):
        as_blocks = layout.describe().replace("address", "block")
        source.note(f"read as byte addresses. For block numbers, give --columns {as_blocks}.")
    if Role.GAP in layout.roles:
        source.note("each line's last number is read as the instructions between it and the last")
    if Role.PC in layout.roles and len(values[0]) > 4 * len(addresses):
        source.note(
            "read as PC then address, though the first column varies far more. "
            "For the other order, give --columns address,pc."
        )


def _layout(source: TraceFile, sample: Sample, options: ReadOptions) -> Layout:
    roles = _SHAPES[max(_SHAPES, key=sample.share)]
    values = sample.column_values(lambda line: split_fields(line, None), len(roles))

    def column(role: Role, seen: dict[str, Line]) -> Column:
        if role == Role.GAP and ({*seen} <= ACCESS_SIZES or max(map(len, seen)) > 6):
            return Column(Role.UNUSED)  # a size, a time or a value
        if role in (Role.OP, Role.GAP):
            return Column(role)
        usual: Radix = "dec" if role == Role.BLOCK else "hex"
        base = choose_base(source, role, seen, options.radix, usual)
        is_hex = base in (Base.HEX, Base.PREFIXED) or sample.share("0x[0-9a-f]+")
        return Column(Role.ADDRESS if role == Role.BLOCK and is_hex else role, base)

    layout = Layout(tuple(map(column, roles, values)))
    _note_doubts(source, layout, values)
    return layout


FORMAT = text_format(
    "address-list",
    "hexaddr R, or l 0xaddr n, or 0xPC,0xADDR, or one decimal block number a line",
    _evidence,
    _layout,
    takes=("radix",),
)
