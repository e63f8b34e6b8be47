"""Holds each gap's replayed LRU against a real LRU run, and withholds the gap if they disagree."""

from collections.abc import Sequence

from mustache.comparison.metrics import FILLS, MISSES, Metric
from mustache.comparison.pairing import differing_settings, grouped
from mustache.comparison.reading.opt_bound import has_prefetcher, withhold_gap
from mustache.comparison.run import Run

LRU_TOLERANCE = 0.05
"""How far the replayed LRU may be from the real one, as a share of the gap between LRU and OPT."""

# An LRU run is as good a check whatever these are.
_IRRELEVANT_TO_LRU = frozenset({"bypass", "active cores"})


def check_gaps(runs: Sequence[Run]) -> None:
    """The runs must have their baselines."""
    for peers in grouped(runs, lambda run: run.benchmark).values():
        for run in peers:
            for metric in [MISSES[structure] for structure in run.opt_bounds]:
                if reason := _disagreement(run, metric, _real_lru_runs(run, metric, peers)):
                    withhold_gap(run, metric, reason)


def _real_lru_runs(run: Run, metric: Metric, peers: Sequence[Run]) -> list[Run]:
    """Those with LRU at this structure, on the run's machine or as its baseline. Nearest first."""

    def is_same_machine(other: Run) -> bool:
        return bool(other.flags) and _IRRELEVANT_TO_LRU.issuperset(differing_settings(run, other))

    def distance(other: Run) -> tuple[int, ...]:
        elsewhere = sum(other.policy_at(each) != run.policy_at(each) for each in MISSES)
        is_stock = metric.structure not in other.served
        is_other = other is not run
        return is_other, not is_same_machine(other), elsewhere, other.seed != run.seed, is_stock

    found = [
        other
        for other in peers
        if metric.key in other.figures
        and other.policy_at(metric.structure) == "lru"
        and (other is run.baseline or is_same_machine(other))
        and not has_prefetcher(other, metric.structure)
    ]
    return sorted(found, key=distance)


def _disagreement(run: Run, metric: Metric, lru_runs: Sequence[Run]) -> str | None:
    if not lru_runs:
        if run.flags.get("ruby") and metric.structure == "l2":
            return (
                "Ruby's L2 takes its victims out of the L1s, so its events depend on the policy. "
                "Add an LRU run, to check the replay against"
            )
        return None
    real, bound = lru_runs[0], run.opt_bounds[metric.structure]
    replayed, counts = bound["lru_misses"], _fills_of(real, run, metric)
    if counts:
        run.provenance[f"{metric.structure} checked against"] = real.name
        error = max(min(counts) - replayed, replayed - max(counts))
        if error > LRU_TOLERANCE * max(0, replayed - bound["opt_misses"]):
            nearest = min(counts, key=lambda count: abs(count - replayed))
            return (
                f"replayed on this run's events LRU has {replayed:,} misses, and in {real.name} "
                f"it had {nearest:,.0f}. The two met different events, so the replay is no bound"
            )
    if run.figures.get(metric.gap, 0) > 0:
        for other in (each for each in lru_runs if each in (real, run.baseline)):
            ours, theirs = _unmerged(run, metric), _unmerged(other, metric)
            if ours > theirs:
                counted = FILLS[metric.structure] if run.figures.get(metric.merged) else metric
                return (
                    f"it beats the replayed LRU, and yet has {ours:,.0f} {counted.noun} to the "
                    f"{theirs:,.0f} of the real one, {other.name}"
                )
    return None


def _unmerged(run: Run, metric: Metric) -> float:
    return run.figures.get(metric.key, 0) - run.figures.get(metric.merged, 0)


def _fills_of(real: Run, run: Run, metric: Metric) -> list[float]:
    """What replay would call the misses of a real LRU run, or the ends of their range.

    A stock structure has only gem5's count. The recorded run has both, and shows how they differ.
    Some causes of that add a fixed number, as page faults do, and others a share, as upgrades do.
    """
    if (fills := real.served.get(metric.structure, {}).get("demand_fills")) is not None:
        return [fills]
    if metric.key not in run.figures:
        return []
    ours, theirs = _unmerged(run, metric), _unmerged(real, metric)
    fills = run.opt_bounds[metric.structure]["misses"]
    return [theirs + fills - ours, *([theirs * fills / ours] if ours else [])]
