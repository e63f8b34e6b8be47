"""What `mustache batch` shows: its plan, its progress and how it ended."""

import itertools
import shlex
import textwrap
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Column

from gem5_configs.release import PACKAGE_VERSION
from gem5_configs.running.progress import duration
from mustache.output.tables import plain_table
from mustache.studies.results import LOG, StudyResults
from mustache.studies.running.time_left import Running, StepProgress, TimeLeft, read_progress
from mustache.studies.step import StepId

if TYPE_CHECKING:
    from mustache.studies.planning.plan import Plan

MOST_SHOWN = 12
LOOK_SECONDS = 2.0
LOG_SECONDS = 60.0
"""Between reports of progress, where there is no terminal to keep one in view."""


class BatchView:
    """A line for each step as it ends and, on a terminal, a live row for each that is running."""

    def __init__(self, bars: Progress, total: int, time_left: TimeLeft) -> None:
        self._bars, self._total, self._time_left = bars, total, time_left
        self._all = bars.add_task("", total=total)
        self._rows: dict[StepId, TaskID] = {}
        self._starts: dict[StepId, float] = {}
        self._running: dict[StepId, Running] = {}
        self._ended = self._failed = 0
        self._looked = self._logged = time.monotonic()
        self._left = ""
        self._update()

    def started(self, step_id: StepId) -> None:
        if step_id not in self._rows:
            self._rows[step_id] = self._bars.add_task(
                f"  {step_id.title}", total=None, visible=False
            )
            self._starts[step_id] = time.monotonic()
            self._update()

    def ended(self, step_id: StepId, error: str | None) -> None:
        if step_id in self._rows:
            self._bars.remove_task(self._rows.pop(step_id))
            del self._starts[step_id]
        self._time_left.ended(step_id)
        self._ended += 1
        self._failed += error is not None
        ending = "ok" if error is None else f"FAILED: {error.partition(chr(10))[0]}"
        self._bars.console.out(f"[{self._ended}/{self._total}] {step_id.title}: {ending}")
        self._update()

    def waited(self) -> None:
        now = time.monotonic()
        if now - self._looked < LOOK_SECONDS or self._ended == self._total:
            return
        self._looked = now
        self._running = {
            step_id: Running(now - start, read_progress(step_id))
            for step_id, start in self._starts.items()
        }
        left = self._time_left.seconds(self._running)
        self._left = (
            ", time left not known yet" if left is None else f", about {duration(left)} left"
        )
        self._update()
        if not self._bars.console.is_terminal and now - self._logged >= LOG_SECONDS:
            self._logged = now
            shown = itertools.islice(self._rows, MOST_SHOWN)
            self._bars.console.out("\n".join([self._summary(), *map(self._described, shown)]))

    def warn(self, message: str) -> None:
        self._bars.console.out(f"warning: {message}")

    def _summary(self) -> str:
        counts = f"{self._ended} of {self._total} ended, {self._failed} failed"
        return f"{counts}, {len(self._rows)} running{self._left}"

    def _progress_of(self, step_id: StepId) -> StepProgress | None:
        return self._running[step_id].progress if step_id in self._running else None

    def _described(self, step_id: StepId) -> str:
        if (progress := self._progress_of(step_id)) is None:
            return f"  {step_id.title}"
        words = f"{'first pass, ' if progress.is_first_pass else ''}{progress.phase}"
        if progress.total:
            words += f" {progress.done / progress.total:.0%}"
        elif progress.done:
            words += f", {progress.done:,} instructions"
        if (left := self._running[step_id].reported_left) is not None:
            words += f", {duration(left)} left"
        return f"  {step_id.title}: {words}"

    def _update(self) -> None:
        self._bars.update(self._all, completed=self._ended, description=self._summary())
        for step_id, row in itertools.islice(self._rows.items(), MOST_SHOWN):
            self._bars.update(row, visible=True, description=self._described(step_id))
            if progress := self._progress_of(step_id):
                share = progress.done / progress.total if progress.total else 0
                # A full bar would stop the row's clock, and other phases may follow.
                self._bars.update(row, total=1, completed=min(share, 0.999))


@contextmanager
def batch_view(
    step_ids: Collection[StepId], done_before: Iterable[StepId] = ()
) -> Iterator[BatchView]:
    """The jobs `done_before` tell how long the others will take."""
    console = Console(stderr=True, highlight=False)
    with Progress(
        TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True)),
        BarColumn(bar_width=20),
        TimeElapsedColumn(),
        console=console,
        refresh_per_second=2,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bars:
        yield BatchView(bars, len(step_ids), TimeLeft(step_ids, done_before))


def plan_table(plan: "Plan") -> str:
    rows = [
        [*labels[:4], step.id.kind, plan.state_of(step), step.id.name]
        for labels, step in plan.jobs.items()
    ]
    headings = ["benchmark", "policy", "machine", "seed", "kind", "state", "job"]
    first = [f"first: {step.id.title}" for step in plan.to_run() if not step.id.is_job]
    return "\n".join([*first, plain_table(headings, rows)])


def plan_summary(plan: "Plan", step_ids: list[StepId]) -> str:
    jobs, first = sum(each.is_job for each in step_ids), Counter(each.kind for each in step_ids)
    prepared = [_counted(first[kind], kind) for kind in ("checkpoint", "model") if first[kind]]
    after = f", after {' and '.join(prepared)}" if prepared else ""
    total = len(plan.jobs)
    return f"{plan.study.name}: {_counted(total, 'job')}, {total - jobs} done, {jobs} to run{after}"


def ending(results: StudyResults, out: Path) -> str:
    lines = [
        f"failed: {job.name}\n{textwrap.indent(job.error or '', '  ')}\n  log: {job.folder / LOG}"
        for job in results.jobs
        if job.status == "failed"
    ]
    counts = Counter(job.status for job in results.jobs)
    lines.append(
        f"{results.name}: {counts['ok']} ok, {counts['failed']} failed, {counts['pending']} pending"
    )
    if results.release != PACKAGE_VERSION:
        lines[-1] += f", by release {results.release}"
    if counts["ok"]:
        lines.append(f"mustache compare {shlex.quote(str(out))}")
    return "\n".join(lines)


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
