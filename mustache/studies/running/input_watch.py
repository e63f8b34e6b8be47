"""Sees that nothing changes under a step, and gathers what it read beyond its planned inputs."""

import json
from contextlib import suppress
from pathlib import Path

from gem5_configs.release import own_files, own_versions
from gem5_configs.running.run_record import write_json
from mustache.studies.digests import stored_names
from mustache.studies.step import PlannedStep
from mustache_base.errors import InputError
from mustache_base.fingerprints import NAMES, fingerprint, stamp_of
from mustache_base.readings import JOURNAL, PLANNED, read_journal

_OUR_CODE = "gem5-mustache's own code"


class InputChanged(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(f"{what} has changed since the batch began: run the batch again")


def was_begun(step: PlannedStep) -> bool:
    """Whether the last attempt in its folder had the same inputs."""
    with suppress(OSError, ValueError, KeyError):
        return json.loads((step.id.folder / PLANNED).read_bytes())["hash"] == step.id.hash
    return False


class InputWatch:
    """From before the step's first command until after its last."""

    def __init__(self, step: PlannedStep) -> None:
        self._step, self._folder = step, step.id.folder
        self._our_stamps = _our_stamps()
        if own_versions() != step.versions:
            raise InputChanged(_OUR_CODE)
        self._before = {path: fingerprint(Path(path), each) for path, each in step.inputs.items()}
        self._read: dict[str, str | None] = {}
        for path in self._before.keys() - step.sources.keys():
            self._check(path)
        files = {path: each for path, each in self._before.items() if path not in step.sources}
        planned = {"hash": step.id.hash, "files": files, "sources": step.sources}
        write_json(self._folder / PLANNED, planned)
        (self._folder / JOURNAL).write_bytes(b"")

    def _check(self, path: str) -> None:
        digest, stamp = self._before[path]
        if digest != self._step.inputs[path].digest or stamp_of(Path(path)) != stamp:
            raise InputChanged(path)

    def _add(self, path: str, digest: str | None) -> None:
        planned = self._step.inputs.get(path)
        if self._read.setdefault(path, digest) != digest or (planned and planned.digest != digest):
            raise InputChanged(path)

    def add_program_files(self, digests: dict[str, str | None]) -> None:
        """As run.json has them. gem5 has seen to it that none changed while it ran."""
        for name, digest in digests.items():
            path = Path(self._step.directory, name)
            is_listing = digest is not None and digest.startswith(NAMES)
            self._add(str(path), fingerprint(path).digest if is_listing else digest)

    def finish(self) -> dict[str, str | None]:
        """What it read that is not in its hash, by stored names."""
        step, readings = self._step, read_journal(self._folder)
        if _our_stamps() != self._our_stamps:
            raise InputChanged(_OUR_CODE)
        for each in readings.inputs():
            if each.has_changed():
                raise InputChanged(each.path)
            # A policy may look at its own source.
            if each.is_code or each.path not in step.sources:
                self._add(each.path, each.digest)
        # If it did without one of its modules, some edit may have led it elsewhere.
        ran_as_planned = step.sources.keys() <= self._read.keys()
        for path in self._before.keys() - readings.written:
            if not (ran_as_planned and path in step.sources):
                self._check(path)
        unplanned = {path: each for path, each in self._read.items() if path not in step.inputs}
        return stored_names(unplanned, Path(step.directory), Path(step.id.out))


def _our_stamps() -> dict[Path, int]:
    return {path: path.stat().st_ctime_ns for path in own_files()}
