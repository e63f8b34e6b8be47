"""What the batch itself writes in a study's folder. Workers write each step's own."""

import itertools
import os
import socket
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from gem5_configs.release import PACKAGE_VERSION, own_versions
from gem5_configs.running.run_record import write_json
from mustache.studies.locks import try_lock
from mustache.studies.results import (
    DIGESTS,
    FORMAT_VERSION,
    JOBS,
    MANIFEST,
    MODELS,
    OUTCOME,
    DamagedStudy,
    is_study,
    read_manifest,
    read_outcome,
    release_of,
)
from mustache.studies.step import PlannedStep, StepId
from mustache_base.errors import InputError

if TYPE_CHECKING:
    from mustache.studies.planning.plan import Plan

_LOCK = ".lock"


def check_folder(out: Path, name: str) -> None:
    """Refuse one whose files a batch of this study should not replace."""
    if is_study(out):
        with suppress(DamagedStudy):
            if (owner := read_manifest(out).get("name", name)) != name:
                raise InputError(
                    f"{out} holds the study '{owner}', and this one is '{name}'. Give another "
                    f'--out, or if they are the same study, set name = "{owner}"'
                )
    elif out.exists() and not (out / _LOCK).exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} exists, and is not a study's folder. Give another --out")


@contextmanager
def held(out: Path) -> Iterator[None]:
    """Makes the folder, and keeps any other batch out of it."""
    out.mkdir(parents=True, exist_ok=True)
    with (out / _LOCK).open("a+") as lock:
        if not try_lock(lock):
            lock.seek(0)
            raise InputError(
                f"another batch is running in {out} ({lock.read() or 'just started'}). "
                "Wait for it, or give another --out"
            )
        lock.truncate(0)
        lock.write(f"process {os.getpid()} on {socket.gethostname()}")
        lock.flush()
        yield


def earlier_results(out: Path) -> dict[str, list[Path]]:
    """The folders of the jobs and models that other releases finished, by release."""
    found = defaultdict(list)
    unnamed = release_of({}, out)
    for folder in (*out.glob(f"{JOBS}/*"), *out.glob(f"{MODELS}/*")):
        if (outcome := read_outcome(folder)).get("status") == "ok":
            found[release_of(outcome, out) if "versions" in outcome else unnamed].append(folder)
    found.pop(PACKAGE_VERSION, None)
    return found


def place_for(out: Path, release: str, folders: list[Path]) -> Path:
    """A study's folder within this one, in which none of these would replace another."""
    name = f"release-{release.replace('/', '-')}"
    places = (out / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    return next(
        place
        for place in places
        if not any((place / folder.relative_to(out)).exists() for folder in folders)
    )


def set_aside(out: Path, release: str, folders: list[Path]) -> None:
    """Whole and readable, since they may have been published. It can be interrupted anywhere."""
    place = place_for(out, release, folders)
    for home in {folder.parent.name for folder in folders}:
        (place / home).mkdir(parents=True, exist_ok=True)
    with suppress(InputError):  # the jobs' own files are whole without a manifest
        manifest = read_manifest(out)
        if release_of(manifest, out) == release and not is_study(place):
            write_json(place / MANIFEST, {"versions": {"gem5_mustache": release}} | manifest)
    for folder in folders:
        folder.rename(place / folder.relative_to(out))


def begin(plan: "Plan", steps: list[PlannedStep]) -> None:
    """From here on, each of `steps` reads as pending until it has run.

    A result of other inputs stays until its job starts, so a mistaken edit can still be undone.
    """
    jobs = [
        {"name": step.id.name, "kind": step.id.kind}
        | {key: label for key, label in labels._asdict().items() if label is not None}
        | {"hash": step.id.hash}
        for labels, step in plan.jobs.items()
    ]
    described = {"version": FORMAT_VERSION, "versions": own_versions(), "name": plan.study.name}
    write_json(plan.out / DIGESTS, plan.digests.seen)
    write_json(plan.out / MANIFEST, described | {"baseline": plan.study.baseline, "jobs": jobs})
    for step in steps:
        if step.id.status()[0] != "pending":
            (step.id.folder / OUTCOME).unlink()


def is_current(plan: "Plan") -> bool:
    """Whether the last batch in the folder had the same jobs, from the same inputs."""
    last = {entry["name"]: entry["hash"] for entry in read_manifest(plan.out)["jobs"]}
    return last == {step.id.name: step.id.hash for step in plan.jobs.values()}


def note_lost(out: Path, causes: Mapping[StepId, str]) -> None:
    """For jobs whose workers ended without a word."""
    by_name = {step_id.name: cause for step_id, cause in causes.items() if step_id.is_job}
    if by_name:
        manifest = read_manifest(out)
        for entry in manifest["jobs"]:
            if entry["name"] in by_name:
                entry["lost"] = by_name[entry["name"]]
        write_json(out / MANIFEST, manifest)
