"""Reads a study's folder: its jobs as last run, and which of them have a result."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

from mustache_base.bounded_files import read_json
from mustache_base.errors import InputError
from mustache_base.fingerprints import STUDY_MANIFEST, Fingerprint, fingerprint

FORMAT_VERSION = 1
MOST_MIB = 64
"""Of each JSON file in the folder."""
MANIFEST = STUDY_MANIFEST
DIGESTS = ".digests.json"
OUTCOME = "job.json"
LOG = "job.log"
JOBS, MODELS = "jobs", "models"
RESULT_FILES = {
    "gem5": "run.json",
    "replay": "replay.json",
    "model": "model/model.json",
    "checkpoint": "run.json",
}

Status: TypeAlias = Literal["ok", "failed", "pending"]

_verified: dict[Path, Fingerprint] = {}
"""In a study that was copied no stamp is as stored, and each file need only be hashed once."""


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
    release: str
    """Of the last batch, and so of every job that is ok."""


def is_study(folder: Path | str) -> bool:
    return Path(folder, MANIFEST).is_file()


def read_study(folder: Path | str) -> StudyResults:
    """A job is ok only if its result came from the inputs that the last batch saw."""
    manifest = read_manifest(Path(folder))
    try:
        read: dict[str, Any] = {}
        jobs = [_job(Path(folder), entry, read) for entry in manifest["jobs"]]
        release = release_of(manifest, Path(folder))
        return StudyResults(str(manifest["name"]), str(manifest["baseline"]), jobs, release)
    except (KeyError, TypeError, ValueError) as error:
        raise _damaged(Path(folder), error) from None


def release_of(stored: dict[str, Any], study: Path) -> str:
    """Which wrote this manifest or outcome. The first two left only the names of their sources."""
    with suppress(KeyError, TypeError):
        return str(stored["versions"]["gem5_mustache"])
    with suppress(OSError, ValueError, TypeError):
        hashed = "\n".join(read_json(study / DIGESTS, MOST_MIB))
        if "replacement/engine/driver.py" in hashed or "gem5_configs/hierarchies.py" in hashed:
            return "0.2.0"
        if "replacement/engine.py" in hashed or "gem5_configs/machine.py" in hashed:
            return "0.1.0"
    return "0.1.0-or-0.2.0"


def _job(study: Path, entry: dict[str, Any], read: dict[str, Any]) -> JobResult:
    """`read` gathers what the jobs read as they ran, on which all that are ok must agree."""
    name = entry["name"]
    types = [type(entry[key]) for key in ("benchmark", "policy", "machine", "seed")]
    if types != [str, str, str, int] or entry["kind"] not in ("gem5", "replay"):
        raise ValueError(f"the labels of {name} are not a job's")
    if Path(name).name != name or name in ("", ".."):
        raise ValueError(f"{name!r} is not a job's name")
    folder = study / JOBS / name
    status, error = status_of(folder, entry["kind"], entry["hash"], with_recordings=False)
    own = files_read(folder) if status == "ok" else {}
    if differing := [name for name, digest in own.items() if read.get(name, digest) != digest]:
        status, error = "pending", f"{differing[0]} changed between its run and another job's"
    else:
        read |= own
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


def files_read(folder: Path) -> dict[str, str | None]:
    """The digests of what a job read beyond the inputs in its hash, by their stored names."""
    read = read_outcome(folder).get("read")
    return read if isinstance(read, dict) else {}


def has_result(folder: Path, kind: str) -> bool:
    has_stats = kind != "gem5" or any(folder.glob("stats.txt*"))
    return has_stats and (folder / RESULT_FILES[kind]).is_file()


def status_of(
    folder: Path, kind: str, wanted_hash: str, *, with_recordings: bool = True
) -> tuple[Status, str | None]:
    """A job's figures can be read without its recordings."""
    outcome = read_outcome(folder)
    if not outcome:
        return "pending", "it has not finished"
    if outcome.get("hash") != wanted_hash:
        return "pending", "its inputs have changed since it ran"
    if outcome.get("status") != "ok":
        return "failed", outcome.get("error") or f"see {folder / LOG}"
    try:
        # Releases before 0.3.0 noted only the one file.
        files = outcome.get("files") or {RESULT_FILES[kind]: (outcome["result_sha256"], "")}
        for name, (digest, stamp) in files.items():
            if with_recordings or not name.endswith(".parquet"):
                earlier = _verified.get(path := folder / name) or Fingerprint(digest, stamp)
                _verified[path] = fingerprint(path, earlier)
                if _verified[path].digest != digest:
                    return "pending", f"its {name} has been removed or replaced since it ran"
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        return "pending", f"its files cannot be checked against its {OUTCOME} ({error})"
    if not has_result(folder, kind):
        return "pending", "its result has been removed since it ran"
    return "ok", None
