"""Runs one task in its folder, and writes how it ended. The same here and on Slurm."""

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
from gem5_configs.release import own_versions
from gem5_configs.running.run_record import UNFINISHED, read_record, write_json
from mustache.studies.digests import Digests, files_in, fingerprint
from mustache.studies.locks import try_lock
from mustache.studies.results import FORMAT_VERSION, LOG, OUTCOME, RESULT_FILES, result_digest
from mustache.studies.running.supervision import Stopped, Supervisor
from mustache.studies.task import Task
from mustache_base.errors import InputError

_TRAIN_TEST_OVERLAP = "of the references that it is scored on"  # a learned policy's own warning
_PRINTED = ".replay.partial"


class Failure(Exception):
    """An attempt failed."""


class FinalFailure(Failure):
    """Another attempt would fail in the same way."""


def work(task_json: str, lifeline: int | None = None) -> None:
    """A worker that is stopped leaves no outcome, so its task is still pending."""
    task, supervisor = Task.from_json(task_json), Supervisor(lifeline)
    folder = task.ticket.folder
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(Stopped), folder.with_name(f".{folder.name}.lock").open("w") as lock:
        while not try_lock(lock):  # the worker of a killed batch may still be ending
            supervisor.pause()
        if task.ticket.status()[0] == "ok":
            return
        (folder / OUTCOME).unlink(missing_ok=True)
        with (folder / LOG).open("a", buffering=1, errors="backslashreplace") as log:
            outcome = _Attempts(task, supervisor, log).outcome()
        write_json(folder / OUTCOME, outcome)


class _Attempts:
    def __init__(self, task: Task, supervisor: Supervisor, log: IO[str]) -> None:
        self._task, self._supervisor, self._log = task, supervisor, log
        self._folder, self._kind = task.ticket.folder, task.ticket.kind

    def outcome(self) -> dict[str, Any]:
        for attempt in range(1, self._task.retries + 2):
            started, began = datetime.now(UTC).isoformat(timespec="seconds"), time.monotonic()
            self._log.write(f"== attempt {attempt}, {started}, on {socket.gethostname()}\n")
            try:
                ending = {"status": "ok", "error": None} | self._attempt()
                break
            except (Failure, InputError, OSError) as error:
                ending = {"status": "failed", "error": str(error)}
                self._log.write(f"== failed: {error}\n")
                if isinstance(error, FinalFailure):
                    break
        return {"version": FORMAT_VERSION, "hash": self._task.ticket.hash, **ending} | {
            "versions": own_versions(),
            "attempts": attempt,
            "started": started,
            "seconds": round(time.monotonic() - began, 3),
            "host": socket.gethostname(),
        }

    def _attempt(self) -> dict[str, Any]:
        task, folder = self._task, self._folder
        self._clear()
        for need in task.needs:
            status, error = need.status()
            if status != "ok":
                raise FinalFailure(f"it needs the {need.title}, which is {status}: {error}")
        restored = {role: Digests().of_folder(Path(each)) for role, each in task.restores.items()}
        if missing := [task.restores[role] for role in restored if restored[role] is None]:
            raise FinalFailure(f"{missing[0]} has gone since the batch began")

        deadline = time.monotonic() + (task.time_limit or math.inf)
        for command in task.commands:
            self._check_inputs(sources=True)
            self._run(command, deadline)
        self._check_inputs(sources=False)  # code is read as a run starts, but a trace throughout
        if self._kind == "replay":
            (folder / _PRINTED).replace(folder / RESULT_FILES["replay"])
        if (digest := result_digest(folder, self._kind)) is None:
            raise Failure(f"it left no result: see {folder / LOG}")
        for path in files_in(folder):  # or a power cut could leave an outcome without its files
            with path.open("rb") as file:
                os.fsync(file.fileno())
        return {"result_sha256": digest, "restored": restored}

    def _clear(self) -> None:
        for path in self._folder.iterdir():
            if path.name == LOG or self._kind == "model":  # a training goes on where it stopped
                continue
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

    def _check_inputs(self, *, sources: bool) -> None:
        for path, planned in self._task.inputs.items():
            if planned.is_source and not sources:
                continue
            if fingerprint(Path(path), planned.is_source, planned).sha256 != planned.sha256:
                raise FinalFailure(f"{path} has changed since the batch began: run the batch again")

    def _run(self, command: list[str], deadline: float) -> None:
        self._log.write(f"$ {shlex.join(command)}\n")
        start = os.fstat(self._log.fileno()).st_size
        with ExitStack() as files:
            stdout = self._log
            if self._kind == "replay":
                stdout = files.enter_context((self._folder / _PRINTED).open("w"))
            how: Any = {"cwd": self._task.directory, "env": _environment()}
            status = self._supervisor.run(command, deadline, stdout=stdout, stderr=self._log, **how)
        if status is None:
            raise FinalFailure(f"it was stopped at its time limit of {self._task.time_limit:g} s")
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


def _environment() -> dict[str, str]:
    """gem5 is to start the server of this very installation, whose code is in the hash."""
    ours = Path(sys.executable).with_name("mustache")
    return {**os.environ, **({"MUSTACHE": str(ours)} if ours.is_file() else {})}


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
