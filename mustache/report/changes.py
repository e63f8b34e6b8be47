"""Says whether a ratio to the baseline is a win or a loss, and by how much."""

import math
from collections.abc import Callable
from typing import Literal, TypeAlias

from mustache.comparison.intervals import CONFIDENCE, Interval
from mustache.comparison.metrics import SPEEDUP, Metric
from mustache.comparison.summary import FEWEST_MISSES, SMALLEST_CHANGE, Group, Ratio

Outcome: TypeAlias = Literal["better", "level", "inconclusive", "worse"]
"""In the order in which the page lists them."""

INTERVAL = f"{CONFIDENCE:.0%} confidence interval"
ROUNDING = 0.0005
"""A smaller change prints as 0.0%."""


def gain(metric: Metric, ratio: float) -> float:
    """Above zero where the policy does better than the baseline."""
    return ratio - 1 if metric is SPEEDUP else 1 - ratio


def outcome(metric: Metric, ratio: Ratio) -> Outcome:
    """By the rules that `level_rule` and `interval_notes` state."""
    if ratio.interval:
        low, high = ratio.interval
        if low > 1 - SMALLEST_CHANGE and high < 1 + SMALLEST_CHANGE:
            return "level"
        if low <= 1 <= high or abs(ratio.value - 1) < SMALLEST_CHANGE:
            return "inconclusive"
    gains = [round(gain(metric, each), 9) for each in (ratio.value, ratio.significant)]
    if ratio.low <= 1 - ROUNDING and ratio.high >= 1 + ROUNDING:
        return "level"
    if min(gains) >= SMALLEST_CHANGE:
        return "better"
    return "worse" if max(gains) <= -SMALLEST_CHANGE else "level"


def level_rule(group: Group) -> str:
    few = "" if group.kind == "replay" else f", or of fewer than {FEWEST_MISSES} misses in a run"
    rule = f"Level means too small to carry a claim: a change of under {SMALLEST_CHANGE:.0%}{few}."
    if any(len(cell.runs) > 1 for cell in group.cells.values()):
        rule += " So is one where some seeds win and others lose."
    return rule


def interval_notes(group: Group) -> list[str]:
    if not group.region_methods:
        return []
    notes = [
        "A row combines its regions by weight, and its counts are scaled to the whole region of "
        f"interest. Square brackets hold a {INTERVAL}, which for a change comes from the paired "
        "differences. It covers the choice of regions, but not too short a warm-up, other inputs "
        "or other benchmarks.",
        "Inconclusive means that the interval supports neither a win, a loss nor level: it takes "
        "more regions.",
    ]
    if "simpoint" in group.region_methods:
        notes.append(
            "SimPoint's regions are no random sample, so their intervals have no exact confidence. "
            "They show how far the phases disagree, and not how well a point stands for its phase."
        )
    return notes


def bracketed(interval: Interval | None, written: Callable[[float], str]) -> str:
    if interval is None:
        return ""
    if interval == (0, math.inf):
        return "[no limits]"
    low, high = (written(end) if math.isfinite(end) else "no limit" for end in interval)
    return f"[{low}, {high}]"


def confidence(metric: Metric, ratio: Ratio) -> str:
    """Empty unless it comes from regions."""
    return bracketed(ratio.interval, lambda end: signed(metric, end))


def signed(metric: Metric, ratio: float) -> str:
    if metric is SPEEDUP:
        return f"{ratio:.3f}x"
    return "0.0%" if abs(ratio - 1) < ROUNDING else f"{ratio - 1:+,.1%}"


def spread(metric: Metric, ratio: Ratio) -> str:
    """Empty where the seeds agree."""
    low, high = signed(metric, ratio.low), signed(metric, ratio.high)
    return "" if low == high else f"{low} to {high}"


def in_words(metric: Metric, ratio: float) -> str:
    if abs(ratio - 1) < ROUNDING:
        return "no change"
    lower, higher = ("slower", "faster") if metric is SPEEDUP else ("fewer", "more")
    return f"{abs(ratio - 1):,.1%} {higher if ratio > 1 else lower}"
