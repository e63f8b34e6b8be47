"""Runs policies over a trace, and counts what happens after the warm-up."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from mustache_base.errors import InputError
from mustache_base.readings import watching
from replacement.abilities import Learns, SeesFuture, ability
from replacement.compiled import Progress, no_progress
from replacement.engine.driver import Engine
from replacement.registry import PolicySpec, parse_policy
from replacement.replay.lockstep import Lane, Lockstep
from replacement.replay.result import ReplayResult, gap_closed
from replacement.replay.warmup import with_warmup as with_warmup
from replacement.structure import Structure
from traces.trace import Trace

NO_BOUND = (
    "it was recorded with a prefetcher, which would have fetched other blocks under another "
    "policy. So OPT's misses are no bound, and no gap closed is given: compare real gem5 runs"
)


def structure_for(
    trace: Trace,
    capacity: int | None,
    ways: int | None,
    seed: int | None,
    bypass: bool | None = None,
) -> Structure:
    """What is not given comes from the structure at which the trace was recorded."""
    info, recording = trace.info, trace.info.recording
    if capacity is None:
        if recording is None:
            raise InputError(f"{trace.name} is not a gem5 recording, so give --capacity")
        capacity, ways = recording.capacity, recording.ways if ways is None else ways
    kind, own_seed = (recording.kind, recording.seed) if recording else (None, 0)
    return Structure(
        capacity,
        capacity if ways is None else ways,
        info.block_size,
        kind,
        info.has_pcs,
        info.stream,
        own_seed if seed is None else seed,
        info.cores,
        bool(recording and recording.bypass if bypass is None else bypass),
    )


def start_engine(
    trace: Trace, spec: PolicySpec, structure: Structure, progress: Progress
) -> Engine:
    try:
        policy = spec.create(structure)
    except InputError as error:
        error.args = (f"{trace.name}: {error}",)
        raise
    learning = ability(policy, Learns)
    if learning.needs_warmup and not trace.info.has_warmup:
        raise InputError(
            f"policy {spec.text} trains on the warm-up, and {trace.name} has none: "
            "give --warmup FRACTION, or model=DIR"
        )
    warn(trace, Run(spec, structure), learning.early_warnings)
    if spec.needs_future:
        progress("reading ahead", 0, 1)
        ability(policy, SeesFuture).foresee(trace)
        progress("reading ahead", 1, 1)
    return Engine(policy, progress)


class Run(NamedTuple):
    spec: PolicySpec
    structure: Structure

    @property
    def label(self) -> str:
        return f"{self.spec.text} at {self.structure.capacity:,}"


def warn(trace: Trace, run: Run, warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {trace.name}, {run.label}: {warning}", file=sys.stderr)


def replay_trace(
    trace: Trace,
    policies: Sequence[PolicySpec],
    structures: Sequence[Structure],
    progress: Progress = no_progress,
    *,
    gap: bool = False,
    keep_victims: bool = False,
) -> list[ReplayResult]:
    """One result for each structure and, within it, each policy. Warnings go to standard error.

    `gap_closed` is filled in if `opt` is among the policies, or with `gap`. LRU and OPT then run
    even where they were not asked for. It is withheld if a prefetcher shaped the trace.
    """
    asked = [Run(spec, structure) for structure in structures for spec in policies]
    bounds: dict[str, PolicySpec] = {}
    warnings: tuple[str, ...] = ()
    if trace.info.prefetching and (gap or any(spec.needs_future for spec in policies)):
        warnings = (NO_BOUND,)
        print(f"warning: {trace.name}: {NO_BOUND}", file=sys.stderr)
    elif gap or any(spec.text in ("opt", "opt:") for spec in policies):
        named = {spec.text: spec for spec in policies}
        bounds = {name: named.get(name) or parse_policy(name) for name in ("lru", "opt")}
    unasked = [Run(spec, structure) for structure in structures for spec in bounds.values()]

    lanes = run_lanes(
        trace, asked + unasked, progress, lambda run, e: Lane(e, keep_victims and run in asked)
    )
    done = {run: _result(trace, run, lane, warnings) for run, lane in lanes}
    for run in asked if bounds else ():
        lru, opt = (done[Run(spec, run.structure)].misses for spec in bounds.values())
        closed = gap_closed(done[run].misses, lru, opt)
        done[run] = replace(done[run], gap_closed=closed, lru_misses=lru, opt_misses=opt)
    return [done[run] for run in asked]


def run_lanes(
    trace: Trace, runs: Sequence[Run], progress: Progress, new_lane: Callable[[Run, Engine], Lane]
) -> Iterator[tuple[Run, Lane]]:
    """Built-in policies share one reading of the trace, and each of a user's runs alone.

    Two of a user's may share global state, such as `random`'s, so that even taking turns would
    change their results. Beside a Python call for each reference, reading again costs little.
    """
    labels = {run: run.label for run in runs}
    built_in = [run for run in labels if not run.spec.is_users]
    users = [run for run in labels if run not in built_in]
    # A built-in network is seeded in a thread, through the generator that a user's draws from.
    joining = 0 if "torch" in sys.modules else 1
    for together in filter(None, (built_in + users[:joining], *([r] for r in users[joining:]))):
        lockstep = Lockstep(trace, progress)
        lanes = {}
        for run in together:
            # A module may keep what it read for an earlier run, so a policy's readings add up.
            with watching(run.spec.readings):
                engine = start_engine(trace, *run, lockstep.progress_of(labels[run]))
                lanes[run] = new_lane(run, engine)
        with watching(together[-1].spec.readings) if together[-1] in users else nullcontext():
            lockstep.run(list(lanes.values()))
        for run, lane in lanes.items():
            if not lane.engine.counts.accesses:
                where = " after its warm-up" if trace.info.has_warmup else ""
                raise InputError(f"{trace.name} has no references to replay{where}")
            shown = lane.engine.learning.early_warnings
            warn(
                trace, run, (w for w in lane.policy.report().get("warnings", ()) if w not in shown)
            )
            yield run, lane


def _result(trace: Trace, run: Run, lane: Lane, warnings: tuple[str, ...]) -> ReplayResult:
    accesses, misses, writebacks = lane.engine.counts
    return ReplayResult(
        trace=trace.name,
        policy=run.spec.text,
        capacity=run.structure.capacity,
        ways=run.structure.ways,
        accesses=accesses,
        hits=accesses - misses,
        misses=misses,
        miss_ratio=misses / accesses,
        writebacks=writebacks,
        gap_closed=None,
        seconds=lane.seconds,
        warmup_seconds=lane.warmup_seconds,
        victim_blocks=lane.victims(),
        warnings=(*warnings, *lane.policy.report().get("warnings", ())),
        miss_curve=lane.curve.points(),
        bypasses=lane.engine.bypasses,
        loaded_sha256=run.spec.readings.digest(),
    )
