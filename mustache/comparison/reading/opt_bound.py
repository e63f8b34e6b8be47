"""The gap closed by a gem5 run, from a replay of its own recordings under LRU and OPT.

A replay says what LRU and OPT would have done only if they would have met the same events. So the
gap is withheld where the events are known to depend on the policy. `lru_check.py` looks for the
other cases.
"""

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path, PurePath

from mustache.comparison.metrics import CACHE_LEVELS, MISSES, REPLAY_MISSES, Metric
from mustache.comparison.reading.run_json import RunJson, StructureReport
from mustache.comparison.run import Run
from mustache_base.errors import InputError
from replacement.replay.result import ABOVE_ONE, gap_closed

_PREFETCHED = (
    "a prefetcher makes its events depend on the policy, so no replay of them is a bound. "
    "Compare the misses with those of a real LRU run"
)


def add_gaps(run: Run, folder: Path, record: RunJson) -> None:
    """A structure's counts are summed over cores first. A bad recording costs only its gap."""
    for structure, metric in MISSES.items():
        reports = [
            report
            for name, report in record.structures.items()
            if name.startswith(structure) and report.recording
        ]
        if reports:
            try:
                _add_gap(run, metric, folder, reports)
            except InputError as error:
                withhold_gap(run, metric, str(error))


def withhold_gap(run: Run, metric: Metric, reason: str) -> None:
    run.figures.pop(metric.gap, None)
    run.opt_bounds.pop(metric.structure, None)
    run.gaps_withheld[metric.structure] = reason
    run.warnings.append(f"no gap closed for {metric.structure}: {reason}")


def explain_gaps(run: Run) -> None:
    for metric in (*MISSES.values(), REPLAY_MISSES):
        if run.figures.get(metric.gap, 0) > 1:
            run.warnings.append(f"{metric.gap} is above 1: {ABOVE_ONE}")


def set_gap(run: Run, metric: Metric, counts: Mapping[str, float]) -> None:
    gap = gap_closed(counts["misses"], counts["lru_misses"], counts["opt_misses"])
    if gap is not None:
        run.figures[metric.gap] = gap


def has_prefetcher(run: Run, structure: str) -> bool:
    """By the flags, since a recording of version 1 does not say."""
    in_caches = run.flags.get("prefetcher") not in (None, "none")
    if structure != "memory":
        return in_caches and structure in CACHE_LEVELS
    # On the bus the memory sees the caches' prefetches, and its faults decide which are issued.
    sees_caches = run.flags.get("memory_model") != "paging"
    in_memory = run.flags.get("memory_prefetcher") not in (None, "", "none")
    return in_memory or (in_caches and sees_caches)


def _add_gap(run: Run, metric: Metric, folder: Path, reports: list[StructureReport]) -> None:
    if has_prefetcher(run, metric.structure):
        raise InputError(_PREFETCHED)
    # gem5's own count is larger than what replay calls a miss: see docs/explanations/machine.md.
    misses = sum(report.misses for report in reports)
    fills = run.served.get(metric.structure, {}).get("demand_fills")
    if fills != misses:
        raise InputError(
            f"its recording counts {misses:,} misses and this dump's demandFills is {fills}, so "
            "they cover different stretches. Give the run a warm-up, which marks the start in both"
        )
    bound = Counter({"misses": misses})
    for report in reports:
        bound.update(_replayed(folder, report))
    run.opt_bounds[metric.structure] = dict(bound)
    run.provenance[f"{metric.structure} in replay"] = (
        f"{misses:,} misses, where LRU has {bound['lru_misses']:,} and OPT {bound['opt_misses']:,}"
    )
    set_gap(run, metric, bound)


def _replayed(folder: Path, report: StructureReport) -> dict[str, int]:
    from replacement.registry import parse_policy
    from replacement.replay.runner import replay_trace, structure_for
    from traces.opening import open_trace

    # run.json has the path at the time of the run, and the folder may have moved since.
    path = folder / PurePath(str(report.recording)).name
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises where a name is too long
        raise InputError(f"the recording {path.name} is not in the run's folder")
    trace = open_trace(path)
    recording = trace.info.recording
    if recording is None or recording.policy != report.policy:
        raise InputError(f"{path.name} was not recorded under {report.policy}: it is another run's")
    if recording.prefetching:
        raise InputError(_PREFETCHED)
    policies = [parse_policy(name) for name in ("lru", "opt")]
    lru, opt = replay_trace(trace, policies, [structure_for(trace, None, None, None)])
    if lru.accesses != report.accesses:
        raise InputError(
            f"{path.name} has {lru.accesses:,} measured references and the run had "
            f"{report.accesses:,}: it is another run's"
        )
    return {"lru_misses": lru.misses, "opt_misses": opt.misses}
