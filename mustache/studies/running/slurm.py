"""Submits steps to Slurm as job arrays, and follows them in its queue.

The steps write their own outcomes, so nothing needs the submitting process, and none of submitit's
pickles is read back. submitit follows jobs with sacct, which needs accounting; squeue does not.
"""

import json
import math
import os
import shlex
import shutil
import subprocess
import sys
import time
import uuid
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from gem5_configs.running.run_record import write_json
from mustache.studies.results import FORMAT_VERSION
from mustache.studies.running.watcher import Watcher
from mustache.studies.running.worker import work
from mustache.studies.step import PlannedStep, StepId
from mustache.studies.study_folder import note_lost
from mustache_base.errors import InputError

if TYPE_CHECKING:
    from mustache.studies.study_file import SlurmSettings

RECORD = "slurm.json"
LOGS = "slurm"

_SPARE_MINUTES = 5  # so that our time limit, which leaves an outcome, comes before Slurm's
_LONGEST_PAUSE = 30.0
_MOST_FAILED_POLLS = 20
_OURS = ("job-name", "array", "dependency", "output", "error", "nodes", "ntasks", "wait")
# sbatch prefers a variable to a script's own line. Most are SBATCH_ and the option's name.
_VARIABLES_FOR = {
    "array": ("ARRAY_INX",),
    "bb": ("BURST_BUFFER",),
    "no-requeue": ("REQUEUE",),
    "requeue": ("NO_REQUEUE",),
    "switches": ("REQ_SWITCH", "WAIT4SWITCH"),
    "time": ("TIMELIMIT",),
    **dict.fromkeys(
        ("mem", "mem-per-cpu", "mem-per-gpu"), ("MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU")
    ),
}


class Unreachable(InputError):
    """A Slurm command failed."""


def check_slurm(out: Path, settings: "SlurmSettings") -> None:
    for command in ("sbatch", "squeue", "scancel", "srun"):  # submitit looks for srun
        if shutil.which(command) is None:
            raise InputError(f"--slurm needs Slurm, and {command} is not on the PATH")
    if set(str(out)) & set("%\\'\n"):
        raise InputError(f"Slurm cannot log to {out}: choose an --out without %, \\ or '")
    if {"cluster", "clusters"} & set(settings.options) or "SBATCH_CLUSTERS" in os.environ:
        raise InputError("to choose a cluster, set SLURM_CLUSTERS, which squeue reads too")
    for name in settings.options:
        if name.replace("_", "-") in _OURS:
            raise InputError(f"slurm.options.{name}: the batch sets this itself. Leave it out")


def overriding(steps: list[PlannedStep], settings: "SlurmSettings") -> dict[str, str]:
    """The variables that are set and would override the study, each with the option at stake."""
    options = [*_OURS, "signal", "open-mode"]  # submitit sets those two
    for step in {step.time_limit: step for step in steps}.values():
        given = _parameters(step, settings)
        options += [key for key, value in (given | given["additional_parameters"]).items() if value]
    found = {}
    for option in (each.replace("_", "-") for each in (*options, *settings.options)):
        for name in (option.upper().replace("-", "_"), *_VARIABLES_FOR.get(option, ())):
            if f"SBATCH_{name}" in os.environ:
                found[f"SBATCH_{name}"] = option
    return found


