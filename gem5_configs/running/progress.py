"""How far a run has come: progress.json for other programs, and a line for whoever waits."""

from __future__ import annotations

import json
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from gem5_configs.errors import RunError
from gem5_configs.running.run_record import write_json

PROGRESS = "progress.json"

REWRITE_SECONDS = 2.0
_LOG_SECONDS = 60.0  # between lines, where standard error is no terminal


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"


def described(fields: dict[str, Any]) -> str:
    phase, done, total, left = (fields[key] for key in ("phase", "done", "total", "seconds_left"))
    if total:
        time_left = "" if left is None else f", {duration(left)} left"
        return f"{phase}: {done:,} of {total:,} instructions ({done / total:.0%}){time_left}"
    return f"{phase}: {done:,} instructions" if done else str(phase)


class Progress:
    """Counts are of instructions. Time is the host's, and reaches nothing that is simulated."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / PROGRESS
        self._printed = time.monotonic()
        self._is_line_open = False
        self.begin("starting")

    def begin(self, phase: str, first: int = 0, total: int | None = None, then: int = 0) -> None:
        """`then` more instructions follow this phase at its pace, and count in the time left."""
        self.end_line()
        self._phase, self._first, self._total, self._then = phase, first, total, then
        self._began = time.monotonic()
        self._show({"phase": phase, "done": 0, "total": total, "seconds_left": None})

    def advance(self, instructions: int) -> None:
        now, done, total = time.monotonic(), instructions - self._first, self._total
        if now - self._written < REWRITE_SECONDS:
            return
        left = None
        if total and done:
            done = min(done, total)
            left = round((total + self._then - done) * (now - self._began) / done, 1)
        self._show({"phase": self._phase, "done": done, "total": total, "seconds_left": left})

    def relay(self, folder: Path) -> None:
        """Show the progress of the gem5 that works for this one, in that folder."""
        with suppress(OSError):
            self._show(json.loads((folder / PROGRESS).read_text()))

    def _show(self, fields: dict[str, Any]) -> None:
        now = self._written = time.monotonic()
        with suppress(RunError):  # a full disk is for the results to report
            write_json(self._path, fields)
        is_terminal = sys.stderr.isatty()
        if now - self._printed >= (REWRITE_SECONDS if is_terminal else _LOG_SECONDS):
            self._printed, self._is_line_open = now, is_terminal
            # The cursor goes back, so that any message of gem5's starts its own line.
            ending = "\x1b[K\r" if is_terminal else "\n"
            print(described(fields), end=ending, file=sys.stderr, flush=True)

    def end_line(self) -> None:
        if self._is_line_open:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
            self._is_line_open = False

    def close(self) -> None:
        self.end_line()
        with suppress(OSError):
            self._path.unlink()
