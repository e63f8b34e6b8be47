"""Finds the checkpoint that a run needs, or has another gem5 process take it.

The boot is checkpointed once for each machine shape, and each region of interest from there.
The regions that sample it are checkpointed from that one in turn, and kept beside it.
"""

from __future__ import annotations

import ctypes
import fcntl
import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable

from gem5_configs.checkpointing.program_files import FilesRead, first_changed
from gem5_configs.checkpointing.regions import Region, Sampling
from gem5_configs.errors import RunError
from gem5_configs.running.progress import REWRITE_SECONDS, Progress
from gem5_configs.running.run_record import write_json

FORMAT_VERSION = 1
MANIFEST = "checkpoint.json"
REGIONS = ".regions"  # ends the name of the folder that holds all that comes from a checkpoint
VECTORS = "simpoint.bb.gz"  # gem5's name
FINDINGS = "findings.json"  # what the other gem5 learned, for the manifest

_BOOT = {"script": "", "roi": "boot"}
_PR_SET_PDEATHSIG = 1


def die_with_parent() -> None:
    """For a child process to call as it starts."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_text())
        if manifest["version"] != FORMAT_VERSION:
            raise ValueError(f"its format version is {manifest['version']}, not {FORMAT_VERSION}")
        missing = [name for name in manifest["files"] if not (folder / name).is_file()]
        if missing or not (manifest["machine"] and manifest["workload"]):
            raise ValueError(f"it lacks {', '.join(missing) or 'a description'}")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise RunError(
            f"{folder} is not a checkpoint that this script can restore ({error}). "
            "Name a new folder with --checkpoint, and the script takes one there"
        ) from None
    return manifest


def is_taken(folder: Path) -> bool:
    return folder.exists() and not (folder.is_dir() and not any(folder.iterdir()))


def files_read_for(folder: Path | None) -> FilesRead:
    """By the program, on its way to this checkpoint. A guest's files are all on its disk."""
    with suppress(RunError):  # whoever restores it will hear of the damage
        return dict(read_manifest(folder).get("files_read", {})) if folder else {}
    return {}


def is_current(folder: Path) -> bool:
    return is_taken(folder) and first_changed(files_read_for(folder)) is None


def without_tlb_entries(checkpoint: str) -> str:
    """Emptied TLBs start cold, as the caches do, and restore into a TLB of any size."""
    checkpoint = re.sub(r"(?m)^\[.*\.mmu\.[id]tb\.Entry\d+\]\n(?:.+\n)*\n?", "", checkpoint)
    return re.sub(r"(?m)^(\[.*\.mmu\.[id]tb\]\n_size=)\d+", r"\g<1>0", checkpoint)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def _cause(logs: Path, stage: str) -> str:
    """Why the gem5 that wrote these logs failed."""
    error, log = logs / "error.txt", logs / "gem5.log"
    if error.exists():
        return error.read_text()
    said = re.findall(r"(?:fatal|panic): (.*)", log.read_text(errors="replace"))
    return f"gem5 failed in the {stage}{f' ({said[-1]})' if said else ''}: see {log}"


@dataclass(frozen=True)
class CheckpointedWorkload:
    """What is checkpointed: a guest with its script, or a program."""

    label: str
    home: Path
    """Where its checkpoints are, unless --checkpoint names a folder."""
    machine: dict[str, Any]
    """With the machine's shape and `workload`, what a checkpoint must match."""
    workload: dict[str, Any]
    """Among its keys is `roi`: "marked" or "start"."""
    setup: dict[str, Any]
    """What take_checkpoint.py needs to start it."""
    has_boot: bool = False
    inputs: list[Any] = field(default_factory=list)
    """A change to these leads to another folder in `home`."""


