"""What a policy's misses and write-backs cost on the storage below, as ML-CLOCK measures it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mustache_base.errors import InputError
from replacement.compiled import REPLACED, Progress, no_progress
from replacement.registry import PolicySpec
from replacement.replay.lockstep import Lane
from replacement.replay.runner import Run, run_lanes
from replacement.structure import Structure
from traces.events import WARMUP_END, Events
from traces.trace import Trace

KEPT_WRITEBACKS = 2000


@dataclass(frozen=True)
class Latencies:
    """In microseconds. The paper prints none, so the defaults are ours: NAND flash and DRAM."""

    read: float = 25
    write: float = 200
    memory: float = 0.1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value <= 1e9:
                raise InputError(f"--{name}-us {value} is outside 0 to 1e9 microseconds")

    def elapsed_seconds(self, accesses: int, misses: int, writebacks: int) -> float:
        """The paper's Equation 5."""
        return (misses * self.read + writebacks * self.write + accesses * self.memory) / 1e6


@dataclass(frozen=True)
class StorageCosts:
    """Of one policy at one capacity on one trace, after the warm-up."""

    trace: str
    policy: str
    capacity: int
    ways: int
    accesses: int
    misses: int
    hit_ratio: float
    writebacks: int
    rising_writebacks: float | None
    """The share that go to a higher block than the one before. None for fewer than two."""
    adjacent_writebacks: float | None
    """The share that go to the very next block."""
    elapsed_seconds: float
    prediction_error: float | None
    """None unless the policy reports one."""
    constant_prediction_error: float | None
    """The error of always giving the commoner answer."""
    last_writebacks: NDArray[np.uint64] = field(repr=False, compare=False)
    """The blocks of the last KEPT_WRITEBACKS, in order."""

    def as_dict(self) -> dict[str, Any]:
        """One row of `mustache storage --json`."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.repr}


class _WritebackLane(Lane):
    """Follows the order of an engine's write-backs, in memory that does not grow with them."""

    last = np.zeros(0, np.uint64)
    rising = adjacent = 0

    def feed(self, events: Events) -> None:
        results = self.engine.feed(events)
        blocks = results["victim"][(results["outcome"] >= REPLACED) & (results["victim_dirty"] > 0)]
        chain = np.concatenate((self.last[-1:], blocks))
        rises = chain[1:] > chain[:-1]
        self.rising += int(np.count_nonzero(rises))
        self.adjacent += int(np.count_nonzero(rises & (np.diff(chain) == 1)))
        self.last = np.concatenate((self.last, blocks[-KEPT_WRITEBACKS:]))[-KEPT_WRITEBACKS:]
        if events[-1]["kind"] == WARMUP_END:
            self.last, self.rising, self.adjacent = self.last[:0], 0, 0


def storage_costs(
    trace: Trace,
    policies: Sequence[PolicySpec],
    structures: Sequence[Structure],
    latencies: Latencies,
    progress: Progress = no_progress,
) -> list[StorageCosts]:
    """One result for each structure and, within it, each policy. Warnings go to standard error."""
    runs = [Run(spec, structure) for structure in structures for spec in policies]
    lanes = run_lanes(trace, runs, progress, lambda _, engine: _WritebackLane(engine))
    costs = {run: _costs(trace, run.spec, lane, latencies) for run, lane in lanes}
    return [costs[run] for run in runs]


def _costs(trace: Trace, spec: PolicySpec, lane: Any, latencies: Latencies) -> StorageCosts:
    accesses, misses, writebacks = lane.engine.counts
    structure, report, steps = lane.policy.structure, lane.policy.report(), writebacks - 1
    return StorageCosts(
        trace=trace.name,
        policy=spec.text,
        capacity=structure.capacity,
        ways=structure.ways,
        accesses=accesses,
        misses=misses,
        hit_ratio=(accesses - misses) / accesses,
        writebacks=writebacks,
        rising_writebacks=lane.rising / steps if steps > 0 else None,
        adjacent_writebacks=lane.adjacent / steps if steps > 0 else None,
        elapsed_seconds=latencies.elapsed_seconds(accesses, misses, writebacks),
        prediction_error=report.get("prediction_error"),
        constant_prediction_error=report.get("constant_prediction_error"),
        last_writebacks=lane.last,
    )
