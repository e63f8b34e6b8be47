"""The last step of every command that makes a trace."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mustache.output.delayed_progress import delayed_progress
from traces.trace import Trace
from traces.writing import SUFFIXES, write_trace

OUTPUT_HELP = f"The trace to write. Its ending chooses the format: {SUFFIXES}."
OutputFlag = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help=OUTPUT_HELP)]


def save(trace: Trace, path: Path) -> None:
    total = trace.info.references or 0
    with delayed_progress() as progress:
        count = write_trace(trace, path, lambda done: progress("references", done, total))
    print(f"wrote {count:,} references to {path}", file=sys.stderr)
    if trace.info.has_instructions and path.suffix.lower() != ".parquet":
        print("note: only a .parquet file keeps the instructions that MPKI needs", file=sys.stderr)