class Checkpoints:
    """Those that a run needs. Only taking them needs gem5."""

    def __init__(
        self,
        checkpointed: CheckpointedWorkload,
        flags: Namespace,
        logs: Path,
        progress: Progress | None = None,
    ) -> None:
        self._checkpointed, self._workload = checkpointed, checkpointed.workload
        self._logs, self._progress, self._limit = logs, progress, flags.roi_limit
        self._shape = {key: getattr(flags, key) for key in ("cores", "clock_khz", "dram_size")}
        self._machine = {**self._shape, **checkpointed.machine}
        self.description = {"machine": self._machine, "workload": checkpointed.workload}

        self._is_only_restored = flags.checkpoint and not flags.checkpoint_only
        self._is_named = bool(flags.checkpoint)
        home = checkpointed.home
        if flags.checkpoint:
            self.folder: Path = flags.checkpoint.resolve()
            if not os.access(home if home.exists() else home.parent, os.W_OK):
                home = self.folder.parent
        else:
            label = re.sub(r"\W", "-", checkpointed.label)
            self.folder = self._named(home, label, checkpointed.workload, *checkpointed.inputs)
        self.boot_folder = self._named(home, "boot", _BOOT) if checkpointed.has_boot else None
        self._derived = self.folder.with_name(f"{self.folder.name}{REGIONS}")

    def at_region(self) -> Path:
        """At the beginning of the region of interest."""

        def request() -> dict[str, Any]:
            for manifest in list(self._derived.glob(f"*/{MANIFEST}")):
                shutil.rmtree(manifest.parent)  # it came from a checkpoint that has gone
            return {"stage": "fast-forward", "start": self.boot_folder and self.boot()}

        return self._obtain(self.folder, self._workload, request)

    def boot(self) -> Path:
        if self.boot_folder is None:
            raise RunError("only an image from `mustache image` has a checkpoint of its boot")
        return self._obtain(self.boot_folder, _BOOT, lambda: {"stage": "boot", "start": None})

    def profile(self, interval: int | None) -> Path:
        """A folder with the region of interest's length and, given an interval, its vectors."""
        interval = interval if self._shape["cores"] == 1 else None
        request = {"stage": "profile", "start": self.at_region(), "interval": interval}
        folder = self._derived / (f"profile-{interval}" if interval else "profile")
        return self._obtain(folder, self._workload, lambda: request)

    def folder_of(self, sampling: Sampling) -> Path:
        """It holds a checkpoint for each region, under the region's number."""
        return self._derived / f"{sampling.count}-{_digest(*sampling.identity)}"

    def regions(self, sampling: Sampling) -> list[Region]:
        """Once their checkpoints are there."""
        start = self.at_region()

        def request() -> dict[str, Any]:
            counted = filter(is_current, sorted(self._derived.glob("profile*")))  # any will do
            profile = next(counted, None) or self.profile(sampling.length)
            whole = read_manifest(profile)["roi_instructions"]
            places = [each.start - each.warmup(sampling.warmup) for each in sampling.regions(whole)]
            known = {"findings": {"roi_instructions": whole}, "files_read": files_read_for(profile)}
            return {"stage": "regions", "start": start, "places": places, **known}

        folder = self._obtain(self.folder_of(sampling), self._workload, request)
        return sampling.regions(read_manifest(folder)["roi_instructions"])

    def check(self) -> None:
        """Refuse a checkpoint that is there already, and does not fit."""
        if is_current(self.folder):
            self._check(self.folder, self._workload)

    def _named(self, home: Path, label: str, *identity: Any) -> Path:
        return home / f"{label}-{self._shape['cores']}core-{_digest(self._machine, *identity)}"

    def _obtain(
        self, folder: Path, workload: dict[str, Any], request: Callable[[], dict[str, Any]]
    ) -> Path:
        """`request` is called only if the folder has to be made, or made again."""
        if not is_current(folder):
            try:
                folder.parent.mkdir(parents=True, exist_ok=True)
                lock = folder.with_name(f".{folder.name}.lock").open("w")
            except OSError as error:
                raise RunError(
                    f"cannot keep a checkpoint in {folder.parent}: {error.strerror}. "
                    "Name another place with --checkpoint"
                ) from None
            with lock:
                if self._progress:
                    self._progress.begin("waiting for a checkpoint")
                fcntl.flock(lock, fcntl.LOCK_EX)  # runs that start together take it once
                if not is_current(folder):
                    self._allow_retaking(folder)
                    self._take(folder, workload, request())
        self._check(folder, workload)
        return folder

    def _allow_retaking(self, folder: Path) -> None:
        """One that the user named is replaced only on request, and only by the same command's."""
        if not (changed := first_changed(files_read_for(folder))):
            return
        cause = f"{changed} has changed since the checkpoint {folder} was taken"
        if self._is_named and folder == self.folder:
            stored = read_manifest(folder)["workload"]
            digests = {key: stored.get(key) for key in self._workload if key.endswith("_sha256")}
            self._check(folder, {**self._workload, **digests})
            if self._is_only_restored:
                raise RunError(f"{cause}. Take it again with --checkpoint-only, or name another")
        print(cause, file=sys.stderr)

    def _check(self, folder: Path, workload: dict[str, Any]) -> None:
        manifest = read_manifest(folder)
        for what, wanted in (("machine", self._machine), ("workload", workload)):
            differences = [
                f"its {key} is {manifest[what].get(key)!r}, not {value!r}"
                for key, value in wanted.items()
                if manifest[what].get(key) != value and key != "script"
            ]
            if differences or manifest[what] != wanted:
                raise RunError(
                    f"the checkpoint {folder} is from another {what}: "
                    f"{'; '.join(differences) or 'its script differs'}. "
                    "Match it, or leave --checkpoint out to take a new one"
                )

    def _take(self, folder: Path, workload: dict[str, Any], request: dict[str, Any]) -> None:
        stage = request["stage"]
        logs, partial = self._logs / stage, folder.with_name(f".{folder.name}.partial")
        for stale in (logs, partial):
            shutil.rmtree(stale, ignore_errors=True)
            stale.mkdir()
        known = {"shape": self._shape, "limit": self._limit, "destination": partial}
        known["files_read"] = files_read_for(request["start"])
        write_json(
            logs / "request.json", {**workload, **self._checkpointed.setup, **known, **request}
        )
        print(f"{stage}: taking {folder}; this can take minutes, once", file=sys.stderr, flush=True)
        if self._run_gem5(logs):
            shutil.rmtree(partial, ignore_errors=True)
            raise RunError(_cause(logs, stage))
        for state in partial.rglob("m5.cpt"):
            state.write_text(without_tlb_entries(state.read_text()))
        findings = request.get("findings") or {}
        findings.update(json.loads((logs / FINDINGS).read_text()))
        if request.get("interval"):
            shutil.move(str(logs / VECTORS), partial / VECTORS)
        files = sorted(
            str(each.relative_to(partial)) for each in partial.rglob("*") if each.is_file()
        )
        described = {"machine": self._machine, "workload": workload, "files": files}
        write_json(partial / MANIFEST, {"version": FORMAT_VERSION, **described, **findings})
        outlived = folder.with_name(f".{folder.name}.outlived")
        if is_taken(folder):
            shutil.rmtree(outlived, ignore_errors=True)
            folder.rename(outlived)  # so that no half of it is ever left under its name
        partial.replace(folder)
        shutil.rmtree(outlived, ignore_errors=True)

    def _run_gem5(self, logs: Path) -> int:
        """Returns its exit status. gem5 can instantiate only one machine in a process."""
        gem5 = str(Path("/proc/self/exe").resolve())
        script = Path(__file__).with_name("take_checkpoint.py")
        with (logs / "gem5.log").open("w") as log:
            process = subprocess.Popen(
                [gem5, "--listener-mode=off", "-d", str(logs), str(script)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                preexec_fn=die_with_parent,
            )
        while process.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(REWRITE_SECONDS)
            if self._progress:
                self._progress.relay(logs)
        if self._progress:
            self._progress.begin("starting")
        return process.returncode
