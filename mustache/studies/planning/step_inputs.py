"""Gathers all that a step's result depends on, and hashes it."""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gem5_configs.checkpointing.checkpoints import CheckpointedWorkload
from gem5_configs.release import own_versions
from mustache.studies.digests import Digests
from mustache.studies.step import Kind, PlannedStep, StepId, step_folder
from mustache.studies.study_file import Study
from mustache_base.fingerprints import Fingerprint, files_in, hash_of
from mustache_base.readings import Readings
from traces.trace import Trace

# Without -P, a folder named traces beside the study file would stand in for our package.
MUSTACHE = [sys.executable, "-P", "-m", "mustache"]


@dataclass
class Planning:
    """What the steps of one study share while they are planned."""

    study: Study
    home: Path
    """The study file's folder. Planning and every step run there."""
    out: Path
    digests: Digests
    preparations: dict[StepId, PlannedStep] = field(default_factory=dict)
    traces: dict[str, Trace] = field(default_factory=dict)
    """By benchmark. Each is opened once."""
    programs: dict[tuple[str, ...], CheckpointedWorkload] = field(default_factory=dict)
    """Each is read and hashed once."""
    warnings: list[str] = field(default_factory=list)

    def path(self, written: str) -> Path:
        return self.home / os.path.expanduser(written)  # noqa: PTH111 - Path's raises on ~nobody


class StepInputs:
    """No absolute path goes into the hash, unless the study file spells it out."""

    def __init__(self, planning: Planning, kind: Kind, name: str) -> None:
        self.planning, self._kind, self._name = planning, kind, name
        self.folder = step_folder(planning.out, kind, name)
        self.facts: dict[str, Any] = {"kind": kind, "versions": own_versions()}
        self.needs: list[StepId] = []
        self.files: dict[str, Fingerprint] = {}
        self._sources: dict[str, str] = {}

    def add_files(self, role: str, *paths: Path) -> None:
        """A folder stands for the files in it."""
        for path in paths:
            for file in files_in(path):
                found = self.planning.digests.of_file(file)
                self.files.setdefault(str(file), found)
                entry = [str(file.relative_to(path)), found.digest]
                self.facts.setdefault(f"files of {role}", []).append(entry)

    def add_readings(self, role: str, readings: Readings) -> None:
        """What a policy loaded and read as planning made one. Its job records any more."""
        linked = []
        for each in filter(lambda each: each.is_file, readings.inputs()):
            # The policy may write to a file in its options, rather than read it.
            if each.is_code or not (each.named_as or each.path in self._sources):
                self.files[each.path] = Fingerprint(each.digest, each.stamp)
            if each.is_code:
                self._sources[each.path] = readings.sources[each.path].decode("latin-1")
                if (real := os.path.realpath(each.path)) != os.path.normpath(each.path):
                    linked.append(os.path.relpath(real))  # it may read on from its real folder
        self.facts.setdefault(f"read by {role}", []).append([readings.digest(), linked])

    def step(self, commands: list[list[str]], time_limit: float | None) -> PlannedStep:
        planning = self.planning
        return PlannedStep(
            StepId(str(planning.out), self._kind, self._name, hash_of(self.facts)),
            commands,
            str(planning.home),
            time_limit,
            planning.study.retries,
            self.files,
            self.needs,
            self._sources,
        )
