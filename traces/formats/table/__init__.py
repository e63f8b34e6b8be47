"""CSV and its relatives: columns are known from a header row, or from --columns."""

import itertools
import re
from dataclasses import replace

from mustache_base.errors import InputError
from traces.formats.table.chosen_columns import is_open_ended, parse_columns
from traces.formats.table.delimiters import divided_for, with_delimiter
from traces.formats.table.header import Header, filled, find_header, header_above_keys, named_header
from traces.formats.table.named_columns import EXAMPLE, columns_by_name
from traces.io.format import CHOSEN_COLUMNS, NAMED_COLUMNS
from traces.io.read_options import DEFAULT_BLOCK_SIZE, Radix, ReadOptions
from traces.io.trace_file import TraceFile
from traces.text.errors import quote
from traces.text.layout import LOCATIONS, Base, Column, Layout, Role, division
from traces.text.names import plain, role_named
from traces.text.operations import CHAMPSIM_TYPES, IS_READ, IS_WRITE, OPS, Op
from traces.text.radix import choose_base
from traces.text.reading import text_format
from traces.text.sample import Sample, refuse_only_comments

_LAST_RESORT = 0.25  # below any format whose lines fit
_FEW_ROWS = 20  # among more, a single row of another width is damage
_SYSTOR = {"response", "iotype", "lun"}  # it leaves the op blank where no response came
_SPELLINGS = {Role.WRITE: IS_WRITE, Role.READ: IS_READ, Role.CHAMPSIM_TYPE: CHAMPSIM_TYPES}
_AS_STRING = "If every field is a block, give --format reference-string."


def _evidence(sample: Sample, options: ReadOptions) -> float:
    if options.columns is not None:
        return 0 if sample.is_binary else CHOSEN_COLUMNS
    sample = with_delimiter(sample, options.delimiter)
    header = named_header(sample)
    if header is None:
        return _LAST_RESORT if sample.rows and sample.delimiter and sample.is_table else 0
    # A title or comment such as "page trace" can look like a header.
    is_sure = all(role_named(name) is not None for name in header.names) or (
        (sample.delimiter or options.delimiter) and not header.line.is_comment
    )
    return NAMED_COLUMNS if is_sure else _LAST_RESORT


def _divided(sample: Sample, options: ReadOptions) -> str:
    at = f"divided at {division(sample.delimiter, sample.separators)}"
    return at if options.delimiter else f"{at} (a guess: see --delimiter)"


def _widths(sample: Sample, header_line: int) -> list[int]:
    """The number of fields in each whole row below any titles."""
    usual = {len(sample.fields(row.text)) for row in sample.body}
    rows = [sample.fields(row.text) for row in sample.rows if row.number > header_line]
    rows = list(itertools.dropwhile(lambda row: len(row) not in usual and not header_line, rows))
    widths = [max(len(filled([*row])), min(len(row), sample.width)) for row in rows]
    is_cut = len(widths) > 1 and sample.rows[-1].number == sample.unended_line
    return widths[:-1] if is_cut and widths[-1] < min(widths[:-1]) else widths


def _chosen_columns(
    source: TraceFile, sample: Sample, options: ReadOptions
) -> tuple[Sample, Header | None, list[Column]]:
    chosen = parse_columns(options.columns or "")
    wanted = [column for _, column in chosen if isinstance(column, str)]
    numbered = {column: role for role, column in chosen if isinstance(column, int)}
    if numbered.get(0) != Role.KEY:
        refuse_only_comments(source)
    if wanted:
        header = find_header(sample, lambda names: {*map(plain, wanted)} <= {*map(plain, names)})
        if header is None:
            top = f" Its first row is {quote(sample.rows[0].bare)}." if sample.rows else ""
            raise InputError(
                f"{source.name}: no header row names {' and '.join(wanted)}, when "
                f"{_divided(sample, options)}.{top}"
            )
    else:
        if not options.delimiter:
            sample = divided_for(source, sample, numbered)
        keys = [index for index, role in numbered.items() if role == Role.KEY]
        header = header_above_keys(source, sample, keys[0]) if keys else named_header(sample)
    names = [plain(name) for name in header.names] if header else []
    widths = _widths(sample, 0)
    roles = [Role.UNUSED] * (len(names) or max(sample.width, *widths, 0))
    for role, column in chosen:
        if isinstance(column, str) and names.count(plain(column)) > 1:
            raise InputError(f"{source.name}: two columns are called {column}. Give its number.")
        index = names.index(plain(column)) if isinstance(column, str) else column
        if index >= len(roles):
            raise InputError(
                f"{source.name}: --columns asks for column {index + 1}, and rows have "
                f"{len(roles)} when {_divided(sample, options)}"
            )
        if roles[index]:
            raise InputError(f"--columns {options.columns}: column {index + 1} has two roles")
        roles[index] = role
    for name, role in zip(header.names if header else [], roles, strict=False):
        if not role and role_named(name) in (Role.DEVICE, Role.COUNT, Role.CORE):
            source.note(f"--columns leaves out {quote(name)}, which may change the result")
    if options.columns == "block" and len(roles) > 2 and not header:
        source.note(f"only the first field of each line is read. {_AS_STRING}")
    return sample, header, [Column(role) for role in roles]


