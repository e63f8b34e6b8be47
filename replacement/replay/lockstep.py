"""Feeds one reading of a trace to many engines, on all cores."""

import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from replacement.compiled import REPLACED, Progress
from replacement.engine.driver import Engine
from replacement.replay.miss_curve import MissCurve
from traces.events import REFERENCE, WARMUP_END, Events
from traces.trace import Trace


class Lane:
    """One engine, its CPU time, its misses over time and, if wanted, its victims."""

    def __init__(self, engine: Engine, keep_victims: bool = False) -> None:
        self.engine, self.policy = engine, engine.policy
        self.seconds = 0.0
        self.warmup_seconds = 0.0
        self.curve = MissCurve()
        self._victims = [np.zeros(0, np.uint64)] if keep_victims else None

    def feed(self, events: Events) -> None:
        """A WARMUP_END must be the last event of its batch."""
        began = time.thread_time()
        results = self.engine.feed(events)
        self.seconds += time.thread_time() - began
        if events[-1]["kind"] == WARMUP_END:
            self.warmup_seconds, self.seconds = self.seconds, 0.0
            self.curve = MissCurve()
        else:
            self.curve.add(events, results, self.engine.counts)
        if self._victims is not None:
            self._victims.append(results["victim"][results["outcome"] >= REPLACED])

    def victims(self) -> NDArray[np.uint64] | None:
        return None if self._victims is None else np.concatenate(self._victims)


class Lockstep:
    """Engines take a batch side by side while the next is read, so memory stays flat."""

    def __init__(self, trace: Trace, progress: Progress) -> None:
        self._trace = trace
        self._progress = progress
        self._abandoned = False

    def progress_of(self, label: str) -> Progress:
        """For an engine. It also stops a long training once the replay has failed elsewhere."""

        def report(task: str, done: int, total: int) -> None:
            if self._abandoned:
                raise CancelledError
            self._progress(f"{self._trace.name}, {label}: {task}", done, total)

        return report

    def run(self, lanes: Sequence[Lane]) -> None:
        # Python holds the interpreter's lock anyway, and here an interrupt reaches it.
        in_python = [lane for lane in lanes if lane.engine.python.runs_python]
        compiled = [lane for lane in lanes if lane not in in_python]
        pool = ThreadPoolExecutor(_cores())
        running: list[Future[None]] = []
        try:
            for events in self._batches():
                for future in running:
                    future.result()
                # The slowest go first, so that no core idles long at the end of a batch.
                compiled.sort(key=lambda lane: -lane.seconds)
                running = [pool.submit(lane.feed, events) for lane in compiled]
                for lane in in_python:
                    lane.feed(events)
            for future in running:
                future.result()
        except BaseException:
            self._abandoned = True
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def _batches(self) -> Iterator[Events]:
        trace, done = self._trace, 0
        task = f"{trace.name}: replaying"
        for events in trace.batches():
            kinds = np.ascontiguousarray(events["kind"])
            parts = np.split(events, np.flatnonzero(kinds == WARMUP_END) + 1)
            yield from (part for part in parts if len(part))
            done += int(np.count_nonzero(kinds == REFERENCE))
            self._progress(task, done, trace.info.references or 0)
        self._progress(task, done, done)


def _cores() -> int:
    """Those that this process may use, which under a batch scheduler are not all."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
