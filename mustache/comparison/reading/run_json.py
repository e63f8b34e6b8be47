"""What a comparison takes from run.json: the policies, the workload and the provenance."""

import operator
import re
import shlex
from collections import defaultdict
from pathlib import Path, PurePath
from typing import Any, Literal

from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt, ValidationError

from gem5_configs.errors import RunError
from gem5_configs.running.run_record import read_record, record_of
from gem5_configs.serving.followed_recordings import followed_path
from mustache.comparison.metrics import FILLS, MISSES
from mustache.comparison.run import POLICY_FILES, STOCK, VERSION_KEYS, Region, Run, Timeline
from mustache_base.errors import InputError, describe

_POLICY_FLAGS = (*MISSES, "memory_prefetcher")
# These change no simulated figure, or are described better by another key.
_IDLE_FLAGS = frozenset(
    {"seed", "record", "server", "transport", "server_timeout", "training_timeout", "roi_limit"}
    | {"checkpoint", "image", "kernel", "disk", "roi", "threads", "command", "size", "benchmark"}
)


class StructureReport(BaseModel):
    policy: str
    recording: str | None = None
    accesses: NonNegativeInt
    misses: NonNegativeInt
    model_sha256: str | None = None
    source_sha256: str | None = None
    loaded_sha256: str | None = None
    prefetching: Any = Field(None, exclude=True)

    model_config = {"protected_namespaces": ()}


class RunJson(BaseModel):
    """A failed run has only the keys that were known when it failed."""

    status: Literal["ok", "failed"]
    error: str | None = None
    warnings: list[str] = []
    script: str = ""
    arguments: list[str] = []
    flags: dict[str, Any] = {}
    seed: int | None = None
    versions: dict[str, Any] = {}
    isa: str | None = None
    roi: str | None = None
    benchmark: str | None = None
    size: str | None = None
    generated_input: dict[str, Any] | None = None
    command: str | None = None
    threads: int | None = None
    image: Any = None
    checkpoint: Any = None
    region: Region | None = None
    warmup_instructions: int | None = None
    instructions: int | None = None
    ticks: int | None = None
    ended_by: str | None = None
    host_seconds: dict[str, float] = {}
    structures: dict[str, StructureReport] = {}
    timeline: dict[str, list[int | float]] | None = None


class RecordedRegion(Region, frozen=True):
    """All that the replay of a region's recording needs of the run, to be combined with others."""

    benchmark: str
    measured_instructions: PositiveInt


def read_run_json(folder: Path) -> RunJson | None:
    """None if it has none of ours."""
    try:
        fields = read_record(folder)
        return RunJson.model_validate(fields) if fields else None
    except RunError as error:
        raise InputError(str(error)) from None
    except ValidationError as error:
        raise InputError(f"run.json is damaged ({describe(error)})") from None


def origin_of(recording: Path) -> dict[str, Any]:
    """Fields for a replay's result, if the run beside the recording made it and finished."""
    try:
        record = RunJson.model_validate(record_of(recording))
    except ValidationError:
        return {}  # the recording is whole without it, and `compare` misses the region
    if record.status != "ok":
        return {}
    origin = {"generated_input": record.generated_input}
    if record.region and record.instructions:
        measured = {"benchmark": _benchmark(record), "measured_instructions": record.instructions}
        origin["region"] = record.region.model_dump() | measured
    return origin


def describe_run(run: Run, record: RunJson) -> None:
    flags = run.flags = record.flags
    run.policies = {name: str(flags[name]) for name in _POLICY_FLAGS if flags.get(name)}
    if flags:
        run.policy = " ".join(f"{name}={spec}" for name, spec in run.policies.items()) or STOCK
    run.benchmark, run.seed, run.region = _benchmark(record), record.seed, record.region
    run.has_generated_input = bool(record.generated_input)
    run.made_by, run.policy_digests = _made_by(record), _policy_digests(record)
    run.warnings += record.warnings

    ignored = _IDLE_FLAGS.union(_POLICY_FLAGS)
    run.settings |= {name: value for name, value in flags.items() if name not in ignored}
    if flags:
        run.settings["memory_model"] = flags.get("memory_model") or "bus"
    known = record.model_dump(include={"script", "roi", "command", "threads", "image"})
    known["gem5 version"] = record.versions.get("gem5")
    run.settings |= {name: value for name, value in known.items() if value}
    run.provenance |= {name: text for name, text in _provenance(record).items() if text}


def _made_by(record: RunJson) -> dict[str, str]:
    found = {k: str(record.versions[k]) for k in VERSION_KEYS if record.versions.get(k)}
    if found == {"gem5_mustache": "0.1.0"} and record.isa:  # 0.2.0 added that, and wrote 0.1.0 too
        return {"gem5_mustache": "0.2.0"}
    return found


def _policy_digests(record: RunJson) -> dict[str, str]:
    """A model that a run trained for itself, and a recording that it follows, are its own."""
    found = defaultdict(set)
    for report in record.structures.values():
        prefetcher = report.prefetching if isinstance(report.prefetching, dict) else {}
        found["the source of its policy"].add(report.source_sha256)
        found["the source of its prefetcher"].add(prefetcher.get("source_sha256"))
        if re.search("[:,]model=", report.policy):
            found["its model"].add(report.model_sha256)
        if not followed_path(report.policy):
            found[POLICY_FILES].add(report.loaded_sha256)
    joined = {name: " ".join(sorted(map(str, filter(None, each)))) for name, each in found.items()}
    return {name: digests for name, digests in joined.items() if digests}


def timeline_of(record: RunJson) -> Timeline | None:
    if not record.timeline:
        return None
    series = dict(record.timeline)
    work = series.pop("instructions", None)
    if work is None or any(len(counts) != len(work) for counts in series.values()):
        raise InputError("run.json is damaged (its timeline's lists differ in length)")
    for level, fills in FILLS.items():
        if (merged := series.pop(fills.merged, None)) and MISSES[level].key in series:
            series[fills.key] = list(map(operator.sub, series[MISSES[level].key], merged))
    return Timeline(work, series)


def _benchmark(record: RunJson) -> str:
    flags = record.flags
    if isinstance(program := flags.get("program"), list) and program:
        path, *arguments = map(str, program)
        return " ".join([PurePath(path).name, *arguments])
    if name := record.benchmark or flags.get("benchmark"):
        own_command = f": {flags['command']}" if flags.get("command") else ""
        return f"{name} {record.size or flags.get('size') or ''}".strip() + own_command
    return str(record.command or flags.get("command") or "")


def _provenance(record: RunJson) -> dict[str, str]:
    def listed(fields: Any) -> str:
        if not isinstance(fields, dict):
            return str(fields or "")
        return ", ".join(f"{key} {value}" for key, value in fields.items() if value is not None)

    warmup = record.warmup_instructions
    lines = {
        "command": shlex.join([record.script, *record.arguments]) if record.script else "",
        "versions": listed(record.versions | _made_by(record)),
        "image": listed(record.image),
        "generated input": listed(record.generated_input),
        "checkpoint": listed(record.checkpoint),
        "warm-up": "" if warmup is None else f"{warmup:,} instructions",
        "ended by": record.ended_by or "",
        "host seconds": listed({key: round(s, 1) for key, s in record.host_seconds.items()}),
    }
    for name, report in record.structures.items():
        lines[name] = listed(report.model_dump(exclude={"recording"}))
    return lines
