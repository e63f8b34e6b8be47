"""The last step of every command that makes a trace."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mustache.output.delayed_progress import delayed_progress
from traces.events import REFERENCE, Events
from traces.trace import Trace
from traces.writing import SUFFIXES, write_trace

OUTPUT_HELP = f"The trace to write. Its ending chooses the format: {SUFFIXES}."
OutputFlag = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help=OUTPUT_HELP)]


def save(trace: Trace, path: Path) -> None:
    with delayed_progress() as progress:

        def batches() -> Iterator[Events]:
            done = 0
            for events in trace.batches():
                done += int(np.count_nonzero(events["kind"] == REFERENCE))
                progress("references", done, trace.info.references or 0)
                yield events

        count = write_trace(replace(trace, batches=batches), path)
    print(f"wrote {count:,} references to {path}", file=sys.stderr)
    if trace.info.has_instructions and path.suffix.lower() != ".parquet":
        print("note: only a .parquet file keeps the instructions that MPKI needs", file=sys.stderr)
