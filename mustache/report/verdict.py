"""Which policy wins and which loses, in words."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import get_args

from mustache.comparison.metrics import SPEEDUP, Metric
from mustache.comparison.summary import Cell, Group, Ratio
from mustache.report.changes import (
    Outcome,
    confidence,
    gain,
    in_words,
    interval_notes,
    level_rule,
    outcome,
    spread,
)
from mustache.report.table import Entry, change_entry


@dataclass(frozen=True)
class Verdict:
    metric: Metric
    tallies: dict[str, dict[Outcome, list[str]]]
    """By policy, every benchmark that it could be compared on, in the mean or not."""
    extremes: list[tuple[Entry, str]]
    """The best mean, which may itself be a loss, and the largest loss. Each has a caption."""
    sentences: list[str]


def verdicts(group: Group) -> list[Verdict]:
    return [_verdict(group, metric) for metric in group.means]


def _verdict(group: Group, metric: Metric) -> Verdict:
    tallies = {policy: _tally(group, metric, policy) for policy in group.rivals}
    means = group.means[metric].by_policy
    acting = group.rivals_at(metric)
    ranked = sorted(acting if means else (), key=lambda p: -gain(metric, means[p].value))
    contenders = [policy for policy in ranked if policy not in group.bounds]
    winners = [policy for policy in contenders if outcome(metric, means[policy]) == "better"]
    losers = [policy for policy in contenders if outcome(metric, means[policy]) == "worse"]
    unsure = [policy for policy in contenders if outcome(metric, means[policy]) == "inconclusive"]
    # An interval is against the baseline, and so cannot rank two policies.
    estimate = " estimate" if group.region_methods else ""

    def result(policy: str) -> str:
        seeds = spread(metric, means[policy])
        return _size(metric, means[policy]) + (seeds and f" ({seeds} over seeds)")

    base, sentences = group.baseline, []
    average = " on average" if len(group.means[metric].benchmarks) > 1 else ""
    if not means:
        sentences.append("There is no mean, since no benchmark has a ratio for every policy.")
    elif len(contenders) == 1:
        (only,) = contenders
        verb = "beats" if winners else "loses to" if losers else "is level with"
        verb = "is not shown to beat or lose to" if unsure else verb
        sentences.append(f"{only} {verb} {base}{average}: {result(only)}.")
    elif contenders:
        where = f"{metric.short} " if len(acting) < len(group.rivals) else ""
        of_all = f"of {len(contenders)} {where}policies"
        if winners:
            verb = "beats" if len(winners) == 1 else "beat"
            best_one = f"The best{estimate} is {winners[0]}: {result(winners[0])}."
            sentences.append(f"{len(winners)} {of_all} {verb} {base}{average}. {best_one}")
        else:
            sentences.append(
                f"None {of_all} {'is shown to beat' if unsure else 'beats'} {base}{average}."
            )
        if losers:
            verb = "loses" if len(losers) == 1 else "lose"
            worst_one = f"The worst{estimate} is {losers[-1]}: {result(losers[-1])}."
            sentences.append(f"{len(losers)} {of_all} {verb} to {base}{average}. {worst_one}")
        else:
            sentences.append(
                f"None {'is shown to lose' if unsure else 'loses'} to {base}{average}."
            )
        if level := len(contenders) - len(winners) - len(losers) - len(unsure):
            sentences.append(f"{level} {'is' if level == 1 else 'are'} level with it.")
        if unsure:
            sentences.append(f"{len(unsure)} {'is' if len(unsure) == 1 else 'are'} inconclusive.")
    if group.has_rates:
        sentences += _of_rates(group, metric, contenders)
    if winners and (carrier := group.carrier(winners[0], metric)):
        benchmark, without = carrier
        sentences.append(
            f"{benchmark} carries {winners[0]}'s mean. Without it: {in_words(metric, without)}."
        )
    extremes = []
    if contenders:
        best = (winners or contenders)[0]
        rank = f"best{average}: " if len(contenders) > 1 else ""
        entry = change_entry(metric, means[best])
        if entry.undecided:
            rank = f"{entry.undecided}{average}: "
        extremes.append((entry, rank + best))
    losses = [
        (group.ratio(benchmark, policy, metric), policy, benchmark)
        for policy in acting
        for benchmark in tallies[policy]["worse"]
        if policy not in group.bounds
    ]
    if losses:  # one with no ratio is an infinite one
        ratio, policy, benchmark = min(
            losses, key=lambda loss: gain(metric, loss[0].value if loss[0] else math.inf)
        )
        place = f"{policy} on {benchmark}" if len(group.benchmarks) > 1 else policy
        if len(group.benchmarks) > 1 or not ratio:
            size = _size(metric, ratio) if ratio else f"some, where {base} has none"
            sentences.append(f"The largest single loss is {place}: {size}.")
        if ratio and (len(group.benchmarks) > 1 or len(contenders) > 1):
            extremes.append((change_entry(metric, ratio), f"largest loss: {place}"))
    if bounds := [policy for policy in ranked if policy in group.bounds]:
        sentences.append(f"Knowing the future, {bounds[0]} gets {result(bounds[0])}.")
    return Verdict(metric, tallies, extremes, sentences)


def _of_rates(group: Group, metric: Metric, ranked: list[str]) -> list[str]:
    """On one benchmark, with each core's result under the best policy and the worst."""
    unit = "instructions for each second" if metric is SPEEDUP else "counts for each instruction"
    verb, sentences = "is" if metric is SPEEDUP else "has", []
    for policy in ranked if len(group.benchmarks) == 1 else ():
        ratios = group.cells[group.benchmarks[0], policy].ratios_by_core(metric.key)
        cores = [
            f"core {core} is level"
            if outcome(metric, ratio) == "level"
            else f"core {core} {verb} {in_words(metric, ratio.value)}"
            for core, ratio in enumerate(ratios)
            if ratio
        ]
        sentences += [f"Under {policy}, {'; '.join(cores)}."] if cores else []
    del sentences[1:-1]
    return [f"The work differs, so this compares {unit}.", *sentences]