def _with_optional_columns(
    source: TraceFile, sample: Sample, layout: Layout, has_header: bool, is_declared: bool
) -> Layout:
    """Lets rows differ in their last fields where the sample does, or where the user says so."""
    roles, widths = layout.roles, _widths(sample, layout.header_line)
    needed = 1 + max(i for i, role in enumerate(roles) if role not in (Role.UNUSED, Role.PC))
    usual = len(roles) if has_header else sample.width
    odd = [width for width in widths if needed <= width <= len(roles) and width != usual]
    is_ragged = len(odd) > (len(widths) > _FEW_ROWS)
    # Simulators write a line's last words only where they apply, perhaps late in the file.
    is_simulators = not has_header and layout.delimiter is None
    # A second field beside a lone number, or after a last key, is more likely part of it.
    is_closed = usual == 1 or (usual == needed and roles[needed - 1] == Role.KEY)
    if not is_declared and (is_closed or not (is_ragged or is_simulators)):
        return replace(layout, columns=layout.columns[: max(usual, *_used(roles))])
    if is_ragged:
        source.note(f"rows differ in length: fields after the first {needed} are taken as optional")
    elif not is_declared:
        needed = max(_used(roles))
    return replace(layout, optional=len(roles) - needed, open_ended=is_declared or not has_header)


def _used(roles: list[Role]) -> list[int]:
    """Numbered from 1."""
    return [number for number, role in enumerate(roles, 1) if role]


def _last_line_above_keys(source: TraceFile, sample: Sample) -> int:
    """A key may start as a comment does, so only a mark and a blank at the very top are one."""
    lines = itertools.takewhile(lambda line: re.match(r"(#+|//)(\s|$)", line.text), sample.lines)
    last = max((line.number for line in lines), default=0)
    if last:
        source.note(f"the lines up to {last} are taken as comments, not as keys")
    return last


def _layout(source: TraceFile, sample: Sample, options: ReadOptions) -> Layout:
    sample = with_delimiter(sample, options.delimiter)
    if options.columns is not None:
        sample, header, columns = _chosen_columns(source, sample, options)
    elif header := named_header(sample):
        width = len(header.names)
        values = sample.column_values(sample.fields, width, header.line.number, width - 1)
        columns = columns_by_name(source, header, values, options.block_size or DEFAULT_BLOCK_SIZE)
    else:
        refuse_only_comments(source)
        top = (
            f", line {sample.rows[0].number}: {quote(sample.rows[0].bare)}" if sample.rows else ":"
        )
        raise InputError(
            f"{source.name}{top} is in no known layout, and no header names an address or block "
            f"column when {_divided(sample, options)}. Give --columns, {EXAMPLE}. {_AS_STRING}"
        )
    roles = [column.role for column in columns]
    ops = next((_SPELLINGS[role] for role in roles if role in _SPELLINGS), OPS)
    if header and {*map(plain, header.names)} >= _SYSTOR:
        ops = ops | {"": Op.UNKNOWN}
    starts_with_key = roles[0] == Role.KEY
    above = _last_line_above_keys(source, sample) if starts_with_key and not header else 0
    layout = Layout(
        tuple(columns),
        delimiter=sample.delimiter,
        separators=sample.separators,
        ops=ops,
        comments=() if starts_with_key else ("#", "//"),
        header_line=header.line.number if header else above,
        advice=f"Fields are {_divided(sample, options)}. --columns says what each holds, and "
        "with ,... at its end that the last ones are optional.",
    )
    is_declared = is_open_ended(options.columns or "")
    layout = _with_optional_columns(source, sample, layout, header is not None, is_declared)
    return _with_bases(source, sample, layout, header, options.radix)


def _with_bases(
    source: TraceFile, sample: Sample, layout: Layout, header: Header | None, radix: Radix | None
) -> Layout:
    roles = layout.roles
    values = sample.column_values(sample.fields, len(roles), layout.header_line, layout.optional)

    def base(index: int, usual: Radix) -> Base:
        if roles[index] not in (Role.ADDRESS, Role.OFFSET, Role.BLOCK, Role.PC):
            return Base.EITHER
        says_hex = header is not None and "(hex)" in header.names[index].lower()
        given = radix or ("hex" if says_hex else None)
        return choose_base(source, roles[index], values[index], given, usual)

    location = next(index for index, role in enumerate(roles) if role in LOCATIONS)
    pc_usual: Radix = "hex" if base(location, "dec") == Base.HEX else "dec"
    columns = (
        replace(column, base=base(index, pc_usual if column.role == Role.PC else "dec"))
        for index, column in enumerate(layout.columns)
    )
    return replace(layout, columns=tuple(columns))


FORMAT = text_format(
    "csv",
    "a table with a header row, or with --columns",
    _evidence,
    _layout,
    takes=("columns", "delimiter", "radix"),
)
