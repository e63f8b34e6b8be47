"""Runs steps on this machine's cores, each in a worker that ends when the batch does."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from mustache.studies import disk_space
from mustache.studies.results import LOG
from mustache.studies.running.watcher import Watcher
from mustache.studies.step import PlannedStep, StepId
from mustache.studies.study_folder import note_lost
from mustache_base.errors import InputError

_PAUSE_SECONDS = 0.05


def run_locally(out: Path, steps: list[PlannedStep], workers: int, watcher: Watcher) -> None:
    """In the order given, but none before those that it needs have ended.

    Once the disk is full no more start, but those that are running may yet finish.
    """
    waiting, unfinished = list(steps), {step.id for step in steps}
    running: dict[StepId, subprocess.Popen[bytes]] = {}
    stopped_by = None
    try:
        while unfinished:
            for step_id in [each for each, worker in running.items() if worker.poll() is not None]:
                worker = running.pop(step_id)
                _release(worker)
                unfinished.remove(step_id)
                if worker.returncode == disk_space.EXIT_STATUS:
                    stopped_by = step_id
                    unfinished.difference_update(step.id for step in waiting)
                    waiting.clear()
                    continue
                status, error = step_id.status()
                if status == "pending":
                    error = (
                        f"its worker ended with status {worker.returncode} and no result: see "
                        f"{step_id.folder / LOG}"
                    )
                    note_lost(out, {step_id: error})
                watcher.ended(step_id, error)
            while len(running) < workers:
                ready = next((step for step in waiting if unfinished.isdisjoint(step.needs)), None)
                if ready is None:
                    break
                waiting.remove(ready)
                running[ready.id] = _start(ready)
                watcher.started(ready.id)
            time.sleep(_PAUSE_SECONDS)
            watcher.waited()
    finally:
        for worker in running.values():
            _release(worker)
        for worker in running.values():
            worker.wait()
    if stopped_by:
        raise InputError(
            f"the disk is full, so {stopped_by.title} stopped. Free some space: finished jobs are "
            "kept, and the same command goes on from there"
        )


def _start(step: PlannedStep) -> subprocess.Popen[bytes]:
    """Its standard input carries the step, and then stays open as its lifeline."""
    worker = subprocess.Popen(
        [sys.executable, "-P", "-m", "mustache.studies.running.worker"],
        stdin=subprocess.PIPE,
        start_new_session=True,  # it must outlive a kill of the batch's group, to end its command
    )
    assert worker.stdin is not None
    with suppress(BrokenPipeError):
        worker.stdin.write(step.to_json().encode() + b"\n")
        worker.stdin.flush()
    return worker


def _release(worker: subprocess.Popen[bytes]) -> None:
    assert worker.stdin is not None
    with suppress(BrokenPipeError):
        worker.stdin.close()
