"""Runs one step in its folder, and writes how it ended. The same here and on Slurm."""

import json
import math
import os
import shlex
import shutil
import signal
import socket
import sys
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

from gem5_configs.errors import RunError
from gem5_configs.release import PACKAGE_VERSION
from gem5_configs.running.run_record import UNFINISHED, read_record, write_json
from mustache.studies import disk_space
from mustache.studies.locks import try_lock
from mustache.studies.results import (
    FORMAT_VERSION,
    LOG,
    OUTCOME,
    RESULT_FILES,
    files_read,
    has_result,
)
from mustache.studies.running.input_watch import InputChanged, InputWatch, was_begun
from mustache.studies.running.supervision import Stopped, Supervisor
from mustache.studies.step import PlannedStep
from mustache_base.errors import InputError
from mustache_base.fingerprints import files_in, fingerprint
from mustache_base.readings import STEP_VARIABLE

_TRAIN_TEST_OVERLAP = "of the references that it is scored on"  # a learned policy's own warning
_PRINTED = ".replay.partial"


class Failure(Exception):
    """An attempt failed."""


class FinalFailure(Failure):
    """Another attempt would fail in the same way."""


class DiskFull(Exception):
    """No fault of the step's."""


def work(step_json: str, lifeline: int | None = None) -> None:
    """A worker that is stopped, or finds the disk full, leaves no outcome: its step is pending.

    Jobs that wait on Slurm name this function, those of earlier releases too.
    """
    if json.loads(step_json).get("versions", {}).get("gem5_mustache") != PACKAGE_VERSION:
        sys.exit(f"error: another release than {PACKAGE_VERSION} submitted this: submit it again")
    step, supervisor = PlannedStep.from_json(step_json), Supervisor(lifeline)
    try:
        _work(step, supervisor)
    except (OSError, RunError, DiskFull) as error:
        if isinstance(error, DiskFull) or disk_space.blames_full_disk(error):
            sys.exit(disk_space.EXIT_STATUS)
        sys.exit(f"error: {error}")


def _work(step: PlannedStep, supervisor: Supervisor) -> None:
    folder = step.id.folder
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(Stopped), folder.with_name(f".{folder.name}.lock").open("w") as lock:
        while not try_lock(lock):  # the worker of a killed batch may still be ending
            supervisor.pause()
        if step.id.status()[0] == "ok":
            return
        if disk_space.is_full(folder):
            raise DiskFull
        with (folder / LOG).open("a", buffering=1, errors="backslashreplace") as log:
            outcome = _Attempts(step, supervisor, log).outcome()
        write_json(folder / OUTCOME, outcome)


