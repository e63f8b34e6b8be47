"""Progress on standard error. Delayed, it stays silent and loads nothing while a run is short."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from replacement.compiled import Progress

SECONDS_BEFORE_BARS = 1.0
SECONDS_BETWEEN_LINES = 30.0


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """One bar for each task name. Where standard error is no terminal, they print at the end."""
    from rich.console import Console
    from rich.progress import BarColumn, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bars

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    tasks: dict[str, TaskID] = {}
    with Bars(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:

        def update(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task)
            bars.update(tasks[task], completed=done, total=total or None)

        yield update


@contextmanager
def delayed_progress() -> Iterator[Progress]:
    """Bars on a terminal, and a line now and then in a log. Any thread may report."""
    on_terminal = sys.stderr.isatty()
    due = time.monotonic() + (SECONDS_BEFORE_BARS if on_terminal else SECONDS_BETWEEN_LINES)
    lock = threading.Lock()
    bars: Progress | None = None

    def report(task: str, done: int, total: int) -> None:
        nonlocal bars, due
        with lock:
            if time.monotonic() < due:
                return
            if on_terminal:
                bars = bars or stack.enter_context(progress_bars())
                bars(task, done, total)
            else:
                print(f"{task}: {done:,}" + (f" of {total:,}" if total else ""), file=sys.stderr)
                due = time.monotonic() + SECONDS_BETWEEN_LINES

    with ExitStack() as stack:
        yield report
