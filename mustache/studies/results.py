"""Reads a study's folder: its jobs as last run, and which of them have a result."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

from mustache_base.bounded_files import read_json
from mustache_base.errors import InputError

FORMAT_VERSION = 1
MOST_MIB = 64
"""Of each JSON file in the folder."""
MANIFEST = "study.json"
OUTCOME = "job.json"
LOG = "job.log"
JOBS = "jobs"
RESULT_FILES = {
    "gem5": "run.json",
    "replay": "replay.json",
    "model": "model/model.json",
    "checkpoint": "run.json",
}

Status: TypeAlias = Literal["ok", "failed", "pending"]


class DamagedStudy(InputError):
    """Its manifest cannot be read."""


@dataclass(frozen=True)
class JobResult:
    name: str
    folder: Path
    """Unless the status is ok, this may be missing, or hold the files of other inputs."""
    kind: Literal["gem5", "replay"]
    benchmark: str
    policy: str
    machine: str
    seed: int
    status: Status
    error: str | None
    """Why the job failed or is pending. None if it is ok."""
    region: int | None = None


@dataclass(frozen=True)
class StudyResults:
    name: str
    baseline: str
    """A policy's label."""
    jobs: list[JobResult]


def is_study(folder: Path | str) -> bool:
    return Path(folder, MANIFEST).is_file()


def read_study(folder: Path | str) -> StudyResults:
    """A job is ok only if its result came from the inputs that the last batch saw."""
    manifest = read_manifest(Path(folder))
    try:
        jobs = [_job(Path(folder), entry) for entry in manifest["jobs"]]
        return StudyResults(str(manifest["name"]), str(manifest["baseline"]), jobs)
    except (KeyError, TypeError, ValueError) as error:
        raise _damaged(Path(folder), error) from None


def _job(study: Path, entry: dict[str, Any]) -> JobResult:
    name = entry["name"]
    types = [type(entry[key]) for key in ("benchmark", "policy", "machine", "seed")]
    if types != [str, str, str, int] or entry["kind"] not in ("gem5", "replay"):
        raise ValueError(f"the labels of {name} are not a job's")
    if Path(name).name != name or name in ("", ".."):
        raise ValueError(f"{name!r} is not a job's name")
    folder = study / JOBS / name
    status, error = status_of(folder, entry["kind"], entry["hash"])
    if status == "pending" and entry.get("lost"):
        status, error = "failed", entry["lost"]
    labels = (entry[key] for key in ("kind", "benchmark", "policy", "machine", "seed"))
    return JobResult(name, folder, *labels, status, error, entry.get("region"))  # type: ignore[call-arg]


def read_manifest(folder: Path) -> dict[str, Any]:
    if not is_study(folder):
        raise InputError(f"{folder} is not a study's folder: it has no {MANIFEST}")
    try:
        manifest: dict[str, Any] = read_json(folder / MANIFEST, MOST_MIB)
        version = manifest["version"]
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise _damaged(folder, error) from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{folder / MANIFEST} has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade gem5-mustache"
        )
    return manifest


def _damaged(folder: Path, error: Exception) -> DamagedStudy:
    return DamagedStudy(
        f"{folder / MANIFEST} is damaged ({error!r}). `mustache batch` writes it again, and keeps "
        "the finished jobs"
    )


def read_outcome(folder: Path) -> dict[str, Any]:
    """Empty unless a job ended in this folder."""
    try:
        outcome = read_json(folder / OUTCOME, MOST_MIB)
    except (OSError, ValueError):
        return {}
    return outcome if isinstance(outcome, dict) else {}


def result_digest(folder: Path, kind: str) -> str | None:
    """None if the result is not all there."""
    if kind == "gem5" and not any(folder.glob("stats.txt*")):
        return None
    try:
        with (folder / RESULT_FILES[kind]).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def status_of(folder: Path, kind: str, wanted_hash: str) -> tuple[Status, str | None]:
    outcome = read_outcome(folder)
    if not outcome:
        return "pending", "it has not finished"
    if outcome.get("hash") != wanted_hash:
        return "pending", "its inputs have changed since it ran"
    if outcome.get("status") != "ok":
        return "failed", outcome.get("error") or f"see {folder / LOG}"
    if result_digest(folder, kind) != outcome.get("result_sha256", ""):
        return "pending", "its result has been removed or replaced since it ran"
    return "ok", None
