"""What a served structure's report is checked for when the run ends. Each returns warnings."""

from __future__ import annotations

from typing import Any

from gem5_configs.errors import RunError

_FULL = 0.9  # a few sets of any cache are slow to fill
_FEW = 0.1  # of a cache's misses


def check_counts(name: str, report: dict[str, Any], counts: dict[str, int]) -> list[str]:
    """The server counts with replay's engine, on the events that it records.

    `counts` are the overlay's, which it has checked against gem5's own statistics.
    """
    for key in ("misses", "writebacks"):
        if key in report and key in counts and report[key] != counts[key]:
            raise RunError(
                f"{name}: gem5 had {counts[key]:,} {key}, and the events replay to "
                f"{report[key]:,}, so this run's figures cannot be trusted"
            )
    warnings = []
    fills, unfilled = counts["misses_since_reset"], counts["misses_without_fill"]
    if fills != counts["misses"]:
        warnings.append(
            f"this report and a replay count {counts['misses']:,} misses, and the statistics "
            f"{fills:,}, since they were not reset where the warm-up ended. Call end_warmup() just "
            "where you call m5.stats.reset()"
        )
    if unfilled > _FEW * (fills + unfilled):
        warnings.append(
            f"{unfilled:,} of Ruby's {fills + unfilled:,} misses found their tag in place, as "
            "upgrades and misses to shared data do. They needed no victim, and replay does not "
            "count them"
        )
    return warnings


def check_warmup(warmed: float, filled: float) -> list[str]:
    """Takes the share of the slots in use at the warm-up's end, and at the run's."""
    if warmed >= _FULL or filled <= warmed:  # a small program would fill it in no warm-up
        return []
    return [
        f"the warm-up was too short to fill it: {warmed:.1%} was in use when it ended, and "
        f"{filled:.1%} after the measurement. Some misses are only the cold start's, and no policy "
        "had a say in them"
    ]
