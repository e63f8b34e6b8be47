"""Turns replay's results into runs."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from mustache.comparison.metrics import REPLAY_FIGURES, REPLAY_MISSES, add_rates
from mustache.comparison.reading.run_json import RecordedRegion
from mustache.comparison.run import POLICY_FILES, VERSION_KEYS, Run, Timeline
from mustache.studies.results import MOST_MIB
from mustache_base.bounded_files import read_bounded
from mustache_base.errors import InputError, describe
from replacement.replay.result import ReplayResult


class _Row(BaseModel):
    trace: str
    policy: str
    capacity: int
    ways: int
    accesses: int
    hits: int
    misses: int
    miss_ratio: float
    writebacks: int
    gap_closed: float | None
    seconds: float
    warmup_seconds: float
    lru_misses: int | None = None
    opt_misses: int | None = None
    region: RecordedRegion | None = None
    generated_input: dict[str, Any] | None = None
    instructions: int | None = None
    loaded_sha256: str | None = None
    versions: dict[str, str] = {}


def read_replay_json(path: Path) -> list[ReplayResult]:
    """What `mustache replay --json` printed."""
    try:
        rows = TypeAdapter(list[_Row]).validate_json(read_bounded(path, MOST_MIB))
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(f"{path.name} is damaged ({describe(error)})") from None
    if not rows:
        raise InputError(f"{path.name} holds no result")
    return [ReplayResult(**row.model_dump()) for row in rows]


def replay_runs(results: Sequence[ReplayResult]) -> list[Run]:
    """A trace is a benchmark. Capacities are machines, if any trace has more than one.

    The recordings of one structure in a program's regions are one benchmark together.
    """
    unique = {(r.trace, r.capacity, r.ways, r.policy): r for r in results}
    shapes = Counter(trace for trace, *_ in {key[:3] for key in unique})
    file_names = {trace: PurePath(trace).name for trace in shapes}
    names_suffice = len(set(file_names.values())) == len(shapes)
    runs = []
    for result in unique.values():
        run = replay_run(result)
        run.benchmark = file_names[result.trace] if names_suffice else result.trace
        if result.region:
            run.benchmark = f"{result.region['benchmark']}, {PurePath(result.trace).stem}"
        run.machine = shape_of(result) if max(shapes.values()) > 1 else ""
        runs.append(run)
    return runs


def shape_of(result: ReplayResult) -> str:
    ways = "" if result.ways == result.capacity else f" in {result.ways:,} ways"
    return f"{result.capacity:,} blocks{ways}"


def replay_run(result: ReplayResult) -> Run:
    figures = {key: getattr(result, key) for key in (*REPLAY_FIGURES, "instructions")}
    run = Run(
        f"{result.trace}, {result.policy} at {result.capacity:,}",
        result.policy,
        kind="replay",
        figures={key: value for key, value in figures.items() if value is not None},
        policies={"": result.policy},
        settings={"capacity": result.capacity, "ways": result.ways, "accesses": result.accesses},
        provenance={
            "trace": result.trace,
            "policy": result.policy,
            "structure": shape_of(result),
            "versions": ", ".join(map(" ".join, result.versions.items())),
            "references": f"{result.accesses:,} after the warm-up",
            "CPU seconds": f"{result.warmup_seconds:.2f} to warm up, {result.seconds:.2f} after",
        },
        made_by={key: text for key, text in result.versions.items() if key in VERSION_KEYS},
        policy_digests={POLICY_FILES: result.loaded_sha256} if result.loaded_sha256 else {},
        has_generated_input=bool(result.generated_input),
        warnings=list(result.warnings),
    )
    if result.region:
        region = RecordedRegion(**result.region)
        run.region, run.figures["instructions"] = region, region.measured_instructions
        if result.lru_misses is not None and result.opt_misses is not None:
            run.figures |= {"lru_misses": result.lru_misses, "opt_misses": result.opt_misses}
    add_rates(run.figures, {})
    if result.miss_curve:
        accesses, misses = zip(*result.miss_curve, strict=True)
        run.timeline = Timeline(list(accesses), {REPLAY_MISSES.key: list(misses)})
    return run
