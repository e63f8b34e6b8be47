"""One piece of work as a worker gets it: a job, or a checkpoint or model that jobs need."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from gem5_configs.release import own_versions
from mustache.studies.results import JOBS, MODELS, Status, status_of
from mustache_base.fingerprints import Fingerprint

Kind: TypeAlias = Literal["gem5", "replay", "checkpoint", "model"]

_HOMES = {"gem5": JOBS, "replay": JOBS, "checkpoint": "checkpoint-logs", "model": MODELS}


def step_folder(out: Path | str, kind: str, name: str) -> Path:
    return Path(out, _HOMES[kind], name)


@dataclass(frozen=True)
class StepId:
    """Enough to tell how a step ended."""

    out: str
    kind: Kind
    name: str
    hash: str

    @property
    def folder(self) -> Path:
        return step_folder(self.out, self.kind, self.name)

    @property
    def is_job(self) -> bool:
        return self.kind in ("gem5", "replay")

    @property
    def title(self) -> str:
        return self.name if self.is_job else f"{self.kind} {self.name}"

    def status(self) -> tuple[Status, str | None]:
        return status_of(self.folder, self.kind, self.hash)


@dataclass(frozen=True)
class PlannedStep:
    id: StepId
    commands: list[list[str]]
    """Run in turn, in `directory`."""
    directory: str
    time_limit: float | None
    """Seconds for one attempt at all the commands."""
    retries: int
    inputs: dict[str, Fingerprint] = field(default_factory=dict)
    """The files behind the hash, by path."""
    needs: list[StepId] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    """The bytes of the user's modules among those, as Latin-1. These run, whatever is on disk."""
    versions: dict[str, str] = field(default_factory=own_versions)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields: dict[str, Any] = json.loads(text)
        fields["id"] = StepId(**fields["id"])
        fields["needs"] = [StepId(**need) for need in fields["needs"]]
        fields["inputs"] = {path: Fingerprint(*each) for path, each in fields["inputs"].items()}
        return cls(**fields)
