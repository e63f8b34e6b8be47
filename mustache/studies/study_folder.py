"""What the batch itself writes in a study's folder. Workers write each task's own."""

import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from gem5_configs.running.run_record import write_json
from mustache.studies.locks import try_lock
from mustache.studies.results import (
    FORMAT_VERSION,
    MANIFEST,
    OUTCOME,
    DamagedStudy,
    is_study,
    read_manifest,
)
from mustache.studies.task import Task, Ticket
from mustache_base.errors import InputError

if TYPE_CHECKING:
    from mustache.studies.planning.plan import Plan

DIGESTS = ".digests.json"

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


def begin(plan: "Plan", tasks: list[Task]) -> None:
    """From here on, each of `tasks` reads as pending until it has run.

    A result of other inputs stays until its job starts, so a mistaken edit can still be undone.
    """
    for task in tasks:
        if task.ticket.status()[0] != "pending":
            (task.ticket.folder / OUTCOME).unlink()
    jobs = [
        {"name": task.ticket.name, "kind": task.ticket.kind}
        | {key: label for key, label in labels._asdict().items() if label is not None}
        | {"hash": task.ticket.hash}
        for labels, task in plan.jobs.items()
    ]
    described = {"version": FORMAT_VERSION, "name": plan.study.name}
    write_json(plan.out / MANIFEST, described | {"baseline": plan.study.baseline, "jobs": jobs})
    write_json(plan.out / DIGESTS, plan.digests.seen)


def is_current(plan: "Plan") -> bool:
    """Whether the last batch in the folder had the same jobs, from the same inputs."""
    last = {entry["name"]: entry["hash"] for entry in read_manifest(plan.out)["jobs"]}
    return last == {task.ticket.name: task.ticket.hash for task in plan.jobs.values()}


def withdraw_outdated(plan: "Plan") -> None:
    """A checkpoint or model that was made again may differ from what earlier jobs ran with."""
    plan.digests.forget()
    for task in filter(plan.is_outdated, plan.jobs.values()):
        (task.ticket.folder / OUTCOME).unlink()


def note_lost(out: Path, causes: Mapping[Ticket, str]) -> None:
    """For jobs whose workers ended without a word."""
    by_name = {ticket.name: cause for ticket, cause in causes.items() if ticket.is_job}
    if by_name:
        manifest = read_manifest(out)
        for entry in manifest["jobs"]:
            if entry["name"] in by_name:
                entry["lost"] = by_name[entry["name"]]
        write_json(out / MANIFEST, manifest)