def _size(metric: Metric, ratio: Ratio) -> str:
    return f"{in_words(metric, ratio.value)} {confidence(metric, ratio)}".rstrip()


def _tally(group: Group, metric: Metric, policy: str) -> dict[Outcome, list[str]]:
    benchmarks: dict[Outcome, list[str]] = {each: [] for each in get_args(Outcome)}
    for benchmark in group.benchmarks:
        cell = group.cells.get((benchmark, policy))
        if ratio := group.ratio(benchmark, policy, metric):
            benchmarks[outcome(metric, ratio)].append(benchmark)
        elif cell and any(run.fraction(metric.key) for run in cell.runs):
            benchmarks[_outcome_without_ratio(cell, metric)].append(benchmark)
    return benchmarks


def _outcome_without_ratio(cell: Cell, metric: Metric) -> Outcome:
    """It misses where the baseline never does."""
    if cell.differs_by_few(metric.key):
        return "level"
    differences = filter(None, (run.difference(metric.key, 1) for run in cell.runs))
    return "inconclusive" if any(each.interval().low <= 0 for each in differences) else "worse"


def mean_notes(group: Group) -> list[str]:
    """What the means cover, and what they leave out."""
    if not group.means:
        none = [] if len(group.policies) == 1 else ["No run could be compared with a baseline."]
        return none + interval_notes(group)
    notes = [f"Changes and speed-ups are relative to {group.baseline}.", level_rule(group)]
    notes += interval_notes(group)
    if group.has_rates:
        notes.append(
            "Where the work differs, a change is of the misses that a run's cores would have had, "
            "each at its own rate, over the baseline's instructions. A speed-up is the geometric "
            "mean of the cores'."
        )
    if any(metric.is_fills for metric in group.means):
        notes.append(
            "Fills are gem5's demand misses, less the merged ones, which joined a miss in flight. "
            "PKI is for each 1,000 instructions."
        )
    if any(run.has_generated_input for run in group.runs):
        notes.append("A generated input is a random one of gem5-mustache's, and not PARSEC's own.")
    if len(group.benchmarks) > 1:
        coverage = defaultdict(list)
        for metric, means in group.means.items():
            coverage[len(means.benchmarks), tuple(means.left_out.items())].append(metric.title)
        for (count, left_out), titles in coverage.items():
            which = f" of {' and '.join(titles)}" if len(coverage) > 1 else ""
            reasons = "; ".join(f"{name or 'unnamed runs'} ({why})" for name, why in left_out)
            notes.append(
                f"Averages{which} are geometric means over the benchmarks that all compared "
                f"policies finished: {count} of {len(group.benchmarks)}."
                + (reasons and f" Left out: {reasons}.")
            )
    if absent := [p for p in group.policies if p != group.baseline and p not in group.rivals]:
        more = f" and {len(absent) - 8:,} more" if len(absent) > 8 else ""
        notes.append(
            f"Not compared, for want of a result or a baseline: {', '.join(absent[:8])}{more}."
        )
    if any(len(cell.runs) > 1 for cell in group.cells.values()):
        notes.append("Figures are means over seeds, and ranges run from the lowest to the highest.")
    return notes