class _Attempts:
    def __init__(self, step: PlannedStep, supervisor: Supervisor, log: IO[str]) -> None:
        self._step, self._supervisor, self._log = step, supervisor, log
        self._folder, self._kind = step.id.folder, step.id.kind

    def outcome(self) -> dict[str, Any]:
        for attempt in range(1, self._step.retries + 2):
            started, began = datetime.now(UTC).isoformat(timespec="seconds"), time.monotonic()
            self._log.write(f"== attempt {attempt}, {started}, on {socket.gethostname()}\n")
            try:
                ending = {"status": "ok", "error": None} | self._attempt()
                break
            except (Failure, InputError, RunError, OSError) as error:
                ending = {"status": "failed", "error": str(error)}
                self._log.write(f"== failed: {error}\n")
                if disk_space.blames_full_disk(error) or disk_space.is_full(self._folder):
                    raise DiskFull from None
                if isinstance(error, FinalFailure | InputChanged):
                    break
        return {"version": FORMAT_VERSION, "hash": self._step.id.hash, **ending} | {
            "versions": self._step.versions,
            "attempts": attempt,
            "started": started,
            "seconds": round(time.monotonic() - began, 3),
            "host": socket.gethostname(),
        }

    def _attempt(self) -> dict[str, Any]:
        step, folder = self._step, self._folder
        self._clear()
        read: dict[str, str | None] = {}
        for need in step.needs:
            status, error = need.status()
            if status != "ok":
                raise FinalFailure(f"it needs the {need.title}, which is {status}: {error}")
            read |= files_read(need.folder)
        watch = InputWatch(step)
        deadline = time.monotonic() + (step.time_limit or math.inf)
        try:
            for command in step.commands:
                watch.add_program_files(self._run(command, deadline).get("files_read", {}))
        except Failure:
            with suppress(OSError, json.JSONDecodeError):
                watch.finish()  # a changed input is the likelier cause
            raise
        read |= watch.finish()
        if self._kind == "replay":
            (folder / _PRINTED).replace(folder / RESULT_FILES["replay"])
        if not has_result(folder, self._kind):
            raise Failure(f"it left no result: see {folder / LOG}")
        files = {}
        for path in set(files_in(folder)) - {folder / LOG}:
            with path.open("rb") as file:  # or a power cut could leave an outcome without it
                os.fsync(file.fileno())
            files[str(path.relative_to(folder))] = fingerprint(path)
        result = files[RESULT_FILES[self._kind]].digest
        return {"result_sha256": result, "files": dict(sorted(files.items())), "read": read}

    def _clear(self) -> None:
        """A training of the same inputs goes on where it stopped."""
        (self._folder / OUTCOME).unlink(missing_ok=True)
        resumes = self._kind == "model" and was_begun(self._step)
        for path in [] if resumes else set(self._folder.iterdir()) - {self._folder / LOG}:
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

    def _run(self, command: list[str], deadline: float) -> dict[str, Any]:
        """Returns its run.json, if it is gem5."""
        self._log.write(f"$ {shlex.join(command)}\n")
        start = os.fstat(self._log.fileno()).st_size
        with ExitStack() as files:
            stdout = self._log
            if self._kind == "replay":
                stdout = files.enter_context((self._folder / _PRINTED).open("w"))
            how: Any = {"cwd": self._step.directory, "env": _environment(self._folder)}
            status = self._supervisor.run(command, deadline, stdout=stdout, stderr=self._log, **how)
        if status is None:
            raise FinalFailure(f"it was stopped at its time limit of {self._step.time_limit:g} s")
        with (self._folder / LOG).open("rb") as log:
            log.seek(max(start, os.fstat(log.fileno()).st_size - (1 << 16)))
            said = log.read().decode(errors="replace").strip()

        is_gem5 = self._kind in ("gem5", "checkpoint")
        record = {}
        with suppress(RunError):  # without one the job fails, for the cause in its log
            record = read_record(Path(command[command.index("-d") + 1])) if is_gem5 else {}
        if status or (is_gem5 and record.get("status") != "ok"):
            raise Failure(_cause(status, said, record))
        for warning in record.get("warnings", []) if is_gem5 else said.splitlines():
            if _TRAIN_TEST_OVERLAP in warning:
                raise FinalFailure(warning.removeprefix("warning: "))
        if self._kind == "replay":
            self._keep_only_json()
        return record

    def _keep_only_json(self) -> None:
        """What a user's policy prints comes before it, and belongs in the log."""
        path = self._folder / _PRINTED
        before, opening, rest = path.read_text(errors="replace").rpartition("[\n  {\n")
        try:
            _, end = json.JSONDecoder().raw_decode(opening + rest)
        except ValueError:
            raise Failure("the replay ended without printing a result") from None
        self._log.write(before + (opening + rest)[end + 1 :])
        path.write_text((opening + rest)[:end] + "\n")


def _environment(folder: Path) -> dict[str, str]:
    """gem5 is to start the server of this very installation, whose code is in the hash."""
    ours = Path(sys.executable).with_name("mustache")
    server = {"MUSTACHE": str(ours)} if ours.is_file() else {}
    return {**os.environ, **server, STEP_VARIABLE: str(folder)}


def _cause(status: int, said: str, record: dict[str, Any]) -> str:
    if record.get("error") not in (None, UNFINISHED):
        return str(record["error"])
    _, marked, message = f"\n{said}".rpartition("\nerror: ")
    if marked and status > 0:
        return message
    ending = f"it exited with status {status}"
    if status < 0:
        ending = f"it was ended by signal {-status} ({signal.strsignal(-status)})"
    fatal = [line for line in said.splitlines() if "fatal: " in line or "panic: " in line]
    return "\n".join([ending, *(fatal or said.splitlines()[-3:])])


if __name__ == "__main__":
    work(sys.stdin.readline(), lifeline=sys.stdin.fileno())