@dataclass
class Submission:
    """All that one call submitted, under a job name that nothing else has."""

    out: Path
    name: str = field(default_factory=lambda: f"mustache-{uuid.uuid4().hex[:12]}")
    step_ids: dict[str, StepId] = field(default_factory=dict)
    """By Slurm's job ID."""
    is_whole: bool = False
    """False if the batch was killed as it submitted, so that `step_ids` may lack some."""

    @classmethod
    def read(cls, out: Path) -> Self | None:
        """None unless there is one that has not been collected."""
        try:
            fields = json.loads((out / RECORD).read_bytes())
            step_ids = {key: StepId(str(out), **each) for key, each in fields["tasks"].items()}
            return cls(out, fields["job_name"], step_ids, fields["whole"])
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{out / RECORD} is damaged ({error!r}). Remove it once its jobs have ended"
            ) from None

    def _save(self) -> None:
        steps = {key: asdict(step_id) for key, step_id in self.step_ids.items()}
        for each in steps.values():
            del each["out"]
        fields = {"version": FORMAT_VERSION, "job_name": self.name, "whole": self.is_whole}
        write_json(self.out / RECORD, fields | {"tasks": steps})

    def submit(self, steps: list[PlannedStep], settings: "SlurmSettings") -> None:
        """All or none. An array waits for the arrays that hold what its steps need."""
        import submitit
        from submitit.core.utils import FailedJobError

        # submitit would take the last two for the job's own.
        for name in (*overriding(steps, settings), "SLURM_ARRAY_JOB_ID", "SLURM_ARRAY_TASK_ID"):
            os.environ.pop(name, None)
        self._save()  # first, so that a batch killed as it submits can still be cancelled
        arrays: dict[StepId, str] = {}
        try:
            for array in _arrays(steps, settings.max_array_size):
                # With exec, the worker is the process that Slurm signals and waits for.
                python = f"exec {shlex.quote(sys.executable)} -P"
                executor = submitit.SlurmExecutor(self.out / LOGS, python=python)
                after = sorted({arrays[n] for step in array for n in step.needs if n in arrays})
                executor.update_parameters(
                    job_name=self.name,
                    dependency=f"afterany:{':'.join(after)}" if after else None,
                    **_parameters(array[0], settings),
                )
                jobs = executor.map_array(work, [step.to_json() for step in array])
                for job, step in zip(jobs, array, strict=True):
                    self.step_ids[job.job_id] = step.id
                    arrays[step.id] = job.job_id.partition("_")[0]
                self.is_whole = len(self.step_ids) == len(steps)
                self._save()
        except FailedJobError as error:
            if self.step_ids:
                self.cancel()
            self.forget()
            raise InputError(f"Slurm refused the jobs, so none will run: {error}") from None

    def queue(self) -> dict[str, str]:
        """The state of each job that is waiting, running or still ending."""
        listed = _ask("squeue", "--noheader", "--all", "--array", "--format=%i %T", self._filter)
        return dict(line.split() for line in listed.splitlines())

    @property
    def _filter(self) -> str:
        return f"--name={self.name}"

    def is_live(self) -> bool:
        return self._any_pending(self.step_ids) and bool(self.queue())

    def cancel(self) -> None:
        """Returns when the jobs have gone. Those that had not finished are pending again."""
        _ask("scancel", self._filter)
        pause = 0.2
        while self.queue():
            time.sleep(pause := min(pause * 1.5, 5))
        self.forget()

    def follow(self, watcher: Watcher, *, wait: bool) -> None:
        """Until all have ended, or without `wait` for one look."""
        unended, lost = dict(self.step_ids), {}
        began, failed_polls = time.monotonic(), 0
        while True:
            try:
                queue = self.queue() if self._any_pending(unended) else {}
                failed_polls = 0
            except Unreachable as error:
                if (failed_polls := failed_polls + 1) > _MOST_FAILED_POLLS or not wait:
                    raise
                watcher.warn(f"{error}. Trying again")
                time.sleep(_LONGEST_PAUSE)
                continue
            for key, step_id in list(unended.items()):
                if queue.get(key) == "RUNNING":
                    watcher.started(step_id)
                elif key not in queue:
                    status, cause = unended.pop(key).status()
                    if status == "pending":
                        cause = lost[step_id] = self._loss(key)
                    watcher.ended(step_id, cause)
            watcher.waited()
            if not queue or not wait:
                break
            # Often at first, and then seldom enough for a shared controller.
            time.sleep(min(0.5 + (time.monotonic() - began) / 20, _LONGEST_PAUSE))
        note_lost(self.out, lost)
        if not queue:
            self.forget()

    def forget(self) -> None:
        (self.out / RECORD).unlink(missing_ok=True)

    def _any_pending(self, step_ids: dict[str, StepId]) -> bool:
        """If none is, Slurm need not be asked, or even be there."""
        return not self.is_whole or any(each.status()[0] == "pending" for each in step_ids.values())

    def _loss(self, key: str) -> str:
        return (
            f"Slurm's job {key} ended without a result: it was cancelled, ran out of time or "
            "memory, found the disk full, or could not start. "
            f"See {self.out / LOGS / f'{key}_0_log.out'}"
        )


def _arrays(steps: list[PlannedStep], most: int) -> list[list[PlannedStep]]:
    """Tasks share an array if they wait for the same ones and have the same time limit."""
    submitted = {step.id for step in steps}
    groups: dict[Any, list[PlannedStep]] = defaultdict(list)
    for step in steps:
        needs = frozenset(submitted.intersection(step.needs))
        groups[step.id.is_job, needs, step.time_limit].append(step)
    return [group[i : i + most] for group in groups.values() for i in range(0, len(group), most)]


def _parameters(step: PlannedStep, settings: "SlurmSettings") -> dict[str, Any]:
    """submitit leaves out those that are None, in place of its own 5 minutes and wckey."""
    limit = step.time_limit
    # Most clusters requeue a job whose node fails, or which is preempted, unless told not to.
    options = {"no-requeue": not settings.options.get("requeue")} | settings.options
    return settings.model_dump(exclude={"options", "max_array_size"}) | {
        "time": limit and math.ceil(limit * (step.retries + 1) / 60) + _SPARE_MINUTES,
        "wckey": None,
        "use_srun": False,
        "stderr_to_stdout": True,
        "additional_parameters": {k: v for k, v in options.items() if v is not False},
    }


def _ask(*command: str) -> str:
    # A user's own filters would hide our jobs.
    env = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    if shutil.which(command[0]) is None:
        raise InputError(
            f"this study has jobs on Slurm, and {command[0]} is not on the PATH. If they have all "
            f"ended, remove {RECORD} from its folder"
        )
    done = subprocess.run(command, capture_output=True, text=True, env=env, start_new_session=True)
    if done.returncode:
        raise Unreachable(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout
