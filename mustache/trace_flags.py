"""The flags that the commands on traces share. Each command gives its own default."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from traces.io.read_options import Radix, ReadOptions

_SIZES = "Blocks, or bytes with a unit"
_TRACES = Argument(metavar="TRACE...", help="Trace files, or - for standard input.")
_STREAM = Option(help="pc+data puts the block that holds the PC before each reference.")

Trace = Annotated[str, Argument(metavar="TRACE", help="A trace file, or - for standard input.")]
Traces = Annotated[list[str], _TRACES]
OptionalTraces = Annotated[list[str] | None, _TRACES]
Stream = Annotated[Literal["data", "pc+data"] | None, _STREAM]
Capacity = Annotated[
    str | None, Option(metavar="N", help=f"{_SIZES}. By default a gem5 recording's own.")
]
Capacities = Annotated[
    list[str] | None,
    Option(metavar="N,...", help=f"{_SIZES}: 64,128,1MiB. By default a gem5 recording's own."),
]
Ways = Annotated[int | None, Option(metavar="W", help="Blocks in a set. By default all of them.")]
Upper = Annotated[
    str | None, Option(metavar="N", help="Use only the misses of an LRU cache of this capacity.")
]
Seed = Annotated[
    int | None, Option(metavar="N", help="For random choices. By default 0, or a recording's own.")
]
Limit = Annotated[
    int | None, Option(metavar="N", min=1, max=2**60, help="Stop after N references.")
]
Picture = Annotated[Path, Option("--output", "-o", metavar="FILE", help="A .png, .svg or .pdf.")]


# One for each field of ReadOptions.
_READING = {
    "format": (
        str | None,
        "NAME",
        "The trace's format, if detection fails. `mustache trace formats` lists them.",
    ),
    "block_size": (
        int | None,
        "BYTES",
        "Bytes in a block. By default 4096, or a native trace's own.",
    ),
    "columns": (
        str | None,
        "ROLES",
        "A table's columns, in order (pc,-,address) or by name or number (block=lbn,op=3).",
    ),
    "delimiter": (
        str | None,
        "C",
        "What divides a table's fields: a character, tab or space. By default it is guessed.",
    ),
    "radix": (Radix | None, None, "How to read addresses, block numbers and PCs that have no 0x."),
    "skip_bad_lines": (
        bool,
        None,
        "Count and skip the lines that cannot be read, instead of refusing the file.",
    ),
}


def reads_traces(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the flags for reading in place of the command's `options`, which they fill."""

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        options = ReadOptions(**{name: given.pop(name) for name in _READING})
        command(**given, options=options)

    own = inspect.signature(command).parameters
    parameters = [each for each in own.values() if each.name != "options"]
    for name, (kind, metavar, help) in _READING.items():
        flag = "--" + name.replace("_", "-")
        option = Option(flag, metavar=metavar, help=help, rich_help_panel="Reading traces")
        shown = own["options"].replace(name=name, annotation=Annotated[kind, option])
        parameters.append(shown.replace(default=getattr(ReadOptions, name)))
    del with_flags.__wrapped__  # its signature is no longer the one to show
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags
