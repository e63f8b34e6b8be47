"""A trace format. A module anywhere under `traces/formats/` defines one, as `FORMAT`."""

from collections.abc import Callable
from dataclasses import dataclass

from traces.io.read_options import ReadOptions
from traces.io.trace_file import TraceFile
from traces.trace import Trace

# Evidence for a format, strongest first. Below these is the share of lines that fit, up to 1.
SIGNATURE = 5.0
PLAUSIBLE_RECORDS = 4.0
NOT_A_TABLE = 3.5  # text that --columns would misread
CHOSEN_COLUMNS = 3.0
OWN_HEADER = 2.0
NAMED_COLUMNS = 1.5


@dataclass(frozen=True)
class Format:
    name: str
    summary: str
    evidence: Callable[[TraceFile, ReadOptions], float]
    """How strongly the start of the file suggests this format; 0 if it does not."""
    read: Callable[[TraceFile, ReadOptions], Trace]
    takes: tuple[str, ...] = ()
    """Which of `columns`, `delimiter`, `radix` and `skip_bad_lines` apply."""
    columns: Callable[[TraceFile, ReadOptions], str] | None = None
    """For text: what each column is taken to be."""
    is_guessed: bool = False
    """Whether other traces may have the same shape, so that a detection is to be pointed out."""
